"""A stabilizer's commissioning tests."""

import math
from collections.abc import Sequence
from typing import Any

from psstune.base.errors import InputError
from psstune.design.setup import Setup
from psstune.reviewing.acceptance.bench import Bench, SiteTest, benches_of, measured
from psstune.reviewing.acceptance.in_grid import GridUnit
from psstune.reviewing.acceptance.tests import TESTS
from psstune.reviewing.examination import Examination
from psstune.running.workers import Workers
from psstune.simulator.time_domain.side_by_side import run_all
from psstune.study.schema import Study


def acceptance_tests(
    setup: Setup, generators: Sequence[str], in_grid: Examination | None, workers: Workers
) -> list[SiteTest]:
    """Run the five tests on each unit, whose settings are in `setup`. A unit in a grid needs `in_grid`."""
    try:
        benches = benches_of(setup, generators, workers)
    except InputError as error:
        return [_not_run(name, generator, error) for generator in generators for name in TESTS]
    units = [own for name in generators if (own := [each for each in benches if each.generator == name])]
    alone = list(TESTS)[2 if in_grid else 0 :][::-1]  # the longest first, so that the workers end together
    found = workers.map(run_test, (setup.study, units), alone, "Running the acceptance tests", slow=True)[
        ::-1
    ]
    if in_grid:
        grid_units = [GridUnit(in_grid, each, setup.study) for each in units]
        found[:0] = [each.step() for each in grid_units], [each.triple_gain() for each in grid_units]
    return [test for of_unit in zip(*found, strict=True) for test in of_unit]


def run_test(shared: tuple[Study, Sequence[Sequence[Bench]]], name: str) -> list[SiteTest]:
    """Run one test on all the units side by side. Each unit has a bench for each scenario."""
    study, units = shared
    tests, done = [TESTS[name](benches, study) for benches in units], dict[int, SiteTest]()
    replies: dict[int, Any] = dict.fromkeys(range(len(units)))
    while replies:
        asked = {}
        for number, runs in replies.items():
            try:
                for error in (each for each in runs or () if isinstance(each, InputError)):
                    raise error
                asked[number] = tests[number].send(runs)
            except StopIteration as ending:
                done[number] = ending.value
            except InputError as error:
                done[number] = _not_run(name, units[number][0].generator, error)
        results = iter(run_all([request for requests in asked.values() for request in requests]))
        replies = {number: [next(results) for _ in requests] for number, requests in asked.items()}
    return [done[number] for number in range(len(units))]


def _not_run(name: str, generator: str, error: InputError) -> SiteTest:
    return SiteTest(
        measured(name, generator, "", math.nan, math.inf, "", f"it could not be run, as {error.cause}")
    )
