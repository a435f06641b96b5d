"""Sentences and rows that the report and the terminal share."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from psstune.analysis.modal import ScenarioModes
from psstune.base.errors import listing
from psstune.commands.tune import TuneResult
from psstune.design.goal import margin_of
from psstune.design.limits import LIMITS
from psstune.linear.spectra.modes import Mode
from psstune.linear.spectra.pairing import paired
from psstune.records.fit import FitResult
from psstune.records.validation import ValidateResult
from psstune.study.schema import Goal, Stabilizer

_PREFERENCES = {
    "margin": "",
    "least_gain": "with the least gain",
    "least_change": "with the least change",
    "fewest": "with the fewest stabilizers",
    "phase": "with the phase fitted first",
}
_TARGETS = ("damping_ratio", "real_part")
MATTERS = 1.5  # a mode with more margin on the targets than this, before and after, does not


def goal_text(goal: Goal, stabilizers: Sequence[Stabilizer]) -> str:
    targets = [f"damping ratio ≥ {goal.damping_ratio:g}"] if goal.damping_ratio else []
    targets += [f"real part ≤ {goal.real_part:g} 1/s"] if goal.real_part else []
    whose = " for the tuned units' own modes, with no harm to others" * (goal.modes == "own")
    parts = [
        f"{' and '.join(targets)} from {goal.band_hz[0]:g} to {goal.band_hz[1]:g} Hz{whose}",
        *(each for kind in LIMITS for each in kind.demands(goal, stabilizers)),
        _PREFERENCES[goal.prefer],
    ]
    return "; ".join(filter(None, parts))


def stability(scenario: ScenarioModes) -> str:
    if scenario.shown_stable != scenario.stable:
        return "stability depends on limits or deadbands"
    return {True: "stable", False: "UNSTABLE", None: "stability not shown"}[scenario.stable]


def verdict(result: TuneResult, with_limits: bool = True) -> tuple[str, str]:
    """A headline, and the figures behind it."""
    # Rounded down, so that a near miss never reads as 1.000.
    least = "at least " * (result.worst["real_part"] is None and result.margin > 0)
    figures = (
        f"The margin on the targets is {least}{math.floor(1000 * result.margin) / 1000:.3f}, "
        "where 1 just meets them."
    )
    if (ratio := result.worst["damping_ratio"]) is not None:
        goal, hz = result.study.goal, result.worst["frequency_hz"]
        figures += " Of the tuned units' own modes:" if goal.modes == "own" else " Of all modes:"
        figures += f" least damping ratio {ratio:.4f}"
        if not goal.band_hz[0] <= hz <= goal.band_hz[1]:
            figures += f", outside the band at {hz:.2f} Hz"
        if result.worst["real_part"] is not None:
            figures += f"; largest real part in the band {result.worst['real_part']:.3f} 1/s"
        figures += "."
    figures = " ".join([figures, *result.ceiling.sentences() * with_limits])
    every = [mode.damping_ratio for scenario in result.judged for mode in scenario.modes]
    if result.study.goal.modes == "own" and every and min(every) < (ratio or 1):
        figures += f" The grid's weakest mode, which other units lead, has {min(every):.4f}."
    if result.screening and (estimated := result.screening.counts.get("estimated")):
        figures += f" {estimated:,} outages were only estimated."
    for scenario, doubt in result.doubts[:1]:
        figures += f" Scenario '{scenario}' depends on {listing(doubt.devices, 3)}: {doubt.figures()}."
    if result.screening and (skipped := len(result.screening.skipped)):
        were = "contingency was" if skipped == 1 else "contingencies were"
        figures += f" {skipped:,} {were} skipped as not understood, and so not checked."
    tests = result.acceptance.tests if result.acceptance else []
    if failed_tests := dict.fromkeys(each.name for each in tests if not each.passed):
        figures += (
            f" Warning: it fails the acceptance test{'s' * (len(failed_tests) > 1)} {listing(failed_tests)}."
        )
    is_unstable = any(scenario.shown_stable is False for scenario in result.judged)
    if not result.goal_met:
        failed = dict.fromkeys(
            each.key for each in result.checks if not each.passed and each.key not in _TARGETS
        )
        broken = " A rule is broken; see the warnings." * (result.margin >= 1)
        broken = f" It fails {listing(failed)}; see the warnings." if failed else broken
        return "Goal missed, and the grid is unstable." if is_unstable else "Goal missed.", figures + broken
    if is_unstable:
        return "Goal met, but the grid stays unstable in a mode that the goal does not cover.", figures
    is_unsolved = any(each.spectrum is None for scenario in result.judged for each in scenario.others)
    if is_unsolved or any(
        not (doubt.usual.stable and doubt.other.stable) or doubt.is_weaker for _, doubt in result.doubts
    ):
        return "Goal met, but a limit or a deadband puts that in doubt.", figures
    return "Goal met.", figures


@dataclass(frozen=True)
class Value:
    name: str
    old: str | None
    new: str
    is_on_bound: bool


@dataclass(frozen=True)
class Change:
    generator: str
    device: str
    values: list[Value]


def changes(result: TuneResult) -> list[Change]:
    """Of a new device every value in use, and of an existing one those that were tuned or differ."""
    present, found = {each.generator: each.values for each in result.present}, []
    for setting in (each for each in result.settings if each.generator not in result.unchanged):
        old, tuned = present.get(setting.generator), result.tuned[setting.generator]
        values = [
            Value(
                name,
                f"{old[name]:.6g}" if old else None,
                f"{value:.6g}",
                name in result.on_bounds[setting.generator],
            )
            for name, value in setting.values.items()
            if name in tuned or (value != old[name] if old else value)
        ]
        inputs = "speed and power" if setting.input == "dual" else setting.input
        device = f"new {setting.model} on {inputs}" if setting.is_new else f"{setting.model}, retuned"
        if replaced := result.replaced.get(setting.generator):
            device += f", in the place of its {' and '.join(replaced)}"
        found.append(Change(setting.generator, device, values))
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


def modes_that_matter(
    result: TuneResult, scenarios: Iterable[tuple[ScenarioModes | None, ScenarioModes]], most: int
) -> list[ModePair]:
    """The weakest, before or after. Those that the verdict quotes come first, and then any own modes."""
    goal, pairs = result.study.goal, []
    for before, after in scenarios:
        partners = paired(after.modes, before.modes if before else ())
        pairs += [ModePair(after.name, old, new) for old, new in zip(partners, after.modes, strict=True)]
        pairs += [
            ModePair(after.name, old, None)
            for old in (before.modes if before else ())
            if all(old is not each for each in partners)
        ]

    def rank(pair: ModePair) -> tuple[bool, bool, float]:
        is_quoted = pair.new is not None and pair.new.damping_ratio == result.worst["damping_ratio"]
        margin = min(margin_of(goal, mode) for mode in pair.sides)
        is_own = (
            goal.modes == "own"
            and margin < MATTERS
            and any(mode.is_led_by(result.tuned) for mode in pair.sides)
        )
        return not is_quoted, not is_own, margin

    pairs.sort(key=rank)
    return [pair for place, pair in enumerate(pairs[:most]) if place < 3 or rank(pair)[2] < MATTERS]


def agreement(result: ValidateResult | FitResult) -> str:
    """The verdict on a model that was set beside records or a reference."""
    what, limit = "error", f"{100 * result.limit:g}%"
    if isinstance(result, FitResult) or result.records:
        what, worst = "rms error", f"{max(each.rms_error for each in result.records):.1%}"
    elif result.modes:
        worst, limit = f"{max(each.distance for each in result.modes):.3f} 1/s", f"{result.limit:g} 1/s"
    else:
        worst = f"{max(each.error for each in result.columns):.2%}"
    columns = [each for record in result.records for each in record.columns]
    remarks = " A simulation ended early." * any(not each.is_complete for each in result.records)
    if any(each.rms_error <= result.limit and not each.agrees(result.limit) for each in columns):
        remarks += " A column goes far beyond all that the model does."
    word = "Agrees" if result.agrees else "DISAGREES"
    return f"{word}: the largest {what} is {worst}, and the limit {limit}.{remarks}"
