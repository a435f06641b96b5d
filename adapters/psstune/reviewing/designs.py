"""Several designs of one study, each with its review, and their modes paired by shape."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from psstune.base.output import Record
from psstune.base.result import Result
from psstune.linear.spectra.modes import Mode
from psstune.linear.spectra.pairing import are_alike, paired
from psstune.reviewing.verdict import Review
from psstune.study.schema import Study


@dataclass(frozen=True)
class Designs(Result):
    designs: Mapping[str, Review] = field(repr=False)  # by label

    @classmethod
    def of(cls, designs: Mapping[str, Review]) -> "Designs":
        """A warning that is not every design's says whose it is."""
        first, *others = designs.values()
        common = [each for each in first.warnings if all(each in other.warnings for other in others)]
        own = [
            f"Design '{label}': {each}"
            for label, review in designs.items()
            for each in review.warnings
            if each not in common
        ]
        return cls(designs, loads=first.loads, warnings=[*own, *common])

    @property
    def study(self) -> Study:
        return next(iter(self.designs.values())).study

    @property
    def goal_met(self) -> bool:
        """Tell whether every design meets it."""
        return all(each.goal_met for each in self.designs.values())

    def paired_modes(self, scenario: int) -> list[dict[str, Mode]]:
        """Give a row for each mode of a scenario, with that mode in each design that has it.

        The designs join in order of their damping, as a mode changes its shape least between neighbours.
        """
        modes = {label: each.scenarios[scenario].modes for label, each in self.designs.items()}
        rows: list[dict[str, Mode]] = []
        for label in sorted(modes, key=lambda label: modes[label][0].damping_ratio if modes[label] else 1):
            partners = paired([list(row.values())[-1] for row in rows], modes[label])
            for row, partner in zip(rows, partners, strict=True):
                row |= {label: partner} if partner else {}
            rows += [{label: mode} for mode in modes[label] if all(mode is not each for each in partners)]
        merged: list[dict[str, Mode]] = []  # a design that lacks a mode has broken that mode's row in two
        for row in rows:
            rivals = (each for each in merged if not each.keys() & row.keys())
            if other := next((each for each in rivals if are_alike(each.values(), row.values())), None):
                other |= row
            else:
                merged.append(row)
        return merged

    def _record(self) -> Record:
        return {"designs": [{"name": label} | each.to_dict() for label, each in self.designs.items()]}

    def _rows(self) -> list[Record]:
        return [
            {"name": label, "verdict": each.verdict, "margin": each.margin, **each.worst}
            for label, each in self.designs.items()
        ]
