"""Says what limits a tuned design, and what to do next. A limit counts if the review finds it reached."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from psstune.base.errors import listing
from psstune.base.findings import Finding, code_of
from psstune.base.output import Record
from psstune.design import goal as goals
from psstune.design.check import Check
from psstune.design.devices import present_excess
from psstune.design.formulation import Formulation
from psstune.design.limits.base import MODEST_EASING
from psstune.design.limits.harm import Harm
from psstune.design.limits.phase import Phase
from psstune.design.limits.ramp_output import RampOutput
from psstune.design.sites import Site
from psstune.reviewing.findings import EXCITER_ON_LIMIT
from psstune.reviewing.summary import percent
from psstune.reviewing.verdict import Review
from psstune.simulator.models import STABILIZER_MODELS
from psstune.tuning.binding import Balance, Binding, limited_by
from psstune.tuning.bounds import on_bounds
from psstune.tuning.phase_first import Cap
from psstune.tuning.run import Outcome
from psstune.tuning.stuck_modes import StuckMode, better_sites, stuck_modes

_USUAL_GAIN = 20.0  # of a stabilizer at a mode's frequency, for an estimate of what one more would bring
_REACHED = 0.03  # the room of a check whose figure is at its limit: 3%, 0.26 dB or 1.7°
_MOST_NAMED = 5


@dataclass(frozen=True)
class Remedy:
    words: str  # what to type
    key: str | None  # the limit to ease; None for a stabilizer to add
    generator: str | None
    worth: float  # about how much damping ratio it would give the mode that decides

    def record(self) -> Record:
        return {"key": self.key, "generator": self.generator, "damping_gain": self.worth, "what": self.words}


@dataclass(frozen=True)
class Explanation:
    lines: Sequence[str] = ()  # what limits the result, and what to do next
    findings: Sequence[str] = ()
    reachable: float | None = None  # the least damping ratio of the best design, before any restraint
    limited_by: Sequence[Binding] = ()
    remedies: Sequence[Remedy] = ()  # the best first
    stuck_modes: Sequence[StuckMode] = ()
    caps: Mapping[str, Cap] = field(default_factory=dict)  # by generator, where the phase came first


def explain(formulation: Formulation, outcome: Outcome, review: Review, stopped_at_goal: bool) -> Explanation:
    explainer, stuck = _Explainer(formulation, outcome, review), stuck_modes(formulation, review.examination)
    causes = (
        [] if review.goal_met else [cause for site in formulation.mapping.sites if (cause := site.wrong_sign)]
    )
    found = Explanation(causes[:2]) if causes else explainer.of_the_damping(stopped_at_goal)
    mending = [] if causes else explainer.mending()
    findings = [*causes, *mending, *dict.fromkeys(each.sentence() for each in stuck[:_MOST_NAMED])]
    if len(stuck) > _MOST_NAMED:
        findings.append(
            f"{len(stuck) - _MOST_NAMED} more modes hardly moved; see stuck_modes in result.json."
        )
    if formulation.allows_present_excess:
        findings.append(
            "Within all limits, no settings were found that keep the grid stable. So an existing stabilizer "
            "that is above a limit on its gain or its output today was allowed to stay as far above it."
        )
    lines = [*found.lines[:1], *mending, *found.lines[1:]][:2]
    caps = {
        site.generator: outcome.caps[site.group]
        for site in formulation.mapping.sites
        if site.group in outcome.caps
    }
    return replace(found, lines=lines, findings=findings, stuck_modes=stuck, caps=caps)


class _Explainer:
    def __init__(self, formulation: Formulation, outcome: Outcome, review: Review) -> None:
        self._formulation, self._outcome, self._review, self._goal = (
            formulation,
            outcome,
            review,
            formulation.goal,
        )
        self._sites = {site.generator: site for site in formulation.mapping.sites}
        self._limits = {limit.KEY: limit for limit in formulation.limits}
        self._bounded = {
            each.generator: on_bounds(self._sites[each.generator], each) for each in review.settings
        }

    def _is_reached(self, binding: Binding, within: float = _REACHED) -> bool:
        if binding.key not in self._limits:
            site = self._sites[binding.generator or ""]
            name = "TW1" if binding.key == site.washout_key and site.probe else binding.key
            values = [each.values[name] for each in self._review.settings if each.generator == site.generator]
            return any(math.isclose(each, float(np.mean(binding.setting)), rel_tol=1e-3) for each in values)
        checks = (
            each
            for each in self._review.checks
            if (each.key, each.generator) == (binding.key, binding.generator)
        )
        return any(each.room < within and not each.is_excused for each in checks)

    def of_the_damping(self, stopped_at_goal: bool) -> Explanation:
        """Say how high the damping goes, what stops it, and what would help most."""
        review, outcome, goal = self._review, self._outcome, self._goal
        is_missed, was_searched = review.margin < 1, review.settings == outcome.design.settings
        if not review.examination.deciding:
            return Explanation()
        mode = review.examination.deciding[1]
        if not is_missed and (stopped_at_goal or goal.objective == "squares"):
            caps = (
                outcome.caps.get(self._sites[name].group) for name in mode.generators if name in self._bounded
            )
            capping = dict.fromkeys(cap.binding for cap in caps if cap and cap.costs_damping)
            reached = [each for each in capping if self._is_reached(each)]
            capped = [f"The gain is capped by {_words(reached)}."] if reached else []
            return Explanation(self._why_it_fell() or capped, limited_by=reached)

        balance = limited_by(self._formulation, outcome.best) if was_searched else Balance()
        reached = [each for each in balance.bindings if self._is_reached(each)]
        reachable = min(
            each.found.targeted[0].damping_ratio for each in review.examination.judged if each.found.targeted
        )
        if is_missed and was_searched and goal.prefer != "margin":
            best, written = (self._formulation.least_damping(each) for each in (outcome.best, outcome.design))
            reachable += min(max(best - written, 0), goals.ALLOWED_LOSS)
        lines = [f"The damping stops at {_words(reached)}."] if reached else self._why_it_fell()
        if not is_missed:
            return Explanation(lines, (), reachable, reached)

        needed = float(goals.needed_shift(goal, np.array([mode.eigenvalue]))[0]) / abs(mode.eigenvalue)
        # A restrained miss ends a little inside the limit that holds it, and a search keeps clear of harm.
        remedies = [
            Remedy(self._easing(each), each.key, each.generator, min(each.worth, needed))
            for each in balance.bindings
            if each.can_be_eased and self._is_reached(each, 1 if each.key == Harm.KEY else MODEST_EASING)
        ]
        for unit in better_sites(mode, list(self._sites)):
            worth = min(_USUAL_GAIN * mode.residues[unit] / abs(mode.eigenvalue), needed)
            remedies.append(Remedy(f'add "{unit}" to the generators of a [[stabilizer]]', None, unit, worth))
        remedies.sort(key=lambda each: -each.worth)
        if balance.untaken > goals.ALLOWED_LOSS / 4 and (goal.prefer == "margin" or not remedies):
            lines.append("The search had not settled, so more evaluations may help.")
        elif remedies:
            lines.append(
                f"What would help most: {remedies[0].words}, for about {percent(remedies[0].worth)} more."
            )
        return Explanation(lines, (), reachable, reached, remedies)

    def _why_it_fell(self) -> list[str]:
        """Name the limit that an existing device breaks today, if the damping was higher with it."""
        old, new = self._review.as_given.weakest, self._review.examination.weakest
        if not (old and new and new[1].damping_ratio < old[1].damping_ratio - goals.ALLOWED_LOSS):
            return []
        limits, mapping = self._formulation.limits, self._formulation.mapping
        if not (excess := present_excess(limits, mapping)).any():
            return []
        limit, site = np.unravel_index(excess.argmax(), excess.shape)
        return [
            f"The damping falls because generator {mapping.generators[site]}'s present settings are "
            f"{math.exp(excess.max()):.2g} times its {limits[limit].KEY}."
        ]

    def _easing(self, binding: Binding) -> str:
        site = self._sites.get(binding.generator or "")
        if limit := self._limits.get(binding.key):
            value = limit.eased_setting(site)
            if binding.exceeded and isinstance(
                value, tuple
            ):  # no settings keep it, so it must go beyond that
                value = min(value[0], round(binding.exceeded) - 1), max(value[1], round(binding.exceeded) + 1)
            elif binding.exceeded:
                value = float(f"{binding.exceeded * (1 + MODEST_EASING):.2g}")
            shown = "[{:g}, {:g}]".format(*value) if isinstance(value, tuple) else f"{value:g}"
            where = (
                f"in generator {site.generator}'s table"
                if site and binding.key in site.limits
                else "under [goal]"
            )
            return f"put {binding.key} = {shown} {where}"
        assert site
        low, high = site.ranges["TW1" if binding.key == site.washout_key else binding.key]
        if math.isclose(float(np.mean(binding.setting)), high, rel_tol=1e-3):
            high += abs(high) / 2
        else:
            low -= abs(low) / 2
        return f"put {binding.key} = [{low:.3g}, {high:.3g}] in generator {site.generator}'s table"

    def mending(self) -> list[str]:
        """Say what would mend a slip, an exciter on its limit, or a device that cannot meet a limit."""
        review = self._review
        found: list[str] = [each for each in review.slips if each.code in ("wrong KS2", "no ramp tracking")]
        if review.goal_met:
            return found
        found += [each for each in review.warnings if code_of(each) == EXCITER_ON_LIMIT]
        for check in sorted(review.checks, key=lambda each: each.rank):
            if (site := self._sites.get(check.generator or "")) and (words := self._mends(check, site)):
                found.append(Finding(f"mends {check.key}", words, [site.generator]))
        return found

    def _mends(self, check: Check, site: Site) -> str | None:
        obstacle = self._formulation.attainable.obstacles.get((check.key, site.generator))
        parts = STABILIZER_MODELS[site.template.model]
        is_throttled = check.key == RampOutput.KEY and check.room < MODEST_EASING
        if site.present and not parts.rebuilds_speed and (obstacle or is_throttled):
            return (
                f"The {site.present.model} of generator {site.generator} cannot meet {check.key} at a useful "
                'gain. The remedy is a new PSS2B: put model = "PSS2B" in its table, without its bounds.'
            )
        if check.result != "fail" or check.key != Phase.KEY or not isinstance(check.limit, tuple):
            return None
        ends = next(
            each.phase_range_deg for each in self._review.stabilizers if each.generator == site.generator
        )
        low, high = ends or check.limit
        least, most = min(math.floor(low), check.limit[0]), max(math.ceil(high), check.limit[1])
        wider = f"put phase_deg = [{least:g}, {most:g}] under [goal]"
        stages = [name for stage in parts.stages for name in stage]
        bounded = [
            name
            for name in self._bounded[site.generator]
            if name in stages
            and not site.is_shortest_lag(
                name, self._review.examination.sites[site.generator].template.values[name]
            )
        ]
        options = [f"widen the bounds on {listing(bounded)}"] if bounded and obstacle == "bounds" else []
        options += [f"raise {obstacle}"] if obstacle not in (None, "bounds") else []
        options += ['put model = "PSS2B" in its table, for a third stage'] if len(parts.stages) < 3 else []
        need = (
            "more lead"
            if high <= check.limit[1]
            else "less lead"
            if low >= check.limit[0]
            else "a narrower spread"
        )
        return (
            f"The stabilizer of generator {site.generator} "
            f"{'cannot meet' if obstacle else 'is outside'} the phase "
            f"limits, at {low:+.0f}° to {high:+.0f}°, and needs {need}: {', or '.join([*options, wider])}."
        )


def _words(bindings: Sequence[Binding]) -> str:
    return listing((each.words() for each in bindings), 3)
