"""Remembers a large grid as it was first solved with changed stabilizers, for the runs that come after.

Other settings of the same units move few of its modes, so only those are solved again.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from psstune.base.arrays import Complexes
from psstune.linear.spectra.eigen import Eigensystem
from psstune.linear.spectra.following import POINTS, UNMOVED, Relative
from psstune.linear.spectra.modes import Mode
from psstune.linear.spectra.region import Disc, Region
from psstune.linear.spectra.tearing import Couplings, Torn
from psstune.simulator.engine import cache
from psstune.simulator.small_signal.plant_cache import CODE_VERSION


@dataclass(frozen=True)
class Earlier:
    values: Complexes
    discs: tuple[Disc, ...]
    region: Region
    log_determinants: Complexes
    couplings: Couplings | None  # of the modes that involve the network
    modes: Sequence[Mode]

    @classmethod
    def of(cls, torn: Torn, found: Eigensystem, modes: Sequence[Mode]) -> "Earlier":
        assert found.region
        couplings = torn.couplings(found.searched_pairs) if found.searched_pairs else None
        discs = found.cleared + found.inherited
        return cls(found.values, discs, found.region, torn.log_determinants(POINTS), couplings, modes)

    @classmethod
    def load(cls, key: str) -> "Earlier | None":
        if (parts := cache.load_record("earlier settings", f"{key} {CODE_VERSION}")) is None:
            return None
        couplings = parts["couplings"]
        return cls(
            np.array(parts["values"], complex),
            tuple((centre, radius) for centre, radius in parts["discs"]),
            Region(**parts["region"]),
            np.array(parts["log_determinants"], complex),
            couplings and Couplings(**{name: np.array(each) for name, each in couplings.items()}),
            [Mode(**each) for each in parts["modes"]],
        )

    def store(self, key: str) -> None:
        cache.store_record("earlier settings", f"{key} {CODE_VERSION}", asdict(self))

    def relative(self, torn: Torn) -> Relative:
        """For the system that has the new settings."""
        unmoved = []
        if (tied := self.couplings) and len(tied.values):
            unmoved = tied.values[np.abs(torn.shifts(tied)) < UNMOVED].tolist()
        log_ratio = self.log_determinants - torn.log_determinants(POINTS)
        return Relative(self.values, self.discs, log_ratio, unmoved=tuple(unmoved), followed_in=self.region)

    def modes_at(self, values: Sequence[complex]) -> list[Mode]:
        """A repeated one comes as often as it is asked for."""
        wanted, modes = Counter(values), []
        for mode in self.modes:
            if wanted[mode.eigenvalue]:
                wanted[mode.eigenvalue] -= 1
                modes.append(mode)
        return modes
