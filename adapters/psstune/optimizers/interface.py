"""What an optimizer sees of a problem: vectors, bounds and numbers to minimize."""

from dataclasses import dataclass
from typing import Annotated, NamedTuple, Protocol, runtime_checkable

from pydantic import BaseModel, ConfigDict, Field

from psstune.base import limits
from psstune.base.arrays import Complexes, Floats, Indices, Mask


class Score(NamedTuple):
    objective: float  # to minimize, with a penalty for each rule that is broken
    acceptable: bool  # no rule is broken
    goal_met: bool

    @property
    def rank(self) -> tuple[bool, float, bool]:
        """Lower is better. No objective makes up for a broken rule."""
        return not self.acceptable, self.objective, not self.goal_met

    def falls_short_of(self, other: "Score") -> bool:
        """It breaks a rule or misses the goal, where the other does not."""
        return (other.acceptable and not self.acceptable) or (other.goal_met and not self.goal_met)


@dataclass(frozen=True)
class LocalModel:
    """The smooth pieces of the objective near one point, with their slopes.

    A piece is a rule, which must be at least 0, or a term. Without weights, the smallest term is to be
    as large as it can. With them,  Σ (weight · max(0, 1 − term))²  is to be as small as it can.
    """

    score: Score
    gradient: Floats  # of the objective
    values: Floats
    slopes: Floats
    is_rule: Mask
    weights: Floats | None
    # Pieces have no fixed order. At the next point, a piece is the one of its family with the nearest anchor.
    families: Indices
    anchors: Complexes
    slacks: Indices | None = None  # rules with one number are one limit; without any, all are


@dataclass(frozen=True)
class Design:
    """A vector from a method that knows the plant, and which of its entries are gains."""

    vector: Floats
    gains: Indices


class Landscape(Protocol):
    @property
    def lower(self) -> Floats: ...

    @property
    def upper(self) -> Floats: ...

    @property
    def design(self) -> Design | None: ...

    @property
    def work(self) -> float:
        """About how many floating-point operations one evaluation takes."""

    def score(self, vector: Floats) -> Score: ...

    def local_model(self, vector: Floats) -> LocalModel: ...


@runtime_checkable
class Differenced(Landscape, Protocol):
    """An objective that has no slopes of its own, and is quicker for many candidates at once."""

    @property
    def guide(self) -> Landscape | None:
        """A cheap problem whose solution is a good start."""

    def scores(self, vectors: Floats) -> list[Score]: ...


class Options(BaseModel):
    """An optimizer is its options, with a `__call__(search, rng)` that runs it."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


Count = Annotated[int, Field(ge=1)]
Population = Annotated[int, Field(ge=2, le=limits.POPULATION)]
Probability = Annotated[float, Field(ge=0, le=1)]
Fraction = Annotated[float, Field(gt=0, le=1)]
NotNegative = Annotated[float, Field(ge=0)]
