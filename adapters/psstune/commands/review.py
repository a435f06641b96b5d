"""`review`: judges settings as they are, with no search."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from psstune.base.errors import InputError, Refusals, listing, with_warnings
from psstune.base.files import write_atomically
from psstune.base.output import json_text
from psstune.commands.designs import with_design
from psstune.commands.init import first_study
from psstune.commands.loading import equipped_units, load_study
from psstune.commands.out_folder import checked_replacement
from psstune.design.goal import WEAK_DAMPING
from psstune.design.setup import SettingsSource, Setup, set_up
from psstune.reviewing import verdict
from psstune.reviewing.designs import Designs
from psstune.reviewing.examiner import Examiner
from psstune.reviewing.verdict import Review
from psstune.running.workers import Progress, Workers
from psstune.study.reader import Source, StudySource

FILES = ("review.json", "report.html")


def review(
    study: StudySource,
    settings: SettingsSource | Mapping[str, SettingsSource] = None,
    *,
    unit: str | int | None = None,
    target: float | None = None,
    out: Source | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Review | Designs:
    """Judge settings, or else the case's own, and give the verdict. With `out`, write it and a report there.

    It checks every stabilizer in service, or that of `unit`. A case gets the study that `init` writes.
    A dict of settings by label sets those designs side by side.
    """
    loaded, name = load_study(study), None if unit is None else str(unit)
    with Workers(workers, progress=progress) as pool:
        if out is not None:
            pool.expect("psstune.report.page")
        loaded = first_study(loaded, name, target, pool)
        loaded = loaded if loaded.goal.has_target else loaded.with_target(WEAK_DAMPING)
        setup = set_up(loaded)
        with with_warnings(setup.warnings):
            if out is not None:
                replacement = checked_replacement(Path(out), "review", FILES, setup.files, overwrite)
            result: Review | Designs
            if isinstance(settings, Mapping):
                result = _side_by_side(setup, settings, name, pool)
            else:
                result = _reviewed(setup, with_design(setup, settings, pool), name, out is not None, pool)
        if out is not None:
            from psstune.report.designs_page import write_designs
            from psstune.report.page import write_report

            with replacement.writing() as folder:
                write_atomically(folder / FILES[0], json_text(result.to_dict()))
                if isinstance(result, Designs):
                    write_designs(folder, result, pool)
                else:
                    write_report(folder, result, pool)
    return result


def _side_by_side(
    setup: Setup, sources: Mapping[str, SettingsSource], unit: str | None, workers: Workers
) -> Designs:
    if not sources or not all(isinstance(label, str) and label.strip() for label in sources):
        raise InputError("give one or more designs, each with some text as its label")
    refusals, tuned = Refusals(), {}
    for label, source in sources.items():  # all are read before any is judged, which takes long
        with refusals.at():
            tuned[label] = with_design(setup, source, workers)
    refusals.raise_any()
    equipped = {
        label: unit and each.cases.find(unit)[1].label in each.equipped for label, each in tuned.items()
    }
    return Designs.of(
        {
            label: _reviewed(setup, each, unit if equipped[label] else None, False, workers)
            for label, each in tuned.items()
        }
    )


def _reviewed(setup: Setup, tuned: Setup, unit: str | None, for_report: bool, workers: Workers) -> Review:
    units = equipped_units(tuned, [unit], "review") if unit else tuned.equipped
    result = verdict.review(
        Examiner(setup if tuned.settings else tuned, workers, units), tuned.settings, units, for_report, setup
    )
    warnings = [*result.warnings, *tuned.settings_warnings]
    changed = [
        site.generator
        for site in setup.sites
        if not tuned.settings
        and tuned.equipped == setup.equipped
        and not site.ranges
        and site.template != site.present
    ]
    if changed:
        warnings.insert(
            0,
            f"The study's table sets other values for generator {listing(changed)} than the case has. "
            "The case's were reviewed; `tune` judges the table's.",
        )
    return replace(result, warnings=warnings)
