"""Simulates a unit's records with trial values, and never the same trial twice."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from psstune.base.errors import InputError
from psstune.records.experiment import Experiment, Rerun
from psstune.records.fitting.free_values import FreeValue, with_values
from psstune.running.workers import Workers
from psstune.simulator.grid.one_unit import unit_cases
from psstune.simulator.time_domain.recording import Run
from psstune.simulator.time_domain.simulation import run_together
from psstune.study.schema import Study
from psstune.study.unit import Unit

Values = tuple[float, ...]  # one for each free value
Runs = list[Run | InputError]  # one for each record
_SAME_SLOPES = 0.01  # within this share of each value


@dataclass
class Simulations:
    study: Study
    unit: Unit
    free: Sequence[FreeValue]
    experiments: Sequence[Experiment]
    workers: Workers
    count: int = 0
    _known: dict[tuple[Values, bool], Runs] = field(default_factory=dict)
    _anchors: list[Values] = field(default_factory=list)
    _quick: list[Rerun] = field(default_factory=list)

    def anchor_for(self, values: Values) -> Values:
        """Where to find the slopes: at values that have had them found, if any are close enough."""
        for anchor in self._anchors:
            if all(math.isclose(*pair, rel_tol=_SAME_SLOPES) for pair in zip(anchor, values, strict=True)):
                return anchor
        self._anchors.append(values)
        return values

    def unit_with(self, values: Values) -> Unit:
        return with_values(self.unit, dict(zip(self.free, values, strict=True)))

    def set_quick(self, reruns: Sequence[Rerun]) -> None:
        """How a quick run of each record is made. A full one is as `validate` makes it."""
        self._quick = list(reruns)

    def full(self, *trials: Values) -> list[Runs]:
        return self._runs(trials, [each.rerun() for each in self.experiments], is_full=True)

    def quick(self, *trials: Values) -> list[Runs]:
        return self._runs(trials, self._quick, is_full=False)

    def _runs(self, trials: Sequence[Values], patterns: Sequence[Rerun], is_full: bool) -> list[Runs]:
        wanted = {}
        for values in (each for each in trials if (each, is_full) not in self._known):
            try:
                wanted[values] = [
                    self._with(values, experiment, pattern)
                    for experiment, pattern in zip(self.experiments, patterns, strict=True)
                ]
            except InputError as error:
                self._known[values, is_full] = [error] * len(patterns)
        if wanted:
            tried = ", ".join(
                f"{each.name} {value:.4g}" for each, value in zip(self.free, trials[0], strict=True)
            )
            self.workers.progress("Fitting", self.count, None, f"runs; now at {tried}")
            by_record = self.workers.map(_run_trials, is_full, list(zip(*wanted.values(), strict=True)))
            self._known |= {
                (values, is_full): list(runs)
                for values, runs in zip(wanted, zip(*by_record, strict=True), strict=True)
            }
            self.count += len(wanted) * len(patterns)
        return [self._known[values, is_full] for values in trials]

    def _with(self, values: Values, experiment: Experiment, pattern: Rerun) -> Rerun:
        """Only the record's own scenario is built."""
        unit, place = self.unit_with(values), list(self.unit.scenarios).index(experiment.scenario)
        grid_pu, point = list(unit.scenarios.values())[place]
        alone = unit.model_copy(update={"grid_pu": (grid_pu,), "short_circuit_mva": None, "points": (point,)})
        (case,) = unit_cases(alone, self.study.folder, self.study.source).values()
        return replace(pattern, case=replace(case, loads=self.study.loads))


def _run_trials(is_full: bool, reruns: Sequence[Rerun]) -> Runs:
    """Run one record's trials. The quick ones go side by side, as they need no warnings."""
    if is_full:
        return [each.run() for each in reruns]
    runs = run_together([each.request() for each in reruns], reruns[0].tolerance)
    return [each if isinstance(each, InputError) else reruns[0].on_the_studys_clock(each) for each in runs]
