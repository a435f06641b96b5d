"""`modes`: the modes of each scenario."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from psstune.analysis.both_ways import one_way
from psstune.analysis.modal import ScenarioModes, scenario_modes, scenario_warnings
from psstune.base.errors import InputError
from psstune.base.output import Record
from psstune.base.result import Result
from psstune.commands.designs import with_design
from psstune.commands.loading import working_on
from psstune.design.goal import usual_listing
from psstune.design.setup import SettingsSource, Setup
from psstune.linear.spectra.eigen import LISTED_IN_FULL
from psstune.linear.spectra.modes import Mode
from psstune.linear.spectra.pairing import paired
from psstune.linear.spectra.region import MOST_DAMPING
from psstune.running.workers import Progress, Workers
from psstune.simulator.small_signal.spectrum import DENSE_LIMIT, Listing
from psstune.study.reader import StudySource
from psstune.study.schema import Goal

_ROOM = 0.1  # of damping ratio, above `below`, in which a mode's partner is looked for on a large grid


@dataclass(frozen=True)
class ModesResult(Result):
    scenarios: Sequence[ScenarioModes]
    goal: Goal
    against: Sequence[Sequence[Mode | None]] | None = None  # for each mode, the same one under other settings
    shapes: bool = False

    def _record(self) -> Record:
        records = [scenario.record(self.shapes) for scenario in self.scenarios]
        for record, partners in zip(records, self.against or (), strict=False):
            for mode, partner in zip(record["modes"], partners, strict=True):
                mode["against"] = partner and partner.record(self.shapes)
        return {"scenarios": records}

    def _rows(self) -> list[Record]:
        rows = []
        for scenario in self._record()["scenarios"]:
            for mode in scenario["modes"]:
                partner = mode.pop("against", None) or {}
                rows.append(
                    {
                        "scenario": scenario["name"],
                        **mode,
                        **{f"against_{key}": partner[key] for key in partner},
                    }
                )
        return rows


def listing_for(goal: Goal, all_eigenvalues: bool, below: float | None) -> Listing:
    if below is not None and not -1 < below <= 1:
        raise InputError(f"--below takes a damping ratio as a fraction, such as 0.1, not {below:g}")
    return replace(usual_listing(goal), in_full_up_to=DENSE_LIMIT, everywhere=all_eigenvalues, below=below)


def _with_partners(listing: Listing) -> Listing:
    """A mode under `below` may be above it with the other settings."""
    if listing.below is None:
        return listing
    region = replace(listing.region, damping_ratio=min(max(listing.below, 0) + _ROOM, MOST_DAMPING))
    return replace(listing, region=region, in_full_up_to=LISTED_IN_FULL, below=None)


def modes(
    study: StudySource,
    settings: SettingsSource = None,
    *,
    all_eigenvalues: bool = False,
    below: float | None = None,
    against: SettingsSource = None,
    shapes: bool = False,
    workers: int | None = None,
    progress: Progress | None = None,
) -> ModesResult:
    """The modes in the band, for each scenario. `against` sets each beside itself under other settings."""
    with working_on(study, workers, progress) as (setup, pool):
        listing = listing_for(setup.study.goal, all_eigenvalues, below)
        return _modes(setup, settings, listing, against, shapes, pool)


def _modes(
    setup: Setup,
    settings: SettingsSource,
    listing: Listing,
    against: SettingsSource,
    shapes: bool,
    workers: Workers,
) -> ModesResult:
    chosen = with_design(setup, settings, workers)
    scenarios, partners = scenario_modes(chosen, workers, listing), None
    warnings = [*scenario_warnings(scenarios), *chosen.warnings]
    if against is not None:
        other = with_design(setup, against, workers)
        pairs = zip(scenarios, scenario_modes(other, workers, _with_partners(listing), one_way), strict=True)
        partners = [paired(own.modes, theirs.modes) for own, theirs in pairs]
        warnings += other.settings_warnings
    return ModesResult(scenarios, setup.study.goal, partners, shapes, loads=setup.loads, warnings=warnings)
