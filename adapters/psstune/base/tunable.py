"""Which parameters of a stabilizer are its gain and its lead-lag stages."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

LEAD_LAG = "lead-lag"
PSS2_WASHOUTS = ("TW1", "TW2", "TW3", "T7")  # which are equal in the usual device
INPUT_LIMITS = ("VS1MAX", "VS1MIN", "VS2MAX", "VS2MIN")  # of a PSS2B, on the speed and on the power
RAMP_FILTER_COUNTS = ("M", "N")
RAMP_FILTER_ORDER = 8  # the most that M·N may be


@dataclass(frozen=True)
class FilterParts:
    """The parameters of a fixed filter. Each factor (a, b) stands for 1 + a·s + b·s²."""

    zeros: tuple[tuple[str, ...], ...]
    poles: tuple[tuple[str, ...], ...]


@dataclass(frozen=True)
class TunableParts:
    gains: tuple[str, ...]
    stages: tuple[tuple[str, str], ...]  # (lead, lag)
    others: tuple[str, ...]  # what a study or a settings file may set besides
    washout: tuple[str | None, str] | None = None  # (numerator, lag) of a washout that scales the gain
    filters: tuple[FilterParts, ...] = ()  # if any, one for each gain
    rebuilds_speed: bool = False  # from two inputs; its gain and stages act on that speed

    @property
    def tunable(self) -> tuple[str, ...]:
        return (*self.gains, *(name for stage in self.stages for name in stage))

    @property
    def parameters(self) -> tuple[str, ...]:
        return (*self.tunable, *self.others)

    @property
    def output_limits(self) -> tuple[str, ...]:
        """The upper and the lower one; or just one, for both ways."""
        limits = (name for name in self.others if name.endswith(("MAX", "MIN", "HLIM")))
        return tuple(name for name in limits if name not in INPUT_LIMITS)

    def washout_gain(self, values: Mapping[str, float]) -> float:
        """The washout's gain well above its corner frequency."""
        if self.washout is None or not values[self.washout[1]]:
            return 1.0
        numerator, lag = self.washout
        if numerator is None:
            return 1 / values[lag]
        return values[numerator] / values[lag] if values[numerator] else 1.0

    def objections(self, lowest: Mapping[str, float], highest: Mapping[str, float]) -> list[str]:
        """What makes these values, or these bounds, unfit for a real device."""
        times = [name for name in lowest if name.upper().startswith("T")]
        found = [f"{name} is a time constant and cannot be negative" for name in times if lowest[name] < 0]
        if lowest.get("Tw") == 0:
            found.append("Tw must be above zero")
        counts = {name: lowest[name] for name in RAMP_FILTER_COUNTS if name in lowest}
        found += [f"{name} must be a whole number, 0 or more" for name, n in counts.items() if n < 0 or n % 1]
        if math.prod(counts.values()) > RAMP_FILTER_ORDER:
            found.append(f"M·N cannot be more than {RAMP_FILTER_ORDER}")
        for lead, lag in self.stages:
            if lowest.get(lag) == 0 and (highest.get(lead, 0) > 0 or highest[lag] > 0):
                found.append(
                    f"the lag {lag} can be zero under the lead {lead}, which no device can build; "
                    f"keep {lag} above zero, or set both to 0 to bypass the stage"
                )
        return found

    def objections_to_change(
        self, present: Mapping[str, float], bounds: Mapping[str, tuple[float, float]]
    ) -> list[str]:
        """A stage that is left alone is not ours to find fault with."""
        touched = [
            name for stage in (*self.stages, RAMP_FILTER_COUNTS) if bounds.keys() & stage for name in stage
        ]
        ends = {name: (present[name],) * 2 for name in touched if name in present} | dict(bounds)
        return self.objections(*({name: pair[end] for name, pair in ends.items()} for end in (0, 1)))


TWO_STAGES = (("T1", "T2"), ("T3", "T4"))
LEAD_LAG_PARTS = TunableParts(("K",), TWO_STAGES, ("Tw",))

StabilizerModels = Mapping[str, TunableParts]  # by name, with LEAD_LAG among them


def parameter_name(word: str, models: StabilizerModels) -> str | None:
    """A stabilizer parameter's own spelling, from any letter case."""
    names = (name for parts in models.values() for name in parts.parameters)
    return next((name for name in names if name.lower() == word.strip().lower()), None)
