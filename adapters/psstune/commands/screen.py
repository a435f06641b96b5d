"""`screen`: the outages of the first scenario, worst first."""

from collections import Counter
from dataclasses import dataclass

from psstune.analysis.screening import Screening, outage_scenarios, screen_outages
from psstune.base.output import Record
from psstune.commands.result import Result
from psstune.design.setup import SettingsSource, Setup
from psstune.running.workers import Workers


@dataclass(frozen=True)
class ScreenResult(Screening, Result):
    @property
    def counts(self) -> dict[str, int]:
        found = Counter(outage.status for outage in self.outages)
        return dict.fromkeys(("solved", "islands", "diverged"), 0) | found

    def to_dict(self) -> Record:
        return {"outages": self._rows(), "warnings": list(self.warnings)}

    def _rows(self) -> list[Record]:
        return [dict(vars(outage)) for outage in self.outages]


def screen(setup: Setup, settings: SettingsSource, workers: Workers) -> ScreenResult:
    case, _, warnings = setup.with_settings(settings)
    found = screen_outages(setup, case, outage_scenarios(setup), workers)
    return ScreenResult(found.outages, [*warnings, *found.warnings])
