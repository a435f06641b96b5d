"""Proposes a study for a case: sites, bounds, limits and the worst outages."""

import json
import math
import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from psstune.analysis.modal import scenario_modes
from psstune.analysis.screening import Outage, screen_outages
from psstune.analysis.siting import WEAK_DAMPING, WeakMode, rank_sites
from psstune.analysis.stabilizer_margins import find_margins
from psstune.base import bundled
from psstune.base.errors import InputError, listing
from psstune.base.output import Record
from psstune.base.text import printable
from psstune.commands.result import Result
from psstune.design.mapping import practical_bounds
from psstune.design.setup import Setup
from psstune.running.workers import Workers
from psstune.simulator.case import in_service
from psstune.simulator.inspection import branch_flows
from psstune.simulator.models import STABILIZER_MODELS
from psstune.simulator.stabilizers import present_setting
from psstune.study.schema import FORMAT, Goal, Loads
from psstune.study.settings import Setting

_MOST_NEW, _MOST_RETUNED, _OUTAGES = 8, 12, 3
_SCREENING_BUDGET = 2_500  # outages times generators
_GAIN_MARGIN_DB, _HIGH_FREQUENCY_GAIN = 9.5, 2_000
_NEW_STABILIZER = """\
input = "speed"
K = [0.5, 50]  # [low, high] is tuned; a number is fixed
Tw = 10
T1 = [0.02, 1]
T2 = [0.02, 0.5]
T3 = [0.02, 1]
T4 = [0.02, 0.5]
output_limit = 0.1
"""


@dataclass(frozen=True)
class InitResult(Result):
    text: str  # of the study file
    new_sites: Sequence[str]
    retuned_sites: Sequence[str]
    outages: Sequence[str]

    def _record(self) -> Record:
        return {name: list(getattr(self, name)) for name in ("new_sites", "retuned_sites", "outages")}

    def _rows(self) -> list[Record]:
        kinds = (("lead-lag", self.new_sites), ("existing", self.retuned_sites))
        return [{"generator": generator, "model": model} for model, sites in kinds for generator in sites]


def propose_study(setup: Setup, folder: Path, workers: Workers) -> InitResult:
    """`folder` is where the study file will be."""
    case = setup.case
    scenarios = scenario_modes(setup, workers)
    if not scenarios[0].modes:
        raise InputError("the case has no mode from 0.2 to 3 Hz, so there is nothing to tune", file=case.name)
    least = scenarios[0].modes[0].damping_ratio
    target = min(max(WEAK_DAMPING, math.ceil(20 * least + 0.5) / 20), 0.9)
    weak, warnings = rank_sites(setup, scenarios, Goal(damping_ratio=target))
    new, retuned = _choose_sites(setup, weak)
    outages, screened = _worst_outages(setup, workers)

    gain_margin, highest_gain = _GAIN_MARGIN_DB, float(_HIGH_FREQUENCY_GAIN)
    # The limits must not rule out the present settings, or the result could be worse than those.
    for present in find_margins(setup, retuned, workers) if retuned else ():
        if present.gain_margin_db and present.gain_margin_db < gain_margin:
            gain_margin = max(math.floor(present.gain_margin_db), 3)
        highest_gain = max(highest_gain, math.ceil(present.high_frequency_gain))

    parts = [
        f"# A study of {printable(Path(case.name).name)}, whose least damping "
        f"ratio is {least:.3f} as it stands.\n"
        f"# Read it through, and then run: psstune tune THIS_FILE\nformat = {FORMAT}\n",
        _case_table(setup, folder),
        '[[scenario]]\nname = "base"\n',
        f"# The worst of {screened}. Add the loadings that you plan for, "
        "with load_scale and generation_scale.",
        *(
            f"[[scenario]]\nname = {_quoted(each.name + ' out')}\n"
            f"outages = [{_quoted(each.name)}]  # least damping ratio {each.damping_ratio:.3f}\n"
            for each in outages
        ),
        *_with_current_loads(setup, least, outages),
        "[contingencies]\nn_minus_1 = false  # true: the goal must hold under every single-branch outage\n",
        *_stabilizer_tables(new, retuned),
        f'[goal]\nobjective = "margin"\ndamping_ratio = {target:g}\nband_hz = [0.2, 3.0]\n'
        f"guard_damping_ratio = {target:g}  # so that no mode is just pushed out of the band\n"
        "# These limits are starting points, and come from no grid code. Put in your own.\n"
        f"gain_margin_db = {gain_margin:g}  # 9.5 dB is a factor of 3\n"
        f"max_high_frequency_gain = {highest_gain:.0f}  # K T1 T3 / (T2 T4)\n",
        '[optimizer]\nname = "gradient"\nseed = 0\n'
        "stop_at_goal = true  # false: go on for the largest margin, usually with higher gains\n",
        '[[disturbance]]\nname = "reference-step"\nscenario = "base"\nduration_s = 10\nevents = [\n'
        "  { at = 1.0, vref_step = "
        f"{_quoted([*new, *(each.generator for each in retuned)][0])}, size = 0.02 }},\n"
        '  # { at = 1.0, fault = BUS, cycles = 6 },\n  # { at = 1.1, trip = "FROM-TO" },\n]\n',
    ]
    if orphans := [f"{each.mode.frequency_hz:.2f} Hz" for each in weak if each.site is None]:
        warnings.insert(
            0, f"No generator with an exciter takes part in the weak modes at {listing(orphans, 6)}."
        )
    return InitResult(
        "\n".join(parts),
        list(new),
        [s.generator for s in retuned],
        [o.name for o in outages],
        loads=setup.loads,
        warnings=warnings,
    )


def _with_current_loads(setup: Setup, least: float, outages: Sequence[Outage]) -> list[str]:
    """The worst scenario again, since the load model is seldom known and can halve the damping."""
    changed = Loads(p={"current": 1.0})
    base = setup.study.scenario[0]
    if setup.loads_in(base.model_copy(update={"loads": changed})) == setup.loads:
        return []
    worst = next((each.name for each in outages[:1] if (each.damping_ratio or 0) < least), None)
    return [
        "# The worst scenario again with the usual constant-current loads, which often damp less.\n"
        f"[[scenario]]\nname = {_quoted((f'{worst} out' if worst else 'base') + ', P as current')}\n"
        + (f"outages = [{_quoted(worst)}]\n" if worst else "")
        + 'loads = { p = "current" }\n'
    ]


def _choose_sites(setup: Setup, weak: Sequence[WeakMode]) -> tuple[dict[str, WeakMode], list[Setting]]:
    """New sites, each with the mode that it is for; and the present settings of the devices to retune."""
    case = setup.case
    able = [unit for unit in case.generators if unit.in_service and unit.exciter]
    devices = {
        unit.label: [model for model, row in case.stabilizers(unit) if in_service(row)] for unit in able
    }
    equipped = [
        label for label, models in devices.items() if len(models) == 1 and models[0] in STABILIZER_MODELS
    ]
    wanted: dict[str, WeakMode] = {}
    for choice in range(2):  # every mode's first choice comes before any second one
        for each in weak:
            leaders = [c.generator for c in each.by_participation if c.has_exciter and c.participation >= 0.3]
            if leaders[choice:]:
                wanted.setdefault(leaders[choice], each)
    if not wanted and not equipped:
        wanted = {each.by_residue[0].generator: each for each in weak if each.by_residue}
    new = dict([(label, each) for label, each in wanted.items() if label not in equipped][:_MOST_NEW])
    retuned = sorted(equipped, key=lambda label: label not in wanted)[:_MOST_RETUNED]
    if not new and not retuned:
        raise InputError("no generator has an exciter that a stabilizer could act on", file=case.name)
    return new, [present_setting(case, case.generator(label)) for label in equipped if label in retuned]


def _worst_outages(setup: Setup, workers: Workers) -> tuple[list[Outage], str]:
    outages, most = setup.outages(every_branch=True), max(_SCREENING_BUDGET // len(setup.case.generators), 10)
    screened = "all single-branch outages"
    if len(outages) > most:
        flows = branch_flows(setup.case)
        # A step-up transformer carries much, but its outage only cuts a generator off.
        ends = defaultdict[str, int](int)
        for branch in setup.case.branches:
            for bus in branch.buses:
                ends[bus] += 1
        meshed = [
            each
            for each in outages
            if min(ends[bus] for bus in setup.case.branch(each.contingency.name).buses) > 1
        ]
        outages = sorted(meshed, key=lambda outage: -flows[outage.contingency.name])[:most]
        screened = f"the outages of the {len(outages)} most loaded branches"
    corridors: dict[str, Outage] = {}
    for outage in screen_outages(setup, outages, workers).outages:
        if outage.damping_ratio is not None:
            corridors.setdefault(outage.name.partition(":")[0], outage)
    return list(corridors.values())[:_OUTAGES], screened


def _case_table(setup: Setup, folder: Path) -> str:
    def relative(path: Path) -> str:
        try:
            return _quoted(Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix())
        except ValueError:  # on another drive
            return _quoted(path.resolve().as_posix())

    files, paths = setup.study.case, setup.case.paths
    lines = [
        "[case]",
        f"file = {_quoted(files.file) if files.file.lower() in bundled.cases() else relative(paths['case'])}",
    ]
    lines += [f"dyr = {relative(paths['dyr'])}"] if "dyr" in paths else []
    lines += [f"ignore_models = {_quoted(list(files.ignore_models))}"] if files.ignore_models else []
    lines += (
        [] if files.reactive_limits is None else [f"reactive_limits = {json.dumps(files.reactive_limits)}"]
    )
    if given := setup.study.loads.model_dump(exclude_none=True):
        lines += ["", "[loads]  # in the dynamics"]
        for side, shares in given.items():
            table = ", ".join(f"{kind} = {share:g}" for kind, share in shares.items())
            lines.append(f"{side} = {{ {table} }}" if len(shares) > 1 else f"{side} = {_quoted(*shares)}")
    return "\n".join(lines) + "\n"


def _stabilizer_tables(new: dict[str, WeakMode], retuned: Sequence[Setting]) -> list[str]:
    tables = []
    if new:
        reasons = "".join(
            f"#   {printable(label)}: {each.mode.frequency_hz:.2f} Hz, damping "
            f"ratio {each.mode.damping_ratio:.3f}\n"
            for label, each in new.items()
        )
        tables.append(
            "# New stabilizers, K sTw/(1+sTw) (1+sT1)/(1+sT2) (1+sT3)/(1+sT4), where the weak modes are:\n"
            f"{reasons}[[stabilizer]]\ngenerators = {_quoted(list(new))}\n{_NEW_STABILIZER}"
        )
    for present in retuned:
        bounds = "".join(
            f"{name} = [{low:g}, {high:g}]  # now {present.values[name]:g}\n"
            for name, (low, high) in practical_bounds(present).items()
        )
        tables.append(
            f"# The {present.model} that this unit has. Its other blocks stay as they are.\n"
            f'[[stabilizer]]\ngenerators = [{_quoted(present.generator)}]\nmodel = "existing"\n{bounds}'
        )
    return tables


def _quoted(value: str | list[str]) -> str:
    """JSON's strings and lists of them are TOML's too."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
