"""A field record, drawn with its simulation."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from psstune.base.arrays import Floats
from psstune.records.matches import LIMIT, ColumnMatch, RecordMatch
from psstune.report.style import AFTER, BEFORE, new_figure, plain

MOST_PANELS = 6
_MOST_POINTS = 2_000
_RECORDED = "#999999"


def worst_columns(match: RecordMatch, most: int) -> list[ColumnMatch]:
    """In the record's order."""
    least = sorted((each.moving_error for each in match.columns), reverse=True)[:most][-1]
    return [each for each in match.columns if each.moving_error >= least][:most]


def record_overlay(
    match: RecordMatch, limit: float = LIMIT, before: RecordMatch | None = None, is_compact: bool = False
) -> Figure:
    """`before` is the same record beside the model that a fit started from. A compact figure is one row."""
    columns = worst_columns(match, 3 if is_compact else MOST_PANELS)
    across = len(columns) if is_compact else 1 if len(columns) < 4 else 2
    rows = math.ceil(len(columns) / across)
    figure, panels = new_figure(1.55 if is_compact else 0.6 + 1.55 * rows, rows, across, sharex=True)
    earlier = {each.heading: each for each in before.columns} if before else {}
    for axes, column in zip(panels, columns, strict=False):
        axes.plot(*_thinned(column.time_s, column.recorded), color=_RECORDED, linewidth=1.0, label="Record")
        if old := earlier.get(column.heading):
            at_our_level = old.simulated - old.simulated[0] + column.simulated[0]
            style = {"color": BEFORE, "linestyle": "--", "linewidth": 1.0}
            axes.plot(*_thinned(old.time_s, at_our_level), label="Before the fit", **style)
        label = "Fitted" if before else "Simulation"
        axes.plot(*_thinned(column.time_s, column.simulated), color=AFTER, linewidth=1.2, label=label)
        axes.ticklabel_format(useOffset=False)
        names = [column.name] if is_compact else list(dict.fromkeys((column.heading, column.name)))
        over = ", too high" if column.result(limit) == "fail" else ""
        title = f"{_titled(names, 18 if across > 1 else 40)}: {column.moving_error:.1%} off{over}"
        axes.set_title(title, fontsize=8 if is_compact else 9, loc="left")
    for unused in panels[len(columns) :]:
        unused.set_visible(False)
    for axes in panels[len(columns) - across : len(columns)]:
        axes.tick_params(labelbottom=True)
        axes.set_xlabel("Time in the record (s)", fontsize=9)
    if not is_compact:
        figure.legend(
            *panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
        )
    return figure


def _titled(names: Sequence[str], longest: int) -> str:
    return " as ".join(plain(name if len(name) <= longest else name[: longest - 1] + "…") for name in names)


def _thinned(time_s: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Each stretch keeps its lowest and its highest row, so no spike is lost."""
    if len(values) <= _MOST_POINTS:
        return time_s, values
    stretches = np.array_split(np.arange(len(values)), _MOST_POINTS // 2)
    rows = np.unique([each[[values[each].argmin(), values[each].argmax()]] for each in stretches])
    return time_s[rows], values[rows]
