"""Each stabilizer's gain margin, high-frequency gain and compensated phase."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from psstune.base.arrays import Complexes, Floats, Mask
from psstune.base.errors import InputError, listing
from psstune.base.output import Record
from psstune.design.limits.frequency_output import FrequencyOutput
from psstune.design.limits.phase import Phase
from psstune.design.limits.ramp_output import RampOutput
from psstune.design.mapping import ParameterMap
from psstune.design.open_loop import full_loop, open_plant
from psstune.design.own_modes import with_own_modes
from psstune.design.setup import Setup
from psstune.design.sites import fixed_sites
from psstune.design.tracking import Exemptions, already_worse, classify
from psstune.design.trial import Conditions, Trial
from psstune.linear.feedback.closed_loop import MARGINS_LEVEL, ClosedLoop, close_loop
from psstune.linear.feedback.controller import Controller
from psstune.linear.feedback.loop import FullLoop
from psstune.linear.feedback.margins import find_crossings
from psstune.linear.feedback.peak_gains import PeakGains, gain_frequencies, gain_ratios
from psstune.linear.feedback.phase import PHASE_FREQUENCIES_HZ, phase_degrees, torque_paths
from psstune.linear.feedback.reduction import reduced
from psstune.linear.model.plant import Plant
from psstune.linear.spectra.eigen import is_stable
from psstune.linear.spectra.modal_form import ModalForm
from psstune.linear.spectra.modes import AGREEMENT, largest_mismatch
from psstune.linear.spectra.region import Region
from psstune.running.workers import Workers
from psstune.simulator.grid.case import Case
from psstune.simulator.grid.stabilizers import present_setting
from psstune.simulator.models import STABILIZER_MODELS
from psstune.simulator.small_signal.spectrum import Spectrum
from psstune.study.schema import Goal, Scenario
from psstune.study.settings import Settings

_MERGED_EDGE = 0.02  # of damping ratio; this near to its region's edge, a fit may have merged modes
_TORSIONAL_HZ = (8, 50)
_MUCH_TORSIONAL_GAIN = 50  # a few times a usual gain at the swings' frequencies


@dataclass(frozen=True)
class StabilizerMargins:
    generator: str
    scenario: str  # where the gain margin is least
    gain_margin_db: float | None  # infinite if no gain destabilizes; None if the loop is unstable as it is
    crossing_hz: float | None  # of the mode that then becomes unstable
    high_frequency_gain: float
    peak_gain: float  # the largest output for a unit of speed, from 0.1 Hz upward
    phase_deg: Floats = field(repr=False)  # of the added torque against speed; 0 is pure damping
    uncompensated_phase_deg: Floats = field(repr=False)
    stable: bool | None = True  # the whole grid is, in every scenario; None if that was not established
    is_saturated: bool = False  # its exciter starts on a limit, in some scenario
    ramp_output_pu: float = 0.0
    frequency_output_pu: float = 0.0
    phase_band_hz: tuple[float, float] = (0.2, 1.0)
    phase_range_deg: tuple[float, float] | None = None  # over that band, in all scenarios
    torsional_gain: float = 0.0  # the most above 8 Hz, of a device on speed alone that has no filter

    def record(self) -> Record:
        names = (
            "generator",
            "scenario",
            "gain_margin_db",
            "crossing_hz",
            "high_frequency_gain",
            "peak_gain",
            "stable",
            "ramp_output_pu",
            "frequency_output_pu",
        )
        ranges = {"phase_band_hz": self.phase_band_hz, "phase_range_deg": self.phase_range_deg}
        return {name: getattr(self, name) for name in names} | {
            name: ends and list(ends) for name, ends in ranges.items()
        }


@dataclass(frozen=True)
class OutsideLoop:
    """One scenario, with the loop closed outside ANDES on the full plant."""

    eigenvalues: Complexes
    form: ModalForm | None  # to save memory, it may have been dropped
    exemptions: Exemptions
    margins_db: Floats  # NaN if it is unstable
    crossings_rad_s: Floats
    region: Region | None  # if only there the eigenvalues are known
    stable: bool | None
    runs: Mask  # for each stabilizer, whether its unit does
    peak_gains: Floats
    saturated: Mask  # whether its exciter starts on a limit
    torque_paths: Complexes  # over the band of the phase limits
    fit_error: float | None  # in 1/s, where the eigenvalues are ANDES's and the margins are a fit's


def close_outside(
    mapping: ParameterMap,
    goal: Goal,
    plant: Plant,
    paths: Complexes | None = None,
    known: tuple[Spectrum, FullLoop] | None = None,
) -> OutsideLoop:
    """`mapping` has nothing left to tune. `paths` are the torque's, if they are known already.

    `known` is ANDES's spectrum of the same closed loop, and the open loop as the search had it. In a large
    grid they save a search, if a fit of that loop gives ANDES's modes.
    """
    andes, loop = known or (None, full_loop(mapping, goal, plant))
    controller, count = mapping.controller, len(mapping.sites)
    realization = controller.state_space(mapping.values(np.empty(0)))
    closed, fit_error = None, None
    if andes and loop.region:
        closed, fit_error = _closed_on_a_fit(controller, loop, realization, andes)
    closed = closed or close_loop(controller, loop, realization, with_form=True)
    assert closed.form
    exemptions = Exemptions(already_worse(goal, closed.eigenvalues))
    if len(exemptions.already_worse):  # only then does it matter how they stood without the stabilizers
        exemptions = Exemptions(
            already_worse(goal, np.append(loop.poles(goal.band_hz)[1].values, loop.fixed))
        )
    stable = is_stable(closed.form.poles) or classify(goal, [closed.eigenvalues], [exemptions]).stable(0)
    unknown = np.full(count, np.nan)
    margins_db, omegas = find_crossings(closed.form).smallest(count) if stable else (unknown, unknown)
    peak_gains = PeakGains(gain_frequencies(controller), gain_ratios(plant, controller, mapping.signals))
    return OutsideLoop(
        closed.eigenvalues,
        closed.form,
        exemptions,
        margins_db,
        omegas,
        loop.region,
        stable=is_stable(closed.eigenvalues) and (closed.is_complete or None),
        saturated=np.isin(mapping.generators, np.array(plant.generators)[plant.saturation != 0]),
        runs=np.isin(mapping.generators, plant.generators),
        peak_gains=peak_gains.exact(controller, mapping.values(np.empty(0))),
        torque_paths=Phase.observe(goal, mapping, plant) if paths is None else paths,
        fit_error=fit_error,
    )


def _closed_on_a_fit(
    controller: Controller, loop: FullLoop, realization: tuple[Floats, Floats], andes: Spectrum
) -> tuple[ClosedLoop, float] | tuple[None, None]:
    """And how far the fit's weak modes are from ANDES's. Nothing, if that is too far to trust its margins."""
    band_hz, any_gain = loop.weak_region.band_hz, np.full(loop.system.c.shape[0], 1e6)
    small = reduced(loop, loop.poles(band_hz)[0], any_gain, MARGINS_LEVEL)
    form = controller.closed_modal_form(small, realization)
    exactly_kept = loop.weak_region.widened(-_MERGED_EDGE)
    error = largest_mismatch(np.append(form.poles, small.fixed), andes.eigenvalues, band_hz, exactly_kept)
    if not error <= AGREEMENT:
        return None, None
    return ClosedLoop(andes.eigenvalues, form, andes.stable is not None), error


def _outside(mapping: ParameterMap, goal: Goal, case: Case) -> OutsideLoop:
    return close_outside(mapping, goal, open_plant(mapping, case))


def _phases(mapping: ParameterMap, case: Case) -> tuple[Floats, Floats]:
    """For each stabilizer: the phase with it, and that of its first signal's path alone."""
    omega, plant = math.tau * PHASE_FREQUENCIES_HZ, open_plant(mapping, case)
    paths = torque_paths(plant, mapping.signals, omega)
    compensated = mapping.controller.response(mapping.values(np.empty(0)), 1j * omega, paths)
    first_signals = np.searchsorted(mapping.controller.signal_owner, np.arange(len(mapping.sites)))
    return phase_degrees(compensated), phase_degrees(paths[:, first_signals])


def summarize_margins(
    setup: Setup,
    mapping: ParameterMap,
    scenarios: Sequence[Scenario],
    loops: Sequence[OutsideLoop],
    workers: Workers,
) -> list[StabilizerMargins]:
    table = np.array([loop.margins_db for loop in loops])
    runs = np.array([loop.runs for loop in loops])
    worst = np.where(runs, np.nan_to_num(table, nan=-np.inf), np.inf).argmin(axis=0).tolist()
    # As in a search, a peak gain is that of the first scenario in which the unit runs.
    peaks = [loops[at].peak_gains[number] for number, at in enumerate(runs.argmax(axis=0))]
    verdicts = {loop.stable for loop in loops}
    stable = False if False in verdicts else None if None in verdicts else True
    needed = list(dict.fromkeys(worst))
    found = setup.for_each(
        partial(_phases, mapping), [scenarios[i] for i in needed], workers, "Finding phases"
    )
    goal, values, phases = (
        setup.study.goal,
        mapping.values(np.empty(0)),
        dict(zip(needed, found, strict=True)),
    )
    gains, torsional = mapping.high_frequency_gains(values), _torsional_gains(mapping)
    conditions = [Conditions("", Exemptions(), {Phase.KEY: loop.torque_paths}) for loop in loops]
    trial = Trial(
        goal, ParameterMap([replace(site, rests=False) for site in mapping.sites]), np.empty(0), conditions
    )
    ramps, falls = (limit(goal).figures(trial)[0] for limit in (RampOutput, FrequencyOutput))
    ranges = Phase(goal.model_copy(update={"phase_deg": None})).ranges(trial)
    return [
        StabilizerMargins(
            generator,
            scenarios[at].name,
            _number(table[at, number]),
            _number(loops[at].crossings_rad_s[number] / math.tau),
            float(gains[number]),
            float(peaks[number]),
            phases[at][0][number],
            phases[at][1][number],
            stable,
            any(loop.saturated[number] for loop in loops),
            float(ramps[number]),
            float(falls[number]),
            mapping.sites[number].phase_band_hz(goal),
            None if np.isnan(ranges[number, 0]) else tuple(ranges[number].tolist()),
            float(torsional[number]),
        )
        for number, (generator, at) in enumerate(zip(mapping.generators, worst, strict=True))
    ]


def _torsional_gains(mapping: ParameterMap) -> Floats:
    """A lag of the first order is no torsional filter, but it counts in the gain."""
    controller, omega = mapping.controller, math.tau * np.geomspace(*_TORSIONAL_HZ, 12)
    passed = np.column_stack([each.response(omega) for each in controller.filters])
    gains = np.abs(controller.response(mapping.values(np.empty(0)), 1j * omega, passed)).max(axis=0)
    is_bare = [
        [path.quantity for paths in site.inputs for path in paths] == ["speed"]
        and all(each.order < 2 or each.is_bypassed for each in site.filters)
        for site in mapping.sites
    ]
    return np.asarray(mapping.washout_gains * gains * is_bare)


def find_margins(setup: Setup, settings: Settings, workers: Workers) -> list[StabilizerMargins]:
    """Of these settings; without any, of the case's own stabilizers."""
    scenarios = setup.tuned_scenarios or setup.study.scenario
    own = {
        unit.label: None
        for case in setup.cases
        for unit in case.generators
        if unit.in_service
        and any(model in STABILIZER_MODELS for model, _ in case.stabilizers_in_service(unit))
    }
    settings = settings or [present_setting(*setup.cases.find(label)) for label in own]
    if not settings:
        others = {
            model: None
            for unit in setup.case.generators
            for model, _ in setup.case.stabilizers_in_service(unit)
        }
        cause = f"margins are not found for {listing(others)}, and " * bool(others)
        cause += f"the case has no {'other ' * bool(others)}stabilizer in service; give some with --settings"
        raise InputError(cause, file=setup.study.source)
    sweeps = {site.generator: site.sweep for site in setup.sites}
    sites = [replace(site, sweep=sweeps.get(site.generator)) for site in fixed_sites(setup.cases, settings)]
    mapping = ParameterMap(with_own_modes(setup, sites, workers))
    loops = setup.for_each(
        partial(_outside, mapping, setup.study.goal), scenarios, workers, "Finding margins"
    )
    return summarize_margins(setup, mapping, scenarios, loops, workers)


def saturation_warnings(stabilizers: Sequence[StabilizerMargins]) -> list[str]:
    if not (saturated := [each.generator for each in stabilizers if each.is_saturated]):
        return []
    return [
        f"The exciter of generator {listing(saturated)} starts on a limit, so the stabilizer can "
        "act one way only. "
        "The modes count both ways, and overstate its damping; check the limit and the unit's dispatch."
    ]


def torsion_warnings(stabilizers: Sequence[StabilizerMargins]) -> list[str]:
    if not (exposed := [each for each in stabilizers if each.torsional_gain > _MUCH_TORSIONAL_GAIN]):
        return []
    return [
        f"The stabilizer of generator {listing(each.generator for each in exposed)} takes speed alone "
        f"and has no filter, with a gain of up to {max(each.torsional_gain for each in exposed):,.0f} above "
        f"{_TORSIONAL_HZ[0]} Hz. Shaft torsion is not modelled, so check it, or use a PSS2B."
    ]


def _number(value: float) -> float | None:
    return None if math.isnan(value) else float(value)
