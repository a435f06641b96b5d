"""Repeated seeded runs of several optimizers at one budget, with statistics."""

import itertools
import statistics
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from psstune.base.errors import InputError, listing
from psstune.base.output import Record
from psstune.base.result import Result
from psstune.design.formulation import Formulation
from psstune.design.goal import as_users_read_it
from psstune.design.setup import Setup
from psstune.optimizers.interface import Score
from psstune.optimizers.search import Optimizer
from psstune.running.checkpoint import Journal
from psstune.running.workers import Workers
from psstune.study.schema import Goal, OptimizerChoice
from psstune.study.settings import Settings
from psstune.tuning.assessment import Assessed, Objective, landscape
from psstune.tuning.one_search import one_search, prepare
from psstune.tuning.searcher import Searcher

DEFAULT_BUDGET = 3_000


@dataclass(frozen=True)
class Trial:
    """One run. Its score is that of its settings, rounded as they would be written, on the full plant."""

    optimizer: str
    seed: int
    score: Score
    objective: float  # as users read it; the ITAE, or the caller's, has no penalty in it
    evaluations: int
    evaluations_to_goal: int | None
    seconds: float
    kept_the_rules: bool  # as the optimizer left it
    settings: Settings = field(repr=False)
    history: Sequence[tuple[int, float]] = field(repr=False)  # of the best objective, as users read it


@dataclass(frozen=True)
class CompareResult(Result):
    trials: Sequence[Trial]
    goal: Goal
    budget: int

    def by_optimizer(self) -> dict[str, list[Trial]]:
        return {
            name: list(group) for name, group in itertools.groupby(self.trials, lambda trial: trial.optimizer)
        }

    @property
    def best(self) -> dict[str, Settings]:
        """The settings of each optimizer's best run, by its label."""
        groups = self.by_optimizer().items()
        return {name: min(group, key=lambda trial: trial.score.rank).settings for name, group in groups}

    def histories(self) -> list[Record]:
        return [
            {"optimizer": trial.optimizer, "seed": trial.seed, "evaluations": count, "best_objective": best}
            for trial in self.trials
            for count, best in trial.history
        ]

    def runs(self) -> list[Record]:
        return [
            {
                "optimizer": trial.optimizer,
                "seed": trial.seed,
                "objective": trial.objective,
            }
            | {"goal_met": trial.score.goal_met, "acceptable": trial.score.acceptable}
            | {name: getattr(trial, name) for name in ("evaluations", "evaluations_to_goal", "seconds")}
            for trial in self.trials
        ]

    def rank_tests(self) -> list[Record]:
        """Mann and Whitney's two-sided test for each pair, with Holm's correction for their number."""
        from scipy.stats import mannwhitneyu

        order = {
            rank: place for place, rank in enumerate(sorted({trial.score.rank for trial in self.trials}))
        }
        places = {
            name: [order[trial.score.rank] for trial in group] for name, group in self.by_optimizer().items()
        }
        tests: list[Record] = []
        for first, second in itertools.combinations(places, 2):
            outcome = mannwhitneyu(places[first], places[second])
            wins = 1 - float(outcome.statistic) / (len(places[first]) * len(places[second]))
            tests.append(
                {
                    "first": first,
                    "second": second,
                    "first_wins": wins,
                    "p_value": float(np.nan_to_num(outcome.pvalue, nan=1)),
                }
            )
        highest = 0.0
        for done, test in enumerate(sorted(tests, key=lambda test: test["p_value"])):
            test["p_value_holm"] = highest = min(1.0, max(highest, (len(tests) - done) * test["p_value"]))
        return tests

    def _record(self) -> Record:
        summary = {
            "objective": self.goal.objective,
            "max_evaluations": self.budget,
            "optimizers": self._rows(),
        }
        return summary | {
            "rank_tests": self.rank_tests(),
            "runs": self.runs(),
        }

    def _rows(self) -> list[Record]:
        rows = []
        for name, group in self.by_optimizer().items():
            objectives = [trial.objective for trial in sorted(group, key=lambda trial: trial.score.rank)]
            to_goal = [trial.evaluations_to_goal for trial in group if trial.evaluations_to_goal]
            rows.append(
                {
                    "optimizer": name,
                    "runs": len(group),
                    "best": objectives[0],
                    "median": statistics.median(objectives),
                    "worst": objectives[-1],
                    "success_rate": statistics.fmean(trial.score.goal_met for trial in group),
                    "median_evaluations_to_goal": statistics.median(to_goal) if to_goal else None,
                    "median_evaluations": statistics.median(trial.evaluations for trial in group),
                    "median_seconds": statistics.median(trial.seconds for trial in group),
                    "mean": statistics.fmean(objectives),
                    "std": statistics.stdev(objectives)
                    if len(group) > 1 and np.isfinite(objectives).all()
                    else None,
                }
            )
        return rows


@dataclass(frozen=True)
class _Comparison:
    formulation: Formulation
    objective: Objective | None
    optimizers: dict[str, Optimizer]
    choice: OptimizerChoice


def compare(
    setup: Setup,
    optimizers: dict[str, Optimizer],
    objective: Objective | None,
    runs: int,
    overrides: Record,
    workers: Workers,
) -> CompareResult:
    study, choice = setup.study, setup.study.optimizer.model_copy(update=overrides)
    formulation, budget = Formulation(setup, workers, True), choice.max_evaluations or DEFAULT_BUDGET
    if not formulation.mapping.names:
        raise InputError("there is nothing to compare, as every parameter is fixed", file=study.source)
    prepare(formulation)
    choice = choice.model_copy(update={"max_evaluations": budget})
    jobs = [(name, choice.seed + run) for name in optimizers for run in range(runs)]
    comparison = _Comparison(formulation.alone(), objective, optimizers, choice)
    trials = workers.map(_trial, comparison, jobs, "Comparing", slow=True)

    warnings = []
    least = budget if study.goal.is_on_modes else budget - len(formulation.mapping.names)  # a gradient's cost
    if early := dict.fromkeys(t.optimizer for t in trials if t.evaluations < least and not t.score.goal_met):
        warnings.append(
            f"The stopping rules of {listing(early)} ended some runs before the budget was spent."
        )
    if penalized := dict.fromkeys(
        trial.optimizer for trial in trials if not (trial.kept_the_rules and trial.score.acceptable)
    ):
        warnings.append(
            f"Some runs of {listing(penalized)} end unstable or break a rule. "
            "Their gains were turned down where that mends it, as in tune"
            + ("; else the objective has a penalty." if study.goal.is_on_modes else ".")
        )
    if np.any(formulation.immovable_margins() < 1) and study.goal.modes == "all" and study.goal.is_on_modes:
        warnings.append(
            "The objective leaves out modes that miss the goal but that no settings can move; "
            "`tune` names them."
        )
    if study.goal.prefer != "margin":
        warnings.append("The comparison is on the objective, and leaves `prefer` aside.")
    if study.contingencies.n_minus_1 or setup.listed:
        warnings.append("The comparison covers the study's scenarios only, without its contingencies.")
    return CompareResult(trials, study.goal, budget, loads=setup.loads, warnings=[*warnings, *setup.warnings])


def _trial(comparison: _Comparison, job: tuple[str, int]) -> Trial:
    (name, seed), started = job, time.perf_counter()
    formulation, choice = comparison.formulation.alone(), comparison.choice.model_copy(update={"seed": seed})
    searcher = Searcher(comparison.optimizers[name], choice, formulation.goal, Workers(1), Journal())
    design = one_search(formulation, searcher, comparison.objective)[0]
    seconds = round(time.perf_counter() - started, 3)
    if isinstance(problem := landscape(formulation, comparison.objective), Assessed):
        (assessment,) = problem.assessor.assess(design.vector[None])
        score, objective = problem.score_of(assessment), problem.value(assessment)
    else:
        score = formulation.problem(full=True).score(design.vector)
        objective = as_users_read_it(formulation.goal, score.objective)
    effort = searcher.evaluations, searcher.evaluations_to_goal, seconds, searcher.kept_the_rules
    return Trial(name, seed, score, objective, *effort, design.settings, searcher.history_up_to(None))
