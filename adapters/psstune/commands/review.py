"""`review`: judges settings as they are, with no search."""

from dataclasses import replace
from pathlib import Path

from psstune.base.errors import listing, with_warnings
from psstune.base.files import write_atomically
from psstune.base.output import json_text
from psstune.commands.init import first_study
from psstune.commands.loading import equipped_units, load_study
from psstune.commands.out_folder import checked_replacement
from psstune.design.goal import WEAK_DAMPING
from psstune.design.setup import SettingsSource, Setup, set_up
from psstune.reviewing import verdict
from psstune.reviewing.examination import Examiner
from psstune.reviewing.verdict import Review
from psstune.running.workers import Progress, Workers
from psstune.study.reader import Source, StudySource

FILES = ("review.json", "report.html")


def review(
    study: StudySource,
    settings: SettingsSource = None,
    *,
    unit: str | int | None = None,
    target: float | None = None,
    out: Source | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Review:
    """Judge settings, or else the case's own, and give the verdict. With `out`, write it and a report there.

    It checks every stabilizer in service, or that of `unit`. A case gets the study that `init` writes.
    """
    loaded, name = load_study(study), None if unit is None else str(unit)
    with Workers(workers, progress=progress) as pool:
        loaded = first_study(loaded, name, target, pool)
        loaded = loaded if loaded.goal.has_target else loaded.with_target(WEAK_DAMPING)
        setup = set_up(loaded)
        with with_warnings(setup.warnings):
            if out is not None:
                replacement = checked_replacement(Path(out), "review", FILES, setup.files, overwrite)
            result = _reviewed(setup, settings, name, out is not None, pool)
        if out is not None:
            from psstune.report.page import write_report

            with replacement.writing() as folder:
                write_atomically(folder / FILES[0], json_text(result.to_dict()))
                write_report(folder, result, pool)
    return result


def _reviewed(
    setup: Setup, settings: SettingsSource, unit: str | None, for_report: bool, workers: Workers
) -> Review:
    tuned = setup.with_settings(settings)
    units = equipped_units(tuned, [unit], "review") if unit else tuned.equipped
    result = verdict.review(Examiner(setup, workers, units), tuned.settings, units, for_report)
    warnings = [*result.warnings, *tuned.settings_warnings]
    changed = [
        site.generator
        for site in setup.sites
        if not tuned.settings and not site.ranges and site.template != site.present
    ]
    if changed:
        warnings.insert(
            0,
            f"The study's table sets other values for generator {listing(changed)} than the case has. "
            "The case's were reviewed; `tune` judges the table's.",
        )
    return replace(result, warnings=warnings)
