"""Holds each unit's measured sweep against the phase of its model."""

import math
from functools import partial

import numpy as np

from psstune.base.arrays import Floats
from psstune.design.mapping import ParameterMap
from psstune.design.open_loop import open_plant
from psstune.design.setup import Setup
from psstune.linear.feedback.phase import excitation_phases
from psstune.running.workers import Workers
from psstune.simulator.grid.case import Case

_FAR_DEG = 20
_POINTS = 20


def sweep_warnings(setup: Setup, mapping: ParameterMap, workers: Workers) -> list[str]:
    """The sweep's operating point is not known, so it is held against the scenario that it is nearest to."""
    warnings = []
    for site in mapping.sites:
        if not (sweep := site.sweep):
            continue
        band, subject = (
            np.array(site.phase_band_hz(setup.study.goal)),
            f"The measured response of generator {site.generator}",
        )
        if not np.allclose(covered := sweep.covered(band), band, rtol=0.1):
            warnings.append(
                f"{subject} covers only {covered[0]:.2f} to {covered[1]:.2f} Hz of the phase band. "
                "Beyond it, the model's phase goes on from its ends."
            )
        hz = np.geomspace(covered[0], covered[1], _POINTS)
        modelled = setup.for_each(
            partial(_phases, mapping, site.generator, hz), setup.tuned_scenarios, workers, ""
        )
        gaps = np.abs((np.array(modelled) - sweep.at(hz) + 180) % 360 - 180)
        nearest = gaps[np.nanargmin(gaps.max(axis=1))]
        if nearest.max() > _FAR_DEG:
            warnings.append(
                f"{subject} differs from the model's phase by {nearest.max():.0f}° "
                f"at {hz[nearest.argmax()]:.2f} Hz, which is more than {_FAR_DEG}°. "
                "The phase follows the sweep, but the damping is the model's, so check its exciter's data."
            )
    return warnings


def _phases(mapping: ParameterMap, generator: str, hz: Floats, case: Case) -> Floats:
    return np.degrees(excitation_phases(open_plant(mapping, case), generator, math.tau * hz))
