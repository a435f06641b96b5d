"""A recorded signal, with the fit of its ringdown drawn over it."""

import numpy as np
from matplotlib.figure import Figure

from psstune.records.ringdown import RingdownResult
from psstune.report.style import AFTER, BEFORE, GREY, new_figure, plain

_MOST_IN_TITLE = 2


def ringdown_figure(result: RingdownResult) -> Figure:
    """The whole record with the window shaded; and under it the window alone, if it has a swing."""
    column, swing, (start_s, end_s) = result.column, result.swing, result.window_s
    figure, panels = new_figure(4.8, 2, height_ratios=(1, 2)) if swing else new_figure(2.6)
    panels[0].plot(column.time_s, column.values, color=GREY, linewidth=0.7)
    panels[0].axvspan(start_s, end_s, color=AFTER, alpha=0.12, linewidth=0)
    title = "The record, with the window shaded" if swing else "No free swing in the shaded window"
    panels[0].set_title(title, fontsize=9, loc="left")
    if swing:
        margin_s = 0.05 * (end_s - start_s)
        near = (column.time_s > start_s - margin_s) & (column.time_s < end_s + margin_s)
        time_s = np.linspace(start_s, end_s, 4000)
        panels[1].plot(column.time_s[near], column.values[near], color=GREY, linewidth=0.9, label="Record")
        panels[1].plot(time_s, swing.curve(time_s), color=AFTER, linewidth=1.4, label="Fit")
        panels[1].plot(time_s, swing.trend(time_s), color=BEFORE, linewidth=1, linestyle="--", label="Trend")
        lines = [
            f"{mode.frequency_hz:.2f} Hz, damping ratio {mode.damping_ratio:.3f} "
            f"({mode.damping_range[0]:.3f} to {mode.damping_range[1]:.3f})"
            for mode in result.modes[:_MOST_IN_TITLE]
        ]
        panels[1].set_title("\n".join(lines), fontsize=9, loc="left")
        figure.legend(loc="outside lower center", ncols=3, frameon=False)
    for axes in panels:
        axes.ticklabel_format(useOffset=False)
    panels[-1].set_xlabel("Time from the first row (s)")
    figure.supylabel(plain(column.name) + (f" ({plain(column.unit)})" if column.unit else ""), fontsize=10)
    return figure
