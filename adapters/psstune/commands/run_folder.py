"""The files of a run, written so that nothing is overwritten unasked and no settings are lost."""

import contextlib
import copy
import hashlib
import itertools
import json
import re
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path

import filelock

from psstune.base.errors import InputError, PsstuneError
from psstune.base.files import write_atomically
from psstune.base.output import Record
from psstune.base.replacement import Replacement, files_in
from psstune.base.text import file_stems
from psstune.commands.out_folder import check_folder, checked_replacement
from psstune.design.setup import Setup, scenario_case
from psstune.psse.dyr_writer import rewritten
from psstune.running import checkpoint
from psstune.running.checkpoint import Journal
from psstune.simulator.engine.load_models import with_loads_in_config
from psstune.simulator.grid.andes_format import andes_json
from psstune.simulator.grid.case import Case
from psstune.simulator.grid.loading import Cases
from psstune.simulator.grid.stabilizers import (
    dyr_records,
    with_settings,
)
from psstune.simulator.small_signal.plant_cache import open_ways
from psstune.study.schema import LEAST_GUARD, Loads, OptimizerChoice, Study
from psstune.study.settings import Settings, settings_csv

CHECKPOINT = "checkpoint.jsonl"
REPORT, STUDY = "report.html", "study.toml"
_RESULTS = ("settings.csv", "result.json", "history.csv", CHECKPOINT)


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


def unfinished_in(folder: Path) -> Path | None:
    """The folder that has the checkpoint of the latest run into this one, if that did not finish."""
    # An earlier release's pending folder has no list to mark it.
    places = (Replacement(folder, "tune").pending, folder / "pending-tune", folder)
    return next((place for place in places if (place / CHECKPOINT).is_file()), None)


@dataclass(frozen=True)
class RunFolder:
    """Where one run of `tune` writes: in the folder itself, or in a pending one if it replaces anything."""

    path: Path
    replacement: Replacement

    def for_report(self) -> AbstractContextManager[Path]:
        """Give a folder for the report, whose figures have names that were not known before."""
        if self.path != self.replacement.folder:
            return contextlib.nullcontext(self.path)
        return replace(self.replacement, overwrite=True, keeps_earlier=True).writing()


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Keep other runs out. The system drops the lock of a run that is killed."""
    try:
        held = filelock.FileLock(folder / ".lock").acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(
            "is in use by a run that is still going; choose another --out", file=str(folder)
        ) from None
    try:
        with held:
            yield
    finally:
        with contextlib.suppress(OSError):
            (folder / ".lock").unlink()


@contextlib.contextmanager
def claimed(folder: Path, setup: Setup, overwrite: bool, resume: bool, report: bool) -> Iterator[RunFolder]:
    """Claim a folder for one run of `tune`. An earlier run stays until the block succeeds."""
    names = [
        *_RESULTS,
        *tuned_files(setup.cases),
        *([REPORT] if report else []),
        *([] if setup.sites else [STUDY]),
    ]
    advice = "; or add --resume to go on with its run" if unfinished_in(folder) and not resume else ""
    check_folder(folder)
    with _locked(folder):
        replacement = checked_replacement(
            folder, "tune", names, setup.files, overwrite or resume, advice=advice
        )
        place = _working_folder(replacement, names, resume)
        if place == folder:
            replacement.write_list([*replacement.listed, *map(Path, names)])
        else:
            replacement.write_list((), place)
        try:
            yield RunFolder(place, replacement)
            if place != folder:
                replacement.commit()
            (folder / CHECKPOINT).unlink(missing_ok=True)  # last, so that --resume can finish the above
        finally:
            replacement.drop_pending_if_empty()
            if place == folder or not unfinished_in(folder):
                with contextlib.suppress(
                    OSError
                ):  # a full disk must not hide the error that has the settings
                    replacement.prune_list()


def _working_folder(replacement: Replacement, names: Sequence[str], resume: bool) -> Path:
    folder, unfinished = replacement.folder, unfinished_in(replacement.folder)
    if unfinished and resume:
        return unfinished
    if unfinished == replacement.pending:  # it goes once the new run's input has proved sound
        if not replacement.overwrite:
            cause = "already holds an unfinished run; choose another --out, add --resume, or add --overwrite"
            raise InputError(cause, file=str(folder))
        return unfinished
    is_taken = replacement.listed or any((folder / name).exists() for name in (*names, "figures"))
    return replacement.new_pending() if is_taken and replacement.overwrite else folder


@contextlib.contextmanager
def journal_of(setup: Setup, folder: Path | None, resume: bool, choice: OptimizerChoice) -> Iterator[Journal]:
    """A run that is pending in the folder goes only once the block has shown that the input is sound."""
    if folder is None:
        yield Journal()
        return
    path = folder / CHECKPOINT
    optimizer = choice.model_dump(include={"name", "seed", "max_evaluations"})
    hashes = {role: digest for role, (_, digest) in setup.inputs.items()}
    guard = setup.study.goal.guard_damping_ratio
    header = {
        "study": _fingerprint(_content(setup.study)),
        "inputs": hashes,
        "optimizer": optimizer,
        "guard": guard,
    }
    if resume:
        recorded = checkpoint.read_header(path)
        if "guard" not in recorded:
            recorded |= _as_upgraded(recorded["study"], setup.study)
            # Its search knew only the usual linear model, so its scores hold only if there is no other.
            if any(open_ways(scenario_case(setup.cases, each)) for each in setup.tuned_scenarios):
                recorded["guard"] = None
        for key, what in (
            ("inputs", "the case or a record" if setup.study.record else "the case"),
            ("study", "the study"),
            ("optimizer", "the optimizer, seed or budget"),
        ):
            if recorded[key] != header[key]:
                raise InputError(
                    f"cannot be resumed, as {what} has changed since the run began", file=str(folder)
                )
        journal = Journal.resume(path)
        if recorded["guard"] != guard:  # its scores are for another problem
            journal.start_again(header)
        yield journal
    elif path.exists():
        yield Journal(path)
        _clear(folder)
        Journal.create(path, header)
    else:
        try:
            yield Journal.create(path, header)
        except InputError:
            path.unlink()
            raise


def _content(study: Study) -> Record:
    return study.model_dump(exclude={"case": {"file", "dyr"}}, exclude_defaults=True)


def _fingerprint(content: Record) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _as_upgraded(fingerprint: str, study: Study) -> Record:
    """Mend the header of an earlier release's checkpoint, if this is its study with the lines added since.

    Those releases took a guard of 0.05, 60 Hz and loads as admittances unasked, and left some models out.
    """
    now = _content(study)
    table = "unit" if study.unit else "case"
    ignored, versions = now.get(table, {}).get("ignore_models", ()), []
    for count in range(len(ignored) + 1):
        then = copy.deepcopy(now)
        then[table].pop("ignore_models", None)
        then[table] |= {"ignore_models": ignored[:count]} if count else {}
        if study.case and study.case.hz == 60:
            del then["case"]["hz"]
        if not study.goal.states_guard:
            then["goal"].pop("guard_damping_ratio", None)
        versions.append(then)
    if study.loads == Loads(p={"admittance": 1}, q={"admittance": 1}):
        versions += [{key: each[key] for key in each if key != "loads"} for each in versions]
    for then in (each for each in versions if _fingerprint(each) == fingerprint):
        return {"study": _fingerprint(now), "guard": then["goal"].get("guard_damping_ratio", LEAST_GUARD)}
    return {}


def _clear(pending: Path) -> None:
    """Remove a pending run, so that none of its files can pass for the new one's. Its settings go last."""
    for path in sorted(files_in(pending), key=lambda path: path.name == "settings.csv"):
        if path.name not in (CHECKPOINT, Replacement(pending, "tune").list_name):
            path.unlink()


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
    """The name that each distinct dyr file, or case in ANDES's format, is written under; and its cases.

    Cases in ANDES's format also get a dyr file of the stabilizers alone, if their buses have numbers.
    """
    role, suffix = ("dyr", "dyr") if cases.main.follows_psse else ("case", "json")
    by_file = defaultdict(list)
    for case in cases:
        by_file[case.paths.get(role, Path()).resolve()].append(case)
    stems = ["tuned", *file_stems([f"tuned-{path.stem}" for path in list(by_file)[1:]])]
    files = {f"{stem}.{suffix}": users for stem, users in zip(stems, by_file.values(), strict=True)}
    if all(case.has_bus_numbers for case in cases):
        files.setdefault("tuned.dyr", list(cases))
    return files


def write_tuned_case(folder: Path, cases: Cases, settings: Settings) -> None:
    for name, users in tuned_files(cases).items():
        records = {(each.bus, each.id): each for case in users for each in dyr_records(case, settings)}
        content: bytes | str
        if users[0].dyr:
            content = rewritten(users[0].dyr, list(records.values()))
        elif name.endswith(".dyr"):
            content = "".join(record.text() + "\n" for record in records.values())
        else:
            content = andes_json(with_loads_in_config(with_settings(users[0], settings)))
        write_atomically(folder / name, content)
