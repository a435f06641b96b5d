"""`validate`: the model beside the study's records, or beside another tool's traces or modes."""

from pathlib import Path

from psstune.base.files import write_atomically
from psstune.base.output import json_text
from psstune.commands.designs import with_design
from psstune.commands.loading import working_on
from psstune.commands.out_folder import checked_replacement
from psstune.design.setup import SettingsSource
from psstune.records import validation
from psstune.running.workers import Progress
from psstune.study.reader import Source, StudySource


def validate(
    study: StudySource,
    reference: Source | None = None,
    *,
    disturbance: str | None = None,
    limit: float | None = None,
    settings: SettingsSource = None,
    out: Source | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    progress: Progress | None = None,
) -> validation.ValidateResult:
    """Set the model beside the study's records, or beside another tool's traces or modes in `reference`.

    With `out`, write the errors, the overlays and a page there.
    """
    path = None if reference is None else Path(reference)
    with working_on(study, workers, progress) as (setup, pool):
        if out is not None:
            replacement = checked_replacement(Path(out), "validate", validation.FILES, setup.files, overwrite)
        setup = with_design(setup, settings, pool)
        result = validation.validate(setup, path, disturbance, limit, pool)
        if out is not None:
            from psstune.report.record_pages import write_validation

            with replacement.writing() as folder:
                write_atomically(folder / "validation.json", json_text(result.to_dict()))
                write_validation(folder, setup, result, path, pool)
    return result
