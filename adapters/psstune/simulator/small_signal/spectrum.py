"""The modes of one case: all in the band, or on a large grid the weak ones."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial

import numpy as np

from psstune.base.arrays import Complexes, Mask
from psstune.base.errors import InputError
from psstune.base.findings import Finding, code_of
from psstune.base.output import Record
from psstune.linear.model.kron import kron_reduced
from psstune.linear.model.plant import Plant
from psstune.linear.spectra.eigen import (
    LISTED_IN_FULL,
    SPARSE_PAYS,
    Eigensystem,
    damping_ratios,
    dense_eigensystem,
    in_band,
    is_stable,
    participation_factors,
    sparse_eigensystem,
)
from psstune.linear.spectra.following import POINTS, Relative
from psstune.linear.spectra.modes import Mode, least_damped_first, modes_of
from psstune.linear.spectra.region import MOST_DAMPING, Disc, Region
from psstune.linear.spectra.tearing import Torn
from psstune.linear.spectra.worst_modes import deciding_eigenvalues
from psstune.simulator.engine import cache
from psstune.simulator.grid.case import Case
from psstune.simulator.small_signal.earlier_settings import Earlier
from psstune.simulator.small_signal.plant_cache import case_key, linearize_cached

DENSE_LIMIT = 10_000  # states
GROWS_OUTSIDE_THE_BAND = "grows outside the band"  # the code of that finding
ONLY_THE_WEAK_MODES = "only the weak modes"
_SPARSE_PAYS_BELOW = 0.25  # damping ratio
_NAMED_STATES = 3
MOST_CHANGED_UNITS = 4  # more move so many modes that a new search is as quick as following them


@dataclass(frozen=True)
class Spectrum:
    modes: tuple[Mode, ...]  # least damped first
    eigenvalues: Complexes = field(repr=False)  # all of them; of a large grid, the weak ones
    warnings: tuple[str, ...]
    stable: bool | None  # None if that was not established
    listed_below: float | None  # the damping ratio, unless every mode in the band is listed
    _cleared: tuple[Disc, ...] = field(default=(), repr=False, kw_only=True)  # where no eigenvalue is unknown
    # If the modes were followed, those discs hold only within this region.
    _followed_in: Region | None = field(default=None, repr=False, kw_only=True)


@dataclass(frozen=True)
class Listing:
    """Which modes to give."""

    region: Region  # those of a grid that is too large to list in full
    in_full_up_to: int = LISTED_IN_FULL  # states
    everywhere: bool = False  # outside the band too
    below: float | None = None  # a damping ratio, for a grid of any size


@dataclass(frozen=True)
class AsGiven:
    """A case before a few of its stabilizers were changed. A large grid's modes are followed from its own."""

    case: Case
    listing: Listing
    generators: Sequence[str]  # whose stabilizers differ

    @classmethod
    def of(cls, case: Case, listing: Listing, generators: Sequence[str]) -> "AsGiven | None":
        return cls(case, listing, generators) if 0 < len(generators) <= MOST_CHANGED_UNITS else None

    def relative(self, changed: Plant) -> Relative:
        known, plant = case_spectrum(self.listing, self.case), linearize_cached(self.case)
        old, new = (log_determinants(each, self.generators) for each in (plant, changed))
        return relative_of(known, old - new)


def torn_at(plant: Plant, generators: Sequence[str]) -> Torn:
    return Torn(plant.system, np.isin(np.array(plant.owners)[plant.owner], generators))


def log_determinants(plant: Plant, generators: Sequence[str]) -> Complexes:
    """At POINTS. The slow part is cached, and serves for any settings of these generators' stabilizers."""
    return torn_at(plant, generators).log_determinants(POINTS)


def relative_of(known: Spectrum, log_ratio: Complexes) -> Relative:
    """`log_ratio` is of the known system's characteristic polynomial over the new one's, at POINTS."""
    return Relative(known.eigenvalues, known._cleared, log_ratio, followed_in=known._followed_in)


def spectrum_of(plant: Plant, listing: Listing, given: AsGiven | Relative | None = None) -> Spectrum:
    """A large grid's modes are followed from what is `given`."""
    system, region, below = plant.system, listing.region, listing.below
    is_sparse = system.size > listing.in_full_up_to
    if below is not None:
        is_sparse |= system.size > SPARSE_PAYS and below <= _SPARSE_PAYS_BELOW
        region = Region(region.band_hz, max(below, 0))
        if is_sparse and below > MOST_DAMPING:
            raise InputError(f"with {system.size:,} states, --below can be at most {MOST_DAMPING}")
    if listing.everywhere:
        region = replace(region, outside=region.damping_ratio)

    def in_range(values: Complexes) -> Mask:
        return values.imag >= 0 if listing.everywhere else in_band(values, region.band_hz)

    def wanted(values: Complexes) -> Mask:
        return in_range(values) & (damping_ratios(values) < (np.inf if below is None else below))

    solve = partial(sparse_eigensystem, system, region, wanted)
    if not is_sparse:
        found = dense_eigensystem(system.dense()[0], wanted)
        modes = modes_of(plant, found.pairs)
    elif isinstance(given, AsGiven):
        found, modes = _followed(plant, listing, given, solve)
    else:
        found = solve(below is None, given, False)
        modes = modes_of(plant, found.pairs)
    warnings = list(plant.warnings)
    if found.region and below is None:
        below = found.region.damping_ratio
        modes = [mode for mode in modes if found.region.holds(np.array([mode.eigenvalue]))[0]]
        words = f"The grid is large, so the list is complete only below a damping ratio of {below:.3g}."
        warnings.append(Finding(ONLY_THE_WEAK_MODES, words))
    unlisted = found.values[~in_range(found.values) & (found.values.imag >= 0)]
    if not is_stable(unlisted):
        warnings.append(_unstable(plant, unlisted[unlisted.real.argmax()]))
    if not found.is_complete:
        warnings.append(
            "Not every eigenvalue outside the band could be accounted for, so stability is not shown."
        )
    return Spectrum(
        tuple(modes),
        found.values,
        tuple(warnings),
        found.stable,
        below,
        _cleared=found.cleared + found.inherited,
        _followed_in=found.region if found.inherited else None,
    )


def _followed(
    plant: Plant, listing: Listing, given: AsGiven, solve: Callable[[bool, Relative, bool], Eigensystem]
) -> tuple[Eigensystem, list[Mode]]:
    """From the same grid with earlier settings of these units, or else from the case as given."""
    torn = torn_at(plant, given.generators)
    earlier = Earlier.load(key := f"{torn.key} {plant.owners} {listing}")
    relative = earlier.relative(torn) if earlier else given.relative(plant)
    found = solve(listing.below is None, relative, earlier is None)
    modes = modes_of(plant, found.pairs)
    if earlier:
        return found, least_damped_first([*modes, *earlier.modes_at(found.unmoved)])
    if found.is_complete:
        Earlier.of(torn, found, modes).store(key)
    return found, modes


def _unstable(plant: Plant, value: complex) -> str:
    factors = participation_factors(plant.system, value)
    states = [plant.state_names[each] for each in np.argsort(-factors)[:_NAMED_STATES] if factors[each] > 0.3]
    return Finding(
        GROWS_OUTSIDE_THE_BAND,
        f"An eigenvalue outside the band is unstable: {value.real:+.3g} ± j{value.imag:.3g}. "
        f"It is mostly in {', '.join(states)}.",
    )


def case_spectrum(listing: Listing, case: Case, given: AsGiven | Relative | None = None) -> Spectrum:
    """Find a case's modes. A large grid's are kept in the cache, as several steps of a study need them."""
    plant = linearize_cached(case)
    if plant.system.size <= SPARSE_PAYS:
        return spectrum_of(plant, listing)
    if found := spectrum_in_cache(listing, key := case_key(case)):
        return found
    found = spectrum_of(plant, listing, given)
    codes = {"codes": [code_of(each) for each in found.warnings]}
    return _parsed(cache.store_record("spectra", f"{key} {listing}", asdict(found) | codes))


def bare_spectrum(plant: Plant, region: Region) -> Spectrum:
    """Find the eigenvalues that rank an outage, quickly, and without telling whose modes they are."""
    if plant.system.size > SPARSE_PAYS:
        found = sparse_eigensystem(kron_reduced(plant.system), region, with_worst=True)
        values, stable, below = found.values, found.stable, region.damping_ratio
    else:
        values = deciding_eigenvalues(plant.system, region.band_hz)
        stable, below = is_stable(values), None
    swings = values[in_band(values, region.band_hz)]
    modes = (Mode(each.real, each.imag) for each in swings[np.argsort(damping_ratios(swings))].tolist())
    return Spectrum(tuple(modes), values, plant.warnings, stable, below)


def spectrum_in_cache(listing: Listing, plant_key: str) -> Spectrum | None:
    parts = cache.load_record("spectra", f"{plant_key} {listing}")
    return _parsed(parts) if parts else None


def _parsed(parts: Record) -> Spectrum:
    return Spectrum(
        tuple(Mode(**each) for each in parts["modes"]),
        np.array(parts["eigenvalues"], complex),
        tuple(map(Finding, parts["codes"], parts["warnings"])),
        parts["stable"],
        parts["listed_below"],
        _cleared=tuple((centre, radius) for centre, radius in parts["_cleared"]),
        _followed_in=parts["_followed_in"] and Region(**parts["_followed_in"]),
    )
