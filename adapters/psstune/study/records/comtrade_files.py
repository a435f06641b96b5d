"""Reads COMTRADE: a cfg file with its dat file, or a cff file that holds both.

The `comtrade` package parses the configuration. It misreads the marks for missing data, and hides the time
stamps, so NumPy and pandas read the rows.
"""

import io
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from psstune.base import limits
from psstune.base.arrays import Floats
from psstune.base.errors import InputError, listing
from psstune.base.files import find_file, read_bytes
from psstune.base.text import decode
from psstune.study.records.recording import Recording, binary_signal, check_size

_SECTION = re.compile(rb"--- *file type: *([a-z]+)[^\r\n]*---[ \t]*(?:\r\n|\n|\r)", re.IGNORECASE)
_VALUES = {"BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}
_DATE_AND_TIME = re.compile(r"^ *\d+/\d+/\d+ *, *[\d:]+\.?(\d*) *$", re.MULTILINE)


def is_comtrade(path: Path) -> bool:
    suffix = path.suffix.lower()
    return suffix in (".cfg", ".cff") or (suffix == ".dat" and _beside(path, ".cfg").is_file())


def read_comtrade(path: Path) -> Recording:
    import comtrade

    file = str(path)
    configuration, data = _parts(path)
    with _as_comtrade(file):
        text = decode(configuration, file).with_plain_line_ends().lstrip("\n")
        _check_channel_counts(text, file)
        # Only the digits of the dates matter, which tell the stamps' unit. The draft of 1997 is 1999's.
        text = _DATE_AND_TIME.sub(lambda found: f"01/01/2000,00:00:00.{found[1] or 0}", text)
        stated = comtrade.Cfg(ignore_warnings=True)
        stated.read(re.sub(r"\A(.*,.*, *)199[2-8]", r"\g<1>1999", text))
        check_size(stated.sample_rates[-1][1], stated.analog_count + stated.status_count + 1, file)
        with np.errstate(all="ignore"):
            stamps, analog, status = (_ascii if stated.ft.upper() == "ASCII" else _binary)(data, stated, file)
            time_s = _time_s(stamps, stated, file)
            values = [
                channel.a * raw + channel.b
                for channel, raw in zip(stated.analog_channels, analog.T, strict=True)
            ]
    channels = [*stated.analog_channels, *stated.status_channels]
    names = [each.name for each in channels]
    for suffixes in ([each.ph for each in channels], range(1, len(names) + 1)):  # until each has its own
        names = [
            f"{name} {more}".strip() if names.count(name) > 1 else name
            for name, more in zip(names, suffixes, strict=True)
        ]
    columns = zip(names, channels, [*values, *status.T], strict=True)
    signals = [binary_signal(name, getattr(each, "uu", ""), own, file) for name, each, own in columns]
    secondary = [
        each.name
        for each in stated.analog_channels
        if each.pors.upper() == "S" and each.primary != each.secondary
    ]
    warning = f"{path.name}: these are secondary values, and no ratio was applied: {listing(secondary)}."
    return Recording(file, time_s, signals, [warning] if secondary else [])


def _beside(path: Path, suffix: str) -> Path:
    return find_file(path.parent, path.stem + suffix)


def _parts(path: Path) -> tuple[bytes, bytes]:
    """The configuration and the data."""
    limit = limits.RECORD_FILE_BYTES
    if path.suffix.lower() != ".cff":
        return read_bytes(_beside(path, ".cfg"), limit), read_bytes(_beside(path, ".dat"), limit)
    whole = read_bytes(path, limit)
    if b"\0" in whole[:10]:  # saved again as UTF-16
        whole = decode(whole, str(path)).content.encode("utf-8")
    configuration = b""
    for section in _SECTION.finditer(whole):
        if section[1].upper() == b"CFG":
            configuration = _SECTION.split(whole[section.end() :], maxsplit=1)[0]
        elif section[1].upper() == b"DAT" and configuration:
            return configuration, whole[section.end() :]
    raise InputError("a cff file needs a CFG section, and a DAT section after it", file=str(path))


def _check_channel_counts(configuration: str, file: str) -> None:
    lines = configuration.split("\n")
    if any(int(count) > len(lines) for count in re.findall(r"\d+", lines[1])):
        raise InputError("it states more channels than it describes", "line 2", file)


def _ascii(data: bytes, stated: Any, file: str) -> tuple[Floats, Floats, Floats]:
    """Give the stamps, and the analog and the status values with a column for each channel."""
    lines = [line for line in decode(data, file).with_plain_line_ends().split("\n") if line.strip()]
    cells = 2 + stated.analog_count + stated.status_count
    for row, line in enumerate(lines, 1):
        if line.count(",") + 1 < cells or line.rstrip(", ").count(",") + 1 > cells:
            raise InputError(f"row {row} of the data does not have {cells} values", file=file)
    table = pd.read_csv(
        io.StringIO("\n".join(lines)), header=None, usecols=range(cells), skipinitialspace=True
    )
    _, stamps, analog, status = np.split(table.to_numpy(float), [1, 2, 2 + stated.analog_count], axis=1)
    mark = 999_999 if stated.rev_year == "1991" else 99_999
    return stamps[:, 0], np.where(analog == mark, np.nan, analog), status


def _binary(data: bytes, stated: Any, file: str) -> tuple[Floats, Floats, Floats]:
    if not (kind := _VALUES.get(stated.ft.upper())):
        raise InputError(f"the type of its data is '{stated.ft}', which COMTRADE does not have", file=file)
    status_bytes = 2 * math.ceil(stated.status_count / 16)
    layout = np.dtype(
        [
            ("n", "<u4"),
            ("stamp", "<u4"),
            ("analog", kind, (stated.analog_count,)),
            ("status", "u1", (status_bytes,)),
        ]
    )
    rows = np.frombuffer(data, layout, len(data) // layout.itemsize)
    rows = rows[rows["n"] != 0x1A1A1A1A]  # with which a recorder fills its last block
    analog = rows["analog"].astype(float)
    if kind == "<f4":
        analog[np.abs(analog) > 3e38] = np.nan
    else:
        analog[analog == (-1 if stated.rev_year == "1991" else np.iinfo(kind).min)] = np.nan
    status = np.unpackbits(rows["status"], axis=1, count=stated.status_count, bitorder="little")
    return np.where(rows["stamp"] == 2**32 - 1, np.nan, rows["stamp"]), analog, status.astype(float)


def _time_s(stamps: Floats, stated: Any, file: str) -> Floats:
    """Go by the sample rates if there are any. Refuse stamps that contradict them, but for their unit."""
    (rates, ends), stamps_s = np.array(stated.sample_rates).T, stamps * stated.time_base * stated.timemult
    if not 0 <= len(stamps) - ends[-1] <= 1:  # recorders do write one row too many
        raise InputError(
            f"the data has {len(stamps):,} rows, and the configuration {ends[-1]:,.0f}; "
            "one is cut or damaged",
            file=file,
        )
    steps_s = 1 / rates[np.searchsorted(ends[:-1], np.arange(2, len(stamps) + 1))]
    time_s = stamps_s if stated.timestamp_critical or not rates.all() else np.append(0, np.cumsum(steps_s))
    if not len(stamps) or not np.isfinite(time_s).all():
        raise InputError("its sample rate or its time stamps are not numbers", file=file)
    moves = np.diff(stamps_s) >= 0  # a stamp of 32 bits runs over after 71 minutes
    ratio = np.diff(stamps_s)[moves].sum() / np.diff(time_s)[moves].sum()
    if ratio > 0 and abs(np.log10(ratio) - 3 * np.round(np.log10(ratio) / 3)) > 0.01:
        raise InputError(
            f"its sample rate is {rates[0]:g} a second, but its time stamps give {rates[0] / ratio:.4g}; "
            "put the right one in the cfg file, or a rate of 0 to go by the stamps",
            file=file,
        )
    return time_s


@contextmanager
def _as_comtrade(file: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # the package lets its parsers' errors through
        raise InputError(f"this is not a readable COMTRADE file ({error})", file=file) from None
