"""Sentences and rows that the report and the terminal share."""

import math
from collections import defaultdict

from psstune.base.tunable import LEAD_LAG
from psstune.commands.tune import TuneResult
from psstune.study.schema import Goal
from psstune.study.settings import Settings


def goal_text(goal: Goal) -> str:
    targets = [f"damping ratio ≥ {goal.damping_ratio:g}"] if goal.damping_ratio else []
    targets += [f"real part ≤ {goal.real_part:g} 1/s"] if goal.real_part else []
    limits = [f"gain margin ≥ {goal.gain_margin_db:g} dB"] if goal.gain_margin_db else []
    limits += (
        [f"high-frequency gain ≤ {goal.max_high_frequency_gain:g}"] if goal.max_high_frequency_gain else []
    )
    return "; ".join([f"{' and '.join(targets)} from {goal.band_hz[0]:g} to {goal.band_hz[1]:g} Hz", *limits])


def verdict(result: TuneResult) -> tuple[str, str]:
    """A headline, and the figures behind it."""
    # Rounded down, so that a near miss never reads as 1.000.
    figures = f"The margin is {math.floor(1000 * result.margin) / 1000:.3f}, where 1 just meets the targets"
    if result.worst["damping_ratio"] is not None:
        figures += (
            f". In the band: least damping ratio {result.worst['damping_ratio']:.4f}, largest "
            f"real part {result.worst['real_part']:.3f} 1/s"
        )
    stable = all(scenario.stable for scenario in result.judged)
    if not result.goal_met:
        return "Goal missed." if stable else "Goal missed, and the grid is unstable.", figures + (
            ". A rule is broken; see the warnings." if result.margin >= 1 else "."
        )
    if not stable:
        return "Goal met, but the grid stays unstable outside the band.", figures + "."
    return "Goal met.", figures + "."


def settings_table(settings: Settings) -> list[tuple[str, list[str], list[list[str]]]]:
    """For each model: its name, its columns after the generator, and its rows."""
    by_model = defaultdict(list)
    for setting in settings:
        cells: dict[str, str] = {"Input": setting.input} if setting.model == LEAD_LAG else {}
        cells |= {name: f"{value:.6g}" for name, value in setting.values.items()}
        by_model[setting.model].append((setting.generator, cells))
    tables = []
    for model, rows in by_model.items():
        names = [name for name in rows[0][1] if any(cells[name] != "0" for _, cells in rows)]
        tables.append(
            (model, names, [[generator, *(cells[name] for name in names)] for generator, cells in rows])
        )
    return tables
