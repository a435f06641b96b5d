"""A verdict in words: a headline, and a few short lines. Every figure in them comes from the checks."""

from collections.abc import Sequence

from psstune.base.errors import listing
from psstune.base.findings import Finding
from psstune.base.output import Record
from psstune.design.check import Check
from psstune.reviewing.examination import Examination, coverage_words

_OPENINGS = {"met": "Goal met", "missed": "Goal missed", "not confirmed": "Not confirmed"}
_TARGETS = ("damping_ratio", "real_part")
_NO_CHANGE = 5e-4  # of damping ratio


def percent(ratio: float, target: float | None = None) -> str:
    """Give a damping ratio in percent, with enough digits to tell it from a target that it misses."""
    digits = next((n for n in range(1, 6) if not target or not ratio < target <= round(ratio, n + 2)), 6)
    return f"{ratio:z.{digits}%}"


def coverage(examination: Examination) -> Record:
    """Count the scenarios that the verdict covers, and the outages of each status."""
    scenarios = {each.usual.name for each in examination.judged if not each.is_outage}
    screening = examination.screening
    return {"scenarios": len(scenarios)} | ({"estimated": 0} | screening.counts if screening else {})


def headline(verdict: str, examination: Examination, as_given: Examination) -> str:
    """Give the verdict, the damping before and after, and what was covered."""
    goal, opening = examination.scope.goal, _OPENINGS[verdict]
    checks = {each.key: each for each in examination.checks}
    if checks["stable"].result == "fail":
        opening += ", and the grid is unstable"
    subject = "The least damping of the units' own modes" if goal.modes == "own" else "The least damping"
    target, in_band = goal.damping_ratio, checks.get("damping_ratio")
    aim = f" (target {100 * target:g}%)" if target else ""
    if examination.weakest and not (in_band and in_band.is_bound):
        mode = examination.weakest[1]
        new, old = mode.damping_ratio, as_given.weakest[1].damping_ratio if as_given.weakest else None
        change = "is" if old is None or as_given is examination else "stays at"
        if old is not None and abs(new - old) >= _NO_CHANGE:
            change = f"{'rises' if new > old else 'falls'} from {percent(old)} to"
        figures = f"{subject} {change} {percent(new, target)}"
        if in_band and in_band.figure > new:
            figures += f" outside the band, and is {percent(in_band.figure, target)} in it"
    elif in_band and in_band.is_bound:
        figures = f"{subject} is above {percent(in_band.figure)}"
    else:
        figures = f"{subject} is not known"
    figures += aim
    if (real := checks.get("real_part")) and real.result != "cannot tell":
        figures += f", and the largest real part is {real.figure_text} 1/s (target {goal.real_part:g})"
    count = coverage(examination)["scenarios"]
    covered = "the one scenario" if count == 1 else f"{count} scenarios"
    if examination.screening:
        covered += f" and the outages: {coverage_words(examination.screening)}"
    return f"{opening}. {figures}, over {covered}."


def what_decides(examination: Examination, checks: Sequence[Check]) -> list[str]:
    """Name the first check that does not pass, or else the mode with the least margin on the targets."""
    worst = min(checks, key=lambda each: each.rank[0])
    worst = min((each for each in checks if each.key == worst.key), key=lambda each: each.rank)
    if not worst.passed and not (worst.key in _TARGETS and examination.deciding):
        return [worst.sentence()]
    if examination.deciding is None:
        return []
    judged, mode = examination.deciding
    whose = f" of generator {listing(mode.generators)}" if mode.generators else ""
    lacking = [name for name in mode.generators if name not in mode.residues and not judged.found.ways]
    why = f", and no exciter acts on generator {listing(lacking)}" if lacking and mode.is_of_machines else ""
    ending = " is the weakest" if worst.passed else f" decides it{why}"
    return [f"The {mode.frequency_hz:.2f} Hz mode{whose} in scenario '{judged.scenario.name}'{ending}."]


def attention(
    units: Sequence[str], checks: Sequence[Check], slips: Sequence[Finding]
) -> dict[str, list[str]]:
    """Give the reasons why each stabilizer needs attention. The one with the most that fails comes first."""
    found = {}
    for name in units:
        unpassed = sorted(
            (each for each in checks if each.generator == name and not each.passed),
            key=lambda each: each.rank,
        )
        own = [str(each) for each in slips if name in each.generators]
        if unpassed or own:
            failed = [each for each in unpassed if each.result == "fail"]
            is_weak = any(each.key in (*_TARGETS, "gain_margin_db", "step") for each in failed)
            badness = (is_weak, len(failed) + len(own), -sum(each.room for each in failed))
            found[name] = badness, [*own, *map(_brief, unpassed)]
    return {
        name: reasons
        for name, (_, reasons) in sorted(found.items(), key=lambda item: item[1][0], reverse=True)
    }


def _brief(check: Check) -> str:
    if check.result == "fail" and check.figure_text != "none":
        return f"{check.title} is {check.figure_text}, and must be {check.limit_text}."
    return f"{check.title}: {check.seen}."


def advice(attention: dict[str, list[str]], slips: Sequence[Finding]) -> list[str]:
    """Name the first slip of the worst stabilizer that has one, and those that need attention."""
    first = [str(each) for name in attention for each in slips if name in each.generators][:1]
    if not attention or (first and len(attention) == 1):
        return first
    return [
        *first,
        f"Look at the stabilizer of generator {listing(attention, 6)}, worst first."
        if len(attention) > 1
        else f"Look at the stabilizer of generator {listing(attention)}.",
    ]
