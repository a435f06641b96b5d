"""What a command prints as it runs and ends, and the exit status that goes with that."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING

import typer

from psstune.base.errors import InputError, PsstuneError
from psstune.base.findings import gathered
from psstune.base.output import json_text
from psstune.base.text import printable

if TYPE_CHECKING:
    from psstune.base.result import Result

FAILED, REFUSED, GOAL_MISSED = 1, 2, 3
_LOG_EVERY_S = 5.0
_IN_ASCII = str.maketrans(
    {
        "≥": ">=",
        "≤": "<=",
        "→": "->",
        "±": "+/-",
        "−": "-",
        "–": "-",
        "·": "*",
        "…": "...",
        "∠": "@",
        "°": " deg",
    }
)

Progress = Callable[[str, int, int | None, str], None]


def spelled_out(error: UnicodeError) -> tuple[str, int]:
    """Spell the characters that the output's encoding lacks, as that of a pipe on Windows does."""
    assert isinstance(error, UnicodeEncodeError)
    text = error.object[error.start : error.end].translate(_IN_ASCII)
    return text.encode("ascii", "backslashreplace").decode(), error.end


def say(prefix: str, lines: Iterable[str]) -> None:
    for line in lines:
        print(prefix + printable(line), file=sys.stderr, flush=True)


def print_result(result: "Result", as_json: bool) -> None:
    if as_json:
        print(json_text(result.to_dict()), end="", flush=True)
    else:
        from psstune.cli.tables import line
        from psstune.cli.views import show

        show(result)
        if result.loads != "none":
            line(f"Loads: {result.loads}.")
    say("Warning: ", gathered(result.warnings, "--json and the result's files list them all"))


@contextlib.contextmanager
def working(saved: Callable[[], str] = str) -> Iterator[Progress]:
    """Shows progress while the block runs, and turns its errors into sentences.

    `saved` says what is left of a run that ends early.
    """
    try:
        with _bar() if sys.stderr.isatty() else contextlib.nullcontext(_log_lines()) as progress:
            yield progress
    except InputError as error:
        say("Warning: ", error.warnings)
        say("Error: ", error.sentences())
        raise typer.Exit(REFUSED) from None
    except PsstuneError as error:
        say("", f"Error: {error}{saved()}".splitlines())
        raise typer.Exit(FAILED) from None
    except MemoryError:
        say("Error: ", [f"The memory ran out.{saved()}"])
        raise typer.Exit(FAILED) from None
    except OSError as error:
        say("Error: ", [f"{error.filename or 'A file'} cannot be written: {error.strerror}.{saved()}"])
        raise typer.Exit(FAILED) from None
    except KeyboardInterrupt:
        say("", [f"Interrupted.{saved()}"])
        raise typer.Exit(FAILED) from None


@contextlib.contextmanager
def _bar() -> Iterator[Progress]:
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.fields[remark]}", markup=False),
    )
    with progress.Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task("Reading", total=None, remark="")
        yield lambda label, done, total, remark: bar.update(
            task, description=label, completed=done, total=total, remark=remark
        )


def _log_lines() -> Progress:
    """For a log file or a pipe: each new step and a line now and then, but nothing for a short command."""
    started = last = time.monotonic()
    shown = set()

    def show(label: str, done: int, total: int | None, remark: str) -> None:
        nonlocal last
        if time.monotonic() - (last if label in shown else started) > _LOG_EVERY_S:
            last = time.monotonic()
            shown.add(label)
            say("", [f"{label}: {done}{f'/{total}' if total else ''} {remark}".rstrip()])

    return show
