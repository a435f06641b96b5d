"""Solves a scenario in each way that its data leave open, and says where the answers differ.

A signal within 0.0001 pu of a limit rests on it. A held output is constant, even if its limit follows the
voltage.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from psstune.base.errors import PsstuneError, listing
from psstune.base.findings import Finding
from psstune.base.output import Record
from psstune.linear.spectra.eigen import SPARSE_PAYS
from psstune.linear.spectra.following import Relative
from psstune.linear.spectra.modes import Mode
from psstune.simulator.grid.case import Case
from psstune.simulator.models.diagram import Way, Ways
from psstune.simulator.small_signal.other_plants import OpenWays
from psstune.simulator.small_signal.plant_cache import open_ways
from psstune.simulator.small_signal.spectrum import AsGiven, Listing, Spectrum, case_spectrum

# Two damping ratios differ in earnest if they are this far apart, and by this share of the larger.
_EARNEST_GAP, _EARNEST_SHARE = 0.005, 0.1
_MOST_NAMED = 5
_NOTICEABLE = 1e-3  # of damping ratio
_WORDS = {
    Way.HELD: ("the limits held", "with them free"),
    Way.FREE: ("the limits free", "with them held"),
    Way.OPEN: ("the deadbands open", "inside them"),
    Way.CURRENT: ("P as current", "as admittance"),
}

Counts = Callable[[Mode], bool]


@dataclass(frozen=True)
class OtherWay:
    """A scenario's modes in one of the other ways, or in several at once."""

    ways: Ways
    devices: dict[str, str]  # each with its generator
    spectrum: Spectrum | None  # None if it could not be solved


def _with(ways: Ways) -> str:
    return "with " + " and ".join(_WORDS[way][0] for way in ways)


def _resting(ways: Ways, devices: Iterable[str]) -> str:
    where = "Inside a deadband" if ways[0] is Way.OPEN else "On a limit"
    return f"{where}: {listing(devices, _MOST_NAMED)}."


@dataclass(frozen=True)
class Disagreement:
    """The usual linear model and another give different answers."""

    ways: Ways
    devices: Sequence[str]  # those that take most part in the weakest modes come first
    usual: "Answer"
    other: "Answer"

    @property
    def is_earnest(self) -> bool:
        """Tell whether the stability differs, or the least damping by much."""
        weaker, stronger = sorted((self.usual, self.other), key=lambda each: each.damping_ratio)
        gap, larger = stronger.damping_ratio - weaker.damping_ratio, abs(stronger.damping_ratio)
        is_far = weaker.weakest is not None and gap > max(_EARNEST_GAP, _EARNEST_SHARE * larger)
        return self.usual.stable != self.other.stable or is_far

    def record(self) -> Record:
        mode = self.other.weakest
        return {
            "way": " and ".join(self.ways),
            "stable": self.other.stable,
            "damping_ratio": mode and mode.damping_ratio,
            "frequency_hz": mode and mode.frequency_hz,
            "devices": list(self.devices),
        }

    def figures(self) -> str:
        return f"{_with(self.ways)} it is {self.other.words()}"

    def finding(self) -> Finding:
        return Finding(
            f"differs {_with(self.ways)}",
            f"A real swing lies between two linear models: {self.figures()}; "
            f"{_WORDS[self.ways[0]][1]} it is {self.usual.words()}. "
            f"{_resting(self.ways, self.devices)} Simulate it to tell.",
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


@dataclass(frozen=True)
class BothWays(Spectrum):
    """The usual linear model's modes, and those in each other way."""

    others: Sequence[OtherWay] = field(repr=False)
    disagreements: Sequence[Disagreement]  # those in earnest, and the weakest way if it is not the usual one

    @property
    def shown_stable(self) -> bool | None:
        """The stability, or None where the linear models disagree on it."""
        return self.stable if all(each.other.stable == self.stable for each in self.disagreements) else None

    @property
    def every_way(self) -> dict[Ways, Spectrum]:
        """The usual way's spectrum, and each other that could be solved."""
        return {(): self} | {each.ways: each.spectrum for each in self.others if each.spectrum}

    @property
    def stable_every_way(self) -> bool | None:
        found = {self.stable, *(each.spectrum and each.spectrum.stable for each in self.others)}
        return False if False in found else None if None in found else True

    @property
    def doubts(self) -> list[str]:
        """The warnings on limits and deadbands that change the answer in earnest, or that hide it."""
        found: list[str] = [
            each.finding()
            for each in self.disagreements
            if each.is_earnest and each.devices and Way.CURRENT not in each.ways
        ]
        for each in (each for each in self.others if each.spectrum is None):
            words = f"The modes could not be found {_with(each.ways)}, so a real swing may differ from these."
            resting = f" {_resting(each.ways, each.devices)}" if each.devices else ""
            found.append(Finding("way not solved", words + resting))
        return found


def in_each_way(solve: Callable[[Ways], Spectrum], ways: OpenWays, counts: Counts) -> BothWays:
    """Solve the usual way and each other one; and where several of them are weaker, those together too."""

    def solved(together: Ways) -> OtherWay:
        devices = {name: unit for way in together for name, unit in ways[way].items()}
        try:
            return OtherWay(together, devices, solve(together))
        except PsstuneError:
            return OtherWay(together, devices, None)

    def is_weaker(found: Spectrum | None) -> bool:
        return bool(found and Answer.of(found, counts).damping_ratio < first.damping_ratio - _NOTICEABLE)

    usual = solve(())
    first, others = Answer.of(usual, counts), [solved((way,)) for way in ways]
    if len(weaker := tuple(each.ways[0] for each in others if is_weaker(each.spectrum))) > 1:
        others.append(solved(weaker))
    answers = [(each, _disagreement(first, each, each.spectrum, counts)) for each in others if each.spectrum]
    least = min((answer.other.damping_ratio for _, answer in answers), default=1)
    shown = [
        answer
        for each, answer in answers
        if answer.is_earnest or (is_weaker(each.spectrum) and answer.other.damping_ratio == least)
    ]
    found = BothWays(**vars(usual), others=others, disagreements=shown)
    return replace(found, warnings=(*found.doubts, *usual.warnings))


def _disagreement(usual: Answer, way: OtherWay, spectrum: Spectrum, counts: Counts) -> Disagreement:
    other = Answer.of(spectrum, counts)
    modes = [mode for mode in (usual.weakest, other.weakest) if mode]
    parts = {
        device: max((mode.participation.get(unit, 0) for mode in modes), default=0)
        for device, unit in way.devices.items()
    }
    return Disagreement(way.ways, sorted(parts, key=lambda each: -parts[each]), usual, other)


def spectrum_taken(listing: Listing, case: Case, given: AsGiven | None, ways: Ways) -> Spectrum:
    """Find a case's modes in those of these ways that apply to it."""
    if ways := tuple(way for way in ways if way in open_ways(case)):
        # Only the weakest modes are compared, so a large grid need not list them all.
        region = replace(listing.region, outside=0.0)
        listing = Listing(region, min(listing.in_full_up_to, SPARSE_PAYS), below=listing.below)
    elif given and given.case is case:
        given = None
    return case_spectrum(listing, replace(case, ways=ways), given)


def both_ways(
    listing: Listing, case: Case, given: AsGiven | None = None, counts: Counts | None = None
) -> BothWays:
    """Find a case's modes in each way, and compare those that count: by default, the band's."""
    low, high = listing.region.band_hz
    counts = counts or (lambda mode: low <= mode.frequency_hz <= high)
    return in_each_way(partial(spectrum_taken, listing, case, given), open_ways(case), counts)


def one_way(listing: Listing, case: Case, relative: Relative | None = None) -> BothWays:
    """Find the usual linear model's modes alone, where no verdict rests on them."""
    return BothWays(**vars(case_spectrum(listing, case, relative)), others=(), disagreements=())
