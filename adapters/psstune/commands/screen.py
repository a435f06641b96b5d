"""`screen`: the outages of the first scenario, worst first."""

from dataclasses import dataclass
from pathlib import Path

from psstune.analysis.screening import Screening, screen_outages
from psstune.base.errors import InputError
from psstune.base.output import Record
from psstune.base.result import Result
from psstune.commands.designs import with_design
from psstune.commands.loading import working_on
from psstune.design.setup import SettingsSource
from psstune.running.workers import Progress
from psstune.study.reader import Source, StudySource


@dataclass(frozen=True)
class ScreenResult(Screening, Result):
    def _record(self) -> Record:
        return self.record()

    def _rows(self) -> list[Record]:
        return list(self.record()["outages"])


def screen(
    study: StudySource,
    settings: SettingsSource = None,
    *,
    contingencies: Source | None = None,
    worst: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> ScreenResult:
    """Solve the first scenario's outages: those of a .con file, or the study's, or else of every branch."""
    if worst is not None and worst < 1:
        raise InputError(f"--worst must be at least 1, not {worst}")
    with working_on(study, workers, progress, scheduler) as (setup, pool):
        setup = with_design(setup, settings, pool)
        if contingencies:
            setup = setup.with_contingencies(Path(contingencies))
        every_branch = not contingencies and (setup.study.contingencies.n_minus_1 or not setup.listed)
        found = screen_outages(setup, setup.outages(every_branch), pool, worst)
    loads, warnings = setup.loads_in(setup.study.scenario[0]), [*setup.warnings, *found.warnings]
    return ScreenResult(outages=found.outages, skipped=found.skipped, loads=loads, warnings=warnings)
