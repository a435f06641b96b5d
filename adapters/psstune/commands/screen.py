"""`screen`: the outages of the first scenario, worst first."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from psstune.analysis.screening import Outage, screen_outages
from psstune.base.errors import InputError
from psstune.base.output import Record
from psstune.base.result import Result
from psstune.design.setup import SettingsSource, Setup
from psstune.psse.con import Skipped
from psstune.running.workers import Workers


@dataclass(frozen=True)
class ScreenResult(Result):
    outages: Sequence[Outage]  # worst first, and those without figures last
    skipped: Sequence[Skipped] = ()  # in the .con file, as they were not understood

    @property
    def counts(self) -> dict[str, int]:
        found = Counter[str](outage.status for outage in self.outages)
        found += Counter(skipped=len(self.skipped))
        return dict.fromkeys(("solved", "islands", "diverged"), 0) | found

    def _record(self) -> Record:
        return {"outages": self._rows(), "skipped": [dict(vars(each)) for each in self.skipped]}

    def _rows(self) -> list[Record]:
        return [dict(vars(outage)) for outage in self.outages]


def screen(
    setup: Setup, settings: SettingsSource, contingencies: Path | None, worst: int | None, workers: Workers
) -> ScreenResult:
    """Without a .con file of its own, it takes the study's contingencies, or else every branch."""
    if worst is not None and worst < 1:
        raise InputError(f"--worst must be at least 1, not {worst}")
    setup = setup.with_settings(settings)
    if contingencies:
        setup = setup.with_contingencies(contingencies)
    every_branch = not contingencies and (setup.study.contingencies.n_minus_1 or not setup.listed)
    found = screen_outages(setup, setup.outages(every_branch), workers, worst)
    return ScreenResult(
        found.outages,
        skipped=setup.skipped,
        loads=setup.loads_in(setup.study.scenario[0]),
        warnings=[*setup.warnings, *found.warnings],
    )
