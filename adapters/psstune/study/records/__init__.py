"""Reads signals against time: from CSV files, workbooks, COMTRADE files and PSS/E's channel files."""

from pathlib import Path

from psstune.base.errors import InputError
from psstune.study.records.channel_file import read_channel_file
from psstune.study.records.recording import Column, NoTimeColumnError, Recording
from psstune.study.records.time_base import in_time_order, with_coarse_clock_spread

__all__ = ["Column", "NoTimeColumnError", "Recording", "read_record"]


def read_record(path: Path, *, in_any_order: bool = False) -> Recording:
    """The record in a file, whose kind goes by its suffix.

    With `in_any_order`, the rows are sorted by their times, and those are taken as exact. That suits a
    simulator's output. A recorder's time that jumps back is a clock that was set, and is refused.
    """
    # These bring in pandas, which a study without records need not wait for.
    from psstune.study.records.comtrade_files import is_comtrade, read_comtrade
    from psstune.study.records.table import read_table

    if path.suffix.lower() in (".out", ".outx"):
        recording = read_channel_file(path)
    elif is_comtrade(path):
        recording = read_comtrade(path)
    else:
        recording = read_table(path)
    if not len(recording.stated_time_s):
        raise InputError("there are no rows under the header", file=str(path))
    recording = in_time_order(recording, in_any_order)
    return recording if in_any_order else with_coarse_clock_spread(recording)
