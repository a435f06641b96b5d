"""`sites`: the generators that could damp each weak mode."""

from collections.abc import Sequence
from dataclasses import dataclass

from psstune.analysis.both_ways import one_way
from psstune.analysis.modal import scenario_modes
from psstune.analysis.power_plants import PowerPlant
from psstune.analysis.siting import WeakMode, rank_sites
from psstune.base.output import Record
from psstune.base.result import Result
from psstune.commands.loading import working_on
from psstune.design.setup import Setup
from psstune.running.workers import Progress, Workers
from psstune.study.reader import StudySource


@dataclass(frozen=True)
class SitesResult(Result):
    modes: Sequence[WeakMode]

    @property
    def sites(self) -> list[str]:
        """The first choice for each weak mode, the weakest mode's first."""
        weakest_first = sorted(self.modes, key=lambda each: each.mode.damping_ratio)
        return list(dict.fromkeys(each.site for each in weakest_first if each.site))

    @property
    def plants(self) -> list[PowerPlant]:
        """The plants among the three best for any weak mode."""
        best = (each for mode in self.modes for each in (*mode.by_participation[:3], *mode.by_residue[:3]))
        return list(dict.fromkeys(each.plant for each in best))

    def _record(self) -> Record:
        return {
            "sites": self.sites,
            "modes": [each.record() for each in self.modes],
        }

    def _rows(self) -> list[Record]:
        return [
            {
                "scenario": each.scenario,
                "frequency_hz": each.mode.frequency_hz,
                "damping_ratio": each.mode.damping_ratio,
            }
            | vars(candidate)
            for each in self.modes
            for candidate in each.by_participation
        ]


def sites(study: StudySource, *, workers: int | None = None, progress: Progress | None = None) -> SitesResult:
    """Rank generators as stabilizer sites for each weak mode."""
    with working_on(study, workers, progress) as (setup, pool):
        return _sites(setup, pool)


def _sites(setup: Setup, workers: Workers) -> SitesResult:
    weak, warnings = rank_sites(setup, scenario_modes(setup, workers, solve=one_way), setup.study.goal)
    return SitesResult(weak, loads=setup.loads, warnings=warnings)
