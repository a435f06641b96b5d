"""With modes = "own", any other mode must end at the target, or little below where it was."""

from collections.abc import Sequence

import numpy as np

from psstune.base.arrays import Floats, Mask
from psstune.base.errors import listing
from psstune.design.check import Check
from psstune.design.goal import WEAK_DAMPING, margin_of
from psstune.design.limits.base import Readings
from psstune.design.limits.floors import Floors
from psstune.design.sites import Site
from psstune.design.trial import Trial
from psstune.linear.spectra.pairing import paired
from psstune.study.schema import Goal


class Harm(Floors):
    KEY, TITLE = "max_harm", "Harm to other modes"

    @classmethod
    def applies(cls, goal: Goal, sites: Sequence[Site]) -> bool:
        return goal.modes == "own"

    def modest_easings(self, readings: Readings) -> Floats:
        """As much more harm as the default allows. A reading is a share of the target."""
        share = Goal().max_harm / (self.goal.damping_ratio or WEAK_DAMPING)
        return np.full(len(readings.values), share * readings.magnified)

    def eased_setting(self, site: Site | None) -> float:
        return round(self.goal.max_harm + Goal().max_harm, 6)

    def chosen(self, trial: Trial) -> Mask:
        return trial.modes.held

    def checks(self, trial: Trial) -> list[Check]:
        """A search can only track eigenvalues. A verdict has the modes' shapes, and pairs them by those."""
        most = self.goal.max_harm
        checks = [Check(self.KEY, self.TITLE, 0.0, most, 1.0)]
        for scenario, (after, before) in zip(trial.scenarios, trial.confirmed, strict=True):
            for mode, was in zip(after, paired(after, before), strict=True):
                if mode.is_led_by(trial.mapping.generators) or margin_of(self.goal, mode) >= 1:
                    continue
                earlier = was.damping_ratio if was else self.goal.damping_ratio or 1.0
                loss = earlier - mode.damping_ratio
                seen = (
                    f"the {mode.frequency_hz:.2f} Hz mode of generator {listing(mode.generators)} "
                    "is harmed, from "
                    f"{f'{earlier:.4f}' if was else 'above the target'} to {mode.damping_ratio:.4f}"
                )
                room = (most - loss) / (most or 1)
                checks.append(Check(self.KEY, self.TITLE, loss, most, room, None, scenario.name, seen=seen))
        return [min(checks, key=lambda check: check.room)]
