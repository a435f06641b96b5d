"""How each result is shown in the terminal."""

import cmath
import math
from collections import defaultdict
from collections.abc import Sequence
from functools import singledispatch

from psstune.analysis.modal import ScenarioModes
from psstune.base.errors import listing
from psstune.base.result import Result
from psstune.cli.tables import line, number, table
from psstune.commands.acceptance import AcceptanceResult
from psstune.commands.check import CheckResult
from psstune.commands.first_study import InitResult
from psstune.commands.linearize import LinearizeResult
from psstune.commands.margins import MarginsResult
from psstune.commands.modes import ModesResult
from psstune.commands.reproduce import ReproduceResult
from psstune.commands.screen import ScreenResult
from psstune.commands.simulate import SimulationResult
from psstune.commands.sites import SitesResult
from psstune.design.check import Check, overall, worst_of_each
from psstune.linear.spectra.modes import Mode
from psstune.records.fit import FitResult
from psstune.records.matches import RecordMatch
from psstune.records.validation import ValidateResult
from psstune.report.paper_tables import of_responses, of_verdicts
from psstune.report.wording import (
    TESTS_HEADLINES,
    WORK_HEADINGS,
    agreement,
    changes,
    left_alone,
    modes_that_matter,
    stability,
    swings_text,
    work_rows,
)
from psstune.reviewing.designs import Designs
from psstune.reviewing.stabilizer_margins import StabilizerMargins
from psstune.reviewing.verdict import Review
from psstune.tuning.comparison import CompareResult
from psstune.tuning.result import TuneResult

_MOST_COMPARED = 6  # modes, or scenarios, before and after
_RESULTS = {"pass": "pass", "fail": "FAIL", "cannot tell": "CANNOT TELL"}
_MARGIN_HEADINGS = (">Gain margin (dB)", ">Phase margin (°)", ">Delay margin (s)", ">Phase (°)")


@singledispatch
def show(result: Result) -> None:
    raise NotImplementedError(type(result))


def _title(scenario: ScenarioModes) -> str:
    return f"Scenario {scenario.name}{' (checked only)' if scenario.check_only else ''}"


def _yes(flag: bool | None) -> str:
    return {True: "yes", False: "NO", None: "-"}[flag]


def _eigenvalue(value: complex) -> str:
    return f"{value.real:.3f} ± j{value.imag:.3f}"


def _figures(mode: Mode | None) -> Sequence[str]:
    return (
        (f"{mode.frequency_hz:.3f}", f"{mode.damping_ratio:.4f}", f"{mode.real:.3f}")
        if mode
        else ("", "", "")
    )


@show.register
def _modes(result: ModesResult) -> None:
    for position, scenario in enumerate(result.scenarios):
        header = [">Frequency (Hz)", ">Damping ratio", ">Real (1/s)", ">Imag (rad/s)"]
        rows = [[*_figures(mode), f"{mode.imag:.3f}"] for mode in scenario.modes]
        if result.against:
            header[3:] = [">Against: Hz", ">Damping", ">Real"]
            rows = [
                [*row[:3], *_figures(other)]
                for row, other in zip(rows, result.against[position], strict=True)
            ]
        for row, mode in zip(rows, scenario.modes, strict=True):
            row.append(_shape(mode) if result.shapes else ", ".join(mode.generators))
        below = (
            ""
            if scenario.listed_below is None
            else f"; modes with a damping ratio below {scenario.listed_below:.3g}"
        )
        table(
            f"{_title(scenario)}: {stability(scenario)}{below}",
            [*header, "Shape" if result.shapes else "Generators"],
            rows,
        )
        for each in scenario.disagreements:
            line(f"Taken {each.figures()}.")


def _shape(mode: Mode) -> str:
    swings = [(unit, swing) for unit, swing in mode.shape.items() if abs(swing) >= 0.1]
    return ", ".join(
        f"{unit} {abs(swing):.2f}∠{round(math.degrees(cmath.phase(swing)))}°" for unit, swing in swings
    )


@show.register
def _linearize(result: LinearizeResult) -> None:
    line(
        f"Scenario {result.scenario}: {len(result.states)} states, "
        f"{len(result.inputs)} inputs and {len(result.outputs)} outputs."
    )


def _verdict(result: Review) -> None:
    line(result.headline, "bold")
    for each in result.lines:
        line(each)
    line()


@show.register
def _review(result: Review) -> None:
    _verdict(result)
    _checks(worst_of_each(result.checks))
    if result.attention:
        rows = ((name, " ".join(reasons)) for name, reasons in result.attention.items())
        table("Stabilizers that need attention, worst first", ("Generator", "Why"), rows)
    figures = (
        (
            each.generator,
            *(number(result.sweeps[each.generator].own_at(factor), ".4f") for factor in (1, 0)),
            *_margin_cells(each),
        )
        for each in result.stabilizers
    )
    if result.stabilizers:
        table("Stabilizers", ("Generator", ">Damping with", ">Without", *_MARGIN_HEADINGS), figures)


@show.register
def _designs(result: Designs) -> None:
    for each in (of_verdicts(result), *of_responses(result)):
        table(each.caption, [f">{c.heading}" if c.form else c.heading for c in each.columns], each.texts)
    for label, review in result.designs.items():
        line(f"{label}: {review.headline}")


@show.register
def _tune(result: TuneResult) -> None:
    _verdict(result)
    if result.work:
        table(f"Work, in this order, for a cost of {result.cost:,g}", WORK_HEADINGS, work_rows(result))
    elif result.work is not None:
        line("No work is needed." if result.goal_met else "No work is proposed.", "bold")
        line()
    by_device = defaultdict(list)
    for change in changes(result):
        values = [each for each in change.values if each.is_tuned] or change.values
        by_device[change.device, tuple(value.name for value in values)].append(
            (", ".join(change.generators), values)
        )
    for (device, names), units in by_device.items():
        rows = [
            (generator, *(each.new if each.old is None else f"{each.old} → {each.new}" for each in values))
            for generator, values in units
        ]
        table(f"Settings: {device}", ("Generator", *(f">{name}" for name in names)), rows)
    for sentence in left_alone(result):
        line(sentence)
    _checks(worst_of_each(result.checks))
    if len(result.sites) > 1 and result.work is None:
        scenarios = list(zip(result.before, result.scenarios, strict=True))
        for before, after in scenarios[:_MOST_COMPARED]:
            line(f"{_title(after)}: {stability(before)} before, {stability(after)} after")
        pairs = modes_that_matter(
            result, ((new.name, old.modes, new.modes) for old, new in scenarios), _MOST_COMPARED
        )
        header = (">Before: Hz", ">Damping", ">After: Hz", ">Damping", "Generators", "Scenario")
        cells = (
            (*_figures(each.old)[:2], *_figures(each.new)[:2], each.generators, each.scenario)
            for each in pairs
        )
        table("The weakest modes, paired by shape; a blank has no match", header, cells)
    effort = f"{result.evaluations:,} evaluations in" if result.evaluations else "Tuned in"
    line(f"{effort} {result.seconds:.1f} s. The results are in {result.folder}")


def _checks(checks: Sequence[Check]) -> None:
    header = ("Check", ">Figure", ">Limit", "Result", "Unit", "Deciding scenario", "Conditions")
    rows = [
        (
            each.title,
            each.figure_text,
            each.limit_text,
            _RESULTS[each.result],
            each.generator or "",
            each.scenario or "",
            each.remark,
        )
        for each in checks
    ]
    shown = len(header) if any(each.remark for each in checks) else -1
    table("Checks", header[:shown], (row[:shown] for row in rows))


def _margin_cells(unit: StabilizerMargins) -> tuple[str, ...]:
    return (
        "unstable" if unit.gain_margin_db is None else number(unit.gain_margin_db, ".1f"),
        number(unit.phase_margin_deg, ".0f"),
        number(unit.delay_margin_s),
        "{:+.0f} to {:+.0f}".format(*unit.phase_range_deg) if unit.phase_range_deg else "-",
    )


@show.register
def _margins(result: MarginsResult) -> None:
    rows = (
        (
            each.generator,
            *_margin_cells(each),
            number(each.crossing_hz, ".2f"),
            f"{each.high_frequency_gain:,.0f}",
            f"{each.peak_gain:,.1f}",
            f"{each.ramp_output_pu:.4f}",
            f"{each.frequency_output_pu:.4f}",
            each.scenario,
        )
        for each in result.stabilizers
    )
    others = (">Grows at (Hz)", ">High-frequency gain", ">Peak gain", ">Ramp (pu)", ">Frequency (pu)")
    table("Gain margins", ("Generator", *_MARGIN_HEADINGS, *others, "Worst scenario"), rows)


@show.register
def _acceptance(result: AcceptanceResult) -> None:
    checks = [each.check for each in result.tests]
    line(TESTS_HEADLINES[overall(checks)], "bold")
    _checks(checks)


@show.register
def _screen(result: ScreenResult) -> None:
    rows = (
        (
            each.name,
            each.status,
            number(each.damping_ratio, ".4f"),
            number(each.real_part),
            _yes(each.stable),
            each.way or "",
        )
        for each in result.outages
    )
    table(
        "Outages, worst first",
        ("Outage", "Status", ">Damping ratio", ">Real (1/s)", "Stable", "Worse way"),
        rows,
    )
    line(", ".join(f"{count} {status}" for status, count in result.counts.items()))


@show.register
def _simulation(result: SimulationResult) -> None:
    header = (
        "Disturbance",
        "Scenario",
        "Verdict",
        ">Settling (s)",
        ">Peak speed swing (pu)",
        ">Overshoot (pu)",
        ">ITAE",
        ">At limit (s)",
    )
    rows = [
        (
            *(each.name, each.scenario, each.summary, number(each.settling_time_s, ".2f")),
            *(f"{each.peak_deviation_pu:.2e}", number(each.overshoot_pu, ".2e"), number(each.itae, ".3g")),
            number(max(each.time_at_limit_s.values(), default=None), ".2f"),
        )
        for each in result.disturbances
    ]
    if rows:
        table("Disturbances", header, rows)
    if check := result.ringdown:
        sides = (("Eigenvalue", *_figures(check.eigenvalue)), ("Ringdown fit", *_figures(check.fitted)))
        title = (
            f"The longest-ringing mode of scenario {check.scenario}: "
            f"the eigenvalue and a simulation {'agree' if check.agrees else 'DISAGREE'}"
        )
        table(title, ("From", ">Frequency (Hz)", ">Damping ratio", ">Real (1/s)"), sides)


@show.register
def _sites(result: SitesResult) -> None:
    rows = (
        (
            each.scenario,
            *_figures(each.mode)[:2],
            ", ".join(
                f"{c.generator}{'' if c.has_exciter else '*'} ({c.participation:.2f})"
                for c in each.by_participation[:3]
            ),
            ", ".join(f"{c.generator} ({c.residue:.2g})" for c in each.by_residue[:3]),
        )
        for each in result.modes
    )
    table(
        "Weak modes (* has no exciter)",
        ("Scenario", ">Hz", ">Damping", "By participation", "By residue"),
        rows,
    )
    line(f"Proposed sites: {', '.join(result.sites) or 'none'}", "bold")
    for plant in (each for each in result.plants if each[1:]):
        line(f"{plant[0]} stands for its plant's like units: {', '.join(plant)}")


@show.register
def _check(result: CheckResult) -> None:
    case = result.case
    line(
        f"{case['file']}: {case['equations']} equations, {case['base_mva']:g} MVA, "
        f"{case['frequency_hz']:.4g} Hz",
        "bold",
    )
    line(f"In service: {case['generators_in_service']} generators and {case['branches_in_service']} branches")
    line("Read: " + ", ".join(f"{count} {model}" for model, count in case["devices"].items()))
    if result.unsupported_models:
        line(f"Not supported: {listing(result.unsupported_models, 100)}")
    if gap := result.voltage_gap:
        line(
            f"Gap to the stored voltages: {gap.magnitude_pu:.1e} pu at bus {gap.magnitude_bus}, "
            f"{gap.angle_deg:.1e}° at bus {gap.angle_bus}"
        )
    line()
    rows = (
        (
            name,
            _yes(each.solves),
            _yes(each.at_rest),
            ", ".join(f"{d} {r:.0e}" for d, r in list(each.residuals.items())[:3]),
        )
        for name, each in result.scenarios.items()
    )
    table("Scenarios", ("Name", "Power flow solves", "Starts at rest", "Largest residuals"), rows)


@show.register
def _init(result: InitResult) -> None:
    named = {"New stabilizers": result.new_sites, "Retuned": result.retuned_sites, "Outages": result.outages}
    for what, names in named.items():
        if names:
            line(f"{what}: {', '.join(names)}")
    if not any(named.values()):
        line("tune will choose the units, under every single-branch outage.")
    if result.already_met:
        line("The study's target is already met.", "bold")


@show.register
def _compare(result: CompareResult) -> None:
    summary = result.to_dict()
    rows = (
        (
            row["optimizer"],
            *(f"{row[key]:.4g}" for key in ("best", "median", "worst", "mean")),
            number(row["std"], ".2g"),
            f"{row['success_rate']:.0%}",
            number(row["median_evaluations_to_goal"], ",.0f"),
            f"{row['median_seconds']:.1f}",
        )
        for row in summary["optimizers"]
    )
    header = (
        "Optimizer",
        ">Best",
        ">Median",
        ">Worst",
        ">Mean",
        ">Deviation",
        ">Success",
        ">Evaluations to goal",
        ">Seconds",
    )
    table(f"Objective '{result.goal.objective}' after at most {result.budget:,} evaluations", header, rows)
    if tests := summary["rank_tests"]:
        pairs = (
            (t["first"], t["second"], f"{t['first_wins']:.0%}", f"{t['p_value_holm']:.3g}") for t in tests
        )
        table("Mann–Whitney rank tests", ("First", "Second", ">First wins", ">p (Holm)"), pairs)


@show.register
def _reproduce(result: ReproduceResult) -> None:
    for printed in result.tables:
        title = f"{printed.name}: {printed.source}"
        rows = [
            (
                *(cell.scenario, _eigenvalue(cell.printed), _eigenvalue(cell.ours)),
                *(
                    ("misprint", "")
                    if cell.misprint
                    else (f"{(e := cell.ours - cell.printed).real:+.3f}", f"{e.imag:+.3f}")
                ),
            )
            for cell in printed.cells
        ]
        if rows:
            table(title, ("Scenario", ">Printed", ">Ours", ">Real error", ">Imag error"), rows)
        else:
            line(title, "bold")
        for note in printed.notes:
            line(note)
        line()
    errors = (
        (t.name, t.case, number(t.largest_error("real")), number(t.largest_error("imag")))
        for t in result.tables
    )
    table("Largest errors", ("Table", "Case", ">Real (1/s)", ">Imag (rad/s)"), errors)


@show.register
def _fit(result: FitResult) -> None:
    line(agreement(result), "bold")
    rows = (
        (each.name, f"{each.start:.4g}", f"{each.value:#.4g}", f"± {each.uncertainty:.2g}")
        for each in result.parameters
    )
    table("Fitted values", ("Value", ">Start", ">Fitted", ">Uncertainty (95%)"), rows)
    _records(result.records, result.limit)


def _records(records: Sequence[RecordMatch], limit: float) -> None:
    for record in records:
        rows = (
            (
                each.heading,
                each.name,
                *(f"{error:.1%}" for error in (each.moving_error, each.settled_error, each.rms_error)),
                _RESULTS[each.result(limit)],
            )
            for each in record.columns
        )
        header = (
            "Column",
            "Compared with",
            ">Error while it moves",
            ">Of its last level",
            ">Rms error",
            "Result",
        )
        table(
            f"Record {record.name}, shifted by {record.shift_s:z.3f} s. {swings_text(record)}", header, rows
        )


@show.register
def _validate(result: ValidateResult) -> None:
    if result.records:
        line(agreement(result), "bold")
        _records(result.records, result.limit)
        return
    if result.modes:
        pairs = (
            (
                each.scenario,
                _eigenvalue(each.reference),
                _eigenvalue(each.ours),
                f"{each.distance:.3f}",
                _yes(each.distance <= result.limit),
            )
            for each in result.modes
        )
        table("Modes", ("Scenario", ">Reference", ">psstune", ">Distance (1/s)", "Within"), pairs)
    else:
        columns = sorted(result.columns, key=lambda each: -each.error)
        rows = (
            (each.name, f"{each.excursion:.3g}", f"{each.error:.2%}", _yes(each.error <= result.limit))
            for each in columns
        )
        table(
            "Largest errors, as shares of each column's excursion",
            ("Column", ">Excursion", ">Error", "Within"),
            rows,
        )
    unmatched = f" Not compared: {listing(result.unmatched, 6)}." if result.unmatched else ""
    line(agreement(result) + unmatched, "bold")
