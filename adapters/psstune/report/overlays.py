"""psstune's traces or modes, drawn over another tool's or over a record."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from psstune.records.agreement import ColumnAgreement, ModeAgreement
from psstune.records.validation import ValidateResult
from psstune.report.record_figures import record_overlay
from psstune.report.style import AFTER, BEFORE, GREY, new_figure, plain

_PANELS, _MOST_PAGES = 8, 12


def overlay(result: ValidateResult, page: int = 0) -> Figure:
    """The columns with the largest errors come first."""
    if result.records:
        return record_overlay(result.records[page], result.limit)
    if result.modes:
        return _modes(result.modes)
    worst_first = sorted(result.columns, key=lambda column: -column.error)
    return _traces(worst_first[page * _PANELS :][:_PANELS], result.limit)


def overlay_count(result: ValidateResult) -> int:
    return len(result.records) or min(math.ceil(len(result.columns) / _PANELS), _MOST_PAGES) or 1


def _traces(columns: Sequence[ColumnAgreement], limit: float) -> Figure:
    across = 1 if len(columns) < 4 else 2
    rows = math.ceil(len(columns) / across)
    figure, panels = new_figure(0.8 + 1.8 * rows, rows, across)
    for axes, column in zip(panels, columns, strict=False):
        is_sparse = len(column.reference[0]) < 200
        style = {"linestyle": "none", "marker": "o", "markersize": 2.5} if is_sparse else {"linestyle": "--"}
        axes.plot(*column.ours, color=AFTER, linewidth=1.2, label="psstune")
        axes.plot(*column.reference, color=BEFORE, linewidth=1.2, label="Reference", **style)
        axes.ticklabel_format(useOffset=False)
        over = ", over the limit" if column.error > limit else ""
        axes.set_title(f"{plain(column.name)}: {column.error:.2%}{over}", fontsize=9, loc="left")
    for unused in panels[len(columns) :]:
        unused.set_visible(False)
    figure.supxlabel("Time (s)", fontsize=10)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    return figure


def _modes(modes: Sequence[ModeAgreement]) -> Figure:
    figure, (axes,) = new_figure(4.4)
    theirs, ours = np.array([(mode.reference, mode.ours) for mode in modes]).T
    axes.plot(
        [theirs.real, ours.real], np.array([theirs.imag, ours.imag]) / math.tau, color=GREY, linewidth=0.8
    )
    axes.scatter(theirs.real, theirs.imag / math.tau, marker="x", color=BEFORE, label="Reference")
    axes.scatter(ours.real, ours.imag / math.tau, facecolors="none", edgecolors=AFTER, label="psstune")
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set(xlabel="Real part (1/s)", ylabel="Frequency (Hz)")
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure
