"""How fast and how far the default optimizer gets, beside other optimizers and the papers' settings."""

import statistics

import numpy as np
from measuring import header, row, tune, variant
from scipy.optimize import differential_evolution

import psstune
from psstune.design.goal import as_users_read_it, margin, objective

# A margin of 1 reaches each target; the GA problem's is to be passed by a fifth.
_PROBLEMS = (
    ("GA: margin", "new-england", "damping_ratio = 0.2\nreal_part = -1.0", 1.2, 1),
    ("Tabu: σ", "tabu-j1", "real_part = -1.25", 1, -1.25),
    ("PSO, New England: σ", "pso-new-england-j1", "real_part = -2.1", 1, -2.1),
    ("PSO, New England: ζ", "pso-new-england-j2", "damping_ratio = 0.205", 1, 0.205),
    ("Tabu: ζ, guard 0.26", "tabu-j2", "damping_ratio = 0.26\nguard_damping_ratio = 0.26", 1, 0.26),
    ("Two-area: ζ, guard 0.3", "four-algorithms", "damping_ratio = 0.3\nguard_damping_ratio = 0.3", 1, 0.3),
)


def scipy_de(search, rng):
    """SciPy's defaults, but a population of about 100 and no polishing."""
    size = max(2, round(100 / len(search.lower)))
    differential_evolution(
        search.evaluate, search.bounds, popsize=size, maxiter=10**6, tol=0, polish=False, rng=rng
    )


def to_goal(scratch):
    study = variant("new-england", scratch, more="[optimizer]\nstop_at_goal = true")
    header(
        "Optimizer",
        "Seeds that meet the goal",
        "Median evaluations",
        "Range",
        "Median time",
        "Time over `gradient`'s",
    )
    fastest = None
    for optimizer, runs in (("gradient", 20), ("cmaes", 4), ("rcga", 2), (scipy_de, 2)):
        result = psstune.compare(study, [optimizer], runs=runs, max_evaluations=50_000)
        counts = [trial.evaluations for trial in result.trials]
        seconds = statistics.median(trial.seconds for trial in result.trials)
        fastest = fastest or seconds
        met = f"{sum(trial.score.goal_met for trial in result.trials)} of {runs}"
        spread = f"{min(counts):,}–{max(counts):,}"
        name = result.trials[0].optimizer
        row(
            f"`{name}`",
            met,
            f"{statistics.median(counts):,.0f}",
            spread,
            f"{seconds:.1f} s",
            f"{seconds / fastest:.0f}",
        )


def quality(scratch):
    header(
        "Problem",
        "To reach",
        "Seeds 0 to 4",
        "Reached",
        "Longest run",
        "Evaluations",
        "`cmaes`",
        "`rcga`",
        "`scipy_de`",
    )
    for title, name, goal, wanted, unit in _PROBLEMS:
        study = variant(name, scratch, goal)
        runs = [tune(study, scratch, "--seed", seed) for seed in range(5)]
        margins, budget = (
            [run.result["margin"] for run in runs],
            max(run.result["evaluations"] for run in runs),
        )
        others = psstune.compare(study, ["cmaes", "rcga", scipy_de], runs=1, max_evaluations=budget).runs()
        row(
            title,
            f"{wanted * unit:g}",
            ", ".join(f"{each * unit:.3f}" for each in margins),
            f"{sum(each >= wanted for each in margins)} of 5",
            f"{max(run.seconds for run in runs):.0f} s",
            f"{budget:,}",
            *(f"{other['objective'] * unit:.3f}" for other in others),
        )


def tuned_modes(scenarios):
    return np.array([mode.eigenvalue for each in scenarios if not each.check_only for mode in each.modes])


def against_printed(_):
    header("Study", "Objective", "Printed settings", "`gradient`")
    for name in ("pso-wscc-j1", "pso-wscc-j2", "hde-scheme3", "hde-scheme4", "hde-scheme5"):
        goal = psstune.load_study(name).goal
        printed = as_users_read_it(goal, objective(goal, tuned_modes(psstune.modes(name, name).scenarios)))
        ours = psstune.tune(name, optimizer="gradient").objective
        row(f"`{name}`", f"`{goal.objective}`", f"{printed:.3f}", f"{ours:.3f}")


def _with_all_outages(scratch):
    return variant("new-england", scratch, more="[contingencies]\nn_minus_1 = true")


def all_outages(scratch):
    study = _with_all_outages(scratch)
    goal = psstune.load_study(study).goal
    solved = [each for each in psstune.screen(study, "ga-j").outages if each.status == "solved"]
    printed = min(
        min(each.damping_ratio / goal.damping_ratio, each.real_part / goal.real_part) for each in solved
    )
    printed = min(printed, margin(goal, tuned_modes(psstune.modes(study, "ga-j").scenarios)))
    header("Settings", "Margin over the four scenarios and 35 outages", "Evaluations", "Time")
    row("The GA paper's", f"{printed:.3f}", "", "")
    for seed in range(5):
        run = tune(study, scratch, "--seed", seed)
        row(
            f"`n_minus_1`, seed {seed}",
            f"{run.result['margin']:.3f}",
            f"{run.result['evaluations']:,}",
            f"{run.seconds:.0f} s",
        )
