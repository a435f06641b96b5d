"""Prints tables and sentences. Every cell is plain text, so nothing in a user's file can act as markup."""

import math
import sys
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from psstune.base.text import printable


def _console() -> Console:
    return Console(width=None if sys.stdout.isatty() else 200, highlight=False)


def line(text: str = "", style: str = "") -> None:
    _console().print(Text(printable(text), style), soft_wrap=True)


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A heading that starts with > is set to the right, as numbers should be."""
    shown = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for heading in header:
        shown.add_column(
            Text(heading.lstrip(">")), justify="right" if heading.startswith(">") else "left", overflow="fold"
        )
    for row in rows:
        shown.add_row(*(Text(printable(str(cell))) for cell in row))
    line(title, "bold")
    _console().print(shown)
    line()


def number(value: float | None, form: str = ".3f") -> str:
    return "-" if value is None else "unlimited" if math.isinf(value) else format(value, form)
