"""How far each stabilizer moves the voltage reference when the grid's frequency falls."""

from collections.abc import Callable

from psstune.base.arrays import Floats
from psstune.design.limits.base import Ceiling
from psstune.design.trial import Trial
from psstune.linear.feedback.slow_output import frequency_fall


class FrequencyOutput(Ceiling):
    KEY, TITLE = "max_frequency_output_pu", "Frequency output (pu)"
    DEMAND = "frequency output ≤ {:g} pu"

    def figures(self, trial: Trial) -> tuple[Floats, Callable[[], Floats]]:
        falls = [frequency_fall(site.inertia_s) for site in trial.mapping.sites]
        outputs, slopes = trial.mapping.largest_outputs(trial.values, falls)
        return outputs, lambda: slopes
