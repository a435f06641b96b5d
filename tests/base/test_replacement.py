"""A set of files is replaced as a whole or not at all, wherever that is cut short."""

import errno
import json
from pathlib import Path

import pytest

from psstune import PsstuneError
from psstune.base.files import write_atomically
from psstune.base.replacement import Replacement
from support import contents

OWN = {"notes.txt": b"mine", "figures/mine.svg": b"mine"}
EARLIER = {"a.csv": b"earlier", "stale.csv": b"earlier", "figures/b.svg": b"earlier"}
NEW = {"a.csv": b"new", "added.csv": b"new", "figures/b.svg": b"new"}
BOTH = OWN | EARLIER | {f"pending-x/{name}": content for name, content in NEW.items()}
EVERY_MOVE = pytest.mark.parametrize("move", range(len(EARLIER) + len(NEW) + 2))  # with both lists
FOLDER = Path("out")
REPLACEMENT = Replacement(FOLDER, "x", overwrite=True)


def write(folder, files):
    for name, content in files.items():
        write_atomically(folder / name, content)


def replace_all():
    write(FOLDER, OWN | EARLIER)
    REPLACEMENT.write_list(map(Path, EARLIER))
    with REPLACEMENT.writing() as pending:
        write(pending, NEW)


def fail_moves(monkeypatch, numbers, error):
    rename, moves = Path.rename, []

    def failing(source, target):
        moves.append(source)
        if len(moves) - 1 in numbers:
            raise error
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", failing)


def test_only_the_new_results_and_the_users_files_are_left():
    write(FOLDER / "pending-x", {"abandoned.csv": b"of a third run", REPLACEMENT.list_name: b"[]"})
    replace_all()
    assert contents(FOLDER) == OWN | NEW
    assert [path.name for path in FOLDER.iterdir() if path.is_dir()] == ["figures"]


@EVERY_MOVE
@pytest.mark.parametrize(
    ("error", "raised"),
    [(PermissionError(errno.EACCES, "in use"), PsstuneError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_an_open_file_or_ctrl_c_leaves_both_sets_whole(move, error, raised, monkeypatch):
    fail_moves(monkeypatch, [move], error)
    with pytest.raises(raised):
        replace_all()
    assert contents(FOLDER) == BOTH


@EVERY_MOVE
def test_a_replacement_that_was_killed_mixes_nothing_and_is_undone_later(move, monkeypatch):
    with monkeypatch.context() as patch:
        fail_moves(patch, range(move, 99), SystemExit())  # nothing moves again, as after a kill
        with pytest.raises(SystemExit):
            replace_all()
    in_place = {content for name, content in contents(FOLDER).items() if name in EARLIER | NEW}
    assert in_place != {b"earlier", b"new"}
    Replacement(FOLDER, "x").undo_incomplete()
    assert contents(FOLDER) == BOTH


def test_a_failure_while_writing_leaves_the_earlier_results():
    write(FOLDER, EARLIER)
    with pytest.raises(OSError, match="No space"), REPLACEMENT.writing():
        raise OSError(errno.ENOSPC, "No space left on device")
    assert contents(FOLDER) == EARLIER


def test_a_folder_that_only_has_the_pending_name_is_left_alone():
    own = {"pending-x/a.csv": b"mine"}
    write(FOLDER, own)
    replace_all()
    assert contents(FOLDER) == OWN | NEW | own


def test_a_list_removes_nothing_outside_its_folder():
    outside = Path("outside.csv").resolve()
    outside.write_text("mine")
    write(FOLDER, {REPLACEMENT.list_name: json.dumps(["../outside.csv", str(outside)])})
    with REPLACEMENT.writing() as pending:
        write(pending, NEW)
    assert outside.read_text() == "mine"


@pytest.mark.parametrize("listed_by", ["x", "y"])
def test_a_file_that_the_command_did_not_write_is_not_replaced_and_the_new_results_wait(listed_by):
    write(FOLDER, {"a.csv": b"mine", "b.csv": b"earlier"})
    Replacement(FOLDER, listed_by).write_list([Path("b.csv" if listed_by == "x" else "a.csv")])
    with (
        pytest.raises(PsstuneError, match=r"a\.csv, which x did not write"),
        REPLACEMENT.writing() as pending,
    ):
        write(pending, {"a.csv": b"new"})
    assert contents(FOLDER) == {"a.csv": b"mine", "b.csv": b"earlier", "pending-x/a.csv": b"new"}
