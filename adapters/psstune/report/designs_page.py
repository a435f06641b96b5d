"""Writes several designs side by side: one page, with each table and figure also as a file for a paper."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from psstune.analysis.disturbances import Response
from psstune.base.files import write_atomically
from psstune.base.text import file_stems
from psstune.report import figures, paper_tables, wording
from psstune.report.html import drawn, write_page
from psstune.report.style import FOR_PAPERS, new_figure, plain, series
from psstune.reviewing.designs import Designs
from psstune.running.workers import Workers

_PANELS = 4


def write_designs(folder: Path, result: Designs, workers: Workers) -> None:
    """Write report.html, and the files under tables/ and figures/."""
    study, first = result.study, next(iter(result.designs.values()))
    tables = {
        "summary": [paper_tables.of_verdicts(result)],
        "settings": paper_tables.of_settings(result),
        "modes": paper_tables.of_modes(result),
        "responses": paper_tables.of_responses(result),
    }
    for table in (each for kind in tables.values() for each in kind):
        write_atomically(folder / "tables" / f"{table.stem}.csv", table.csv())
        write_atomically(folder / "tables" / f"{table.stem}.tex", table.latex())
    drawings: dict[str, Callable[[], Figure]] = {"s-plane": s_plane_of(result)}
    names = [each.name for each in study.disturbance]
    speeds = {f"speeds-{stem}": name for name, stem in zip(names, file_stems(names), strict=True)}
    for stem, name in speeds.items():
        runs = {
            label: run
            for label, each in result.designs.items()
            for run in each.disturbances
            if run.name == name
        }
        drawings |= {stem: partial(overlaid_speeds, runs)} if any(run.swings for run in runs.values()) else {}
    write_page(
        folder / "report.html",
        "designs",
        title=study.title or f"Designs side by side: {study.source}",
        result=result,
        goal=wording.goal_text(study.goal, study.stabilizer, False),
        tables=tables,
        speeds=speeds,
        images=drawn(drawings, {name: folder / "figures" / name for name in drawings}, workers, FOR_PAPERS),
        record=first.to_dict(),
    )


def s_plane_of(result: Designs) -> Callable[[], Figure]:
    sides = {label: each.scenarios for label, each in result.designs.items()}
    return partial(figures.s_plane_of_designs, result.study.goal, sides)


def overlaid_speeds(runs: Mapping[str, Response]) -> Figure:
    """Draw a panel for each of the generators that swing most, with each design's run in it."""
    # A run that loses step would flatten the others.
    in_step = [run for run in runs.values() if run.itae is not None] or list(runs.values())
    peaks = {name: max(np.abs(run.swings[name]).max() for run in in_step) for name in in_step[0].swings}
    shown = sorted(peaks, key=lambda name: -peaks[name])[:_PANELS]
    figure, panels = new_figure(0.9 + 1.25 * len(shown), len(shown), sharex=True)
    for axes, name in zip(panels, shown, strict=True):
        for number, (label, run) in enumerate(runs.items()):
            ending = "" if run.itae is not None else f" ({run.verdict})"
            style = series(number) | {"linewidth": 1.1, "label": plain(label) + ending}
            axes.plot(run.columns["time_s"], 1e3 * run.swings[name], **style)
        axes.set_ylim(np.array([-1.3e3, 1.3e3]) * max(peaks[name], 1e-9))
        axes.set_title(f"Generator {plain(name)}", fontsize=9, loc="left")
    panels[-1].set_xlabel("Time (s)")
    figure.supylabel(
        "Speed against the centre of inertia (10⁻³ pu)" if shown[2:] else "Speed (10⁻³ pu)", fontsize=10
    )
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False, fontsize=9
    )
    return figure
