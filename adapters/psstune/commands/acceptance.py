"""`acceptance`: a stabilizer's commissioning tests."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from psstune.base.errors import InputError, listing
from psstune.base.files import write_atomically
from psstune.base.output import Record, csv_text, json_text
from psstune.base.result import Result
from psstune.base.text import file_stems
from psstune.design.setup import SettingsSource, Setup
from psstune.review.acceptance import Outcome, acceptance_tests, failure_warnings
from psstune.running.workers import Workers

FILES = ("acceptance.json", "acceptance.html")
ON_AN_EQUIVALENT = (
    "The acceptance tests ran on each unit behind its short-circuit reactance, not in the grid."
)


@dataclass(frozen=True)
class AcceptanceResult(Result):
    tests: Sequence[Outcome]
    devices: Mapping[str, Sequence[str]] = field(repr=False)  # each unit's stabilizer, in words

    @property
    def passed(self) -> bool:
        return all(each.passed for each in self.tests)

    def _record(self) -> Record:
        return {"passed": self.passed, "tests": self._rows()}

    def _rows(self) -> list[Record]:
        return [each.record() for each in self.tests]

    def by_unit(self) -> list[tuple[str, str, list[Outcome]]]:
        """Each generator, with a stem for its files' names, and its tests."""
        names = list(dict.fromkeys(each.generator for each in self.tests))
        return [
            (name, stem, [each for each in self.tests if each.generator == name])
            for name, stem in zip(names, file_stems(names), strict=True)
        ]

    def write(self, folder: Path) -> None:
        write_atomically(folder / FILES[0], json_text(self.to_dict()))
        for name, stem, tests in self.by_unit():
            for test in tests:
                for side, traces in (("on", test.on), ("off", test.off)):
                    if traces:
                        columns = [each if each == "time_s" else f"{each}:{name}" for each in traces]
                        rows = np.column_stack(list(traces.values())).round(9).tolist()
                        write_atomically(folder / f"{test.name}-{stem}-{side}.csv", csv_text(columns, rows))


def acceptance(
    setup: Setup, settings: SettingsSource, unit: str | None, workers: Workers
) -> AcceptanceResult:
    """Of the named unit, or else those of the settings or the study, or else all with a stabilizer."""
    setup = setup.with_settings(settings)
    equipped = list(
        dict.fromkeys(
            each.label
            for case in setup.cases
            for each in case.generators
            if each.in_service and case.stabilizers_in_service(each)
        )
    )
    named = [each.generator for each in setup.settings] or [each.generator for each in setup.sites]
    generators = [setup.cases.find(unit)[1].label] if unit else named or equipped
    if not generators or not set(generators) <= set(equipped):
        lacking = listing(each for each in generators if each not in equipped)
        whose = f"generator {lacking}" if lacking else "the unit" if setup.study.unit else "the case"
        raise InputError(
            f"{whose} has no stabilizer to test; give one with --settings, such as the run folder of tune",
            file=setup.study.source,
        )
    return tested(setup, generators, workers, setup.warnings)


def tested(
    setup: Setup, generators: Sequence[str], workers: Workers, warnings: Sequence[str] = ()
) -> AcceptanceResult:
    """`setup` has the settings in."""
    tests = acceptance_tests(setup, generators, workers)
    if not tests:
        raise InputError(
            f"generator {listing(generators)} runs in none of the scenarios", file=setup.study.source
        )
    remarks = [*failure_warnings(tests), *[ON_AN_EQUIVALENT] * (not setup.study.unit), *warnings]
    return AcceptanceResult(
        tests, {name: _described(setup, name) for name in generators}, loads="none", warnings=remarks
    )


def _described(setup: Setup, generator: str) -> list[str]:
    case, unit = setup.cases.find(generator)
    return [
        f"{model}: "
        + ", ".join(f"{name} {value:g}" for name, value in row.items() if isinstance(value, float) and value)
        for model, row in case.stabilizers_in_service(unit)
    ]
