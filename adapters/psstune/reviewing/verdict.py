"""The one judgement of given settings. The status, the terminal and the report all follow from it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from psstune.analysis.disturbances import Response
from psstune.analysis.modal import ScenarioModes, scenario_warnings, worst_figures
from psstune.analysis.screening import Screening
from psstune.base.findings import Finding, code_of
from psstune.base.output import Record
from psstune.base.result import Result
from psstune.base.version import versions
from psstune.design.check import Check, overall
from psstune.design.goal import as_users_read_it
from psstune.design.setup import Setup
from psstune.records.validation import ValidateResult
from psstune.reviewing import summary
from psstune.reviewing.acceptance import acceptance_tests
from psstune.reviewing.acceptance.bench import SiteTest, tests_record
from psstune.reviewing.examination import Examination
from psstune.reviewing.examiner import Examiner
from psstune.reviewing.findings import device_findings, goal_findings, not_checked, unpassed
from psstune.reviewing.gain_sweep import GainSweep, gain_sweeps
from psstune.reviewing.slips import slips
from psstune.reviewing.stabilizer_margins import StabilizerMargins, margins_record
from psstune.reviewing.time_domain import Simulated, disturbances_check, records_check
from psstune.simulator.grid.stabilizers import dyr_records
from psstune.study.schema import Study
from psstune.study.settings import Setting, Settings

RESULT_FORMAT = 1
Verdict = Literal["met", "missed", "not confirmed"]
_VERDICTS: dict[str, Verdict] = {"pass": "met", "fail": "missed", "cannot tell": "not confirmed"}


@dataclass(frozen=True)
class UnitLabel:
    """What a sheet says of a unit beside its figures."""

    bus_name: str
    dyr_record: str  # of its stabilizer, if the buses have numbers


@dataclass(frozen=True, kw_only=True)
class Review(Result):
    study: Study = field(repr=False)
    inputs: Record = field(repr=False)
    examination: Examination = field(repr=False)
    as_given: Examination = field(repr=False)  # the modes without the settings
    checks: Sequence[Check] = field(repr=False)
    slips: Sequence[Finding] = field(repr=False)
    sweeps: Mapping[str, GainSweep] = field(repr=False)  # by generator
    tests: Sequence[SiteTest] = field(repr=False)
    disturbances: Sequence[Response] = field(repr=False)
    disturbances_before: Sequence[Response] = field(repr=False)  # only for a report
    validation: ValidateResult | None = field(repr=False)
    labels: Mapping[str, UnitLabel] = field(repr=False)
    unchecked: Sequence[str] = field(repr=False)

    @property
    def verdict(self) -> Verdict:
        return _VERDICTS[overall(self.checks)]

    @property
    def goal_met(self) -> bool:
        return self.verdict == "met"

    @property
    def settings(self) -> Settings:
        return self.examination.scope.settings

    @property
    def margin(self) -> float:
        return self.examination.margin

    @property
    def objective(self) -> float:
        """The margin, the sum of squares, or the sum of the disturbances' ITAEs."""
        if self.study.goal.objective == "itae":
            return sum(
                [math.inf if each.itae is None else each.itae for each in self.disturbances] or [math.nan]
            )
        return as_users_read_it(self.study.goal, self.examination.objective)

    @property
    def scenarios(self) -> Sequence[ScenarioModes]:
        return self.examination.scenarios

    @property
    def before(self) -> Sequence[ScenarioModes]:
        return self.as_given.scenarios

    @property
    def screening(self) -> Screening | None:
        return self.examination.screening

    @property
    def stabilizers(self) -> Sequence[StabilizerMargins]:
        return self.examination.stabilizers

    @property
    def worst(self) -> Record:
        return _worst(self.examination)

    @property
    def attention(self) -> dict[str, list[str]]:
        """The stabilizers that need attention, worst first, each with its reasons."""
        return summary.attention(self.examination.scope.units, self.checks, self.slips)

    @property
    def headline(self) -> str:
        return summary.headline(self.verdict, self.examination, self.as_given)

    @property
    def lines(self) -> list[str]:
        """At most three short lines: what decides the verdict, what limits it, and what to do next."""
        return [*summary.what_decides(self.examination, self.checks), *self._advice()][:3]

    def _advice(self) -> list[str]:
        return summary.advice(self.attention, self.slips)

    def _record(self) -> Record:
        margins = margins_record(self.stabilizers)
        for each in margins["stabilizers"]:
            sweep = self.sweeps.get(each["generator"])
            each |= {"damping_with": sweep and sweep.own_at(1), "damping_without": sweep and sweep.own_at(0)}
        simulated = {"disturbances": [each.record() for each in self.disturbances]}
        return {
            "format": RESULT_FORMAT,
            **{name: getattr(self, name) for name in ("verdict", "goal_met", "margin", "objective", "worst")},
            "worst_before": _worst(self.as_given),
            "coverage": summary.coverage(self.examination),
            "summary": [self.headline, *self.lines],
            "settings": [filled(setting) for setting in self.settings],
            "checks": [each.record() for each in self.checks],
            "attention": [{"generator": name, "reasons": why} for name, why in self.attention.items()],
            "scenarios": [scenario.record() for scenario in self.scenarios],
            "before": [scenario.record() for scenario in self.before],
            **(self.screening.record() if self.screening else {}),
            **margins,
            "gain_sweeps": [each.record() for each in self.sweeps.values()],
            **({"simulation": simulated} if self.disturbances else {}),
            **({"acceptance": tests_record(self.tests)} if self.tests else {}),
            **({"validation": self.validation._record()} if self.validation else {}),
            **provenance(self.study, self.inputs),
        }

    def _rows(self) -> list[Record]:
        return [each.record() for each in self.checks]


def _worst(examination: Examination) -> Record:
    judged, mode = examination.weakest or (None, None)
    return worst_figures([mode for each in examination.judged for mode in each.found.targeted]) | {
        "damping_ratio": mode and mode.damping_ratio,
        "frequency_hz": mode and mode.frequency_hz,
        "scenario": judged and judged.scenario.name,
    }


def filled(setting: Setting) -> Record:
    return {key: value for key, value in setting.record().items() if value is not None}


def provenance(study: Study, inputs: Record) -> Record:
    return {"study": study.model_dump(exclude_none=True), "inputs": inputs, "versions": versions()}


def review(
    examiner: Examiner,
    settings: Settings,
    tested: Sequence[str],
    for_report: bool,
    recorded: Setup | None = None,
) -> Review:
    """Make every check of these settings. The `tested` units get their sweeps and commissioning tests.

    `recorded` is the case of which the records were taken, if that is not the examiner's.
    """
    setup, workers = examiner.setup, examiner.workers
    study, tuned, examination = setup.study, setup.with_settings(settings), examiner.examine(settings)
    as_given = examiner.as_given(examination.scope.own) if settings else examination
    sweeps, checks = gain_sweeps(examination, tested, workers), list(examination.checks)

    tests: Sequence[SiteTest] = ()
    if tested and (study.unit or study.goal.prefer == "phase" or "acceptance" in study.model_fields_set):
        tests = acceptance_tests(tuned, tested, None if study.unit else examination, workers)
        checks += [each.check for each in tests]
    simulated = Simulated()
    if study.disturbance:
        check, simulated = disturbances_check(setup if for_report and settings else None, tuned, workers)
        checks.append(check)
    validation = None
    if study.record:
        check, validation = records_check(recorded or setup, workers)
        checks.append(check)

    found = slips(examination, sweeps, tuned.cases)
    failing = {each.generator for each in checks if not each.passed}
    explaining = [each for each in found if failing & {*each.generators}]
    remarks = [
        *scenario_warnings(examination.scenarios),
        *(examination.screening.warnings if examination.screening else ()),
    ]
    known = {code_of(each) for each in remarks}
    warnings = [
        *explaining,
        *unpassed(checks),
        *(each for each in found if each not in explaining),
        *device_findings(examination, tuned.cases),
        *goal_findings(examination),
        *(each for each in simulated.warnings if code_of(each) not in known),
        *remarks,
        *tuned.warnings,
    ]
    return Review(
        study=study,
        inputs=setup.input_records,
        examination=examination,
        as_given=as_given,
        checks=checks,
        slips=found,
        sweeps=sweeps,
        tests=tests,
        disturbances=simulated.after,
        disturbances_before=simulated.before,
        validation=validation,
        labels={name: _label(tuned, examination, name) for name in examination.scope.units},
        unchecked=not_checked(setup, bool(tests)),
        loads=setup.loads,
        warnings=warnings,
    )


def _label(tuned: Setup, examination: Examination, generator: str) -> UnitLabel:
    (case, unit), site = tuned.cases.find(generator), examination.sites.get(generator)
    name = next(str(bus.get("name", "")).strip() for bus in case.tables["Bus"] if bus["idx"] == unit.bus)
    setting = next((each for each in tuned.settings if each.generator == generator), site and site.template)
    return UnitLabel(name, dyr_records(case, [setting])[0].text() if setting and case.has_bus_numbers else "")
