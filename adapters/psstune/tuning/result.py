"""What `tune` gives: the review of its settings, with how the search came to them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from psstune.base.output import Record
from psstune.design.sites import Site
from psstune.reviewing.verdict import Review, filled
from psstune.study.settings import Setting
from psstune.tuning.bounds import on_bounds
from psstune.tuning.choosing.work import WorkItem
from psstune.tuning.explanation import Explanation


@dataclass(frozen=True, kw_only=True)
class TuneResult(Review):
    sites: Mapping[str, Site] = field(repr=False)  # what was to be tuned, by generator
    explanation: Explanation = field(repr=False)
    evaluations: int
    seconds: float
    history: Sequence[tuple[int, float]] = field(repr=False)
    mismatch: float  # between the search's eigenvalues and ANDES's
    work: Sequence[WorkItem] | None = None  # where the units were chosen
    folder: Path | None = None
    own_objective: float | None = None  # the value of the caller's function

    @property
    def objective(self) -> float:
        return super().objective if self.own_objective is None else self.own_objective

    @property
    def changed(self) -> list[Setting]:
        return [each for each in self.settings if each != self.sites[each.generator].present]

    @property
    def unchanged(self) -> list[str]:
        """The generators that keep their stabilizer as it is."""
        return [each.generator for each in self.settings if each == self.sites[each.generator].present]

    @property
    def left_out(self) -> list[str]:
        """The generators that get no stabilizer."""
        return [name for name in self.sites if all(name != each.generator for each in self.settings)]

    @property
    def cost(self) -> float:
        return sum(each.option.cost for each in self.work or ())

    def _advice(self) -> list[str]:
        return list(self.explanation.lines)

    def _record(self) -> Record:
        record, found = super()._record(), self.explanation
        bounded = {each.generator: on_bounds(self.sites[each.generator], each) for each in self.settings}
        for each in record["stabilizers"]:
            each["on_bounds"] = bounded[each["generator"]]
        replaced = {each.generator: list(self.sites[each.generator].replaces) for each in self.settings}
        if self.work is not None:
            record |= {"work": [each.record() for each in self.work], "cost": self.cost}
        return record | {
            "finished": True,
            "replaced": {name: models for name, models in replaced.items() if models},
            "left_out": self.left_out,
            "unchanged": self.unchanged,
            "limited_by": [each.record() for each in found.limited_by],
            "reachable_damping_ratio": found.reachable,
            "remedies": [each.record() for each in found.remedies],
            "stuck_modes": [each.record() for each in found.stuck_modes],
            "mismatch": self.mismatch,
            "evaluations": self.evaluations,
            "seconds": self.seconds,
            "seed": self.study.optimizer.seed,
        }

    def _rows(self) -> list[Record]:
        return [filled(setting) for setting in self.settings]
