"""Writes the text of a first study of a case, with comments."""

import json
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from psstune.analysis.as_given import modes_as_given
from psstune.analysis.modal import ScenarioModes
from psstune.analysis.proposal import nearby_outages
from psstune.analysis.siting import NONE_WEAK, rank_sites
from psstune.base import bundled
from psstune.base.errors import InputError
from psstune.base.files import relative_name
from psstune.base.findings import code_of
from psstune.base.output import Record
from psstune.base.result import Result
from psstune.base.text import printable
from psstune.base.tunable import LEAD_LAG
from psstune.design import usual
from psstune.design.goal import tuning_listing
from psstune.design.mapping import ParameterMap
from psstune.design.setup import Setup, scenario_case
from psstune.design.sites import fixed_sites, new_gain_bounds
from psstune.linear.feedback.slow_output import power_ramp
from psstune.linear.spectra.eigen import LISTED_IN_FULL
from psstune.reviewing.examiner import Examiner
from psstune.running.workers import Workers
from psstune.simulator.grid.duty import Duty
from psstune.simulator.grid.loading import Cases
from psstune.simulator.grid.stabilizers import can_be_retuned, present_setting, site
from psstune.simulator.models import STABILIZER_MODELS
from psstune.simulator.small_signal.plant_cache import linearize_cached
from psstune.study.schema import FORMAT, NEW_PSS2B, Contingencies, Goal, Scenario
from psstune.study.settings import Setting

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
_SITES = """\
[sites]  # tune chooses the units, for the least cost
model = "{model}"  # of a new stabilizer
cost = {{ switch_off = 1, retune = 1, replace = 3, add = 3 }}  # of each unit, in any currency
# only = ["1", "2"]  # the units that may be touched; by default, all with an exciter
# never = ["3"]
"""
_LOADINGS = "# Add the loadings that you plan for, with load_scale and generation_scale."
_OPTIMIZER = '[optimizer]\nname = "gradient"\nseed = 0\n'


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


def grid_study_text(setup: Setup, folder: Path, model: str, target: float, standing: str = "") -> str:
    """Give a study in which `tune` chooses the units. `folder` is where its file will be."""
    parts = [
        _opening(setup, standing),
        _case_table(setup, folder),
        f"{_LOADINGS}\n{_scenario_table(Scenario(name='base'))}",
        "[contingencies]\nn_minus_1 = true  # the goal must hold under every single-branch outage\n",
        _SITES.format(model=model),
        goal_table(False, target),
        _OPTIMIZER,
    ]
    return "\n".join(parts)


def propose_for_grid(setup: Setup, folder: Path, model: str, target: float, workers: Workers) -> InitResult:
    """Give the study of a whole grid, and say how it stands. A large grid's outages are left to `tune`."""
    study = setup.study.with_target(target)
    is_large = linearize_cached(setup.case).system.size > LISTED_IN_FULL
    study = study if is_large else study.model_copy(update={"contingencies": Contingencies(n_minus_1=True)})
    found = Examiner(replace(setup, study=study), workers).as_given()
    if not found.weakest or not found.deciding:
        raise InputError(
            "the case has no mode from 0.2 to 3 Hz, so there is nothing to tune", file=setup.case.name
        )
    is_met = not is_large and all(each.passed for each in found.checks)
    judged, mode = found.weakest
    figure = f"least damping ratio is {mode.damping_ratio:.3f}, in scenario '{judged.scenario.name}'"
    standing = (
        f"The grid already meets the target of {target:.2f}: its {figure}." if is_met else f"Its {figure}."
    )
    warnings = [
        each for each in rank_sites(setup, found.scenarios, study.goal)[1] if code_of(each) != NONE_WEAK
    ]
    text = grid_study_text(setup, folder, model, target, standing)
    return InitResult(
        text,
        [],
        [],
        [],
        is_met,
        model,
        loads=setup.loads,
        warnings=[standing, *warnings] if is_met else warnings,
    )


def propose_for_unit(
    setup: Setup, folder: Path, name: str, model: str, target: float, workers: Workers
) -> InitResult:
    """Give the study of one unit in a grid, with the outages near it."""
    case, unit = setup.case, site(setup.case, name)
    outages = nearby_outages(setup, unit, workers)
    scenarios = (Scenario(name="base"), *(Scenario(name=f"{each} out", outages=(each,)) for each in outages))
    setup = replace(setup, study=setup.study.model_copy(update={"scenario": scenarios}))
    # As `tune` will list them, so that it finds a large grid's modes in the cache.
    goal = Goal(damping_ratio=target)
    spectra = modes_as_given(setup, tuning_listing(goal), [unit.label], workers)
    if not spectra[0].modes:
        raise InputError("the case has no mode from 0.2 to 3 Hz, so there is nothing to tune", file=case.name)
    present = present_setting(case, unit) if can_be_retuned(case, unit) else None
    standing, already_met = standing_of(unit.label, spectra, target)
    warnings = [each for each in rank_sites(setup, spectra, goal)[1] if code_of(each) != NONE_WEAK]
    leads_none = not any(mode.is_led_by([unit.label]) for each in spectra for mode in each.modes)
    step_pu = 0.02 * linearize_cached(scenario_case(setup.cases, scenarios[0])).free_direction(unit.label)
    parts = [
        _opening(setup, standing),
        _case_table(setup, folder),
        f"# The outages are of the most loaded branches near the unit.\n{_LOADINGS}",
        *map(_scenario_table, scenarios),
        "[contingencies]\nn_minus_1 = false  # true: the goal must hold under every single-branch outage\n",
        stabilizer_table(unit.label, present, NEW_KEYS[model], setup.cases),
        goal_table(True, target),
        _OPTIMIZER,
        _disturbance_table(unit.label, step_pu, is_slow=spectra[0].listed_below is not None),
    ]
    new, retuned = ([], [unit.label]) if present else ([unit.label], [])
    warnings = [*([standing] if already_met or leads_none else []), *warnings, *unfit_device(setup, present)]
    return InitResult(
        "\n".join(parts), new, retuned, outages, already_met, model, loads=setup.loads, warnings=warnings
    )


def _opening(setup: Setup, standing: str) -> str:
    return (
        f"# A study of {printable(Path(setup.case.name).name)}. {printable(standing)}\n"
        f"# Read it through, and then run: psstune tune THIS_FILE\nformat = {FORMAT}\n"
    )


def new_model(name: str) -> str:
    """In its own spelling."""
    if not (found := [each for each in NEW_KEYS if each.lower() == name.strip().lower()]):
        raise InputError(f"a new stabilizer is a {' or a '.join(NEW_KEYS)}, not '{name}'", "model")
    return found[0]


def standing_of(unit: str, spectra: Sequence[ScenarioModes], target: float) -> tuple[str, bool]:
    """Say how a unit's own modes stand against the target, in their worse way, and whether they meet it."""
    every = (way for each in spectra for way in each.every_way.values())
    ratios = [mode.damping_ratio for each in every for mode in each.modes if mode.is_led_by([unit])]
    subject, is_stable = f"Generator {unit}", all(each.stable_every_way for each in spectra)
    if not ratios:
        if below := spectra[0].listed_below:
            leads = f"leads no mode with a damping ratio below {below:.3g}"
            if is_stable:
                return f"{subject} already meets the target: it {leads}.", True
            return f"{subject} {leads}, but the grid is not shown to be stable.", False
        return f"{subject} leads no mode in the band, so there is nothing of its own to tune for.", False
    figure = f"own modes in these scenarios is {min(ratios):.3f}"
    if min(ratios) >= target and is_stable:
        return (
            f"{subject} already meets the target of {target:.2f}: the least damping ratio of its {figure}.",
            True,
        )
    return f"The least damping ratio of generator {unit}'s {figure}.", False


def _disturbance_table(generator: str, step_pu: float, is_slow: bool) -> str:
    table = (
        '[[disturbance]]\nname = "reference-step"\nscenario = "base"\nduration_s = 10\nevents = [\n'
        f"  {{ at = 1.0, vref_step = {quoted(generator)}, size = {step_pu} }},\n"
        '  # { at = 1.0, fault = BUS, cycles = 6 },\n  # { at = 1.1, trip = "FROM-TO" },\n]\n'
    )
    remark = "# The whole grid takes minutes to simulate, and the acceptance tests step each unit anyway.\n"
    return remark + textwrap.indent(table, "# ") if is_slow else table


def _scenario_table(scenario: Scenario) -> str:
    outages = f"outages = {quoted(list(scenario.outages))}\n" if scenario.outages else ""
    return f"[[scenario]]\nname = {quoted(scenario.name)}\n{outages}"


def goal_table(own_modes_only: bool, target: float) -> str:
    return (
        f"[goal]\ndamping_ratio = {target:g}\nband_hz = [0.2, 3.0]\n"
        + (
            'modes = "own"  # those that a tuned unit leads; no other may be harmed\n'
            if own_modes_only
            else ""
        )
        + 'prefer = "phase"  # first the phase, and then the gain; or "least_change" or "least_gain"\n'
        'phase_band_hz = [0.2, "own"]  # for phase_deg; up to 1.2 times the unit\'s highest mode\n'
        + "".join(
            f"{key} = {value}  # guards against {danger}; our default, and no grid code's\n"
            for key, (value, danger) in usual.LIMITS.items()
        )
    )


def unfit_device(setup: Setup, present: Setting | None) -> list[str]:
    """Warn of a device that would lose more than half of its gain to the limit on ramp output."""
    if present is None or STABILIZER_MODELS[present.model].rebuilds_speed:
        return []
    mapping, limit = ParameterMap(fixed_sites(setup.cases, [present])), usual.LIMITS["max_ramp_output_pu"][0]
    (output,), _ = mapping.largest_outputs(
        mapping.values(np.empty(0)), [power_ramp(mapping.sites[0].duty.size)]
    )
    words = (
        f"The {present.model} of generator {present.generator} has a ramp output of {output:.3g} pu now, "
        f"so it cannot meet max_ramp_output_pu of {limit} at a useful gain. The remedy is a new PSS2B: put "
        'model = "PSS2B" in its table, without its bounds.'
    )
    return [words] if output > 2 * limit else []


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


def stabilizer_table(unit: str, present: Setting | None, new_device: str, cases: Cases | None) -> str:
    """Give a unit's table. `new_device` holds the keys of a new one. Empty data sheets give no `cases`."""
    duty = cases.duties([unit])[unit] if cases else Duty({})
    if present:
        remark = f"# The {present.model} that is there now. Its other blocks stay as they are.\n"
        keys = 'model = "existing"\n' + "".join(
            f"{name} = [{low:g}, {high:g}]  # now {present.values[name]:g}\n"
            for name, (low, high) in usual.retuning_bounds(present, duty).items()
        )
    else:
        low, high = new_gain_bounds(duty)
        remark = "# The gain is negative, as this unit motors.\n" if high < 0 else ""
        keys = new_device.format(gain=f"[{low:g}, {high:g}]")
    keys += f"digits = {usual.DIGITS}  # of the written values\n"
    return f"{remark}[[stabilizer]]\ngenerators = {quoted([unit])}\n{keys}"


def quoted(value: str | list[str]) -> str:
    """JSON's strings and lists of them are TOML's too."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
