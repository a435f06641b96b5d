"""Says which of the goal's rules a design breaks."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from psstune.analysis.modal import ScenarioModes
from psstune.analysis.screening import Outcomes, outage_words
from psstune.analysis.stabilizer_margins import StabilizerMargins
from psstune.base.errors import DivergenceError, InputError, IslandError, listing
from psstune.design.goal import margin_of
from psstune.design.mapping import ParameterMap
from psstune.design.phase_limits import Obstacle, PhaseLimits
from psstune.design.rules import HARM, Exemptions, classify
from psstune.design.setup import Setup
from psstune.design.sites import Site
from psstune.linear.eigen import damping_ratios
from psstune.linear.pairing import paired
from psstune.simulator.models import STABILIZER_MODELS
from psstune.simulator.spectrum import Spectrum
from psstune.study.schema import Goal, Scenario

_MOST_NAMED = 3


def unjudged(outcomes: Outcomes) -> list[str]:
    """The goal covers every outage that solves, so one that solves and yet has no modes cannot pass."""
    causes = {
        contingency: each.cause
        for contingency, each in outcomes.items()
        if isinstance(each, InputError) and not isinstance(each, IslandError | DivergenceError)
    }
    return [
        f"The goal cannot be shown with {outage_words(list(causes))}; with {first.name}, {cause}."
        for first, cause in list(causes.items())[:1]
    ]


def guard(goal: Goal, after: Sequence[ScenarioModes], exemptions: Sequence[Exemptions]) -> list[str]:
    unknown = [f"'{each.name}'" for each in after if each.stable is None]
    broken = [f"Stability could not be shown in scenario {listing(unknown)}."] * bool(unknown)
    found = classify(goal, [each.eigenvalues for each in after], exemptions)
    failing = np.flatnonzero(~found.in_band & (found.guard < 0))
    if not len(failing):
        return broken
    worst = failing[found.guard[failing].argmin()]
    value, ratio = found.values[worst], damping_ratios(found.values)[worst]
    return [
        f"The guard outside the band fails: in scenario '{after[found.scenario[worst]].name}' the eigenvalue "
        f"{value.real:+.3g} ± j{value.imag:.3g} has the damping ratio {ratio:.3f}.",
        *broken,
    ]


def limits(goal: Goal, sites: Sequence[Site], stabilizers: Sequence[StabilizerMargins]) -> list[str]:
    broken, least = [], goal.gain_margin_db
    if least and (
        unstable := {f"'{each.scenario}'": None for each in stabilizers if each.gain_margin_db is None}
    ):
        broken.append(f"There is no gain margin, as scenario {listing(unstable)} is unstable.")
    elif least and (low := [each.generator for each in stabilizers if (each.gain_margin_db or 0) < least]):
        broken.append(f"The gain margin is below {least:g} dB at generator {listing(low)}.")
    by_peak = {site.generator for site in sites if site.is_limited_by_peak(goal)}
    gains = {
        each.generator: max(each.high_frequency_gain, each.peak_gain * (each.generator in by_peak))
        for each in stabilizers
    }
    too_high: dict[float, list[str]] = defaultdict(list)
    for site in sites:
        if gains.get(site.generator, 0) > site.gain_limit(goal) * (1 + 1e-12):
            too_high[site.gain_limit(goal)].append(site.generator)
    for most, high in too_high.items():
        which = "high-frequency gain" + " or the peak gain" * bool(by_peak & set(high))
        broken.append(f"The {which} is above {most:g} at generator {listing(high)}.")
    return broken


def phases(
    goal: Goal,
    found: PhaseLimits,
    mapping: ParameterMap,
    scenarios: Sequence[Scenario],
    unable: Mapping[str, Obstacle],
) -> list[str]:
    assert goal.phase_deg
    broken, offsets = [], found.offsets(mapping, mapping.values(np.empty(0)))
    for number, site in enumerate(mapping.sites):
        own = offsets[:, :, number]
        scenario, frequency = np.unravel_index(np.abs(own).argmax(), own.shape)
        if abs(offset := own[scenario, frequency]) <= found.allowed_deg[number] + 1e-9:
            continue
        leads, lags = (
            listing(each) for each in zip(*STABILIZER_MODELS[site.template.model].stages, strict=True)
        )
        if site.generator not in unable:
            claim, remedy = "is outside", "more evaluations, or looser limits on its gain"
        elif unable[site.generator] == "gain limit":
            claim, remedy = "cannot meet", "a higher max_high_frequency_gain, or a lower bound on its gain"
        elif offset < 0:
            claim, remedy = (
                "cannot meet",
                f"more lead (higher bounds on {leads}, or a device with another stage)",
            )
        else:
            claim, remedy = "cannot meet", f"less lead (higher bounds on {lags}, or a longer washout)"
        broken.append(
            f"The stabilizer of generator {site.generator} {claim} the phase limits of "
            f"{goal.phase_deg[0]:g}° to {goal.phase_deg[1]:g}°: it is at {found.centre_deg + offset:+.0f}° "
            f"at {found.omega[frequency] / math.tau:.2f} Hz in scenario '{scenarios[int(scenario)].name}'. "
            f"It needs {remedy}, or else wider limits or a narrower phase_band_hz."
        )
    return broken


def harm(setup: Setup, after: Sequence[ScenarioModes], as_given: Sequence[Spectrum]) -> list[str]:
    """With modes = "own", any other must end at the target, or about where it was."""
    goal, tuned, harmed = setup.study.goal, {site.generator for site in setup.sites}, []
    for new, old in zip(after, as_given, strict=True):
        for mode, was in zip(new.modes, paired(new.modes, old.modes), strict=True):
            is_excused = was is not None and mode.damping_ratio >= was.damping_ratio - HARM
            if not mode.is_led_by(tuned) and margin_of(goal, mode) < 1 and not is_excused:
                earlier = f"{was.damping_ratio:.4f}" if was else "above the target"
                harmed.append(
                    f"The {mode.frequency_hz:.2f} Hz mode of generator {listing(mode.generators)} is harmed: "
                    f"in scenario '{new.name}' its damping ratio falls from {earlier} to "
                    f"{mode.damping_ratio:.4f}."
                )
    return harmed[:_MOST_NAMED]
