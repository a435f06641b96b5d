"""`acceptance`: a stabilizer's commissioning tests."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from psstune.base.errors import InputError, listing
from psstune.base.files import write_atomically
from psstune.base.output import Record, csv_text, json_text
from psstune.base.result import Result
from psstune.commands.designs import with_design
from psstune.commands.loading import equipped_units, working_on
from psstune.commands.out_folder import checked_replacement
from psstune.design.setup import SettingsSource, Setup
from psstune.reviewing.acceptance import acceptance_tests
from psstune.reviewing.acceptance.bench import SiteTest, by_unit, tests_record
from psstune.reviewing.examiner import Examiner
from psstune.reviewing.findings import not_checked, unpassed
from psstune.running.workers import Progress
from psstune.study.reader import Source, StudySource

FILES = ("acceptance.json", "acceptance.html")


@dataclass(frozen=True)
class AcceptanceResult(Result):
    tests: Sequence[SiteTest]

    @property
    def passed(self) -> bool:
        return all(each.check.passed for each in self.tests)

    def _record(self) -> Record:
        return tests_record(self.tests)

    def _rows(self) -> list[Record]:
        return [each.record() for each in self.tests]

    def write(self, folder: Path) -> None:
        write_atomically(folder / FILES[0], json_text(self.to_dict()))
        for name, stem, tests in by_unit(self.tests):
            for test in tests:
                for side, traces in (("on", test.on), ("off", test.off)):
                    if traces:
                        columns = [each if each == "time_s" else f"{each}:{name}" for each in traces]
                        rows = np.column_stack(list(traces.values())).round(9).tolist()
                        write_atomically(
                            folder / f"{test.check.key}-{stem}-{side}.csv", csv_text(columns, rows)
                        )


def acceptance(
    study: StudySource,
    settings: SettingsSource = None,
    *,
    unit: str | int | None = None,
    out: Source | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    progress: Progress | None = None,
) -> AcceptanceResult:
    """Run the commissioning tests. With `out`, write their traces and a page there.

    They are of the named unit, or else those of the settings or the study, or else all with a stabilizer.
    """
    with working_on(study, workers, progress) as (setup, pool):
        if out is not None:
            replacement = checked_replacement(Path(out), "acceptance", FILES, setup.files, overwrite)
        tuned = with_design(setup, settings, pool)
        named = [each.generator for each in tuned.settings] or [each.generator for each in tuned.sites]
        generators = equipped_units(tuned, named if unit is None else [str(unit)], "test")
        examiner = Examiner(setup.without_outages(), pool, generators)
        tests = acceptance_tests(
            tuned, generators, None if setup.study.unit else examiner.examine(tuned.settings), pool
        )
        if not tests:
            raise InputError(
                f"generator {listing(generators)} runs in none of the scenarios", file=setup.study.source
            )
        warnings = [*unpassed([each.check for each in tests]), *tuned.warnings]
        result = AcceptanceResult(tests, loads=setup.loads, warnings=warnings)
        if out is not None:
            from psstune.report.acceptance_page import write_acceptance

            with replacement.writing() as folder:
                result.write(folder)
                devices = {name: _described(tuned, name) for name in generators}
                write_acceptance(folder, setup, tests, devices, warnings, not_checked(setup, True), pool)
    return result


def _described(setup: Setup, generator: str) -> list[str]:
    case, unit = setup.cases.find(generator)
    return [
        f"{model}: "
        + ", ".join(f"{name} {value:g}" for name, value in row.items() if isinstance(value, float) and value)
        for model, row in case.stabilizers_in_service(unit)
    ]
