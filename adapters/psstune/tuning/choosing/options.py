"""The work that could be done on one power plant, each with its settings, designed alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from psstune.analysis.power_plants import PowerPlant
from psstune.base.arrays import Floats
from psstune.base.errors import InputError, Refusals
from psstune.base.output import Record
from psstune.design import usual
from psstune.design.formulation import UnitFormulation
from psstune.design.limits.phase import Phase
from psstune.design.mapping import ParameterMap
from psstune.design.objectives import Damping
from psstune.design.open_loop import probed
from psstune.design.own_modes import with_own_modes
from psstune.design.problem import Problem
from psstune.design.setup import Setup
from psstune.design.sites import find_sites
from psstune.design.tracking import Exemptions, already_worse
from psstune.design.trial import Trial
from psstune.optimizers.catalog import build_optimizer
from psstune.optimizers.interface import Design
from psstune.optimizers.search import Search
from psstune.running.workers import Workers
from psstune.simulator.grid.stabilizers import can_be_retuned, present_setting, with_settings
from psstune.simulator.models import STABILIZER_MODELS
from psstune.study.schema import Action, Goal, Scenario, Stabilizer
from psstune.study.settings import Settings
from psstune.tuning.choosing.trials import plants_in
from psstune.tuning.phase_first import phase_first

_HEADROOM = 0.05  # of damping ratio
_CLEARANCES = {"phase_deg": 0.05, "gain_margin_db": 0.15}  # in the limits' readings: 3° and 1.3 dB
_EVALUATIONS = 50


@dataclass(frozen=True)
class Option:
    plant: PowerPlant
    action: Action
    table: Record  # the [[stabilizer]] that tunes it
    model: str
    replaces: tuple[str, ...]
    cost: float
    settings: Settings = ()
    obstacle: str | None = None  # the limit that no settings of it can meet

    @property
    def table_with_values(self) -> Record:
        """Its table, in which a later run finds these settings again."""
        values = self.settings[0].values
        tuned = {name: values[name] for name in self.table if name in values}
        return self.table | {"try_first": tuned}


def options_of(setup: Setup, plant: PowerPlant) -> Iterator[Option]:
    """List what could be done at this plant, as yet without settings."""
    if setup.sites:
        yield _as_the_study_has_it(setup, plant)
        return
    sites, (case, unit) = setup.study.sites, setup.cases.find(plant[0])
    present, duty = (
        tuple(model for model, _ in case.stabilizers_in_service(unit)),
        setup.cases.duties(plant[:1])[plant[0]],
    )

    def option(action: Action, model: str, keys: Record) -> Option:
        table = {"generators": list(plant), **keys, "digits": usual.DIGITS} | (
            {"shared": True} if plant[1:] else {}
        )
        cost = len(plant) * getattr(sites.cost, action)
        return Option(plant, action, table, model, present if action == "replace" else (), cost)

    if can_be_retuned(case, unit):
        device = present_setting(case, unit)
        if gains := [name for name in STABILIZER_MODELS[device.model].gains if device.values.get(name)]:
            yield option("switch_off", device.model, {"model": "existing", **dict.fromkeys(gains, 0)})
        yield option("retune", device.model, {"model": "existing", **usual.retuning_bounds(device, duty)})
    keys = {"model": sites.model, **usual.new_device_bounds(sites.model, duty)}
    yield option("replace" if present else "add", sites.model, keys)


def _as_the_study_has_it(setup: Setup, plant: PowerPlant) -> Option:
    """Give the one option of a unit that has a [[stabilizer]] table. It costs 1 for each generator."""
    site = next(each for each in setup.sites if each.generator == plant[0])
    table = next(
        each
        for each in setup.study.stabilizer
        if any(setup.cases.find(name)[1].label == plant[0] for name in each.generators)
    )
    keys = table.model_dump(exclude_unset=True) | {"generators": list(plant)}
    action: Action = "retune" if site.present else "replace" if site.replaces else "add"
    return Option(plant, action, keys, site.template.model, site.replaces, len(plant))


def designed(shared: tuple[Setup, Settings], job: tuple[Option, Sequence[Scenario]]) -> Option:
    """Give an option its settings for these scenarios, with these settings at the other plants."""
    (setup, settings), (option, scenarios), refusals = shared, job, Refusals()
    stated, others = setup.study.goal, [each for each in settings if each.generator not in option.plant]
    goal = _with_usual_limits(stated)
    table = Stabilizer.model_validate(option.table, context=STABILIZER_MODELS)
    sites = find_sites(setup.cases, [table], setup.study.folder, refusals)
    if refusals:
        return replace(option, obstacle=refusals.joined().cause)
    if option.action == "switch_off":
        return replace(option, settings=tuple(site.template for site in sites))
    try:
        setup = replace(setup, study=setup.study.model_copy(update={"goal": goal}))
        mapping = ParameterMap(with_own_modes(setup, sites, Workers(1)))
        formulation = UnitFormulation.of(
            goal,
            mapping,
            dict(plants_in(setup, scenarios, lambda case: probed(mapping, with_settings(case, others)))),
        )
    except InputError as error:
        return replace(option, obstacle=error.cause)
    if obstacles := [key for key, _ in formulation.attainable.obstacles if getattr(stated, key)]:
        return replace(option, obstacle=obstacles[0])
    first = phase_first(formulation, Workers(1)).design.vector
    vector = _rounded_inward(formulation, _lifting_the_weak_modes(formulation, first))
    return replace(option, settings=mapping.settings(vector))


def _lifting_the_weak_modes(formulation: UnitFormulation, first: Floats) -> Floats:
    """Move a phase-first design within its limits, for as long as a mode that it reaches is weak.

    It aims above the target and stays clear of the limits, as other work and other outages are yet to come.
    """
    goal, mapping = formulation.goal, formulation.mapping
    aim = goal.model_copy(
        update={"objective": "squares", "damping_ratio": min((goal.damping_ratio or 0) + _HEADROOM, 0.9)}
    )
    loops = tuple(each.open_loop() for each in formulation.samples.values())
    conditions = tuple(
        replace(each, exemptions=Exemptions(already_worse(goal, np.linalg.eigvals(loop.a).astype(complex))))
        for each, loop in zip(formulation.conditions, loops, strict=True)
    )
    trial, limits = Trial(goal, mapping, first, conditions), []
    for limit in formulation.attainable.limits:
        room = limit.values(limit.read(trial)).min(initial=np.inf) if isinstance(limit, Phase) else np.inf
        limits.append(replace(limit, eased=limit.eased - np.clip(room, 0, _CLEARANCES.get(limit.KEY, 0.005))))
    problem = Problem(
        mapping, aim, loops, conditions, tuple(limits), Damping(aim), Design(first, mapping.gain_entries)
    )
    weaker = (
        np.where(np.isin(np.arange(len(first)), mapping.gain_entries), share * first, first)
        for share in (1, 0.5, 0.2, 0)
    )
    start = min(
        (np.clip(each, mapping.lower, mapping.upper) for each in weaker),
        key=lambda each: problem.score(each).objective,
    )
    search = Search(problem, _EVALUATIONS, True, start)
    search.run(build_optimizer("gradient", {"descents": 1}), np.random.default_rng(0))
    return start if search.best is None else search.best


def _with_usual_limits(goal: Goal) -> Goal:
    """A design needs a cap on its gain and a band for its phase, whether or not the study checks them."""
    defaults = {key: value for key, (value, _) in usual.LIMITS.items()} | {
        "phase_band_hz": usual.PHASE_BAND_HZ
    }
    return Goal.model_validate(
        defaults | goal.model_dump(exclude_unset=True, exclude_none=True) | {"prefer": "phase"}
    )


def _rounded_inward(formulation: UnitFormulation, vector: Floats) -> Floats:
    """Round the values, and lower the gain for as long as that has broken a limit."""
    mapping = formulation.mapping
    for step in range(5):
        rounded = vector.copy()
        rounded[mapping.gain_entries] *= 0.99**step
        if formulation.keeps_device_limits(rounded := mapping.rounded(rounded)):
            return rounded
    return mapping.rounded(vector)
