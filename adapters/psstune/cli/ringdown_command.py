"""The `ringdown` command. Its view is here too, since the other views import ANDES."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import psstune
from psstune.cli.options import Json, Overwrite
from psstune.cli.terminal import print_result, say, working

if TYPE_CHECKING:
    from psstune.records.ringdown import RingdownResult


def ringdown(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A CSV, xlsx, COMTRADE or PSS/E channel file.")
    ],
    column: Annotated[str, typer.Option(metavar="NAME", help="The signal, such as the power or the speed.")],
    window: Annotated[
        str | None,
        typer.Option(
            metavar="START,END", help="Seconds from the first row; by default the first large swing."
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Where the modes and the plot go.")] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Measure the modes in a recorded signal, with no model."""
    with working():
        result = psstune.ringdown(file, column, window=window, out=out, overwrite=overwrite)
    if as_json:
        print_result(result, as_json)
    else:
        _show(result)
        say("Warning: ", result.warnings)


def _show(result: "RingdownResult") -> None:
    from psstune.cli.tables import line, table

    title = f"{result.column.name}, from {result.window_s[0]:.2f} to {result.window_s[1]:.2f} s"
    if not result.modes:
        line(f"{title}: no modes.")
        return
    rows = [
        (
            f"{mode.frequency_hz:.3f}",
            f"{mode.damping_ratio:.3f}",
            f"{mode.damping_range[0]:.3f} to {mode.damping_range[1]:.3f}",
            f"{mode.amplitude:.3g} {result.column.unit}".rstrip(),
        )
        for mode in result.modes
    ]
    table(title, (">Frequency (Hz)", ">Damping ratio", ">Its range", ">Amplitude"), rows)
