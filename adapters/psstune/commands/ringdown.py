"""`ringdown`: the modes in a record. It needs no case, and so starts without ANDES."""

from collections.abc import Sequence
from pathlib import Path

from psstune.base.files import write_atomically
from psstune.base.output import json_text
from psstune.commands.out_folder import checked_replacement
from psstune.records import ringdown as measuring


def ringdown(
    file: str | Path,
    column: str,
    *,
    window: Sequence[float] | str | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> measuring.RingdownResult:
    """The modes in one column of a record. With `out`, write them and a plot of the fit there.

    `window` is a start and an end, in seconds from the record's first row. Without it, the first large swing
    is measured.
    """
    if out is not None:
        replacement = checked_replacement(Path(out), "ringdown", measuring.FILES, [Path(file)], overwrite)
    result = measuring.ringdown(Path(file), column, window)
    if out is not None:
        from psstune.report.ringdown_figure import ringdown_figure
        from psstune.report.style import save

        with replacement.writing() as folder:
            write_atomically(folder / "ringdown.json", json_text(result.to_dict()))
            save(lambda: ringdown_figure(result), folder / "ringdown")
    return result
