"""What every limit has. The search, the rounding, the verdict and the report all ask the same class."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from psstune.base.arrays import Complexes, Floats, Indices
from psstune.base.errors import listing
from psstune.design.check import Check
from psstune.design.mapping import ParameterMap
from psstune.design.sites import Site
from psstune.design.trial import Trial
from psstune.linear.model.plant import Plant
from psstune.study.schema import Goal, Stabilizer

NONE = -1  # the site of a reading on the whole grid, or the scenario of one on a device alone
MODEST_EASING = 0.2  # of a reading, or of a bound's logarithm


@dataclass(frozen=True)
class Readings:
    """How one trial stands against one limit.

    A value is zero or more where the limit holds. Values are about the logarithm of a ratio, so that a step
    weighs all limits alike.
    """

    values: Floats
    figures: Floats  # what a user would read: a gain, dB or degrees
    sites: Indices
    scenarios: Indices
    slopes: Callable[[Indices], Floats]  # of the chosen readings, by every value of the stabilizers
    anchors: Complexes | None = None  # the eigenvalue or frequency, which tells like readings apart
    magnified: Floats | float = 1.0  # the factor that each value has on it


@dataclass(frozen=True)
class Limit(ABC):
    KEY: ClassVar[str]  # in the study file
    TITLE: ClassVar[str]
    DEMAND: ClassVar[str] = ""  # in a report's sentence on the goal, with a place for the study's value
    FORM: ClassVar[str] = ".4f"  # of its figure
    IS_FLOOR: ClassVar[bool] = False
    ON_DEVICE: ClassVar[bool] = False  # it depends on one stabilizer alone, and on no eigenvalue
    NEEDS_EIGENVECTORS: ClassVar[bool] = False

    goal: Goal
    studied: Sequence[Complexes] = ()  # what `observe` gave in each scenario that is tuned on
    eased: Floats | float = 0.0  # added to the readings, for each site or for all

    @classmethod
    def applies(cls, goal: Goal, sites: Sequence[Site]) -> bool:
        return any(math.isfinite(site.limit(goal, cls.KEY)) for site in sites)

    @classmethod
    def demands(cls, goal: Goal, tables: Sequence[Stabilizer]) -> list[str]:
        """The limit in words, as the goal sets it and as single stabilizers' tables do."""
        given = [(getattr(goal, cls.KEY), "")]
        given += [(each.limits.get(cls.KEY), f" at generator {listing(each.generators)}") for each in tables]
        return [cls.DEMAND.format(value) + where for value, where in given if value and cls.DEMAND]

    @classmethod
    def observe(cls, goal: Goal, mapping: ParameterMap, plant: Plant) -> Complexes:
        """What the limit needs to know of one scenario's open loop."""
        return np.empty(0, complex)

    @classmethod
    def frequencies(cls, goal: Goal, mapping: ParameterMap) -> Floats:
        """The frequency of each row that `observe` gives, if it gives a column for each signal."""
        return np.empty(0)

    @abstractmethod
    def read(self, trial: Trial) -> Readings: ...

    def seen(self, anchor: complex) -> str:
        """Say in words where a reading with this anchor lies."""
        return ""

    def eased_setting(self, site: Site | None) -> float | tuple[float, float]:
        """Give the limit after a modest easing."""
        return float(f"{np.multiply(self.setting(site), 1 + MODEST_EASING):.2g}")

    def setting(self, site: Site | None) -> float | tuple[float, float]:
        """The limit, as the study gives it."""
        return site.limit(self.goal, self.KEY) if site else float(getattr(self.goal, self.KEY))

    def modest_easings(self, readings: Readings) -> Floats:
        """How much each reading might be eased. A verdict says how much damping that would bring."""
        return np.full(len(readings.values), MODEST_EASING)

    def values(self, readings: Readings) -> Floats:
        eased = self.eased[readings.sites] if isinstance(self.eased, np.ndarray) else self.eased
        return readings.values + eased

    def checks(self, trial: Trial) -> list[Check]:
        """Give the worst reading of each generator, or of the whole grid, as a check."""
        readings, checks = self.read(trial), []
        for number in np.unique(readings.sites):
            own = np.flatnonzero(readings.sites == number)
            worst = own[readings.values[own].argmin()]
            site = None if number == NONE else trial.mapping.sites[number]
            scenario = (
                None if readings.scenarios[worst] == NONE else trial.scenarios[readings.scenarios[worst]]
            )
            checks.append(
                Check(
                    self.KEY,
                    self.TITLE,
                    float(readings.figures[worst]),
                    self.setting(site),
                    float(readings.values[worst]),
                    site.generator if site else None,
                    scenario.name if scenario else None,
                    self.IS_FLOOR,
                    self.FORM,
                    seen="" if readings.anchors is None else self.seen(complex(readings.anchors[worst])),
                )
            )
        return checks


@dataclass(frozen=True)
class Ceiling(Limit):
    """A limit that one figure of each stabilizer must stay below."""

    ON_DEVICE = True

    @abstractmethod
    def figures(self, trial: Trial) -> tuple[Floats, Callable[[], Floats]]:
        """Each site's figure, and what gives the slopes of their logarithms."""

    def read(self, trial: Trial) -> Readings:
        limits = np.array([site.limit(self.goal, self.KEY) for site in trial.mapping.sites])
        sites = np.flatnonzero(np.isfinite(limits) & [not site.is_left_out for site in trial.mapping.sites])
        figures, log_slopes = self.figures(trial)
        values = np.log(limits[sites] / (figures[sites] + 1e-12))
        scenarios = np.full(len(sites), NONE)
        return Readings(values, figures[sites], sites, scenarios, lambda rows: -log_slopes()[sites[rows]])
