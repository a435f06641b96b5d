"""CSV and JSON text as psstune writes them."""

import csv
import io
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from psstune.base.text import spreadsheet_safe

Record = dict[str, Any]


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def cells(row: Sequence[object]) -> list[object]:
        return [spreadsheet_safe(cell) if isinstance(cell, str) else _plain(cell) for cell in row]

    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(cells(header))
    writer.writerows(cells(row) for row in rows)
    return stream.getvalue()


def records_csv(records: Sequence[Record]) -> str:
    header = list(dict.fromkeys(key for record in records for key in record))
    return csv_text(header, ([record.get(key) for key in header] for record in records))


def json_text(value: object) -> str:
    return json.dumps(_plain(value), indent=2, allow_nan=False) + "\n"


def _plain(value: Any) -> Any:
    """Python's own types only, with None for a number that JSON cannot hold."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value
