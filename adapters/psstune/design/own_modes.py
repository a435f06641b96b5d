"""Finds how high each unit's phase limits must reach, for phase_band_hz = [low, "own"]."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from psstune.base.arrays import Floats
from psstune.design.mapping import ParameterMap
from psstune.design.open_loop import open_plant
from psstune.design.setup import Setup
from psstune.design.sites import Site
from psstune.linear.feedback.unit_loop import highest_own_modes_hz
from psstune.running.workers import Workers
from psstune.simulator.grid.case import Case


def with_own_modes(setup: Setup, sites: Sequence[Site], workers: Workers) -> Sequence[Site]:
    """The sites, each with its highest own mode in the study's scenarios, without these stabilizers."""
    goal, scenarios = setup.study.goal, setup.tuned_scenarios or setup.study.scenario
    if goal.phase_band_hz[1] != "own":
        return sites
    task = partial(_highest, ParameterMap(sites), goal.band_hz)
    highest = np.max(setup.for_each(task, scenarios, workers, "Finding the units' own modes"), axis=0)
    return [replace(site, own_mode_hz=round(float(hz), 4)) for site, hz in zip(sites, highest, strict=True)]


def _highest(mapping: ParameterMap, band_hz: tuple[float, float], case: Case) -> Floats:
    return highest_own_modes_hz(open_plant(mapping, case), mapping.generators, band_hz)
