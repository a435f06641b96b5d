"""Examines settings in one study, and remembers what it found, which a search and then a review ask for."""

from collections import deque
from collections.abc import Container, Iterator, Sequence
from dataclasses import replace

from psstune.design.mapping import ParameterMap
from psstune.design.own_modes import with_own_modes
from psstune.design.setup import Setup, Variant
from psstune.design.sites import Site, fixed_sites
from psstune.reviewing.examination import Examination, Examining
from psstune.reviewing.scenario import Scope
from psstune.running.workers import Workers
from psstune.simulator.grid.contingencies import Contingency
from psstune.simulator.grid.stabilizers import can_be_retuned, present_setting
from psstune.study.schema import Scenario
from psstune.study.settings import Settings

_WEAKEST = 12  # outages of an examination that join the shortlist


class Examiner:
    def __init__(self, setup: Setup, workers: Workers, units: Sequence[str] | None = None) -> None:
        """`units` are the generators whose stabilizers are checked; by default, those of the settings."""
        self.setup, self.workers, self._units = setup, workers, units
        self._recent: deque[Examining] = deque(maxlen=2)
        self._as_given: Examination | None = None
        self._shortlist: set[Contingency | None] = set()  # the outages that have mattered

    def for_study(self, setup: Setup) -> "Examiner":
        """Give an examiner that knows what this one does, for other stabilizer tables."""
        other = Examiner(setup, self.workers)
        other._as_given, other._recent, other._shortlist = self._as_given, self._recent, self._shortlist
        return other

    def as_given(self, own: Sequence[str] = ()) -> Examination:
        """Check the targets and the stability, without any settings."""
        if self._as_given is None:
            scope = Scope(self.setup.study.goal, (), tuple(own))
            self._as_given = self._learned_from(Examining(self.setup, scope, self.workers).in_full)
        return self._as_given

    def examine(self, settings: Settings) -> Examination:
        if not settings and not self._units:
            return self.as_given([site.generator for site in self.setup.sites])
        return self._learned_from(self._examining(settings).in_full)

    def in_stages(self, settings: Settings, in_play: Sequence[Scenario] = ()) -> Iterator[Examination]:
        """Examine under the outages that have mattered so far, and under all only if that is still asked for.

        Estimating a large grid's thousands takes minutes, so after the first time only a verdict does it.
        """
        if settings and self._shortlist:
            self._shortlist.update(each.contingency for each in in_play if isinstance(each, Variant))
            yield self._examining(settings).under(self._shortlist)
            if self._as_given and self._as_given.has_estimates:
                return
        yield self.examine(settings)

    def for_search(self, settings: Settings) -> Examination:
        """Give the last of those stages."""
        return list(self.in_stages(settings))[-1]

    def _examining(self, settings: Settings) -> Examining:
        known = next((each for each in self._recent if each.scope.settings == tuple(settings)), None)
        if known is None:
            self._recent.append(known := Examining(self.setup, self._scope(tuple(settings)), self.workers))
        return known

    def _learned_from(self, found: Examination) -> Examination:
        """Put the weakest outages on the shortlist, and those that decide a check, if outages are slow."""
        deciding = {check.scenario for check in found.checks}
        outages = sorted((each for each in found.judged if each.is_outage), key=lambda each: each.least)
        weakest = list(dict.fromkeys(each.usual.name for each in outages))[:_WEAKEST]
        self._shortlist.update(
            each.usual.contingency
            for each in outages
            if isinstance(each.usual, Variant) and found.is_slow
            if each.usual.name in weakest or each.scenario.name in deciding
        )
        return found

    def _scope(self, settings: Settings) -> Scope:
        setup, given = self.setup, {each.generator: each for each in settings}
        units, tuned = list(given) if self._units is None else self._units, setup.with_settings(settings)
        studied, mappings = {site.generator: site for site in setup.sites}, []
        for names in (
            [each for each in units if each in given],
            [each for each in units if each not in given],
        ):
            devices = [
                given[name] if name in given and given[name].input != "record" else present_setting(*place)
                for name in names
                if can_be_retuned(*(place := tuned.cases.find(name)))
            ]
            sites = [
                _as_studied(site, studied.get(site.generator), given)
                for site in fixed_sites(tuned.cases, devices)
            ]
            if sites:
                rest = [each for each in settings if each.generator not in names or each.input == "record"]
                mappings.append(ParameterMap(with_own_modes(setup.with_settings(rest), sites, self.workers)))
        return Scope(setup.study.goal, settings, tuple(studied or units), tuple(units), tuple(mappings))


def _as_studied(site: Site, studied: Site | None, settings: Container[str]) -> Site:
    """Give a fixed device the limits and the sweep of its unit's table in the study."""
    if studied is None:
        return site
    rests = site.generator in settings and site.template == studied.present
    return replace(site, limits=studied.limits, sweep=studied.sweep, present=studied.present, rests=rests)
