"""Reads a study or settings for a program, and sets a study up for a command.

A `study` is a study file, a bundled name, a dict of its tables, a case alone, or what `load_study` returns.
"""

import numbers
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from psstune.base.errors import InputError, listing, with_warnings
from psstune.base.output import Record
from psstune.design.setup import Setup, set_up
from psstune.running.workers import Progress, Workers
from psstune.simulator.models import STABILIZER_MODELS
from psstune.study import settings_reader
from psstune.study.reader import LoadsSource, Source, StudySource, read_study, with_loads
from psstune.study.schema import Study
from psstune.study.settings import Setting


def load_study(
    source: StudySource,
    *,
    dyr: Source | None = None,
    ignore_models: Sequence[str] = (),
    hz: float | None = None,
    loads: LoadsSource | None = None,
) -> Study:
    """Read the study in a file or under a bundled name. A case alone gives a study with one scenario."""
    study = read_study(source, dyr, ignore_models, hz, STABILIZER_MODELS, set_up)
    return with_loads(study, loads) if loads else study


def read_settings(source: Source) -> tuple[Setting, ...]:
    """Read the settings in a CSV or xlsx file, in a run folder, or under a bundled name."""
    settings, remarks = settings_reader.read_settings(source, STABILIZER_MODELS)
    for remark in remarks:
        warnings.warn(remark, stacklevel=2)
    return settings


@contextmanager
def working_on(
    study: StudySource, workers: int | None, progress: Progress | None, scheduler: str | None = None
) -> Iterator[tuple[Setup, Workers]]:
    setup = set_up(load_study(study))
    with with_warnings(setup.warnings), Workers(workers, scheduler, progress) as pool:
        yield setup, pool


def search_overrides(seed: int | None, max_evaluations: int | None) -> Record:
    given = {"seed": (seed, 0), "max_evaluations": (max_evaluations, 1)}
    for name, (value, least) in given.items():
        if value is not None and not (
            isinstance(value, numbers.Real) and value == int(value) and value >= least
        ):
            raise InputError(f"{name} must be at least {least}, and a whole number, not {value!r}")
    return {name: int(value) for name, (value, _) in given.items() if value is not None}


def equipped_units(tuned: Setup, names: Sequence[str], verb: str) -> list[str]:
    """Give the labels of these generators, or else of all with a stabilizer. One without any is refused."""
    equipped = tuned.equipped
    labels = [tuned.cases.find(name)[1].label for name in names] or equipped
    if not labels or not set(labels) <= set(equipped):
        lacking = listing(each for each in labels if each not in equipped)
        whose = f"generator {lacking}" if lacking else "the unit" if tuned.study.unit else "the case"
        raise InputError(
            f"{whose} has no stabilizer to {verb}; give one with --settings, such as the run folder of tune",
            file=tuned.study.source,
        )
    return labels
