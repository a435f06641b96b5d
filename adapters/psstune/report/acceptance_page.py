"""Writes acceptance.html."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

from psstune.base.version import versions
from psstune.design.check import overall
from psstune.design.setup import Setup
from psstune.report.html import drawn, write_page
from psstune.report.unit_figures import acceptance_traces
from psstune.report.wording import TESTS_HEADLINES
from psstune.reviewing.acceptance.bench import SiteTest, by_unit
from psstune.running.workers import Workers


def write_acceptance(
    folder: Path,
    setup: Setup,
    tests: Sequence[SiteTest],
    devices: Mapping[str, Sequence[str]],
    warnings: Sequence[str],
    unchecked: Sequence[str],
    workers: Workers,
) -> None:
    """Write the page and its figures. `devices` has each unit's stabilizer, in words."""
    drawings = {f"acceptance-{stem}": partial(acceptance_traces, own) for _, stem, own in by_unit(tests)}
    checks = [each.check for each in tests]
    write_page(
        folder / "acceptance.html",
        "acceptance",
        title=setup.study.title or f"Acceptance tests: {setup.study.source}",
        images=drawn(drawings, {name: folder / name for name in drawings}, workers),
        passed=overall(checks) == "pass",
        headline=TESTS_HEADLINES[overall(checks)],
        checks=checks,
        warnings=warnings,
        unchecked=unchecked,
        units=by_unit(tests),
        dyr_records=devices,
        inputs=setup.input_records.values(),
        versions=versions(),
    )
