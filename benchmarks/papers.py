"""Every paper's study at its paper's settings."""

import numpy as np
from measuring import header, row
from search import tuned_modes

import psstune
from psstune.design.goal import squares
from psstune.linear.spectra.eigen import damping_ratios

# The four-algorithms paper's least damping ratios: section 8.1, and table 4 for the conventional design.
_FOUR_ALGORITHMS = {"conventional": 0.1339, "ga": 0.1867, "bga": 0.205, "pbil": 0.2095, "de": 0.227}


def _score(goal, modes):
    figures = [f"σ {modes.real.max():.3f}"] if goal.real_part else []
    figures += [f"ζ {damping_ratios(modes).min():.4f}"] if goal.damping_ratio else []
    return ", ".join(figures + ([f"J {squares(goal, modes):.2g}"] if goal.objective == "squares" else []))


def _ours(study, optimizer=None):
    result = psstune.tune(study, optimizer=optimizer)
    rules = (
        ""
        if result.goal_met or not any("guard" in each and "fails" in each for each in result.warnings)
        else ", guard broken"
    )
    return _score(result.study.goal, tuned_modes(result.scenarios)) + rules, f"{result.evaluations:,}"


def studies(_):
    header(
        "Command: `psstune tune …`",
        "The paper's",
        "Its printed settings, on our model",
        "Ours",
        "Evaluations",
    )
    tables = {table.name: table for table in psstune.reproduce().tables}
    for name in (entry["name"] for entry in psstune.available()["studies"]):
        if name in tables:
            study = psstune.load_study(name)
            tuned = [scenario.name for scenario in study.scenario if not scenario.check_only]
            printed = np.array(
                [cell.printed for cell in tables[name].cells if cell.scenario in tuned and not cell.misprint]
            )
            on_ours = tuned_modes(psstune.modes(study, name).scenarios)
            row(f"`{name}`", _score(study.goal, printed), _score(study.goal, on_ours), *_ours(study))
    for optimizer, score in _FOUR_ALGORITHMS.items():
        row(
            f"`four-algorithms --optimizer {optimizer}`",
            f"ζ {score:.4f}",
            "not printed",
            *_ours("four-algorithms", optimizer),
        )
