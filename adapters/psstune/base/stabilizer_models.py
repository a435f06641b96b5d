"""Which parameters of each stabilizer model are its gain and its lead-lag stages."""

from collections.abc import Mapping
from dataclasses import dataclass

LEAD_LAG = "lead-lag"


@dataclass(frozen=True)
class StabilizerModel:
    gains: tuple[str, ...]
    stages: tuple[tuple[str, str], ...]  # (lead, lag)
    others: tuple[str, ...]  # what a study or a settings file may set besides
    washout: tuple[str | None, str] | None = None  # (numerator, lag) of a washout that scales the gain

    @property
    def tunable(self) -> tuple[str, ...]:
        return (*self.gains, *(name for stage in self.stages for name in stage))

    @property
    def parameters(self) -> tuple[str, ...]:
        return (*self.tunable, *self.others)

    @property
    def output_limits(self) -> tuple[str, ...]:
        """The upper and the lower one; or just one, for both ways."""
        return tuple(name for name in self.others if name.endswith(("MAX", "MIN", "HLIM")))

    def washout_gain(self, values: Mapping[str, float]) -> float:
        """The washout's gain well above its corner frequency."""
        if self.washout is None or not values[self.washout[1]]:
            return 1.0
        numerator, lag = self.washout
        if numerator is None:
            return 1 / values[lag]
        return values[numerator] / values[lag] if values[numerator] else 1.0

    def refusals(self, lowest: Mapping[str, float], highest: Mapping[str, float]) -> list[str]:
        """What makes these values, or these bounds, unfit for a real device."""
        times = [name for name in lowest if name.upper().startswith("T")]
        found = [f"{name} is a time constant and cannot be negative" for name in times if lowest[name] < 0]
        if lowest.get("Tw") == 0:
            found.append("Tw must be above zero")
        for lead, lag in self.stages:
            if lowest.get(lag) == 0 and (highest.get(lead, 0) > 0 or highest[lag] > 0):
                found.append(
                    f"the lag {lag} can be zero under the lead {lead}, which no device can build; "
                    f"keep {lag} above zero, or set both to 0 to bypass the stage"
                )
        return found


_TWO_STAGES = (("T1", "T2"), ("T3", "T4"))
_DUAL_INPUT = StabilizerModel(
    ("K1", "K2"),
    (("T5", "T6"), ("T7", "T8"), ("T9", "T10")),
    ("T1", "T2", "T3", "T4", "LSMAX", "LSMIN"),
    ("T3", "T4"),
)
_PSS2_OTHERS = ("TW1", "TW2", "T6", "TW3", "TW4", "T7", "KS2", "KS3", "T8", "T9", "VSTMAX", "VSTMIN")

MODELS = {
    LEAD_LAG: StabilizerModel(("K",), _TWO_STAGES, ("Tw",)),
    "IEEEST": StabilizerModel(
        ("KS",),
        _TWO_STAGES,
        ("T5", "T6", "A1", "A2", "A3", "A4", "A5", "A6", "LSMAX", "LSMIN"),
        ("T5", "T6"),
    ),
    "STAB1": StabilizerModel(("K",), (("T1", "T3"), ("T2", "T4")), ("T", "HLIM"), (None, "T")),
    "ST2CUT": _DUAL_INPUT,
    "IEE2ST": _DUAL_INPUT,
    "PSS2A": StabilizerModel(("KS1",), _TWO_STAGES, _PSS2_OTHERS),
    "PSS2B": StabilizerModel(("KS1",), (*_TWO_STAGES, ("T10", "T11")), _PSS2_OTHERS),
}

_SPELLINGS = {name.lower(): name for model in MODELS.values() for name in model.parameters}


def parameter_name(word: str) -> str | None:
    """A stabilizer parameter's own spelling, from any letter case."""
    return _SPELLINGS.get(word.strip().lower())
