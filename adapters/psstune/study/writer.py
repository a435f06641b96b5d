"""Writes a study as a file of its own."""

import re
from pathlib import Path
from typing import Any

import tomli_w

from psstune.base import bundled
from psstune.base.files import find_file, relative_name
from psstune.study.schema import Study

# tomli_w gives each item of a list a line, where people write a pair of bounds on one.
_PLAIN_LIST, _ITEM = re.compile(r"= \[\n((?: +[^\s\[{].*,\n)+)\]"), re.compile(r" +(.*),\n")
_FILE_KEYS = {
    "case": ("file", "dyr"),
    "unit": ("dyr",),
    "scenario": ("file", "dyr"),
    "contingencies": ("file", "subsystems"),
    "record": ("file",),
    "stabilizer": ("measured_response",),
}


def study_text(study: Study, folder: Path) -> str:
    """Give a study with only the keys that it was given, and its files named from this folder."""
    tables: dict[str, Any] = study.model_dump(
        exclude_unset=True, exclude_none=True, exclude={"scenario"} if study.unit else None
    )
    for name, keys in _FILE_KEYS.items():
        entries = tables.get(name, ())
        for table in [entries] if isinstance(entries, dict) else entries:
            for key in (each for each in keys if each in table):
                if name not in ("case", "scenario") or not bundled.case_files(table[key], study.folder):
                    table[key] = relative_name(folder, find_file(study.folder, table[key]))
    return _PLAIN_LIST.sub(lambda found: f"= [{', '.join(_ITEM.findall(found[1]))}]", tomli_w.dumps(tables))
