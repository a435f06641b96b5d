"""Finds where a verdict depends on which way the linear model takes a limit or a deadband.

A signal within 0.0001 pu of a limit rests on it. A held output is constant, even if its limit follows the
voltage.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from psstune.base.errors import PsstuneError, listing
from psstune.base.output import Record
from psstune.linear.spectra.eigen import SPARSE_PAYS
from psstune.linear.spectra.modes import Mode
from psstune.simulator.grid.case import Case
from psstune.simulator.models.diagram import Way
from psstune.simulator.small_signal.other_plants import OtherPlant
from psstune.simulator.small_signal.plant_cache import case_key, other_plants_cached
from psstune.simulator.small_signal.spectrum import AsGiven, Listing, Spectrum, kept_spectrum

# Two damping ratios differ in earnest if they are this far apart, and by this share of the larger.
_EARNEST_GAP, _EARNEST_SHARE = 0.005, 0.1
_MOST_NAMED = 5
_WORDS = {
    Way.HELD: ("with the limits held", "with them free", "On a limit"),
    Way.FREE: ("with the limits free", "with them held", "On a limit"),
    Way.OPEN: ("with the deadbands open", "inside them", "Inside a deadband"),
}

Counts = Callable[[Mode], bool]


@dataclass(frozen=True)
class OtherWay:
    """A scenario's modes with every limit that a device rests on held, or with every deadband open."""

    way: Way
    devices: dict[str, str]  # each with its generator
    spectrum: Spectrum | None  # None if it could not be solved


@dataclass(frozen=True)
class Disagreement:
    """The usual linear model and another give different answers."""

    way: Way
    devices: Sequence[str]  # those that take most part in the weakest modes come first
    usual: "Answer"
    other: "Answer"

    @property
    def is_weaker(self) -> bool:
        return self.other.damping_ratio < self.usual.damping_ratio

    def record(self) -> Record:
        mode = self.other.weakest
        return {
            "way": self.way.value,
            "stable": self.other.stable,
            "damping_ratio": mode and mode.damping_ratio,
            "frequency_hz": mode and mode.frequency_hz,
            "devices": list(self.devices),
        }

    def figures(self) -> str:
        other, usual, _ = _WORDS[self.way]
        return f"{other} it is {self.other.words()}; {usual} it is {self.usual.words()}"

    def sentence(self) -> str:
        return (
            f"A real swing lies between two linear models: {self.figures()}. "
            f"{_WORDS[self.way][2]}: {listing(self.devices, _MOST_NAMED)}. Simulate it to tell."
        )


@dataclass(frozen=True)
class Answer:
    """What one linear model says."""

    stable: bool | None
    weakest: Mode | None  # in the band
    listed_below: float | None
    growing: complex | None  # the eigenvalue that grows fastest

    @classmethod
    def of(cls, found: Spectrum, counts: Counts) -> "Answer":
        weakest = min(filter(counts, found.modes), key=lambda mode: mode.damping_ratio, default=None)
        growing = found.eigenvalues[found.eigenvalues.real.argmax()] if found.stable is False else None
        return cls(found.stable, weakest, found.listed_below, growing)

    @property
    def damping_ratio(self) -> float:
        """The least; or what it is known to be above."""
        if self.weakest:
            return self.weakest.damping_ratio
        return 1.0 if self.listed_below is None else self.listed_below

    def words(self) -> str:
        words = {True: "stable", False: "unstable", None: "of unknown stability"}[self.stable]
        if self.growing is not None and self.damping_ratio >= 0:
            words += f" at {self.growing.real:+.3g} ± j{abs(self.growing.imag):.3g}"
        if mode := self.weakest:
            return f"{words}, with a damping ratio of {mode.damping_ratio:.4f} at {mode.frequency_hz:.2f} Hz"
        below = "" if self.listed_below is None else f" below {self.listed_below:.3g}"
        return f"{words}, with no mode{below}"


def other_ways(wanted: Listing, case: Case, given: AsGiven | None = None) -> tuple[OtherWay, ...]:
    """Empty if no device rests on a limit or inside a deadband."""
    # Only the weakest modes are compared, so a large grid need not list them all.
    quick = replace(wanted, in_full_up_to=min(wanted.in_full_up_to, SPARSE_PAYS), everywhere=False)
    quick = replace(quick, region=replace(quick.region, outside=0.0))  # where only stability counts

    def spectrum(other: OtherPlant) -> Spectrum | None:
        if other.plant is None:
            return None
        try:
            return kept_spectrum(other.plant, quick, lambda: f"{case_key(case)} {other.way}", given)
        except PsstuneError:
            return None

    return tuple(OtherWay(each.way, each.devices, spectrum(each)) for each in other_plants_cached(case))


def disagreements(usual: Spectrum, others: Sequence[OtherWay], counts: Counts) -> list[Disagreement]:
    """Where the stability differs, or in earnest the least damping of the modes that count."""
    found, first = [], Answer.of(usual, counts)
    for other in others:
        if other.spectrum is None:
            continue
        second = Answer.of(other.spectrum, counts)
        if first.stable != second.stable or _differ_in_damping(first, second):
            modes = [mode for mode in (first.weakest, second.weakest) if mode]
            parts = {
                device: max((mode.participation.get(unit, 0) for mode in modes), default=0)
                for device, unit in other.devices.items()
            }
            found.append(Disagreement(other.way, sorted(parts, key=lambda each: -parts[each]), first, second))
    return found


def _differ_in_damping(first: Answer, second: Answer) -> bool:
    weaker, stronger = sorted((first, second), key=lambda each: each.damping_ratio)
    gap, larger = stronger.damping_ratio - weaker.damping_ratio, abs(stronger.damping_ratio)
    return weaker.weakest is not None and gap > max(_EARNEST_GAP, _EARNEST_SHARE * larger)


def unsolved_warnings(others: Sequence[OtherWay]) -> list[str]:
    return [
        f"The modes could not be found {_WORDS[each.way][0]}, so a real swing may differ from these. "
        f"{_WORDS[each.way][2]}: {listing(each.devices, _MOST_NAMED)}."
        for each in others
        if each.spectrum is None
    ]
