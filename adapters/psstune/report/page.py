"""Writes report.html, of a review or of a run of `tune`: one file that works offline."""

import math
import shlex
from collections.abc import Callable
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from psstune.analysis.disturbances import Response
from psstune.analysis.modal import ScenarioModes
from psstune.base.findings import gathered
from psstune.base.text import file_stems
from psstune.design.check import worst_of_each
from psstune.design.goal import margin_of
from psstune.linear.spectra.modes import Mode
from psstune.records.matches import RecordMatch
from psstune.report import figures, unit_figures, wording
from psstune.report.html import drawn, write_page
from psstune.report.record_figures import record_overlay
from psstune.report.unit_figures import UnitSheet
from psstune.reviewing.verdict import Review
from psstune.running.workers import Workers
from psstune.tuning.result import TuneResult

_SHAPES, _ROWS, _ROWS_FOR_ONE_UNIT, _MATTERING = 3, 12, 3, 9
_ON_PAGE_ONE = 4  # warnings, less what the settings of many units take up


def write_report(folder: Path, result: Review, workers: Workers) -> None:
    """Write report.html, and its figures under figures/."""
    tuning = result if isinstance(result, TuneResult) else None
    goal, sheets = result.study.goal, _sheets(result, tuning)
    numbered = _drawings(result, tuning, sheets)
    stems = {name: folder / "figures" / f"{at:02}-{name}" for at, name in enumerate(numbered, 1)}
    images = drawn({name: draw for name, draw in numbered.items() if draw}, stems, workers)
    most = _ROWS_FOR_ONE_UNIT if len(result.examination.scope.own) == 1 else _ROWS
    # Page one has its checks and its lines already.
    said = {*result.lines, *(each.sentence() for each in result.checks), *(() if tuning else result.slips)}
    further = gathered([each for each in result.warnings if each not in said], "all are listed further on")
    write_page(
        folder / "report.html",
        "review",
        title=result.study.title or f"Stabilizer {'tuning' if tuning else 'review'}: {result.study.source}",
        result=result,
        tuning=tuning,
        record=result.to_dict(),
        goal=wording.goal_text(goal, result.study.stabilizer, bool(tuning)),
        misses=lambda mode: margin_of(goal, mode) < 1,
        changes=wording.changes(tuning) if tuning else (),
        left_alone=wording.left_alone(tuning) if tuning else (),
        work_headings=wording.WORK_HEADINGS,
        work=wording.work_rows(tuning) if tuning else (),
        checks=worst_of_each(result.checks),
        first_warnings=further[: max(_ON_PAGE_ONE - len(sheets) // 2, 0)],
        has_names=any(each.bus_name for each in result.labels.values()),
        mattered=wording.modes_that_matter(result, wording.before_and_after(result), _MATTERING),
        scenarios=[
            (old, new, wording.modes_that_matter(result, [(new.name, old.modes, new.modes)], most))
            for old, new in zip(result.before, result.scenarios, strict=True)
        ],
        shaped=_weakest_scenario(result),
        disturbances=_disturbances(result),
        units=sheets,
        records=_records(result),
        images=images,
        command=_command(tuning) if tuning else "",
    )


def _sheets(result: Review, tuning: TuneResult | None) -> list[tuple[str, UnitSheet]]:
    """Give a sheet for each swept unit, with a stem for its files. Those that need attention come first."""
    first = [] if tuning else list(result.attention)
    units = [each for each in result.stabilizers if each.generator in result.sweeps]
    if tuning:  # like units that share their values have one sheet
        units = [each for each in units if tuning.sites[each.generator].group == each.generator]
    units.sort(key=lambda each: first.index(each.generator) if each.generator in first else len(first))
    sheets = [
        UnitSheet(
            unit,
            result.sweeps[unit.generator],
            tuning.explanation.caps.get(unit.generator) if tuning else None,
            [each for each in result.tests if each.check.generator == unit.generator],
            result.examination.sites[unit.generator].sweep,
        )
        for unit in units
    ]
    return list(zip(file_stems([each.generator for each in units]), sheets, strict=True))


def _drawings(
    result: Review, tuning: TuneResult | None, sheets: list[tuple[str, UnitSheet]]
) -> dict[str, Callable[[], Figure] | None]:
    """Give the figures by their files' names. One that is lacking is None, so that the numbers stay."""
    goal, units = result.study.goal, result.stabilizers
    swings = [mode for mode in _weakest_scenario(result).modes if len(mode.shape) > 1]
    weakest = sorted(swings, key=partial(_urgency, result))[:_SHAPES]
    weakest = weakest[:1] + [mode for mode in weakest[1:] if margin_of(goal, mode) < wording.MATTERS]
    are_several = len(units) > 1  # one has it all on its sheet
    searched = (
        tuning
        if tuning and tuning.evaluations and tuning.history and (are_several or goal.prefer != "phase")
        else None
    )
    drawings: dict[str, Callable[[], Figure] | None] = {
        **({"work": partial(figures.work_done, tuning)} if tuning and tuning.work else {}),
        "s-plane": partial(figures.s_plane, goal, result.scenarios, result.before if result.settings else ()),
        "mode-shapes": partial(figures.mode_shapes, weakest) if weakest else None,
        "convergence": partial(figures.convergence, searched.history, result.study) if searched else None,
        "margins": partial(figures.gain_margins, units, goal) if are_several else None,
        "phases": partial(figures.phases, units) if are_several else None,
        "outages": partial(figures.outages, result.screening) if result.screening else None,
    }
    runs = _disturbances(result)
    for stem, sides in runs:
        drawings[f"disturbance-{stem}"] = partial(figures.responses, sides)
    for stem, sides in runs:
        drawings[f"voltage-{stem}"] = partial(figures.terminal_voltages, sides, result.examination.scope.own)
    for stem, sheet in sheets:
        drawings[f"bode-{stem}"] = partial(unit_figures.phase_bands, sheet, goal)
        drawings[f"root-locus-{stem}"] = (
            partial(unit_figures.gain_choice, sheet, goal) if sheet.sweep.chosen else None
        )
        drawings[f"step-{stem}"] = (
            partial(unit_figures.acceptance_traces, sheet.tests) if sheet.tests else None
        )
    for stem, match in _records(result):
        drawings[f"record-{stem}"] = partial(record_overlay, match, is_compact=True)
    return drawings


def _disturbances(result: Review) -> list[tuple[str, list[tuple[str, Response]]]]:
    """Give each disturbance's stem, and its runs with their labels."""
    stems, after = file_stems([each.name for each in result.disturbances]), result.disturbances
    if not result.disturbances_before:
        return [(stem, [("As given", each)]) for stem, each in zip(stems, after, strict=True)]
    runs = zip(stems, result.disturbances_before, after, strict=True)
    return [(stem, [("Before", old), ("After", new)]) for stem, old, new in runs]


def _records(result: Review) -> list[tuple[str, RecordMatch]]:
    matches = result.validation.records if result.validation else []
    return list(zip(file_stems([each.name for each in matches]), matches, strict=True))


def _urgency(result: Review, mode: Mode) -> tuple[bool, float]:
    """The modes that the targets apply to come first."""
    return not result.examination.scope.counts(mode), margin_of(result.study.goal, mode)


def _weakest_scenario(result: Review) -> ScenarioModes:
    """Give the scenario that is weakest without the settings."""
    return min(
        result.before,
        key=lambda each: (
            each.check_only,
            min(map(partial(_urgency, result), each.modes), default=(True, math.inf)),
        ),
    )


def _command(result: TuneResult) -> str:
    choice = result.study.optimizer
    budget = ["--max-evaluations", str(choice.max_evaluations)] if choice.max_evaluations else []
    options = ["--optimizer", choice.name, "--seed", str(choice.seed), *budget]
    if result.study.case and result.study.source == result.study.case.file and result.work is not None:
        case, loads = result.study.case, result.study.loads
        given = {
            "--dyr": case.dyr,
            "--hz": case.hz,
            "--ignore-models": ",".join(case.ignore_models),
            "--loads": ",".join(kind for side in (loads.p, loads.q) for kind in side or ()),
            "--target": result.study.goal.damping_ratio,
        }
        options += [word for flag, value in given.items() if value for word in (flag, str(value))]
    return shlex.join(["psstune", "tune", result.study.source, *options])
