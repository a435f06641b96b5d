"""The figures of one unit's sheet."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter
from scipy.optimize import linear_sum_assignment

from psstune.base.arrays import Complexes, Floats
from psstune.report.style import AFTER, BEFORE, COLOURS, GOAL, GREY, new_figure
from psstune.reviewing.acceptance.bench import SiteTest
from psstune.reviewing.gain_sweep import GainSweep
from psstune.reviewing.stabilizer_margins import CURVE_HZ, StabilizerMargins
from psstune.study.schema import Goal
from psstune.study.sweep import Sweep
from psstune.tuning.phase_first import Cap

_MOVES = 0.06  # 1/s; a mode that moves less belongs to other units
_LEFT_EDGE = -8.0  # 1/s, of a root locus
_PANELS = (
    ("step", "p_pu", "Step: power (pu)"),
    ("step", "terminal_pu", "Step: voltage (pu)"),
    ("triple-gain", "pss_pu", "Triple gain: output (pu)"),
    ("ramp", "terminal_pu", "Ramp: voltage (pu)"),
    ("frequency", "terminal_pu", "Frequency: voltage (pu)"),
    ("fault", "angle_deg", "Fault: rotor angle (°)"),
)


@dataclass(frozen=True)
class UnitSheet:
    margins: StabilizerMargins
    sweep: GainSweep
    cap: Cap | None
    tests: Sequence[SiteTest]
    measured: Sweep | None


def _legend(figure: Figure, columns: int) -> None:
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        entries.values(), entries, loc="outside upper center", ncols=columns, frameon=False, fontsize=8
    )


def phase_bands(sheet: UnitSheet, goal: Goal) -> Figure:
    figure, (axes,) = new_figure(2.7)
    curves = sheet.margins.curves.values()
    every_lag, sums = (
        np.array([each.lag_deg for each in curves]),
        np.array([each.phase_deg for each in curves]),
    )
    runs = ~np.isnan(sums).any(axis=1)
    for label, phases, colour, dashes in (
        ("Lag to be cancelled", every_lag[runs], BEFORE, "--"),
        ("Stabilizer's lead", (sums - every_lag)[runs], COLOURS[3], "-."),
        ("Their sum", sums[runs], AFTER, "-"),
    ):
        if len(phases):
            low, high = phases.min(axis=0), phases.max(axis=0)
            axes.fill_between(CURVE_HZ, low, high, color=colour, alpha=0.25, linewidth=0)
            axes.plot(CURVE_HZ, low, CURVE_HZ, high, color=colour, linestyle=dashes, linewidth=1, label=label)
    if sheet.measured and runs.any():
        hz, lags = np.array(sheet.measured.frequencies_hz), np.array(sheet.measured.phases_deg)
        lead = np.interp(np.log(hz), np.log(CURVE_HZ), (sums - every_lag)[runs].mean(axis=0))
        dots = {"linestyle": "none", "markersize": 3.5}
        axes.plot(hz, lags, marker="o", color=BEFORE, label="Measured lag", **dots)
        axes.plot(hz, lags + lead, marker="s", color=AFTER, label="Sum with the measured", **dots)
    if goal.phase_deg:
        (first, last), (low, high) = sheet.margins.phase_band_hz, goal.phase_deg
        axes.plot(
            [first, last, last, first, first], [low, low, high, high, low], color=GOAL, label="Phase limits"
        )
    if len(own := sheet.sweep.own_modes_hz):
        style = {"marker": "^", "linestyle": "none", "color": "black", "markersize": 5}
        axes.plot(
            own, np.full(len(own), 0.03), transform=axes.get_xaxis_transform(), label="Own modes", **style
        )
    axes.set(xscale="log", xlim=(0.1, 4), xticks=[0.1, 0.2, 0.5, 1, 2, 4])
    axes.set(xlabel="Frequency (Hz)", ylabel="Phase (°)")
    axes.xaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
    _legend(figure, 4 if sheet.measured else 5)
    return figure


def gain_choice(sheet: UnitSheet, goal: Goal) -> Figure:
    """The gain sweep, and beside it the root locus."""
    sweep, (figure, (axes, locus)) = sheet.sweep, new_figure(2.9, 1, 2)
    chosen = abs(sweep.chosen)
    gains = chosen * sweep.factors
    axes.plot(gains, sweep.own, color=AFTER, label="Its modes")
    axes.plot(gains, sweep.exciter, color=BEFORE, linestyle="--", label="Exciter's mode")
    axes.axvline(chosen, color="black", linewidth=1, label=f"Its gain, {sweep.chosen:.3g}")
    if sheet.cap:
        axes.axvline(sheet.cap.gain, color=GREY, linestyle=":", label=f"Cap: {sheet.cap.binding.key}")
    if goal.damping_ratio:
        axes.axhline(goal.damping_ratio, color=GOAL, linewidth=1, linestyle="-.", label="Target")
    axes.axhline(0, color="black", linewidth=0.6)
    axes.set_xscale("symlog", linthresh=max(chosen, 1e-3), linscale=0.7)
    ticks = [first * 10.0**power for power in range(-3, 6) for first in (1, 2, 5)]
    ticks = [each for each in ticks if chosen / 4 < each < gains[-1]]
    axes.set_xticks([0, *ticks[:: 1 + len(ticks) // 7]])
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.set(
        xlim=(0, gains[-1] or 1),
        xlabel=f"{sweep.parameter}, its size" if sweep.chosen < 0 else sweep.parameter,
        ylabel="Damping ratio",
    )
    _root_locus(locus, sweep, sheet.margins.crossing_hz, goal)
    _legend(figure, 4)
    return figure


def _branches(sweep: GainSweep, factors: Floats) -> Complexes:
    """A column for each eigenvalue, followed from one gain to the next."""
    rows = [sweep.loop.eigenvalues(factors[0])]
    for factor in factors[1:]:
        values = sweep.loop.eigenvalues(factor)
        rows.append(values[linear_sum_assignment(np.abs(rows[-1][:, None] - values) ** 2)[1]])
    return np.array(rows)


def _root_locus(axes: Any, sweep: GainSweep, crossing_hz: float | None, goal: Goal) -> None:
    factors = np.unique([*np.linspace(0, 1, 40), *np.geomspace(1, sweep.factors[-1], 50)])
    branches, at_setting = _branches(sweep, factors), int(np.searchsorted(factors, 1))
    top = 1.15 * max(goal.band_hz[1], min(crossing_hz or 0, 30))
    branches = branches[
        :, (np.abs(branches - branches[0]).max(axis=0) > _MOVES) & (branches.imag.max(axis=0) > 0.3)
    ]
    real, hz = branches.real, branches.imag / math.tau
    axes.plot(real, hz, color=GREY, linewidth=0.9)
    axes.scatter(real[0], hz[0], marker="x", color=BEFORE, label="No gain", zorder=3)
    square = {"marker": "s", "facecolors": "none", "edgecolors": AFTER, "linewidths": 1.4, "zorder": 3}
    axes.scatter(real[at_setting], hz[at_setting], label="At its gain", **square)
    axes.axvline(0, color="black", linewidth=0.6)
    if ratio := goal.damping_ratio:
        edge = -math.tau * top * ratio / math.sqrt(1 - ratio**2)
        axes.plot([0, edge], [0, top], color=GOAL, linewidth=1, linestyle="-.")
    right = max(1.0, 1.2 * real[: at_setting + 1].max(initial=0))
    axes.set(xlim=(_LEFT_EDGE, right), ylim=(0, top), xlabel="Real part (1/s)", ylabel="Frequency (Hz)")


def acceptance_traces(tests: Sequence[SiteTest]) -> Figure:
    (figure, panels), by_name = new_figure(3.3, 2, 3), {each.check.key: each for each in tests}
    for axes, (name, quantity, title) in zip(panels, _PANELS, strict=True):
        test = by_name[name]
        for label, traces, colour, dashes in (("Off", test.off, BEFORE, "--"), ("On", test.on, AFTER, "-")):
            if quantity in traces:
                style = {"color": colour, "linestyle": dashes, "linewidth": 1}
                axes.plot(traces["time_s"], traces[quantity], label=f"Stabilizer {label.lower()}", **style)
        if quantity in test.on and quantity in test.off and (span := np.ptp(test.on[quantity])):
            # A swing that grows without the stabilizer would flatten the trace with it.
            low, high = axes.get_ylim()
            axes.set_ylim(
                max(low, test.on[quantity].min() - 2 * span), min(high, test.on[quantity].max() + 2 * span)
            )
        axes.set_title(
            title if test.check.passed else f"{title}\n{test.check.result.upper()}", fontsize=8.5, loc="left"
        )
        axes.tick_params(labelsize=8)
        axes.ticklabel_format(useOffset=False)
    for axes in panels[3:]:
        axes.set_xlabel("Time (s)", fontsize=9)
    _legend(figure, 2)
    return figure
