"""The table of checks, and what it leaves out, as the pages and the terminal show them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from psstune.commands.acceptance import ON_AN_EQUIVALENT
from psstune.commands.tune import TuneResult
from psstune.design.limits.base import Check
from psstune.review.acceptance import Outcome
from psstune.study.schema import Study

_FLOORS = ("damping_ratio", "guard_damping_ratio", "gain_margin_db", "step")  # the rest are ceilings
_FORMS = {"gain_margin_db": ".1f", "phase_deg": "+.1f", "max_high_frequency_gain": ",.1f", "real_part": ".3f"}
_TESTS = {
    "step": "Step test: damping ratio",
    "triple-gain": "Triple gain: last swings over earlier",
    "ramp": "Ramp test: voltage change (pu)",
    "frequency": "Frequency test: voltage change (pu)",
    "fault": "Fault test: rise in first swing",
}


@dataclass(frozen=True)
class CheckRow:
    key: str  # in the study file, or the name of an acceptance test
    title: str
    figure: str
    limit: str
    passed: bool
    generator: str
    scenario: str


def _row(key: str, title: str, found: Check | Outcome) -> CheckRow:
    figure, limit = found.figure, found.limit
    if figure is None or math.isnan(figure):
        shown = "none"
    else:
        shown = "unlimited" if math.isinf(figure) else format(figure, _FORMS.get(key, ".4f"))
    shown += " or better" * (isinstance(found, Check) and found.is_bound)
    if isinstance(limit, tuple):
        bound = "{:g} to {:g}".format(*limit)
    else:
        bound = "" if limit is None or math.isinf(limit) else f"{'≥' if key in _FLOORS else '≤'} {limit:,g}"
    if isinstance(found, Check) and found.is_excused:
        bound = "no worse than before"
    return CheckRow(key, title, shown, bound, found.passed, found.generator or "", found.scenario or "")


def acceptance_rows(tests: Sequence[Outcome]) -> list[CheckRow]:
    return [_row(each.name, _TESTS[each.name], each) for each in tests]


def check_rows(result: TuneResult) -> list[CheckRow]:
    """One for each limit and each acceptance test, from the unit that does worst."""

    def badness(test: Outcome) -> tuple[bool, float]:
        figure = math.inf if test.figure is None else test.figure * (-1 if test.name in _FLOORS else 1)
        return not test.passed, figure

    rows = []
    for key in dict.fromkeys(each.key for each in result.checks):
        worst = min((each for each in result.checks if each.key == key), key=lambda each: each.room)
        rows.append(_row(key, worst.title, worst))
    tests = result.acceptance.tests if result.acceptance else []
    names = dict.fromkeys(each.name for each in tests)
    return rows + acceptance_rows(
        [max((each for each in tests if each.name == name), key=badness) for name in names]
    )


def not_checked(study: Study, has_tests: bool) -> list[str]:
    sentences = [
        "Shaft torsion is not modelled. Check the stabilizer's gain at the shaft's frequencies.",
        "The exciter's limiters (UEL, OEL, volts per hertz) are idle, and protection is left out.",
    ]
    if study.unit:
        sentences.append(
            "The grid is an infinite bus, so there is no inter-area mode, and no swing against other units."
        )
    elif has_tests:
        sentences.append(ON_AN_EQUIVALENT)
    return sentences
