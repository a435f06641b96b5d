"""`margins`: how far each stabilizer is from instability."""

from collections.abc import Sequence
from dataclasses import dataclass

from psstune.base.errors import InputError, listing
from psstune.base.output import Record
from psstune.base.result import Result
from psstune.commands.designs import with_design
from psstune.commands.loading import working_on
from psstune.design.setup import SettingsSource
from psstune.reviewing.examiner import Examiner
from psstune.reviewing.findings import device_findings
from psstune.reviewing.stabilizer_margins import StabilizerMargins, margins_record
from psstune.running.workers import Progress
from psstune.simulator.grid.stabilizers import can_be_retuned
from psstune.study.reader import StudySource


@dataclass(frozen=True)
class MarginsResult(Result):
    stabilizers: Sequence[StabilizerMargins]

    def _record(self) -> Record:
        return margins_record(self.stabilizers)

    def _rows(self) -> list[Record]:
        return [each.record() for each in self.stabilizers]


def margins(
    study: StudySource,
    settings: SettingsSource = None,
    *,
    workers: int | None = None,
    progress: Progress | None = None,
) -> MarginsResult:
    """Find the worst margins, gains and phase of the settings' stabilizers, or else of the case's."""
    with working_on(study, workers, progress) as (setup, pool):
        tuned = with_design(setup, settings, pool)
        # A dyr file's records are whole devices, so they count as the case's own.
        named = [each.generator for each in tuned.settings if each.input != "record"] or tuned.equipped
        units = [name for name in named if can_be_retuned(*tuned.cases.find(name))]
        others = [
            f"{tuned.stabilizer_models(name)} of generator {name}" for name in named if name not in units
        ]
        if not units:
            cause = (
                f"margins are not found for {listing(others, 6)}, and the case has no other"
                if others
                else "the case has no"
            )
            raise InputError(
                f"{cause} stabilizer in service; give some with --settings", file=setup.study.source
            )
        found = Examiner(setup.without_outages(), pool, units).examine(tuned.settings)
    warnings = [*device_findings(found, tuned.cases), *tuned.warnings]
    if found.stabilizers and found.stabilizers[0].stable is False:
        warnings.insert(
            0, "The grid is unstable as it stands, whatever the margins are; `modes` shows where."
        )
    if others:
        warnings.append(f"These stay in service, but their margins are not found: {listing(others, 6)}.")
    return MarginsResult(found.stabilizers, loads=setup.loads, warnings=warnings)
