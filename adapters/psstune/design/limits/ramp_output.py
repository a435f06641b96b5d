"""How far each stabilizer moves the voltage reference when its unit's power is ramped."""

from collections.abc import Callable

from psstune.base.arrays import Floats
from psstune.design.limits.base import Ceiling
from psstune.design.trial import Trial
from psstune.linear.feedback.slow_output import power_ramp


class RampOutput(Ceiling):
    KEY, TITLE = "max_ramp_output_pu", "Ramp output (pu)"
    DEMAND = "ramp output ≤ {:g} pu"

    def figures(self, trial: Trial) -> tuple[Floats, Callable[[], Floats]]:
        ramps = [power_ramp(site.duty.size) for site in trial.mapping.sites]
        outputs, slopes = trial.mapping.largest_outputs(trial.values, ramps)
        return outputs, lambda: slopes
