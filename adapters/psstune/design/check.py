"""One condition of a verdict. Its row, its sentence and its JSON are all derived here."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from psstune.base.output import Record

CheckResult = Literal["fail", "cannot tell", "pass"]
FAILS, CANNOT_TELL = -1.0, math.nan  # as the room of a check that no figure decides
_WORST_FIRST = ("fail", "cannot tell", "pass")


@dataclass(frozen=True)
class Check:
    """A figure, its limit, and where it was found."""

    key: str  # in the study file, or the name of a test
    title: str
    figure: float  # NaN if there is none
    limit: float | tuple[float, float] | None
    room: float  # about the share by which it passes, or fails if negative; NaN if it cannot tell
    generator: str | None = None
    scenario: str | None = None
    is_floor: bool = False  # the figure must be above the limit, and not below it
    form: str = ".4f"  # of the figure
    conditions: str = ""  # under which it was made
    seen: str = ""  # what the figure does not say
    is_excused: bool = False  # it misses the limit, and passes as it was as bad without the stabilizers
    is_bound: bool = False  # the true figure is better, as a large grid lists only its weak modes

    @property
    def result(self) -> CheckResult:
        return "cannot tell" if math.isnan(self.room) else "pass" if self.room >= -1e-9 else "fail"

    @property
    def passed(self) -> bool:
        return self.result == "pass"

    @property
    def rank(self) -> tuple[int, float]:
        """A key that sorts the worst first."""
        return _WORST_FIRST.index(self.result), 0.0 if math.isnan(self.room) else self.room

    @property
    def figure_text(self) -> str:
        if not math.isfinite(self.figure):
            return "none" if math.isnan(self.figure) else "unlimited"
        text = format(self.figure, self.form)
        ends = self.limit if isinstance(self.limit, tuple) else (self.limit,)
        if self.result == "fail" and float(text.replace(",", "")) in ends:  # rounding would hide the miss
            text = f"{self.figure:.8g}"
        return f"{text} or better" if self.is_bound else text

    @property
    def limit_text(self) -> str:
        if self.is_excused:
            return "no worse than before"
        if isinstance(self.limit, tuple):
            return "{:g} to {:g}".format(*self.limit)
        if self.limit is None or math.isinf(self.limit):
            return ""
        return f"{'≥' if self.is_floor else '≤'} {self.limit:,g}"

    @property
    def remark(self) -> str:
        """What its row says beside the figure: its conditions, and its reason if no figure shows that."""
        needs_reason = not self.passed and math.isnan(self.figure)
        return "; ".join(filter(None, [self.conditions, self.seen if needs_reason else ""]))

    def sentence(self) -> str:
        """Say where and why the check does not pass."""
        place = f" at generator {self.generator}" if self.generator else ""
        place += f" in scenario '{self.scenario}'" if self.scenario else ""
        has_figure = self.result == "fail" and math.isfinite(self.figure) and self.limit_text
        reasons = [
            f"it is {self.figure_text}, and must be {self.limit_text}" if has_figure else "",
            self.seen,
        ]
        verb = "fails" if self.result == "fail" else "cannot tell"
        return f"The check {self.key} {verb}{place}: {'; '.join(filter(None, reasons))}."

    def record(self) -> Record:
        record: Record = {
            "key": self.key,
            "generator": self.generator,
            "scenario": self.scenario,
            "figure": self.figure if math.isfinite(self.figure) else None,
            "limit": list(self.limit) if isinstance(self.limit, tuple) else self.limit,
            "passed": self.passed,
            "result": self.result,
        }
        marks = ("conditions", "seen", "is_bound", "is_excused")
        return record | {name: getattr(self, name) for name in marks if getattr(self, name)}


def worst_of_each(checks: Iterable[Check], by_generator: bool = False) -> list[Check]:
    """Keep the worst check of each key, or of each key and generator, in the order that they first came."""
    worst: dict[tuple[str, str | None], Check] = {}
    for check in checks:
        key = (check.key, check.generator if by_generator else None)
        if key not in worst or check.rank < worst[key].rank:
            worst[key] = check
    return list(worst.values())


def overall(checks: Iterable[Check]) -> CheckResult:
    """Give the worst result of these checks."""
    return min((each.result for each in checks), key=_WORST_FIRST.index, default="pass")
