"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

StudyName = Annotated[
    str, typer.Argument(metavar="STUDY", help="A study file, or the name of a bundled study.")
]
EitherName = Annotated[
    str, typer.Argument(metavar="STUDY|CASE", help="A study or case file, or a bundled name.")
]
Dyr = Annotated[Path | None, typer.Option(metavar="FILE", help="The dyr file of a raw case.")]
Hertz = Annotated[
    float | None, typer.Option(metavar="X", help="The frequency, 50 or 60, where no raw file states one.")
]
Ignored = Annotated[
    str, typer.Option("--ignore-models", metavar="A,B", help="Leave out these dyr models of a raw case.")
]
LoadModel = Annotated[
    str | None,
    typer.Option("--loads", metavar="P,Q", help="Each is power, current or admittance, in the dynamics."),
]
Settings = Annotated[
    str | None,
    typer.Option(metavar="FILE", help="A file, a run folder, a bundled name, none or conventional."),
]
Folder = Annotated[Path, typer.Option(metavar="DIR", help="Where the results go.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results.")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="In place of the study's seed.")]
Budget = Annotated[int | None, typer.Option(metavar="N", help="The most candidates to evaluate.")]
WorkerCount = Annotated[
    int | None, typer.Option(metavar="N", help="Local processes; by default one for each core.")
]
Scheduler = Annotated[str | None, typer.Option(metavar="URL", help="Work on this Dask scheduler's workers.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Target = Annotated[float | None, typer.Option(metavar="Z", help="The least damping ratio, such as 0.05.")]
