"""`fit`: a unit's values, fitted to its records."""

from collections.abc import Sequence
from pathlib import Path

from psstune.commands.loading import working_on
from psstune.commands.out_folder import checked_replacement
from psstune.records import fit as fitting
from psstune.running.workers import Progress
from psstune.study.reader import Source, StudySource


def fit(
    study: StudySource,
    free: str | Sequence[str],
    *,
    records: str | Sequence[str] = (),
    out: Source | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    progress: Progress | None = None,
) -> fitting.FitResult:
    """Fit the `free` values of a [unit], such as "grid_pu" and "exciter.KR", to its records, or those named.

    The result's `study` has the fitted values. With `out`, write that as fitted.toml, and a page.
    """
    with working_on(study, workers, progress) as (setup, pool):
        if out is not None:
            replacement = checked_replacement(Path(out), "fit", fitting.FILES, setup.files, overwrite)
        result = fitting.fit(setup, free, records, pool)
        if out is not None:
            from psstune.report.record_pages import write_fit

            with replacement.writing() as folder:
                result.write(folder, Path(out))
                write_fit(folder, setup, result, pool)
    return result
