"""`margins`: how far each stabilizer is from instability."""

from collections.abc import Sequence
from dataclasses import dataclass

from psstune.base.errors import listing
from psstune.base.output import Record
from psstune.base.result import Result
from psstune.design.setup import SettingsSource, Setup
from psstune.linear.feedback.phase import PHASE_FREQUENCIES_HZ
from psstune.review.stabilizer_margins import (
    StabilizerMargins,
    find_margins,
    saturation_warnings,
    torsion_warnings,
)
from psstune.running.workers import Workers
from psstune.simulator.models import STABILIZER_MODELS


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
    # A dyr file's records are whole devices, so they count as the case's own.
    is_whole = any(each.input == "record" for each in chosen.settings)
    setup, given = (chosen, ()) if is_whole else (setup, chosen.settings)
    found = find_margins(setup, given, workers)
    warnings = [*saturation_warnings(found), *torsion_warnings(found), *chosen.warnings]
    if found[0].stable is False:
        warnings.insert(
            0, "The grid is unstable as it stands, whatever the margins are; `modes` shows where."
        )
    others = [
        f"{model} of generator {unit.label}"
        for unit in setup.case.generators
        for model, _ in setup.case.stabilizers_in_service(unit)
        if unit.in_service and model not in STABILIZER_MODELS and not given
    ]
    if others:
        warnings.append(f"These stay in service, but their margins are not found: {listing(others, 6)}.")
    return MarginsResult(found, loads=setup.loads, warnings=warnings)
