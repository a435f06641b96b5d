"""The checks that need the whole case simulated: the study's disturbances, and its records."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from psstune.analysis.disturbances import Response, run_disturbances, side_effects
from psstune.base.errors import InputError
from psstune.design.check import CANNOT_TELL, FAILS, Check
from psstune.design.setup import Setup
from psstune.records.matches import LIMIT, worst_record
from psstune.records.validation import ValidateResult, on_records
from psstune.running.workers import Workers
from psstune.study.schema import Disturbance

_IN_STEP = Check("disturbances", "Disturbances that lose step", 0, 0, 0.0, form=".0f")
_RECORDS = Check("records", "Records: largest error", math.nan, LIMIT, CANNOT_TELL, form=".3f")


@dataclass(frozen=True)
class Simulated:
    after: Sequence[Response] = ()
    before: Sequence[Response] = ()
    warnings: Sequence[str] = ()


def disturbances_check(as_given: Setup | None, tuned: Setup, workers: Workers) -> tuple[Check, Simulated]:
    """Check that the grid stays in step with the settings. With `as_given`, simulate it without them too."""
    try:
        *before, after = run_disturbances([as_given, tuned] if as_given else [tuned], workers, False)
    except InputError as error:
        seen = f"they could not be run, as {error.cause}"
        return replace(_IN_STEP, figure=math.nan, room=CANNOT_TELL, seen=seen), Simulated()
    earlier, warnings = before[0].disturbances if before else (), list(after.warnings)
    for old, new in zip(earlier, after.disturbances, strict=False):
        warnings += side_effects(old, new, [each.generator for each in tuned.settings])
    return _in_step(tuned.study.disturbance, after.disturbances), Simulated(
        after.disturbances, earlier, warnings
    )


def _in_step(disturbances: Sequence[Disturbance], responses: Sequence[Response]) -> Check:
    """A run that ends too soon after a switching cannot tell."""
    check = replace(_IN_STEP, conditions=f"the study's {len(responses)}")
    if lost := [each for each in responses if each.verdict == "lost synchronism"]:
        seen = f"'{lost[0].name}' {lost[0].summary}"
        return replace(check, figure=len(lost), room=FAILS, scenario=lost[0].scenario, seen=seen)
    for disturbance, each in zip(disturbances, responses, strict=True):
        is_small = all(event.vref_step for event in disturbance.events)
        if each.unstable or (
            each.unstable is None and not (is_small and each.verdict == "too short to tell")
        ):
            seen = f"'{each.name}' ends like this: {each.summary}"
            return replace(check, figure=math.nan, room=CANNOT_TELL, scenario=each.scenario, seen=seen)
    return check


def records_check(setup: Setup, workers: Workers) -> tuple[Check, ValidateResult | None]:
    """Set the case as given beside its records. A model that they contradict confirms nothing."""
    try:
        found = on_records(setup, LIMIT, workers)
    except InputError as error:
        return replace(_RECORDS, seen=f"they could not be compared, as {error.cause}"), None
    worst = worst_record(found.records)
    (result, reason), share = worst.judged(), worst.moving_error
    check = replace(_RECORDS, scenario=worst.scenario, conditions=f"record '{worst.name}'")
    if result == "pass":
        return replace(check, figure=share, room=1 - share / LIMIT), found
    opening = "the model disagrees with" if result == "fail" else "nothing follows from"
    seen = f"{opening} record '{worst.name}': {reason}"
    return replace(check, figure=share if share > LIMIT else math.nan, seen=seen), found
