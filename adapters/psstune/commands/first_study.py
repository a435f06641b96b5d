"""Writes the text of a first study of a case, with comments."""

import json
import textwrap
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from psstune.analysis.as_given import modes_as_given
from psstune.analysis.modal import ScenarioModes
from psstune.analysis.proposal import UnitSet, nearby_outages, units_of_weakest, worst_outages
from psstune.analysis.siting import NONE_WEAK, least_damped_of_machines, rank_sites
from psstune.base import bundled
from psstune.base.errors import InputError, listing
from psstune.base.files import relative_name
from psstune.base.findings import code_of
from psstune.base.output import Record
from psstune.base.result import Result
from psstune.base.text import printable
from psstune.base.tunable import LEAD_LAG
from psstune.design.goal import WEAK_DAMPING, tuning_listing
from psstune.design.mapping import ParameterMap
from psstune.design.setup import Setup, scenario_case
from psstune.design.sites import SHORTEST_LAG_S, fixed_sites, new_gain_bounds, practical_bounds
from psstune.linear.feedback.slow_output import power_ramp
from psstune.linear.spectra.modes import Mode
from psstune.running.workers import Workers
from psstune.simulator.grid.duty import Duty
from psstune.simulator.grid.loading import Cases
from psstune.simulator.grid.stabilizers import can_be_retuned, present_setting, site
from psstune.simulator.models import STABILIZER_MODELS
from psstune.simulator.small_signal.plant_cache import linearize_cached
from psstune.study.schema import FORMAT, NEW_PSS2B, Goal, Loads, Scenario
from psstune.study.settings import Setting

_LIMITS: dict[str, tuple[Any, str]] = {
    "phase_deg": ([-30, 30], "a torque that does not damp"),
    "gain_margin_db": (10, "an unstable exciter mode"),
    "max_high_frequency_gain": (1000, "noise"),
    "max_ramp_output_pu": (0.02, "a voltage change when the power is ramped"),
    "max_frequency_output_pu": (0.05, "a voltage change when the frequency falls"),
}
_LONGEST_S = 1.5
_LEAD_LAG = """\
input = "speed"  # with no filter, so check its gain at the shaft's torsional frequencies
K = {gain}  # [low, high] is tuned; a number is fixed
Tw = 10
T1 = [0.02, 1.5]
T2 = [0.02, 1.5]
T3 = [0.02, 1.5]
T4 = [0.02, 1.5]
output_limit = 0.1
"""
_PSS2B = """\
model = "PSS2B"  # new, on speed and power, with its power path set from the unit's inertia
KS1 = {gain}  # [low, high] is tuned; a number is fixed
Tw = 10  # all its washouts; with a range, such as [3, 10], they are shortened if the target needs it
T1 = [0.02, 1.5]
T2 = [0.02, 1.5]
T3 = [0.02, 1.5]
T4 = [0.02, 1.5]
T10 = [0.02, 1.5]
T11 = [0.02, 1.5]
output_limit = 0.1
"""
NEW_KEYS = {LEAD_LAG: _LEAD_LAG, NEW_PSS2B: _PSS2B}
_OPTIONAL = "optional = true  # none is added if the grid meets the goal as it is\n"


@dataclass(frozen=True)
class InitResult(Result):
    text: str  # of the study file
    new_sites: Sequence[str]
    retuned_sites: Sequence[str]
    outages: Sequence[str]
    already_met: bool  # the target, by the case as given
    new_model: str

    def _record(self) -> Record:
        lists = {name: list(getattr(self, name)) for name in ("new_sites", "retuned_sites", "outages")}
        return lists | {"already_met": self.already_met}

    def _rows(self) -> list[Record]:
        kinds = ((self.new_model, self.new_sites), ("existing", self.retuned_sites))
        return [{"generator": generator, "model": model} for model, sites in kinds for generator in sites]


def propose_study(
    setup: Setup, folder: Path, unit_name: str | None, model: str | None, workers: Workers
) -> InitResult:
    """`folder` is where the study file will be."""
    case, model = setup.case, new_model(model or NEW_PSS2B)
    unit = site(case, unit_name) if unit_name is not None else None
    outages = nearby_outages(setup, unit, workers) if unit else worst_outages(setup, workers)
    scenarios = _scenarios(setup, outages.names)
    setup = replace(setup, study=setup.study.model_copy(update={"scenario": scenarios}))
    # As `tune` will list them, so that it finds a large grid's modes in the cache.
    listed = tuning_listing(Goal(damping_ratio=WEAK_DAMPING))
    spectra = modes_as_given(setup, listed, [unit.label] if unit else [], workers)
    if not spectra[0].modes:
        raise InputError("the case has no mode from 0.2 to 3 Hz, so there is nothing to tune", file=case.name)
    weak, warnings = rank_sites(setup, spectra, Goal(damping_ratio=WEAK_DAMPING))
    warnings = [each for each in warnings if code_of(each) != NONE_WEAK]
    has_other_weak_modes = any(
        not each.mode.is_of_machines and each.mode.damping_ratio < WEAK_DAMPING for each in weak
    )
    weak = [each for each in weak if each.mode.is_of_machines] or least_damped_of_machines(setup, spectra)
    modes = [mode for each in spectra for mode in each.modes if not unit or mode.is_led_by([unit.label])]
    weakest = min(modes, key=lambda mode: mode.damping_ratio, default=None)
    chosen, passed_over = ([UnitSet([unit.label], weakest)], []) if unit else units_of_weakest(case, weak)
    if passed_over:
        need = "For the weak modes that its goal leaves out" if has_other_weak_modes else "To meet the goal"
        warnings.append(
            "The study has only the units of the weakest modes. "
            f"{need} it may also need generator {listing(passed_over)}."
        )
    names = [name for each in chosen for name in each.units]
    retuned = {
        name: present_setting(case, case.generator(name))
        for name in names
        if can_be_retuned(case, case.generator(name))
    }

    standing, already_met = standing_of(unit.label if unit else None, weakest, spectra)
    orphans = (
        []
        if unit
        else [
            f"{each.mode.frequency_hz:.2f} Hz"
            for each in weak
            if each.site is None and each.mode.damping_ratio < WEAK_DAMPING
        ]
    )
    if orphans and not already_met:
        warnings.insert(
            0,
            "No generator with an exciter takes part in the weak modes at "
            f"{listing(dict.fromkeys(orphans), 6)}.",
        )
    warnings += unfit_devices(setup, retuned)
    stepped = names[0]
    step_pu = 0.02 * linearize_cached(scenario_case(setup.cases, scenarios[0])).free_direction(stepped)
    parts = [
        f"# A study of {printable(Path(case.name).name)}. {printable(standing)}\n"
        f"# Read it through, and then run: psstune tune THIS_FILE\nformat = {FORMAT}\n",
        _case_table(setup, folder),
        f"# {outages.how}, and one again with constant-current loads, which often damp less.\n"
        "# Add the loadings that you plan for, with load_scale and generation_scale.",
        *map(_scenario_table, scenarios),
        "[contingencies]\nn_minus_1 = false  # true: the goal must hold under every single-branch outage\n",
        *stabilizer_tables(chosen, retuned, NEW_KEYS[model] + _OPTIONAL * (not unit), setup.cases),
        goal_table(bool(unit) or has_other_weak_modes),
        '[optimizer]\nname = "gradient"\nseed = 0\n',
        _disturbance_table(stepped, step_pu, is_slow=spectra[0].listed_below is not None),
    ]
    return InitResult(
        "\n".join(parts),
        [name for name in names if name not in retuned],
        list(retuned),
        outages.names,
        already_met,
        model,
        loads=setup.loads_in(scenarios[0]),
        warnings=[standing] * (already_met or weakest is None) + warnings,
    )


def new_model(name: str) -> str:
    """In its own spelling."""
    if not (found := [each for each in NEW_KEYS if each.lower() == name.strip().lower()]):
        raise InputError(f"a new stabilizer is a {' or a '.join(NEW_KEYS)}, not '{name}'", "model")
    return found[0]


def standing_of(unit: str | None, weakest: Mode | None, spectra: Sequence[ScenarioModes]) -> tuple[str, bool]:
    """How the case stands against the target, and whether it meets it."""
    subject = f"Generator {unit}" if unit else "The grid"
    others = [each.spectrum for scenario in spectra for each in scenario.others if each.spectrum]
    ratios = [
        mode.damping_ratio for each in others for mode in each.modes if not unit or mode.is_led_by([unit])
    ]
    least_other, is_stable = min(ratios, default=1.0), all(each.shown_stable for each in spectra)
    if weakest is None:
        if below := spectra[0].listed_below:
            leads = f"leads no mode with a damping ratio below {below:.3g}"
            if is_stable:
                return f"{subject} already meets the target: it {leads}.", True
            return f"{subject} {leads}, but the grid is not shown to be stable.", False
        return f"{subject} leads no mode in the band, so there is nothing of its own to tune for.", False
    figure = f"{'own ' * bool(unit)}modes in these scenarios is {weakest.damping_ratio:.3f}"
    if least_other < WEAK_DAMPING <= weakest.damping_ratio:
        figure += f", or {least_other:.3f} with limits held or deadbands open"
    elif weakest.damping_ratio >= WEAK_DAMPING and is_stable:
        return (
            f"{subject} already meets the target of {WEAK_DAMPING:.2f}: "
            f"the least damping ratio of its {figure}.",
            True,
        )
    return f"The least damping ratio of {f'generator {unit}' if unit else 'the grid'}'s {figure}.", False


def _scenarios(setup: Setup, outages: Sequence[str]) -> tuple[Scenario, ...]:
    """The load model is seldom known and can halve the damping, so the first outage comes twice."""
    scenarios = [Scenario(name="base"), *(Scenario(name=f"{name} out", outages=(name,)) for name in outages)]
    first = scenarios[:2][-1]
    again = first.model_copy(
        update={"name": f"{first.name}, P as current", "loads": Loads(p={"current": 1.0})}
    )
    return (*scenarios, again) if setup.loads_in(again) != setup.loads_in(first) else tuple(scenarios)


def _disturbance_table(generator: str, step_pu: float, is_slow: bool) -> str:
    table = (
        '[[disturbance]]\nname = "reference-step"\nscenario = "base"\nduration_s = 10\nevents = [\n'
        f"  {{ at = 1.0, vref_step = {quoted(generator)}, size = {step_pu} }},\n"
        '  # { at = 1.0, fault = BUS, cycles = 6 },\n  # { at = 1.1, trip = "FROM-TO" },\n]\n'
    )
    remark = "# The whole grid takes minutes to simulate, and the acceptance tests step each unit anyway.\n"
    return remark + textwrap.indent(table, "# ") if is_slow else table


def _scenario_table(scenario: Scenario) -> str:
    outages = f"outages = {quoted(list(scenario.outages))}\n" * bool(scenario.outages)
    return f"[[scenario]]\nname = {quoted(scenario.name)}\n{outages}" + 'loads = { p = "current" }\n' * bool(
        scenario.loads
    )


def goal_table(own_modes_only: bool) -> str:
    return (
        f"[goal]\ndamping_ratio = {WEAK_DAMPING:.2f}\nband_hz = [0.2, 3.0]\n"
        + 'modes = "own"  # those that a tuned unit leads; no other may be harmed\n' * own_modes_only
        + 'prefer = "phase"  # first the phase, and then the gain; or "least_change" or "least_gain"\n'
        'phase_band_hz = [0.2, "own"]  # for phase_deg; up to 1.2 times the unit\'s highest mode\n'
        + "".join(
            f"{key} = {value}  # guards against {danger}; our default, and no grid code's\n"
            for key, (value, danger) in _LIMITS.items()
        )
    )


def unfit_devices(setup: Setup, retuned: Mapping[str, Setting]) -> list[str]:
    """Those that would lose more than half of their gain to the limit on ramp output."""
    if not retuned:
        return []
    mapping, limit = (
        ParameterMap(fixed_sites(setup.cases, list(retuned.values()))),
        _LIMITS["max_ramp_output_pu"][0],
    )
    outputs = mapping.largest_outputs(
        mapping.values(np.empty(0)), [power_ramp(each.duty.size) for each in mapping.sites]
    )[0]
    return [
        f"The {each.model} of generator {each.generator} has a ramp output of {output:.3g} pu now, "
        f"so it cannot meet max_ramp_output_pu of {limit} at a useful gain. The remedy is a new PSS2B: put "
        'model = "PSS2B" in its table, without its bounds.'
        for each, output in zip(retuned.values(), outputs, strict=True)
        if not STABILIZER_MODELS[each.model].rebuilds_speed and output > 2 * limit
    ]


def relative_to(folder: Path, path: Path) -> str:
    """In quotes, as a study in that folder names it."""
    return quoted(relative_name(folder, path))


def _case_table(setup: Setup, folder: Path) -> str:
    files, paths, relative = setup.study.case, setup.case.paths, partial(relative_to, folder)
    assert files
    named = bundled.case_files(files.file, setup.study.folder)
    lines = ["[case]", f"file = {quoted(files.file) if named else relative(paths['case'])}"]
    lines += [f"dyr = {relative(paths['dyr'])}"] if files.dyr else []
    lines += [f"hz = {files.hz:g}"] if files.hz else []
    lines += [f"ignore_models = {quoted(list(files.ignore_models))}"] if files.ignore_models else []
    lines += (
        [] if files.reactive_limits is None else [f"reactive_limits = {json.dumps(files.reactive_limits)}"]
    )
    if given := setup.study.loads.model_dump(exclude_none=True):
        lines += ["", "[loads]  # in the dynamics"]
        for side, shares in given.items():
            table = ", ".join(f"{kind} = {share:g}" for kind, share in shares.items())
            lines.append(f"{side} = {{ {table} }}" if len(shares) > 1 else f"{side} = {quoted(*shares)}")
    return "\n".join(lines) + "\n"


def stabilizer_tables(
    chosen: Sequence[UnitSet], retuned: Mapping[str, Setting], new_device: str, cases: Cases | None
) -> list[str]:
    """`new_device` holds the keys of a new stabilizer. There are no `cases` while data sheets are empty."""
    leaders = [each.units[0] for each in chosen]
    duties = cases.duties(leaders) if cases else dict.fromkeys(leaders, Duty({}))

    def table(sets: Sequence[UnitSet], keys: str) -> str:
        units = [name for each in sets for name in each.units]
        if len(units) > len(sets):
            keys += "shared = true  # identical units get the same values\n"
        return f"[[stabilizer]]\ngenerators = {quoted(units)}\n{keys}digits = 3  # of the written values\n"

    new: dict[tuple[tuple[float, float], str], list[UnitSet]] = defaultdict(list)
    for each in (each for each in chosen if each.units[0] not in retuned):
        own_table = each.units[0] if each.units[1:] else ""
        new[new_gain_bounds(duties[each.units[0]]), own_table].append(each)
    tables = []
    for ((low, high), _), sets in sorted(new.items(), key=lambda item: bool(item[0][1])):
        sign = "# The gain is negative, as these units motor.\n" if high < 0 else ""
        tables.append(_reasons(sets) + sign + table(sets, new_device.format(gain=f"[{low:g}, {high:g}]")))
    for each in chosen:
        if present := retuned.get(each.units[0]):
            tables.append(
                f"# The {present.model} that is there now. Its other blocks stay as they are.\n"
                + table([each], _retuning_keys(present, duties[each.units[0]]))
            )
    return tables


def _reasons(new: Sequence[UnitSet]) -> str:
    heading = "# New stabilizers, for these modes. Each takes the place of any that its unit has.\n"
    return heading * any(each.mode for each in new) + "".join(
        f"#   {printable(listing(each.units))}: {mode.frequency_hz:.2f} Hz, "
        f"damping ratio {mode.damping_ratio:.3f}\n"
        for each in new
        if (mode := each.mode)
    )


def _retuning_keys(present: Setting, duty: Duty) -> str:
    bounds, keys = practical_bounds(present, duty), 'model = "existing"\n'
    leader, *followers = (name for name in bounds if name in STABILIZER_MODELS[present.model].gains)
    for name, (low, high) in bounds.items():
        now = f"now {present.values[name]:g}"
        if name in followers:
            keys += f"# {name}, {now}, keeps its ratio to {leader}\n"
        else:
            low, high = _widened(low, high) if name == leader else (SHORTEST_LAG_S, max(high, _LONGEST_S))
            keys += f"{name} = [{low:.3g}, {high:.3g}]  # {now}\n"
    return keys


def _widened(low: float, high: float) -> tuple[float, float]:
    """A gain's bounds, with twice the room upward: the goal's limits hold it down, and for a reason."""
    return min(low, 2 * low), max(high, 2 * high)


def quoted(value: str | list[str]) -> str:
    """JSON's strings and lists of them are TOML's too."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
