"""Writes report.html: one file that works offline."""

import math
import shlex
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from psstune.analysis.disturbances import Response, Simulation, run_disturbances, side_effects
from psstune.analysis.modal import ScenarioModes
from psstune.base.errors import InputError, listing
from psstune.base.gathering import gathered
from psstune.base.text import file_stems
from psstune.commands.acceptance import tested
from psstune.commands.run_folder import REPORT, RunFolder
from psstune.commands.simulate import SimulationResult
from psstune.commands.tune import TuneResult
from psstune.design.goal import margin_of
from psstune.design.setup import Setup, without_scenarios
from psstune.linear.spectra.modes import Mode
from psstune.records.comparison import RMS_LIMIT, RecordMatch
from psstune.records.validation import on_records
from psstune.report import figures, unit_figures, wording
from psstune.report.checks import check_rows, not_checked
from psstune.report.html import drawn, write_page
from psstune.report.record_figures import record_overlay
from psstune.report.unit_sheets import UnitSheet, unit_sheets
from psstune.review.acceptance import failure_warnings
from psstune.running.workers import Workers
from psstune.simulator.grid.case import Case, Generator
from psstune.simulator.grid.stabilizers import dyr_records
from psstune.simulator.small_signal.spectrum import UNSTABLE_OUTSIDE_THE_BAND

_SHAPES, _ROWS, _ROWS_FOR_ONE_UNIT, _MATTERING = 3, 12, 3, 9
_ON_PAGE_ONE = 4  # warnings, less what the settings of many units take up


def with_report(setup: Setup, result: TuneResult, run: RunFolder, workers: Workers) -> TuneResult:
    """The settings are safe on disk by now, and a report that fails must not hide that."""
    try:
        tuned = setup.with_settings(result.settings)
        # One unit's step test is its ringdown, and a large grid's would take minutes.
        rings = not setup.study.unit and result.scenarios[0].listed_below is None
        before, after = run_disturbances([setup, tuned], workers, rings)
        result = _with_acceptance(tuned, _with_simulation(result, before, after), workers)
        result = _with_records(setup, result, workers)
        sheets = unit_sheets(setup, result, workers)
        numbered = _drawings(result, before, sheets)
        with run.for_report() as folder:
            stems = {name: folder / "figures" / f"{at:02}-{name}" for at, name in enumerate(numbered, 1)}
            images = drawn({name: draw for name, draw in numbered.items() if draw}, stems, workers)
            _write(folder / REPORT, setup, result, before, sheets, images)
    except Exception as error:
        return replace(
            result,
            warnings=[f"The report could not be written, but the results are: {error}", *result.warnings],
        )
    return result


def _with_simulation(result: TuneResult, before: Simulation, after: Simulation) -> TuneResult:
    known = {without_scenarios(warning) for warning in result.warnings}
    doubts = [warning for warning in after.warnings if without_scenarios(warning) not in known]
    doubts += [
        f"With these settings, disturbance '{each.name}' ends like this: {each.summary}."
        for each in after.disturbances
        if each.unstable
    ]
    for old, new in zip(before.disturbances, after.disturbances, strict=True):
        doubts += side_effects(old, new, list(result.tuned))
    simulation = SimulationResult(**vars(after), loads=result.loads)
    return replace(result, warnings=[*doubts, *result.warnings], simulation=simulation)


def _with_acceptance(tuned: Setup, result: TuneResult, workers: Workers) -> TuneResult:
    if not (
        changed := [each.generator for each in result.settings if each.generator not in result.unchanged]
    ):
        return result
    try:
        found = tested(tuned, changed, workers)
    except InputError as error:
        return replace(
            result, warnings=[f"The acceptance tests were not run, as {error.cause}.", *result.warnings]
        )
    return replace(result, warnings=[*failure_warnings(found.tests), *result.warnings], acceptance=found)


def _with_records(setup: Setup, result: TuneResult, workers: Workers) -> TuneResult:
    """They were taken before tuning, so they are set beside the case as given."""
    if not setup.study.record:
        return result
    try:
        found = on_records(setup, RMS_LIMIT, workers)
    except InputError as error:
        return replace(
            result, warnings=[f"The records were not compared. {error.sentences()[0]}", *result.warnings]
        )
    doubts = [
        f"The model disagrees with record '{each.name}', with an rms error of {each.rms_error:.0%}. "
        "The settings are only as good as the model; `validate` has more."
        for each in found.records
        if not each.agrees()
    ]
    return replace(result, warnings=[*doubts, *result.warnings], validation=found)


def _drawings(
    result: TuneResult, before: Simulation, sheets: Sequence[UnitSheet]
) -> dict[str, Callable[[], Figure] | None]:
    """By the names of their files. One that this run does not have is None, so that the numbers stay."""
    goal, margins = result.study.goal, result.margins
    swings = [mode for mode in _weakest_scenario(result).modes if len(mode.shape) > 1]
    weakest = sorted(swings, key=partial(_urgency, result))[:_SHAPES]
    weakest = weakest[:1] + [mode for mode in weakest[1:] if margin_of(goal, mode) < wording.MATTERS]
    are_several = len(margins.stabilizers) > 1  # one has it all on its sheet
    was_searched = result.evaluations and (are_several or goal.prefer != "phase")
    drawings: dict[str, Callable[[], Figure] | None] = {
        "s-plane": partial(figures.s_plane, goal, result.scenarios, result.before),
        "mode-shapes": partial(figures.mode_shapes, weakest) if weakest else None,
        "convergence": partial(figures.convergence, result.history, result.study) if was_searched else None,
        "margins": partial(figures.gain_margins, margins, goal) if are_several else None,
        "phases": partial(figures.phases, margins) if are_several else None,
        "outages": partial(figures.outages, result.screening) if result.screening else None,
    }
    runs = _disturbances(result, before)
    for stem, old, new in runs:
        drawings[f"disturbance-{stem}"] = partial(figures.responses, [("Before", old), ("After", new)])
    for stem, old, new in runs:
        drawings[f"voltage-{stem}"] = partial(figures.terminal_voltages, old, new, list(result.tuned))
    for stem, sheet in _units(sheets):
        drawings[f"bode-{stem}"] = partial(unit_figures.phase_bands, sheet, goal)
        drawings[f"root-locus-{stem}"] = (
            partial(unit_figures.gain_choice, sheet, goal) if sheet.sweep else None
        )
        drawings[f"step-{stem}"] = (
            partial(unit_figures.acceptance_traces, sheet.tests) if sheet.tests else None
        )
    for stem, match in _records(result):
        drawings[f"record-{stem}"] = partial(record_overlay, match, is_compact=True)
    return drawings


def _write(
    path: Path,
    setup: Setup,
    result: TuneResult,
    before: Simulation,
    sheets: Sequence[UnitSheet],
    images: dict[str, str],
) -> None:
    goal, earlier = result.study.goal, {each.name: each for each in result.before}
    places = {name: setup.cases.find(name) for name in result.tuned}
    most = _ROWS_FOR_ONE_UNIT if len(places) == 1 else _ROWS
    bus_names = {name: _bus_name(case, unit) for name, (case, unit) in places.items()}
    growing = [each for each in result.warnings if UNSTABLE_OUTSIDE_THE_BAND in each][:1]
    write_page(
        path,
        "tune",
        title=f"Stabilizer tuning: {result.study.source}",
        result=result,
        record=result.to_dict(),
        headline=wording.verdict(result)[0],
        standing=wording.verdict(result, with_limits=False)[1],
        goal=wording.goal_text(goal, result.study.stabilizer),
        misses=lambda mode: margin_of(goal, mode) < 1,
        changes=wording.changes(result),
        left_alone=wording.left_alone(result),
        checks=check_rows(result),
        limiting=[*(result.ceiling.sentences() or [_not_limited(result)]), *growing],
        unchecked=[*not_checked(result.study, bool(result.acceptance)), *_beyond_the_study(result)],
        first_warnings=gathered(
            [each for each in result.warnings if each not in growing], "all are listed further on"
        )[: max(_ON_PAGE_ONE - len(sheets) // 2, 0)],
        bus_names=bus_names,
        has_names=any(bus_names.values()),
        dyr_records={
            each.generator: dyr_records(places[each.generator][0], [each])[0].text()
            for each in result.settings
            if setup.case.has_bus_numbers
        },
        mattered=wording.modes_that_matter(
            result, [(earlier.get(each.name), each) for each in result.judged], _MATTERING
        ),
        scenarios=[
            (old, new, wording.modes_that_matter(result, [(old, new)], most))
            for old, new in zip(result.before, result.scenarios, strict=True)
        ],
        shaped=_weakest_scenario(result),
        disturbances=_disturbances(result, before),
        units=_units(sheets),
        records=_records(result),
        images=images,
        command=_command(result),
    )


def _beyond_the_study(result: TuneResult) -> list[str]:
    names = [each.name for each in result.scenarios if not each.check_only]
    if result.study.unit:
        return [f"Any grid or operating point beyond the study's {len(names)} scenarios."]
    counts = result.screening.counts if result.screening else {}
    outages = ", ".join(f"{count} {status}" for status, count in counts.items() if count)
    return [
        f"Any case beyond the scenarios {listing((f'‘{name}’' for name in names), 6)}"
        + f", and the outages ({outages})" * bool(outages)
        + f". Taps stay as stored. Loads: {result.loads}."
    ]


def _bus_name(case: Case, unit: Generator) -> str:
    return next(str(bus.get("name", "")).strip() for bus in case.tables["Bus"] if bus["idx"] == unit.bus)


def _disturbances(result: TuneResult, before: Simulation) -> list[tuple[str, Response, Response]]:
    after = result.simulation.disturbances if result.simulation else []
    return list(zip(file_stems([each.name for each in after]), before.disturbances, after, strict=True))


def _units(sheets: Sequence[UnitSheet]) -> list[tuple[str, UnitSheet]]:
    return list(zip(file_stems([each.margins.generator for each in sheets]), sheets, strict=True))


def _records(result: TuneResult) -> list[tuple[str, RecordMatch]]:
    matches = result.validation.records if result.validation else []
    return list(zip(file_stems([each.name for each in matches]), matches, strict=True))


def _urgency(result: TuneResult, mode: Mode) -> tuple[bool, float]:
    """The modes that the targets apply to come first."""
    goal = result.study.goal
    return goal.modes == "own" and not mode.is_led_by(result.tuned), margin_of(goal, mode)


def _weakest_scenario(result: TuneResult) -> ScenarioModes:
    """Before tuning."""
    return min(
        (each for each in result.before if not each.check_only),
        key=lambda each: min(map(partial(_urgency, result), each.modes), default=(True, math.inf)),
    )


def _command(result: TuneResult) -> str:
    choice = result.study.optimizer
    budget = ["--max-evaluations", str(choice.max_evaluations)] if choice.max_evaluations else []
    return shlex.join(
        [
            "psstune",
            "tune",
            result.study.source,
            "--optimizer",
            choice.name,
            "--seed",
            str(choice.seed),
            *budget,
        ]
    )


def _not_limited(result: TuneResult) -> str:
    if failed := dict.fromkeys(each.key for each in result.checks if not each.passed):
        return f"What stands between these settings and the goal is {listing(failed)}."
    if result.ceiling.reachable is None:
        return "The settings were not tuned for the most damping, so no limit on that is named."
    return "No limit holds the damping back."
