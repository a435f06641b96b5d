"""`margins`: how far each stabilizer is from instability."""

from collections.abc import Sequence
from dataclasses import dataclass

from psstune.analysis.stabilizer_margins import PHASE_FREQUENCIES_HZ, StabilizerMargins, find_margins
from psstune.base.output import Record
from psstune.commands.result import Result
from psstune.design.setup import SettingsSource, Setup
from psstune.running.workers import Workers


@dataclass(frozen=True)
class MarginsResult(Result):
    stabilizers: Sequence[StabilizerMargins]

    def _record(self) -> Record:
        stabilizers = [
            each.record() | {"phase_deg": each.phase_deg.round(2).tolist()} for each in self.stabilizers
        ]
        frequencies = PHASE_FREQUENCIES_HZ.round(4).tolist()
        return {
            "stabilizers": stabilizers,
            "phase_frequencies_hz": frequencies,
        }

    def _rows(self) -> list[Record]:
        return [each.record() for each in self.stabilizers]


def margins(setup: Setup, settings: SettingsSource, workers: Workers) -> MarginsResult:
    chosen = setup.with_settings(settings)
    return MarginsResult(
        find_margins(setup, chosen.settings, workers), loads=setup.loads, warnings=chosen.warnings
    )
