"""What is worth saying of reviewed settings beside the checks, and what was not checked."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from psstune.base.errors import listing
from psstune.base.findings import Finding
from psstune.design import goal as goals
from psstune.design.check import Check
from psstune.design.limits.high_frequency_gain import HighFrequencyGain
from psstune.design.mapping import ParameterMap
from psstune.design.setup import Setup
from psstune.reviewing.examination import Examination
from psstune.simulator.grid.loading import Cases
from psstune.simulator.grid.stabilizers import whole_device

_TORSIONAL_HZ = (8, 50)
_MUCH_TORSIONAL_GAIN = 50  # a few times a usual gain at the swings' frequencies
_USUAL_PEAK_GAIN = 5_000
_USUAL_GAIN_MARGIN_DB = 6
_FAR_DEG = 20
_SHAFT_SPEED = 1  # the input code
EXCITER_ON_LIMIT = "exciter on a limit"  # the code of that finding


def unpassed(checks: Sequence[Check]) -> list[Finding]:
    """Give a finding for each check that does not pass: those that fail first, and the worst of each key."""
    keys = list(dict.fromkeys(each.key for each in checks))
    ranked = sorted(checks, key=lambda each: (each.rank[0], keys.index(each.key), each.rank))
    return [
        Finding(each.key, each.sentence(), filter(None, [each.generator]), filter(None, [each.scenario]))
        for each in ranked
        if not each.passed
    ]


def device_findings(examination: Examination, tuned: Cases) -> list[str]:
    """Give the warnings on the examined stabilizers. `tuned` has the settings in it."""
    return [*_saturation(examination), *_sweeps(examination), *_torsion(examination, tuned)]


def goal_findings(examination: Examination) -> list[str]:
    """Give the warnings on what the goal does not cover."""
    goal, sites, found = examination.scope.goal, examination.sites, []
    missed = [
        f"'{each.name}'"
        for each in examination.scenarios
        if each.check_only
        and any(goals.margin_of(goal, mode) < 1 for mode in each.modes if examination.scope.counts(mode))
    ]
    if missed:
        found.append(
            f"The goal is missed in the checked-only scenario {listing(missed)}, "
            "which the verdict leaves out."
        )
    units = examination.stabilizers
    free = [each for each in units if math.isinf(sites[each.generator].limit(goal, HighFrequencyGain.KEY))]
    if free and (highest := max(free, key=lambda each: each.peak_gain)).peak_gain > _USUAL_PEAK_GAIN:
        found.append(
            f"Generator {highest.generator} has a peak gain of {highest.peak_gain:,.0f}, which would amplify "
            'noise; under [goal], prefer = "least_gain" lowers it, and max_high_frequency_gain limits it.'
        )
    thin = [
        each.generator
        for each in units
        if each.gain_margin_db and each.gain_margin_db < _USUAL_GAIN_MARGIN_DB
    ]
    if goal.gain_margin_db is None and thin:
        found.append(
            f"The gain margin is below {_USUAL_GAIN_MARGIN_DB} dB at generator {listing(thin)}; "
            "gain_margin_db under [goal] sets a floor."
        )
    return found


def _saturation(examination: Examination) -> Iterator[Finding]:
    if names := [each.generator for each in examination.stabilizers if each.is_saturated]:
        words = (
            f"The exciter of generator {listing(names)} starts on a limit, so the stabilizer can act one way "
            "only; check the limit and the unit's dispatch."
        )
        yield Finding(EXCITER_ON_LIMIT, words, names)


def _sweeps(examination: Examination) -> Iterator[Finding]:
    """A sweep's operating point is not known, so it is held against the scenario that it is nearest to."""
    for unit in examination.stabilizers:
        if not (sweep := examination.sites[unit.generator].sweep):
            continue
        subject, band = f"The measured response of generator {unit.generator}", np.array(unit.phase_band_hz)
        if not np.allclose(covered := sweep.covered(band), band, rtol=0.1):
            words = (
                f"{subject} covers only {covered[0]:.2f} to {covered[1]:.2f} Hz of the phase band. "
                "Beyond it, the model's phase goes on from its ends."
            )
            yield Finding("short sweep", words, [unit.generator])
        gap, hz = min(each.sweep_gap for each in unit.curves.values() if each.sweep_gap)
        if gap > _FAR_DEG:
            words = (
                f"{subject} differs from the model's phase by {gap:.0f}° at {hz:.2f} Hz, which is more than "
                f"{_FAR_DEG}°. The phase follows the sweep, but the damping is the model's, so check its "
                "exciter's data."
            )
            yield Finding("sweep differs", words, [unit.generator])


def _torsion(examination: Examination, tuned: Cases) -> Iterator[Finding]:
    exposed = {}
    for mapping in examination.scope.mappings:
        for site, gain in zip(mapping.sites, _torsional_gains(mapping).tolist(), strict=True):
            case, unit = tuned.find(site.generator)
            has_shaft = any(row["syn"] == unit.machine["idx"] for _, row in case.rows("DynShaft"))
            is_on_shaft = whole_device(case, site.template).get("MODE", _SHAFT_SPEED) == _SHAFT_SPEED
            if gain > _MUCH_TORSIONAL_GAIN and is_on_shaft and not has_shaft:
                exposed[site.generator] = gain
    if exposed:
        words = (
            f"The stabilizer of generator {listing(exposed)} takes speed alone and has no filter, "
            "with a gain of "
            f"up to {max(exposed.values()):,.0f} above {_TORSIONAL_HZ[0]} Hz. Its shaft's torsion is not "
            "modelled, so check it, or use a PSS2B."
        )
        yield Finding("torsion", words, exposed)


def _torsional_gains(mapping: ParameterMap) -> np.ndarray:
    """Give the most gain above 8 Hz of each device with one input and no filter beyond a plain lag."""
    controller, omega = mapping.controller, math.tau * np.geomspace(*_TORSIONAL_HZ, 12)
    passed = np.column_stack([each.response(omega) for each in controller.filters])
    gains = np.abs(controller.response(mapping.values(np.empty(0)), 1j * omega, passed)).max(axis=0)
    is_bare = [
        [path.quantity for paths in site.inputs for path in paths] == ["speed"]
        and all(each.order < 2 or each.is_bypassed for each in site.filters)
        for site in mapping.sites
    ]
    return np.asarray(mapping.washout_gains * gains * is_bare)


def not_checked(setup: Setup, has_tests: bool) -> list[str]:
    """List what a signer must not take for granted."""
    is_modelled = any(True for _ in setup.case.rows("DynShaft"))
    where = "is modelled only where the case has a shaft" if is_modelled else "is not modelled"
    sentences = [
        f"Shaft torsion {where}. Check the stabilizer's gain at the shaft's frequencies.",
        "The exciter's limiters (UEL, OEL, volts per hertz) are idle, and protection is left out.",
    ]
    if setup.study.unit:
        return [
            *sentences,
            "The grid is an infinite bus, so there is no inter-area mode, and no swing against other units.",
            "Any grid or operating point beyond the study's.",
        ]
    if has_tests:
        sentences.append(
            "The tests marked ‘alone’ ran on each unit behind its short-circuit reactance, not in the grid."
        )
    names = listing((f"‘{each.name}’" for each in setup.tuned_scenarios), 6)
    outages = " and their outages" if setup.study.contingencies.n_minus_1 or setup.listed else ""
    return [
        *sentences,
        f"Any case beyond the scenarios {names}{outages}. Taps stay as stored. Loads: {setup.loads}.",
    ]
