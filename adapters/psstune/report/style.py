"""How figures look, and how they are saved."""

import io
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from psstune.base.files import write_atomically
from psstune.base.text import printable

# Okabe and Ito's colours, which colour-blind readers can tell apart. Shapes and dashes differ as well.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
AFTER, BEFORE, GOAL, GREY = COLOURS[0], COLOURS[1], COLOURS[2], "#666666"
_DASHES = ("-", "--", "-.", ":", (0, (7, 2)), (0, (3, 1, 1, 1, 1, 1)))
USUAL_KINDS, FOR_PAPERS = ("png", "svg"), ("png", "svg", "pdf")
_OPTIONS: dict[str, Any] = {
    "png": {"pil_kwargs": {"compress_level": 2}},
    "svg": {"metadata": {"Date": None}},
    "pdf": {"metadata": {"CreationDate": None}},
}
# Text stays text, which can be searched and edited. Publishers refuse the default Type 3 fonts.
_STYLE = {"svg.hashsalt": "psstune", "svg.fonttype": "none", "pdf.fonttype": 42}
_WIDTH_IN, _DPI = 6.8, 200


def new_figure(height_in: float, rows: int = 1, columns: int = 1, **layout: Any) -> tuple[Figure, list[Any]]:
    figure = Figure(figsize=(_WIDTH_IN, height_in), layout="constrained")
    axes = list(np.ravel(figure.subplots(rows, columns, **layout)))
    for each in axes:
        each.grid(color="#dddddd", linewidth=0.6)
        each.set_axisbelow(True)
        each.tick_params(labelsize=9)
        if each.name != "polar":
            each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def series(number: int) -> dict[str, Any]:
    return {"color": COLOURS[number % len(COLOURS)], "linestyle": _DASHES[number % len(_DASHES)]}


def plain(text: str) -> str:
    """Matplotlib reads $…$ as mathematics, and hides a legend entry that starts with _."""
    shown = printable(text if len(text) <= 40 else text[:39] + "…").replace("$", r"\$")
    return " " + shown if shown.startswith("_") else shown


def rendered(draw: Callable[[], Figure], kinds: Sequence[str] = USUAL_KINDS) -> dict[str, bytes]:
    """Draw a figure, and give it as a file of each kind. The user's matplotlibrc has no part in it."""
    files = {}
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        figure = draw()
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.set_dpi(_DPI)
        FigureCanvasAgg(figure)
        if layout := figure.get_layout_engine():  # once for all kinds, as it costs as much as the drawing
            layout.execute(figure)
        figure.set_layout_engine(None)
        for kind in kinds:
            figure.savefig(stream := io.BytesIO(), format=kind, dpi=_DPI, **_OPTIONS[kind])
            files[kind] = stream.getvalue()
    return files


def write(files: Mapping[str, bytes], stem: Path) -> None:
    for kind, content in files.items():
        write_atomically(stem.with_name(f"{stem.name}.{kind}"), content)


def save(draw: Callable[[], Figure], stem: Path) -> None:
    write(rendered(draw), stem)
