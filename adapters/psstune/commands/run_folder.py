"""The files of a run, written so that nothing is overwritten unasked and no settings are lost."""

import contextlib
import hashlib
import itertools
import json
import re
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

from psstune.base.errors import InputError, PsstuneError, listing
from psstune.base.files import write_atomically
from psstune.base.text import file_stems
from psstune.design.setup import Setup
from psstune.psse.dyr_writer import StabilizerRecord, rewritten
from psstune.running import checkpoint
from psstune.running.checkpoint import Journal
from psstune.running.lock import locked, refuse_if_locked
from psstune.simulator.andes_format import andes_json
from psstune.simulator.case import Case
from psstune.simulator.loading import Cases
from psstune.simulator.stabilizers import (
    dyr_records,
    with_settings,
)
from psstune.study.schema import OptimizerChoice, Study
from psstune.study.settings import Settings, settings_csv

CHECKPOINT = "checkpoint.jsonl"
RUN_FILES = (
    "settings.csv",
    "result.json",
    "history.csv",
    "tuned.json",
    "tuned.dyr",
    "report.html",
    CHECKPOINT,
)


@contextlib.contextmanager
def new_folder(study: Study) -> Iterator[Path]:
    """Under runs/, named after the study and the time. It goes again if nothing is put in it."""
    stem = re.sub(r"\s+", "-", file_stems([Path(study.source).stem])[0]) + time.strftime("-%Y%m%d-%H%M%S")
    Path("runs").mkdir(exist_ok=True)
    for ending in itertools.chain([""], (f"-{number}" for number in itertools.count(2))):
        folder = Path("runs", stem + ending)
        with contextlib.suppress(FileExistsError):
            folder.mkdir()
            break
    try:
        yield folder
    finally:
        with contextlib.suppress(OSError):
            folder.rmdir()
            folder.parent.rmdir()


@contextlib.contextmanager
def claimed(folder: Path, setup: Setup, overwrite: bool) -> Iterator[None]:
    """For one run of `tune`."""
    refuse_if_locked(folder)
    check_writable(folder, (*RUN_FILES, *list(tuned_files(setup.cases))[1:]), setup, overwrite)
    with locked(folder):
        yield


@contextlib.contextmanager
def journal_of(setup: Setup, folder: Path | None, resume: bool, choice: OptimizerChoice) -> Iterator[Journal]:
    """An earlier run in the folder goes only once the block has shown that the input is sound."""
    if folder is None:
        yield Journal()
        return
    path = folder / CHECKPOINT
    content = setup.study.model_dump(exclude={"case": {"file", "dyr"}}, exclude_defaults=True)
    fingerprint = hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
    optimizer = choice.model_dump(include={"name", "seed", "max_evaluations"})
    hashes = {role: digest for role, (_, digest) in setup.inputs.items()}
    header = {"study": fingerprint, "inputs": hashes, "optimizer": optimizer}
    if resume:
        recorded = checkpoint.read_header(path)
        for key, what in (
            ("inputs", "the case"),
            ("study", "the study"),
            ("optimizer", "the optimizer, seed or budget"),
        ):
            if recorded[key] != header[key]:
                raise InputError(
                    f"cannot be resumed, as {what} has changed since the run began", file=str(folder)
                )
        yield Journal.resume(path)
    elif any((folder / name).exists() for name in RUN_FILES):
        yield Journal(path)
        clear(folder, setup.cases)
        Journal.create(path, header)
    else:
        try:
            yield Journal.create(path, header)
        except InputError:
            path.unlink()
            raise


def check_writable(folder: Path, names: Iterable[str], setup: Setup, overwrite: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError("is a file, not a folder for results", file=str(folder))
    present = [folder / name for name in names if (folder / name).exists()]
    inputs = [
        path
        for path in (*(path for path, _ in setup.inputs.values()), Path(setup.study.source))
        if path.is_file()
    ]
    for path in present:
        if any(path.samefile(each) for each in inputs):
            raise InputError(
                "is an input of this study and would be overwritten; choose another --out", file=str(path)
            )
    if present and not overwrite:
        resume = ", add --resume to go on with it" if (folder / CHECKPOINT) in present else ""
        cause = (
            f"already holds {listing(path.name for path in present)}; "
            f"choose another --out{resume}, or add --overwrite"
        )
        raise InputError(cause, file=str(folder.resolve() if folder == Path() else folder))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"cannot be written to ({error.strerror})", file=str(folder)) from None


def clear(folder: Path, cases: Cases) -> None:
    """Remove an earlier run, so that none of its files can pass for the new one's."""
    figures = [path for suffix in ("svg", "png") for path in folder.glob(f"figures/[0-9][0-9]*-*.{suffix}")]
    for path in (
        *(folder / name for name in (*RUN_FILES, *tuned_files(cases)) if name != CHECKPOINT),
        *figures,
    ):
        path.unlink(missing_ok=True)


def write_settings(folder: Path, settings: Settings, finished: bool) -> None:
    text = settings_csv(settings, finished)
    try:
        write_atomically(folder / "settings.csv", text)
    except OSError as error:
        raise PsstuneError(
            f"{folder / 'settings.csv'} cannot be written ({error.strerror}). So that they are not lost, "
            f"here are the settings:\n{text}"
        ) from error


def tuned_files(cases: Cases) -> dict[str, list[Case]]:
    """The name that each distinct dyr file, or case in ANDES's format, is written under; and its cases."""
    role, suffix = ("dyr", "dyr") if cases.main.follows_psse else ("case", "json")
    by_file = defaultdict(list)
    for case in cases:
        by_file[case.paths[role].resolve()].append(case)
    stems = ["tuned", *file_stems([f"tuned-{path.stem}" for path in list(by_file)[1:]])]
    return {f"{stem}.{suffix}": users for stem, users in zip(stems, by_file.values(), strict=True)}


def write_tuned_case(folder: Path, cases: Cases, settings: Settings) -> None:
    def records(users: Iterable[Case]) -> list[StabilizerRecord]:
        return list(
            {(each.bus, each.id): each for case in users for each in dyr_records(case, settings)}.values()
        )

    for name, users in tuned_files(cases).items():
        dyr = users[0].dyr
        write_atomically(
            folder / name,
            rewritten(dyr, records(users)) if dyr else andes_json(with_settings(users[0], settings)),
        )
    if not cases.main.follows_psse:
        write_atomically(folder / "tuned.dyr", "".join(record.text() + "\n" for record in records(cases)))
