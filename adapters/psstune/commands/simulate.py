"""`simulate`: the study's disturbances in the time domain."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from psstune.analysis.disturbances import Response, run_disturbances
from psstune.analysis.ringdown import Ringdown
from psstune.base.files import write_atomically
from psstune.base.output import Record, csv_text
from psstune.base.result import Result
from psstune.base.text import file_stems
from psstune.commands.designs import with_design
from psstune.commands.loading import working_on
from psstune.commands.out_folder import checked_replacement
from psstune.design.setup import SettingsSource, Setup
from psstune.running.workers import Progress, Workers
from psstune.study.reader import Source, StudySource


@dataclass(frozen=True)
class SimulationResult(Result):
    disturbances: Sequence[Response]
    ringdown: Ringdown | None

    def _record(self) -> Record:
        ringdown = self.ringdown and self.ringdown.record()
        return {"disturbances": self._rows(), "ringdown": ringdown}

    def _rows(self) -> list[Record]:
        return [response.record() for response in self.disturbances]


def _trace_files(setup: Setup) -> list[str]:
    return [
        f"{stem}.csv" for stem in file_stems([disturbance.name for disturbance in setup.study.disturbance])
    ]


def _write_traces(folder: Path, setup: Setup, result: SimulationResult) -> None:
    for name, response in zip(_trace_files(setup), result.disturbances, strict=True):
        rows = np.column_stack(list(response.columns.values()))
        lines = (",".join(f"{value:.10g}" for value in row) + "\n" for row in rows.tolist())
        write_atomically(folder / name, csv_text(list(response.columns), ()) + "".join(lines))


def simulate(
    study: StudySource,
    settings: SettingsSource = None,
    *,
    out: Source | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    progress: Progress | None = None,
) -> SimulationResult:
    """Run the study's disturbances in the time domain, and a ringdown. With `out`, write the traces there."""
    with working_on(study, workers, progress) as (setup, pool):
        return _simulate(setup, settings, None if out is None else Path(out), overwrite, pool)


def _simulate(
    setup: Setup, settings: SettingsSource, folder: Path | None, overwrite: bool, workers: Workers
) -> SimulationResult:
    setup = with_design(setup, settings, workers)
    remarks = (
        [] if setup.study.disturbance else ["The study has no [[disturbance]], so only the ringdown was run."]
    )
    if folder:
        # Without `overwrite`, traces of other names join those that are there.
        replacement = checked_replacement(
            folder, "simulate", _trace_files(setup), setup.files, overwrite, keeps_earlier=not overwrite
        )
    (found,) = run_disturbances([setup], workers)
    result = SimulationResult(
        found.disturbances,
        found.ringdown,
        loads=setup.loads,
        warnings=[*found.warnings, *remarks, *setup.warnings],
    )
    if folder:
        with replacement.writing() as pending:
            _write_traces(pending, setup, result)
    return result
