"""A stabilizer's commissioning tests, in the time domain, with all limits in force."""

from collections.abc import Sequence
from typing import Any

from psstune.base.errors import InputError, listing
from psstune.design.setup import Setup
from psstune.review.acceptance.bench import Bench, Outcome, benches_of
from psstune.review.acceptance.tests import TESTS
from psstune.running.workers import Workers
from psstune.simulator.time_domain.side_by_side import run_all
from psstune.study.schema import Study

__all__ = ["Outcome", "acceptance_tests", "failure_warnings"]


def acceptance_tests(setup: Setup, generators: Sequence[str], workers: Workers) -> list[Outcome]:
    """`setup` has the settings in. Each unit is alone on an infinite bus."""
    benches = benches_of(setup, generators, workers)
    units = [own for name in generators if (own := [each for each in benches if each.generator == name])]
    longest_first = list(reversed(TESTS))  # so that the workers end together
    label = "Running the acceptance tests"
    found = workers.map(run_test, (setup.study, units), longest_first, label, slow=True)[::-1]
    return [outcome for of_unit in zip(*found, strict=True) for outcome in of_unit]


def run_test(shared: tuple[Study, Sequence[Sequence[Bench]]], name: str) -> list[Outcome]:
    """One test on all the units, of which each has its benches."""
    study, units = shared
    tests, outcomes = [TESTS[name](benches, study) for benches in units], dict[int, Outcome]()
    replies: dict[int, Any] = dict.fromkeys(range(len(units)))
    while replies:
        asked = {}
        for number, runs in replies.items():
            try:
                for error in (each for each in runs or () if isinstance(each, InputError)):
                    raise error
                asked[number] = tests[number].send(runs)
            except StopIteration as ending:
                outcomes[number] = ending.value
            except InputError as error:
                words = f"it could not be run, as {error.cause}"
                outcomes[number] = Outcome(units[number][0].generator, name, None, None, False, "", words)
        results = iter(run_all([request for requests in asked.values() for request in requests]))
        replies = {number: [next(results) for _ in requests] for number, requests in asked.items()}
    return [outcomes[number] for number in range(len(units))]


def failure_warnings(outcomes: Sequence[Outcome]) -> list[str]:
    failed = {name: [each for each in outcomes if each.name == name and not each.passed] for name in TESTS}
    return [
        f"The acceptance test '{name}' fails at generator {listing(each.generator for each in found)}: "
        f"{f'at {found[0].generator}, ' * (len(found) > 1)}{found[0].words}."
        for name, found in failed.items()
        if found
    ]
