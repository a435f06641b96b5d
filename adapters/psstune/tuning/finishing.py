"""Turns a search's best vector into values that keep the rules and can be typed in."""

from collections.abc import Callable
from functools import partial

import numpy as np

from psstune.base.arrays import Floats, Mask
from psstune.design.formulation import Candidate, Formulation
from psstune.design.mapping import ParameterMap
from psstune.optimizers.interface import LocalModel
from psstune.optimizers.scaling import RatioScale

_MOST_REPAIRS, _STEPS_BETWEEN = 12, 8
_ROOM = 2e-4


def within_phase_limits(formulation: Formulation, vector: Floats) -> Floats:
    """With the stages of each stabilizer that is outside them moved just inside."""
    mapping, phases = formulation.mapping, formulation.terms.phase_limits
    if phases is None or phases.inside is None:
        return vector
    inside = phases.inside.copy()
    keeps_sign = formulation.design.gains[(vector * inside)[formulation.design.gains] >= 0]
    inside[keeps_sign] = vector[keeps_sign]
    return _moved(mapping, vector, inside, partial(phases.are_broken, mapping))


def within_limits(formulation: Formulation, vector: Floats) -> Floats:
    """If a search ended outside the guard or the limits, turn the stabilizers down until they hold."""
    mapping, problem, phases = formulation.mapping, formulation.problem(), formulation.terms.phase_limits
    is_gain = np.isin(np.arange(len(vector)), formulation.design.gains)
    vector = within_phase_limits(formulation, vector)
    weakest = mapping.weakest() @ mapping.selection / mapping.selection.sum(axis=0)
    weaker = np.where(is_gain | (phases is None), weakest, vector)  # the stages hold the phase
    is_too_loud = partial(formulation.terms.gain_limits.are_broken, mapping)
    vector = _moved(mapping, vector, weaker, is_too_loud)
    if phases and phases.inside is not None:  # where a gain can go no lower
        vector = _moved(
            mapping,
            vector,
            phases.inside,
            lambda values: is_too_loud(values) | phases.are_broken(mapping, values),
        )
    for factor in 0.8 ** np.arange(20):
        trial = vector.copy()
        trial[formulation.design.gains] *= factor
        if problem.score(trial := np.clip(trial, mapping.lower, mapping.upper)).acceptable:
            return trial
    return vector


def _moved(
    mapping: ParameterMap, vector: Floats, target: Floats, offends: Callable[[Floats], Mask]
) -> Floats:
    """Each site goes toward the target, in small steps, for as long as it offends."""
    scale = RatioScale(mapping.lower, mapping.upper)
    for _ in range(1000):
        offenders = offends(mapping.values(vector))
        groups = {site.group for site, is_one in zip(mapping.sites, offenders, strict=True) if is_one}
        if not groups:
            break
        moving, point = [group in groups for group, _ in mapping.entries], scale.to_point(vector)
        vector = scale.to_vector(point + moving * np.clip(scale.to_point(target) - point, -0.01, 0.01))
    return vector


def as_written(formulation: Formulation, design: Candidate) -> Candidate:
    """Rounded, and then nudged in the last digits until the rules and targets that held do so again."""
    mapping = design.mapping
    plain = vector = mapping.rounded(design.vector)
    problem = formulation.rounding_problem(design)
    if not len(vector) or not problem.score(design.vector).acceptable:
        return Candidate(mapping, plain)
    for _ in range(_MOST_REPAIRS):
        model = problem.local_model(vector)
        if model.score.acceptable:
            return Candidate(mapping, vector)
        vector = _nudged(mapping, model, vector)
    return Candidate(mapping, plain)


def _nudged(mapping: ParameterMap, model: LocalModel, vector: Floats) -> Floats:
    """By a few single steps, each the one that the slopes say mends most."""
    rules, slopes, vector = model.values[model.is_rule], model.slopes[model.is_rule], vector.copy()
    for _ in range(_STEPS_BETWEEN):
        units = 10 ** (np.floor(np.log10(np.abs(vector) + 1e-300)) + 1 - mapping.digits)
        neighbours = np.array([mapping.rounded(vector + count * units) for count in (-3, -1, 1, 3)])
        after = rules[:, None, None] + slopes[:, None] * (neighbours - vector)
        broken = np.maximum(0, _ROOM - after).sum(axis=0)
        way, entry = np.unravel_index(broken.argmin(), broken.shape)
        if broken[way, entry] >= np.maximum(0, _ROOM - rules).sum():
            break
        rules, vector[entry] = after[:, way, entry], neighbours[way, entry]
    return vector
