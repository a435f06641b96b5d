"""Writes validation.html and fit.html, with their figures."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from psstune.base.files import sha256_of
from psstune.base.version import versions
from psstune.design.setup import Setup
from psstune.records.fit import FitResult
from psstune.records.matches import RecordMatch
from psstune.records.validation import ValidateResult
from psstune.report.html import Drawings, drawn, write_page
from psstune.report.overlays import overlay, overlay_count
from psstune.report.record_figures import MOST_PANELS, record_overlay
from psstune.report.wording import agreement
from psstune.running.workers import Workers


def write_validation(
    folder: Path, setup: Setup, result: ValidateResult, reference: Path | None, workers: Workers
) -> None:
    drawings = {
        f"overlay-{page + 1:02}": partial(overlay, result, page) for page in range(overlay_count(result))
    }
    values = _shared(folder, setup, result, drawings, workers)
    if reference:
        values["inputs"].append({"file": reference.name, "sha256": sha256_of(reference)})
    write_page(
        folder / "validation.html",
        "validation",
        title=setup.study.title or f"Model validation: {setup.study.source}",
        unchecked=_unchecked(result.records) if result.records else _beyond_the_reference(result),
        settings=[each.generator for each in setup.settings],
        **values,
    )


def write_fit(folder: Path, setup: Setup, result: FitResult, workers: Workers) -> None:
    drawings = {
        f"fit-{number:02}": partial(record_overlay, after, result.limit, before)
        for number, (after, before) in enumerate(zip(result.records, result.before, strict=True), 1)
    }
    unchecked = [
        "Any record that the fit has not seen. These errors flatter the model, so try it on another test.",
        "The values that were not free. The uncertainties hold only if those are right.",
        *_unchecked(result.records),
    ]
    write_page(
        folder / "fit.html",
        "fit",
        title=setup.study.title or f"Model fit: {setup.study.source}",
        unchecked=unchecked,
        **_shared(folder, setup, result, drawings, workers),
    )


def _shared(
    folder: Path, setup: Setup, result: ValidateResult | FitResult, drawings: Drawings, workers: Workers
) -> dict[str, Any]:
    return {
        "result": result,
        "headline": agreement(result),
        "images": drawn(drawings, {name: folder / name for name in drawings}, workers),
        "most_panels": MOST_PANELS,
        "inputs": list(setup.input_records.values()),
        "versions": versions(),
    }


def _unchecked(records: Sequence[RecordMatch]) -> list[str]:
    sentences = [
        "Other operating points, and larger disturbances than those recorded.",
        "The levels at rest, and a delay that all of a record's columns share. Both are taken out.",
    ]
    return sentences + ["The stabilizers, which were off."] * (not any(each.stabilizers for each in records))


def _beyond_the_reference(result: ValidateResult) -> list[str]:
    if result.modes:
        return ["Modes that the reference does not list, and anything that limits do in a large swing."]
    return ["Other disturbances, and any signal that is not in the table."]
