"""How fast and how far the default optimizer gets, beside other optimizers and the papers' settings."""

import statistics
import time

import andes
import numpy as np
from measuring import LAST_RELEASE, command, header, last_release, row, tune, variant
from restraint import least_gain_studies, sum_of_peak_gains
from scipy.optimize import differential_evolution

import psstune
from psstune.base import bundled
from psstune.design.goal import as_users_read_it, margin, objective
from psstune.design.setup import set_up
from psstune.simulator.engine.load_models import with_loads_in_config
from psstune.simulator.grid.andes_format import andes_json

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


def _compared(scratch):
    """Each problem's title, its study, and what gives a run's figure."""
    for title, name, goal, _, unit in _PROBLEMS:
        yield title, variant(name, scratch, goal), lambda result, unit=unit: result["margin"] * unit
    for name, study in least_gain_studies(scratch):
        yield f"{name}: least gain", study, sum_of_peak_gains
    yield "Every outage: margin", _with_all_outages(scratch), lambda result: result["margin"]


def beside_last_release(scratch):
    """Medians over five seeds, as a search may end early on one. The two sides take turns."""
    header("Problem", "Figure", f"At {LAST_RELEASE}", "Time", f"Over {LAST_RELEASE}'s")
    sources = (None, last_release(scratch))
    for title, study, figure in _compared(scratch):
        for source in sources:  # so that no run pays for ANDES's code generation
            command("check", study, source=source)
        runs = [tune(study, scratch, "--seed", seed, source=each) for seed in range(5) for each in sources]
        figures = (statistics.median(figure(run.result) for run in runs[side::2]) for side in (0, 1))
        now, then = (statistics.median(run.seconds for run in runs[side::2]) for side in (0, 1))
        row(title, *(f"{each:.4g}" for each in figures), f"{now:.0f} s", f"{now / then:.2f}")


def stock_fault(case_file, events, duration_s, step_s, dyr=None):
    """Give the seconds that stock ANDES takes to load a case and simulate, and its rotors' speeds."""
    started = time.perf_counter()
    system = andes.load(
        str(case_file), addfile=dyr and str(dyr), setup=False, no_output=True, default_config=True
    )
    for model, device in events(system):
        system.add(model, device)
    system.setup()
    system.PFlow.run()
    config = system.TDS.config
    config.tf, config.tstep, config.no_tqdm, config.criteria = duration_s, step_s, 1, 0
    if not system.TDS.run():
        raise RuntimeError("stock ANDES did not reach the end")
    seconds, machines = time.perf_counter() - started, system.SynGen.get_all_idxes()
    speeds = system.dae.ts.x[:, system.SynGen.get("omega", machines, "a").astype(int)]
    return seconds, system.dae.ts.t, speeds, system.SynGen.get("M", machines)


def itae(scratch):
    """New England: a population beside stock ANDES, and the ITAE as the objective beside the margin."""
    studies = {}
    for name in ("margin", "itae"):
        text = bundled.studies()["new-england"].read_text(encoding="utf-8")
        studies[name] = scratch / f"{name}.toml"
        studies[name].write_text(text.replace('"margin"', f'"{name}"'), encoding="utf-8")
    fixed = scratch / "fixed.toml"
    fixed.write_text(text.replace("duration_s = 10", "duration_s = 10\nstep_s = 0.01"), encoding="utf-8")
    problem, printed = psstune.problem(fixed), psstune.read_settings("ga-j")
    spread = np.exp(0.3 * np.random.default_rng(0).standard_normal((40, len(problem.names))))
    population = np.clip(problem.vector(printed) * spread, problem.lower, problem.upper)
    case = set_up(psstune.load_study(fixed)).with_settings(printed).case
    (scratch / "case.json").write_text(andes_json(with_loads_in_config(case)), encoding="utf-8")

    def events(system):
        line = case.branch("26-29").lines[0]["idx"]
        yield "Fault", {"bus": 29, "tf": 1.0, "tc": 1.1, "xf": 0.01}  # it does not come out of a bolted one
        yield from (("Toggle", {"model": "Line", "dev": line, "t": at}) for at in (1.1, 2.1))

    stock = min(stock_fault(scratch / "case.json", events, 10, 0.01)[0] for _ in range(2))
    started = time.perf_counter()
    simulated = sum(np.isfinite(each.itae) for each in problem.assess(population))
    each = (time.perf_counter() - started) / simulated
    header("A fault of 10 s, at 10 ms", "Time", "Over stock ANDES")
    row("Stock ANDES", f"{stock:.2f} s", 1)
    row(f"One of {simulated} candidates", f"{each:.2f} s", f"{each / stock:.3f}")
    print()
    header("Objective", "ITAE, seeds 0 to 4", "Goal met", "Median time")
    for name, study in studies.items():
        runs = [tune(study, scratch, "--seed", seed) for seed in range(5)]
        itaes = (run.result["simulation"]["disturbances"][0]["itae"] for run in runs)
        met, seconds = sum(run.result["goal_met"] for run in runs), np.median([run.seconds for run in runs])
        row(f"`{name}`", ", ".join(f"{each:.4f}" for each in itaes), f"{met} of 5", f"{seconds:.0f} s")
