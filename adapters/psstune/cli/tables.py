"""Prints tables and sentences. Every cell is plain text, so nothing in a user's file can act as markup."""

import math
import os
import sys
from collections.abc import Iterable, Sequence
from typing import Literal

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from psstune.base.text import printable

_GAP, _LONGEST_WORD = 3, 30


def _console() -> Console:
    return Console(width=None if sys.stdout.isatty() or "COLUMNS" in os.environ else 200, highlight=False)


def line(text: str = "", style: str = "") -> None:
    _console().print(Text(printable(text), style), soft_wrap=True)


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A heading that starts with > is set to the right, as numbers should be.

    No number is ever split. If the columns do not fit, they go on in another table, after the first again.
    """
    cells, console = [[printable(str(cell)) for cell in row] for row in rows], _console()
    widths = [_least_width(heading, [row[at] for row in cells]) for at, heading in enumerate(header)]
    parts = [[0]]
    for at in range(1, len(header)):
        if sum(widths[each] + _GAP for each in parts[-1]) + widths[at] > console.width and parts[-1] != [0]:
            parts.append([0])
        parts[-1].append(at)
    line(title, "bold")
    for part in parts:
        shown, room = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False), console.width + _GAP
        room -= sum(widths[at] + _GAP for at in part)
        first_width = widths[0]
        for at in sorted(part, key=lambda at: header[at][0] == ">"):  # words get any room before headings do
            wanted = max(cell_len(each) for each in (header[at].lstrip(">"), *(row[at] for row in cells)))
            more = max(min(room, wanted - widths[at]), 0)
            widths[at], room = widths[at] + more, room - more
        for at in part:
            side: Literal["left", "right"] = "right" if header[at].startswith(">") else "left"
            shown.add_column(Text(header[at].lstrip(">")), justify=side, overflow="fold", width=widths[at])
        for row in cells:
            shown.add_row(*(Text(row[at]) for at in part))
        widths[0] = first_width
        console.print(shown)
        line()


def _least_width(heading: str, cells: Sequence[str]) -> int:
    """Words may wrap, and only a very long one is folded."""
    pieces = cells if heading.startswith(">") else [word for cell in cells for word in cell.split()]
    return min(max(map(cell_len, [*heading.lstrip(">").split(), *pieces]), default=1), _LONGEST_WORD)


def number(value: float | None, form: str = ".3f") -> str:
    return "-" if value is None else "unlimited" if math.isinf(value) else format(value, form)
