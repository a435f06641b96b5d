"""Writes report.html: one file that works offline."""

import base64
import math
import shlex
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from psstune.analysis.disturbances import Simulation, run_disturbances
from psstune.analysis.modal import ScenarioModes
from psstune.base.files import write_atomically
from psstune.base.text import file_stems, printable
from psstune.commands.simulate import SimulationResult
from psstune.commands.tune import TuneResult
from psstune.design.goal import margin_of
from psstune.design.setup import Setup
from psstune.linear.modes import Mode
from psstune.report import figures, wording
from psstune.report.style import save
from psstune.running.workers import Progress, Workers
from psstune.study.schema import Goal

_SHAPES = 3


def with_report(setup: Setup, result: TuneResult, folder: Path, workers: Workers) -> TuneResult:
    """The settings are safe on disk by now, and a report that fails must not hide that."""
    try:
        before, after = run_disturbances([setup, setup.with_settings(result.settings)], workers)
        doubts = [warning for warning in after.warnings if not warning.startswith("In scenario")]
        doubts += [
            f"With these settings, disturbance '{r.name}' ends {r.summary}."
            for r in after.disturbances
            if r.unstable
        ]
        result = replace(
            result,
            warnings=[*doubts, *result.warnings],
            simulation=SimulationResult(**vars(after), loads=result.loads),
        )
        _write_report(folder, result, before, workers.progress)
    except Exception as error:
        return replace(
            result,
            warnings=[f"The report could not be written, but the results are: {error}", *result.warnings],
        )
    return result


def _write_report(folder: Path, result: TuneResult, before: Simulation, progress: Progress) -> None:
    """`result` carries the simulation with its settings, and `before` is that of the case as given."""
    goal = result.study.goal
    after = result.simulation.disturbances if result.simulation else []
    pairs = list(zip(before.disturbances, after, strict=True))
    worst = {"Before": _worst(goal, result.before), "After": _worst(goal, result.judged)}
    shaped = worst["After"] and worst["After"][0]
    weakest = sorted(shaped.modes, key=partial(margin_of, goal))[:_SHAPES] if shaped else []

    drawings: dict[str, Callable[[], Figure] | None] = {
        "s-plane": partial(figures.figure_of, result),
        "mode-shapes": partial(figures.mode_shapes, weakest) if weakest else None,
        "convergence": partial(figures.convergence, result) if result.history else None,
        "margins": partial(figures.gain_margins, result.margins, goal),
        "phases": partial(figures.phases, result.margins),
        "outages": partial(figures.outages, result.screening) if result.screening else None,
    }
    stems = [f"disturbance-{stem}" for stem in file_stems([response.name for response in after])]
    for stem, (old, new) in zip(stems, pairs, strict=True):
        drawings[stem] = partial(figures.responses, [("Before", old), ("After", new)])
    images = {}
    for number, (name, draw) in enumerate(drawings.items(), 1):
        progress("Drawing", number, len(drawings), "")
        if draw:
            svg = save(draw(), folder / "figures" / f"{number:02}-{name}")
            images[name] = "data:image/svg+xml;base64," + base64.b64encode(svg).decode()

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.filters |= {"number": _number, "right": ">{}".format}
    page = environment.get_template("report.html.j2").render(
        result=result,
        record=result.to_dict(),
        verdict=wording.verdict(result),
        goal=wording.goal_text(goal),
        misses=lambda mode: margin_of(goal, mode) < 1,
        worst=worst,
        settings=wording.settings_table(result.settings),
        shaped=shaped,
        disturbances=list(zip(stems, pairs, strict=True)),
        images=images,
        command=_command(result),
    )
    write_atomically(folder / "report.html", page)


def _worst(goal: Goal, scenarios: Sequence[ScenarioModes]) -> tuple[ScenarioModes, Mode] | None:
    modes = [(scenario, mode) for scenario in scenarios if not scenario.check_only for mode in scenario.modes]
    return min(modes, key=lambda each: margin_of(goal, each[1]), default=None)


def _number(value: float | None, form: str = ".3f") -> str:
    return (
        "–" if value is None else "unlimited" if math.isinf(value) else format(value, form).replace("-", "−")
    )


def _command(result: TuneResult) -> str:
    choice = result.study.optimizer
    budget = ["--max-evaluations", str(choice.max_evaluations)] if choice.max_evaluations else []
    return shlex.join(
        [
            "psstune",
            "tune",
            result.study.source,
            "--optimizer",
            choice.name,
            "--seed",
            str(choice.seed),
            *budget,
        ]
    )
