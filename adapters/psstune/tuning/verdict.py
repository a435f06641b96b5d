"""Puts settings into ANDES as real devices, and judges them there."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from psstune.analysis.modal import ScenarioModes, Spectrum, spectrum_of
from psstune.analysis.screening import Screening, further_warnings, outage_words, screening_of
from psstune.analysis.stabilizer_margins import (
    OutsideLoop,
    StabilizerMargins,
    close_outside,
    summarize_margins,
)
from psstune.base.arrays import Complexes
from psstune.base.errors import ConfirmationError, DivergenceError, InputError, IslandError, listing
from psstune.design import goal as goals
from psstune.design.formulation import open_plant
from psstune.design.mapping import ParameterMap, fixed_sites
from psstune.design.setup import OutageScenario, Setup
from psstune.linear.modes import damping_ratios, in_band, largest_mismatch
from psstune.running.workers import Workers
from psstune.simulator.case import Case
from psstune.simulator.linearize import linearize_cached
from psstune.simulator.stabilizers import with_settings
from psstune.study.schema import Goal, Scenario
from psstune.study.settings import Settings

AGREEMENT = 1e-3  # 1/s, between the search's eigenvalues and ANDES's


@dataclass(frozen=True)
class _Confirmed:
    andes: Spectrum
    outside: OutsideLoop


@dataclass(frozen=True)
class Verdict:
    settings: Settings
    scenarios: Sequence[ScenarioModes]  # the study's own
    judged: Sequence[ScenarioModes]  # those that the goal covers, with every outage under n_minus_1
    screening: Screening | None
    stabilizers: Sequence[StabilizerMargins]
    margin: float
    objective: float  # to minimize
    broken_rules: Sequence[str]
    mismatch: float

    @property
    def goal_met(self) -> bool:
        return self.margin >= 1 and not self.broken_rules

    def is_worse_than(self, other: "Verdict") -> bool:
        return (bool(self.broken_rules), self.objective) > (bool(other.broken_rules), other.objective + 1e-6)


def _confirm(mapping: ParameterMap, goal: Goal, case: Case) -> _Confirmed:
    settings = [site.template for site in mapping.sites]
    andes = spectrum_of(linearize_cached(with_settings(case, settings)), goal.band_hz)
    return _Confirmed(andes, close_outside(mapping, goal, open_plant(mapping, case)))


def judge(setup: Setup, settings: Settings, workers: Workers) -> Verdict:
    study, goal = setup.study, setup.study.goal
    mapping = ParameterMap(fixed_sites(setup.cases, settings))
    task = partial(_confirm, mapping, goal)
    found = list(
        zip(
            study.scenario,
            setup.for_each(task, study.scenario, workers, "Confirming in ANDES"),
            strict=True,
        )
    )
    screening, unjudged = None, []
    if outages := setup.goal_outages:
        outcomes = setup.try_each(task, outages, workers, "Screening outages")
        spectra = [each if isinstance(each, InputError) else each.andes.eigenvalues for each in outcomes]
        said = [() if isinstance(each, InputError) else each.andes.warnings for each in outcomes]
        warnings = further_warnings(outages, said, found[0][1].andes.warnings)
        screening = screening_of(outages, spectra, goal.band_hz, warnings)
        unjudged = _unjudged_outages(outages, outcomes)
        found += [
            (outage, each)
            for outage, each in zip(outages, outcomes, strict=True)
            if not isinstance(each, InputError)
        ]

    mismatches = [
        largest_mismatch(each.outside.eigenvalues, each.andes.eigenvalues, goal.band_hz) for _, each in found
    ]
    if not max(mismatches) <= AGREEMENT:
        raise ConfirmationError(
            f"In scenario '{found[int(np.argmax(mismatches))][0].name}' the "
            "search's modes and ANDES's differ by "
            f"{max(mismatches):.2g}, which is more than {AGREEMENT:g}, so the settings are not confirmed."
        )
    judged = [(scenario, each) for scenario, each in found if not scenario.check_only]
    stabilizers = summarize_margins(
        setup, mapping, [s for s, _ in judged], [each.outside for _, each in judged], workers
    )
    modes = band_modes([each.andes for _, each in judged], goal)
    broken = [*_guard_failures(goal, judged), *_limit_failures(goal, stabilizers), *unjudged]
    if not len(modes):
        broken.append("No mode is left in the band, so there is nothing to judge the goal by.")
    return Verdict(
        settings=settings,
        scenarios=[ScenarioModes.of(scenario, each.andes) for scenario, each in found[: len(study.scenario)]],
        judged=[ScenarioModes.of(scenario, each.andes) for scenario, each in judged],
        screening=screening,
        stabilizers=stabilizers,
        margin=goals.margin(goal, modes) if len(modes) else 0.0,
        objective=goals.objective(goal, modes) if len(modes) else 0.0,
        broken_rules=broken,
        mismatch=max(mismatches),
    )


def band_modes(spectra: Sequence[Spectrum], goal: Goal) -> Complexes:
    values = np.concatenate([spectrum.eigenvalues for spectrum in spectra])
    return values[in_band(values, goal.band_hz)]


def _unjudged_outages(
    outages: Sequence[OutageScenario], outcomes: Sequence[_Confirmed | InputError]
) -> list[str]:
    """The goal covers every outage that solves, so one that solves and yet has no modes cannot pass."""
    causes = {
        outage.contingency: each.cause
        for outage, each in zip(outages, outcomes, strict=True)
        if isinstance(each, InputError) and not isinstance(each, IslandError | DivergenceError)
    }
    return [
        f"The goal cannot be shown with {outage_words(list(causes))}; with {first.name}, {cause}."
        for first, cause in list(causes.items())[:1]
    ]


def _guard_failures(goal: Goal, judged: Sequence[tuple[Scenario, _Confirmed]]) -> list[str]:
    found = goals.classify(
        goal, [e.andes.eigenvalues for _, e in judged], [e.outside.exemptions for _, e in judged]
    )
    failing = np.flatnonzero(~found.in_band & (found.guard < 0))
    if not len(failing):
        return []
    worst = failing[found.guard[failing].argmin()]
    value, ratio = found.values[worst], damping_ratios(found.values)[worst]
    return [
        "The guard outside the band fails: in scenario "
        f"'{judged[found.scenario[worst]][0].name}' the eigenvalue "
        f"{value.real:+.3g} ± j{value.imag:.3g} has the damping ratio {ratio:.3f}."
    ]


def _limit_failures(goal: Goal, stabilizers: Sequence[StabilizerMargins]) -> list[str]:
    failures = []
    if (least := goal.gain_margin_db) and (
        low := [s.generator for s in stabilizers if (s.gain_margin_db or 0) < least]
    ):
        failures.append(f"The gain margin is below {least:g} dB at generator {listing(low)}.")
    most = goal.max_high_frequency_gain
    if most and (high := [s.generator for s in stabilizers if s.high_frequency_gain > most * (1 + 1e-12)]):
        failures.append(f"The high-frequency gain is above {most:g} at generator {listing(high)}.")
    return failures
