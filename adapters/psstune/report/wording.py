"""Sentences and rows that the report and the terminal share."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from psstune.analysis.modal import ScenarioModes
from psstune.base.errors import listing
from psstune.design.goal import margin_of
from psstune.design.limits import LIMITS
from psstune.linear.spectra.modes import Mode
from psstune.linear.spectra.pairing import paired
from psstune.records.fit import FitResult
from psstune.records.matches import RecordMatch, worst_record
from psstune.records.validation import ValidateResult
from psstune.reviewing.summary import percent
from psstune.reviewing.verdict import Review
from psstune.study.schema import Goal, Stabilizer
from psstune.tuning.bounds import on_bounds
from psstune.tuning.result import TuneResult

_PREFERENCES = {
    "margin": "",
    "least_gain": "with the least gain",
    "least_change": "with the least change",
    "fewest": "with the fewest stabilizers",
    "phase": "with the phase fitted first",
}
TESTS_HEADLINES = {
    "pass": "All the acceptance tests pass.",
    "fail": "An acceptance test fails.",
    "cannot tell": "No acceptance test fails, but one cannot tell.",
}
Modes = Sequence[Mode]
MATTERS = 1.5  # a mode with more margin on the targets than this, before and after, does not


def goal_text(goal: Goal, stabilizers: Sequence[Stabilizer], was_tuned: bool) -> str:
    targets = [f"damping ratio ≥ {goal.damping_ratio:g}"] if goal.damping_ratio else []
    targets += [f"real part ≤ {goal.real_part:g} 1/s"] if goal.real_part else []
    whose = " for the units' own modes, with no harm to others" if goal.modes == "own" else ""
    parts = [
        f"{' and '.join(targets)} from {goal.band_hz[0]:g} to {goal.band_hz[1]:g} Hz{whose}",
        *(each for kind in LIMITS for each in kind.demands(goal, stabilizers)),
        _PREFERENCES[goal.prefer] if was_tuned else "",
    ]
    return "; ".join(filter(None, parts))


def stability(scenario: ScenarioModes) -> str:
    if scenario.shown_stable != scenario.stable:
        is_loads = not any(each.devices for each in scenario.disagreements)
        return f"stability depends on {'the loads' if is_loads else 'limits or deadbands'}"
    return {True: "stable", False: "UNSTABLE", None: "stability not shown"}[scenario.stable]


@dataclass(frozen=True)
class Value:
    name: str
    old: str | None
    new: str
    is_on_bound: bool
    is_tuned: bool


@dataclass(frozen=True)
class Change:
    generators: list[str]  # like units that share their values
    device: str
    values: list[Value]


def changes(result: TuneResult) -> list[Change]:
    """List every value in use of a new device, and those of an existing one that were tuned or differ."""
    found: list[Change] = []
    for setting in result.changed:
        site = result.sites[setting.generator]
        old, tuned = site.present and site.present.values, [*site.ranges, *site.followers]
        values = [
            Value(
                name,
                f"{old[name]:.6g}" if old else None,
                f"{value:.6g}",
                name in on_bounds(site, setting),
                name in tuned,
            )
            for name, value in setting.values.items()
            if name in tuned or (value != old[name] if old else value)
        ]
        inputs = "speed and power" if setting.input == "dual" else setting.input
        device = f"new {setting.model} on {inputs}" if setting.is_new else f"{setting.model}, retuned"
        if not any(setting.values[gain] for gain in site.gains):
            device = f"{setting.model}, switched off"
        if site.replaces:
            device += f", in the place of its {' and '.join(site.replaces)}"
        if (
            site.group != setting.generator
            and found
            and (found[-1].device, found[-1].values) == (device, values)
        ):
            found[-1] = Change([*found[-1].generators, setting.generator], device, values)
        else:
            found.append(Change([setting.generator], device, values))
    return found


def left_alone(result: TuneResult) -> list[str]:
    without = "No stabilizer is needed at" if result.goal_met else "No stabilizer is proposed at"
    kinds = ((without, result.left_out), ("The present settings stay at", result.unchanged))
    return [f"{what} generator {', '.join(generators)}." for what, generators in kinds if generators]


@dataclass(frozen=True)
class ModePair:
    """One mode before and after. A side is None if it has no partner among those listed."""

    scenario: str
    old: Mode | None
    new: Mode | None

    @property
    def sides(self) -> list[Mode]:
        return [mode for mode in (self.new, self.old) if mode]

    @property
    def generators(self) -> str:
        return ", ".join(self.sides[0].generators[:4])


def before_and_after(result: Review) -> list[tuple[str, Modes, Modes]]:
    """Give each scenario, outage and way that the goal covers, before and after."""
    before = {each.scenario.name: each.found.spectrum.modes for each in result.as_given.judged}
    named = (
        each for each in result.examination.judged if all(mode.leader for mode in each.found.targeted[:1])
    )
    return [
        (each.scenario.name, before.get(each.scenario.name, ()), each.found.spectrum.modes) for each in named
    ]


def modes_that_matter(
    result: Review, scenarios: Iterable[tuple[str, Modes, Modes]], most: int
) -> list[ModePair]:
    """Choose the weakest, before or after: first the one that the verdict quotes, then any own modes."""
    goal, quoted, pairs = result.study.goal, result.worst["damping_ratio"], []
    for name, before, after in scenarios:
        partners = paired(after, before)
        pairs += [ModePair(name, old, new) for old, new in zip(partners, after, strict=True)]
        pairs += [ModePair(name, old, None) for old in before if all(old is not each for each in partners)]

    def rank(pair: ModePair) -> tuple[bool, bool, float]:
        is_quoted = pair.new is not None and pair.new.damping_ratio == quoted
        margin = min(margin_of(goal, mode) for mode in pair.sides)
        is_own = (
            goal.modes == "own"
            and margin < MATTERS
            and any(mode.is_led_by(result.examination.scope.own) for mode in pair.sides)
        )
        return not is_quoted, not is_own, margin

    pairs.sort(key=rank)
    return [pair for place, pair in enumerate(pairs[:most]) if place < 3 or rank(pair)[2] < MATTERS]


def agreement(result: ValidateResult | FitResult) -> str:
    """The verdict on a model that was set beside records or a reference."""
    word, limit = "Agrees" if result.agrees else "DISAGREES", f"{100 * result.limit:g}%"
    if isinstance(result, FitResult) or result.records:
        record = worst_record(result.records, result.limit)
        outcome, reason = record.judged(result.limit)
        if outcome != "pass":
            return f"{word if outcome == 'fail' else 'CANNOT TELL'}: in record '{record.name}', {reason}."
        word = "Not settled" if isinstance(result, FitResult) and not result.is_settled else word
        worst = f"{record.moving_error:.1%}"
    elif result.modes:
        worst, limit = f"{max(each.distance for each in result.modes):.3f} 1/s", f"{result.limit:g} 1/s"
    else:
        worst = f"{max(each.error for each in result.columns):.2%}"
    return f"{word}: the largest error is {worst}, and the limit {limit}."


def swings_text(record: RecordMatch) -> str:
    if not record.swing:
        return "No swing of power or speed could be measured on both sides, so none was compared."
    theirs, ours = (
        f"{each.frequency_hz:.2f} Hz with a damping ratio of {each.damping_ratio:.3f}"
        for each in record.swing
    )
    return f"The record swings at {theirs}, and the model at {ours}."


_ACTIONS = {
    "switch_off": "switch off the {}",
    "retune": "retune the {}",
    "replace": "new {}",
    "add": "new {}",
}
WORK_HEADINGS = ("Step", "Generators", "Work", ">Cost", ">Damping after", "For the mode", "Runner-up")


def work_rows(result: TuneResult) -> list[tuple[str, ...]]:
    """Give the work list's rows, under WORK_HEADINGS."""
    rows: list[tuple[str, ...]] = []
    for number, item in enumerate(result.work or (), 1):
        option, mode = item.option, item.mode
        replaced = f", for its {' and '.join(option.replaces)}" if option.replaces else ""
        rows.append(
            (
                str(number),
                ", ".join(option.plant),
                _ACTIONS[option.action].format(option.model)
                + replaced
                + "; only with the next" * item.with_next,
                f"{option.cost:,g}",
                percent(item.damping_ratio, result.study.goal.damping_ratio),
                f"{mode.frequency_hz:.2f} Hz at {percent(mode.damping_ratio)}, in {item.scenario}"
                if mode
                else "none; a check fails without it",
                listing(item.runner_up or (), 3),
            )
        )
    return rows
