"""The figures."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter, StrMethodFormatter

from psstune.analysis.disturbances import Response
from psstune.analysis.modal import ScenarioModes
from psstune.analysis.screening import Screening
from psstune.design.goal import as_users_read_it, needed_shift, objective_title
from psstune.linear.feedback.phase import PHASE_FREQUENCIES_HZ
from psstune.linear.spectra.eigen import damping_ratios
from psstune.linear.spectra.modes import Mode
from psstune.report.style import AFTER, BEFORE, COLOURS, GOAL, GREY, new_figure, plain, series
from psstune.reviewing.stabilizer_margins import StabilizerMargins
from psstune.study.schema import Goal, Study
from psstune.tuning.comparison import CompareResult
from psstune.tuning.result import TuneResult

_MOST_SERIES = 6
_MOST_PANELS = 30


def s_plane(goal: Goal, after: Sequence[ScenarioModes], before: Sequence[ScenarioModes] = ()) -> Figure:
    if not before:
        return _s_plane(goal, [("Modes", after, AFTER, "o")], 3.0)
    return _s_plane(goal, [("Before", before, BEFORE, "x"), ("After", after, AFTER, "o")], 3.0)


def s_plane_of_designs(goal: Goal, designs: Mapping[str, Sequence[ScenarioModes]]) -> Figure:
    looks = zip(designs.items(), itertools.cycle(COLOURS), itertools.cycle("xo^s+Dv*"))
    return _s_plane(
        goal, [(plain(label), own, colour, marker) for (label, own), colour, marker in looks], 3.8
    )


def _s_plane(
    goal: Goal, sides: Sequence[tuple[str, Sequence[ScenarioModes], str, str]], height_in: float
) -> Figure:
    """Each side has a label, its scenarios, a colour and a marker."""
    figure, (axes,) = new_figure(height_in)
    values = [
        np.array([mode.eigenvalue for each in side[1] for mode in each.modes], complex) for side in sides
    ]
    both = np.concatenate([*values, [0]])
    # A few heavily damped modes would squeeze the ones that matter into a corner.
    least = [each.modes[0].damping_ratio for side in sides for each in side[1] if each.modes]
    weak = both[
        damping_ratios(both) <= max(0.25, 1.5 * (goal.damping_ratio or 0), *(1.1 * each for each in least))
    ]
    left = 1.15 * min(weak.real.min(), 1.5 * (goal.real_part or 0), -1)
    low, high = goal.band_hz
    if goal.has_target:
        frequencies = np.linspace(low, high, 200)
        edge = -needed_shift(goal, 1j * math.tau * frequencies)
        axes.fill_betweenx(
            frequencies,
            left,
            np.maximum(edge, left),
            color=GOAL,
            alpha=0.13,
            linewidth=0,
            label="Goal region",
        )
        axes.plot(edge, frequencies, color=GOAL, linewidth=1)
    for own, (label, _, colour, marker) in zip(values, sides, strict=True):
        style = {"color": colour, "marker": marker, "fillstyle": "none", "markeredgewidth": 1.2}
        axes.plot(own.real, own.imag / math.tau, linestyle="none", label=label, **style)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set(
        xlim=(left, max(both.real.max(), 0) - 0.06 * left),
        ylim=(0, max(1.2 * weak.imag.max() / math.tau, high / 2)),
    )
    hidden = int(np.sum((both.real < left) | (both.imag > math.tau * axes.get_ylim()[1])))
    axes.set_xlabel("Real part (1/s)" + (f"; {hidden} well-damped modes lie outside" if hidden else ""))
    axes.set_ylabel("Frequency (Hz)")
    figure.legend(loc="outside upper center", ncols=5, frameon=False)
    return figure


def mode_shapes(modes: Sequence[Mode]) -> Figure:
    figure, panels = new_figure(2.6, 1, len(modes), subplot_kw={"projection": "polar"})
    for axes, mode in zip(panels, modes, strict=True):
        opposing = sorted(
            (name for name, swing in mode.shape.items() if swing.real < -0.1),
            key=lambda name: mode.shape[name].real,
        )
        shown = list(dict.fromkeys([*opposing[:2], *mode.shape]))[:_MOST_SERIES]
        swings = [(name, swing) for name, swing in mode.shape.items() if name in shown and abs(swing) > 0.1]
        for number, (name, swing) in enumerate(swings):
            style = series(number) | {"marker": "osD^vP"[number], "markevery": [1], "markersize": 5}
            axes.plot([np.angle(swing)] * 2, [0, abs(swing)], label=plain(name), **style)
        axes.set(ylim=(0, 1.1), yticks=[0.5, 1], yticklabels=[], xticks=np.radians([0, 90, 180, 270]))
        axes.tick_params(labelsize=8, pad=1)
        axes.set_title(f"{mode.frequency_hz:.2f} Hz, ζ = {mode.damping_ratio:.3f}", fontsize=10)
        if swings:
            axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=2, frameon=False, fontsize=8)
    return figure


def _objective_axes(axes: Any, goal: Goal, shown: Sequence[float]) -> None:
    axes.set(xscale="log", xlabel="Evaluations")
    if goal.objective == "margin":
        axes.axhline(1, color=GREY, linestyle=":", linewidth=1.2, label="Goal")
        axes.set_ylabel("Margin on the targets")
        top = max([*shown, 1])
        axes.set_ylim(
            max(min([*shown, 0]), min(-0.5, 1.5 * max(shown, default=0))) - 0.05, top + 0.08 * abs(top)
        )
    elif not goal.is_on_modes:
        # A penalty would flatten all that follows it.
        best = min(shown, default=0)
        near = [each for each in shown if each <= best + 2 * abs(best)] or [1]
        room = 0.1 * (max(near) - best) + 0.02 * abs(best) + 1e-9
        axes.set(ylabel=f"Best {objective_title(goal)}", ylim=(best - room, max(near) + room))
    else:
        axes.set_yscale("symlog", linthresh=1e-4)
        axes.set(ylabel="Best sum of squares (0 meets the goal)", ylim=(-1e-5, None))


def convergence(history: Sequence[tuple[int, float]], study: Study) -> Figure:
    figure, (axes,) = new_figure(2.2)
    counts, objectives = zip(*history, strict=True)
    axes.step(
        counts,
        objectives,
        where="post",
        color=AFTER,
        marker="o",
        markevery=[-1],
        label=plain(study.optimizer.name),
    )
    _objective_axes(axes, study.goal, objectives)
    axes.legend(frameon=False)
    return figure


def comparison(result: CompareResult) -> Figure:
    """The median run of each optimizer, with the quartiles shaded."""
    figure, (axes,) = new_figure(4.0)
    counts, shown = np.unique(np.geomspace(1, result.budget, 200).round()), []
    for number, (name, trials) in enumerate(result.by_optimizer().items()):
        curves = []
        for trial in trials:
            at, best = np.reshape(trial.history, (-1, 2)).T * [[1], [as_users_read_it(result.goal, 1.0)]]
            reached = np.searchsorted(at, counts, side="right")
            curves.append(np.concatenate([[1e9], best])[reached])  # nothing yet is worse than anything
        quartiles = np.quantile(curves, [0.25, 0.5, 0.75], axis=0, method="nearest")
        good, middle, poor = as_users_read_it(result.goal, 1.0) * np.where(quartiles < 1e9, quartiles, np.nan)
        axes.step(counts, middle, where="post", label=plain(name), **series(number))
        axes.fill_between(
            counts, good, poor, step="post", color=series(number)["color"], alpha=0.15, linewidth=0
        )
        shown += good[np.isfinite(good)].tolist()
    axes.set_xlim(1, max(result.budget, 2))
    _objective_axes(axes, result.goal, shown)
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    return figure


def gain_margins(stabilizers: Sequence[StabilizerMargins], goal: Goal) -> Figure:
    figure, (margins, gains) = new_figure(1.2 + 0.24 * len(stabilizers), 1, 2, sharey=True)
    rows = np.arange(len(stabilizers))
    found = [each.gain_margin_db for each in stabilizers]
    bars = margins.barh(
        rows, [value if value and math.isfinite(value) else 0 for value in found], 0.65, color=AFTER
    )
    words = [
        "unstable" if value is None else f"{value:.1f}" if math.isfinite(value) else "unlimited"
        for value in found
    ]
    margins.bar_label(bars, words, padding=3, fontsize=8)
    margins.margins(x=0.15)
    margins.set_xlim(left=0)
    gains.scatter([each.peak_gain or np.nan for each in stabilizers], rows, color=AFTER)
    margins.set(yticks=rows, yticklabels=[plain(each.generator) for each in stabilizers], ylabel="Generator")
    margins.set_xlabel("Gain margin (dB)")
    margins.invert_yaxis()
    gains.set(xscale="log", xlabel="Peak gain (pu/pu)")
    gains.xaxis.set(major_formatter=StrMethodFormatter("{x:,g}"), minor_formatter=NullFormatter())
    if limit := goal.gain_margin_db:
        margins.axvline(limit, color=BEFORE, linestyle="--")
        margins.set_title(f"Limit: {limit:g}", fontsize=9, color=BEFORE)
    gains.set_xlim(gains.get_xlim()[0] / 10, gains.get_xlim()[1] * 10)
    return figure


def phases(stabilizers: Sequence[StabilizerMargins]) -> Figure:
    shown = stabilizers[:_MOST_PANELS]
    columns = 2 if len(shown) == 4 else min(3, len(shown))
    rows = math.ceil(len(shown) / columns)
    figure, panels = new_figure(1.1 + 1.5 * rows, rows, columns, sharex=True, sharey=True)
    for axes, each in zip(panels, shown, strict=False):
        axes.axhspan(-30, 30, color=GOAL, alpha=0.13, linewidth=0, label="Within 30° of pure damping")
        axes.plot(
            PHASE_FREQUENCIES_HZ,
            each.typical.lag_deg[: len(PHASE_FREQUENCIES_HZ)],
            color=BEFORE,
            linestyle="--",
            label="Uncompensated",
        )
        axes.plot(PHASE_FREQUENCIES_HZ, each.phase_deg, color=AFTER, label="Compensated")
        axes.set(xscale="log", xticks=[0.1, 0.3, 1, 2])
        axes.xaxis.set_major_formatter(ScalarFormatter())
        silent = ": no output" if np.isnan(each.phase_deg).all() else ""
        axes.set_title(f"Generator {plain(each.generator)}{silent}", fontsize=9)
    for unused in range(len(shown), len(panels)):
        panels[unused].set_visible(False)
        panels[unused - columns].tick_params(labelbottom=True)
    figure.supxlabel("Frequency (Hz)", fontsize=10)
    figure.supylabel("Phase of torque against speed (°)", fontsize=10)
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False, fontsize=9
    )
    return figure


def _name_generators(figure: Figure, axes: Any) -> None:
    entries = axes.get_legend_handles_labels()
    figure.legend(*entries, loc="outside right upper", title="Generator", frameon=False, fontsize=9)


def responses(runs: Sequence[tuple[str, Response]]) -> Figure:
    """A panel for each run, all showing the generators that swing most in the last."""
    figure, panels = new_figure(0.7 + 1.3 * len(runs), len(runs), sharex=True)
    swings = runs[-1][1].swings
    largest = sorted(swings, key=lambda name: -np.abs(swings[name]).max())[: len(COLOURS) - 2]
    for axes, (title, run) in zip(panels, runs, strict=True):
        for number, name in enumerate(largest):
            if name in run.swings:
                axes.plot(
                    run.columns["time_s"],
                    1e3 * run.swings[name],
                    linewidth=1.1,
                    label=plain(name),
                    **series(number),
                )
        axes.set_title(f"{plain(title)}: {run.summary}", fontsize=10, loc="left")
    panels[-1].set_xlabel("Time (s)")
    figure.supylabel("Swing in speed (10⁻³ pu)", fontsize=10)
    _name_generators(figure, panels[-1])
    return figure


def terminal_voltages(runs: Sequence[tuple[str, Response]], generators: Sequence[str]) -> Figure:
    """Draw a panel for each run, of those among these units that swing most in the last."""
    after = runs[-1][1]
    present = [name for name in generators if f"terminal_pu:{name}" in after.columns]
    figure, panels = new_figure(2.1, 1, len(runs), sharey=True)
    for axes, (title, run) in zip(panels, runs, strict=True):
        for number, name in enumerate(sorted(present, key=after.voltage_swing, reverse=True)[:_MOST_SERIES]):
            axes.plot(
                run.columns["time_s"],
                run.columns[f"terminal_pu:{name}"],
                linewidth=1.1,
                label=plain(name),
                **series(number),
            )
        axes.set_title(title, fontsize=10, loc="left")
        axes.set_xlabel("Time (s)")
    panels[0].set_ylabel("Terminal voltage (pu)")
    _name_generators(figure, panels[-1])
    return figure


def outages(result: Screening) -> Figure:
    worst = [each for each in result.outages if each.damping_ratio is not None][:_MOST_PANELS]
    figure, (axes,) = new_figure(1.0 + 0.22 * len(worst))
    axes.barh([plain(each.name) for each in worst], [each.damping_ratio for each in worst], 0.65, color=AFTER)
    axes.set(xlabel="Least damping ratio in the band", ylabel="Outage")
    axes.invert_yaxis()
    return figure


def work_done(result: TuneResult) -> Figure:
    """Draw the least damping against the cost of the work that has been done."""
    work, given = result.work or (), result.as_given.weakest
    costs = np.cumsum([0, *(each.option.cost for each in work)])
    percents = 100 * np.array(
        [given[1].damping_ratio if given else np.nan, *(each.damping_ratio for each in work)]
    )
    figure, (axes,) = new_figure(1.9)
    axes.step(costs, percents, where="post", color=AFTER, marker="o")
    for step, point in enumerate(zip(costs, percents, strict=True)):
        label = str(step or "as given")
        axes.annotate(label, point, (0, 6), textcoords="offset points", ha="center", fontsize=8)
    if target := result.study.goal.damping_ratio:
        axes.axhline(100 * target, color=GOAL, linestyle="-.", linewidth=1, label="Target")
        figure.legend(loc="outside right upper", frameon=False, fontsize=9)
    axes.margins(x=0.06, y=0.25)
    axes.set(xlabel="Cost of the work done, with each step's number", ylabel="Least damping (%)")
    return figure
