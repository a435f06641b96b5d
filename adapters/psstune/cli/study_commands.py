"""The commands on whole studies, the user's or the bundled ones."""

import contextlib
from pathlib import Path
from typing import Annotated

import typer

import psstune
from psstune.base.output import json_text
from psstune.cli.case_commands import study_of
from psstune.cli.options import (
    Budget,
    Dyr,
    EitherName,
    Folder,
    Hertz,
    Ignored,
    Json,
    LoadModel,
    Overwrite,
    Scheduler,
    Seed,
    Settings,
    StudyName,
    Target,
    WorkerCount,
)
from psstune.cli.terminal import GOAL_MISSED, print_result, working


def tune(
    name: EitherName,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run folder; by default a new one under runs/.")
    ] = None,
    optimizer: Annotated[
        str | None, typer.Option(metavar="NAME", help="In place of the study's optimizer.")
    ] = None,
    seed: Seed = None,
    max_evaluations: Budget = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the checkpoint in --out.")] = False,
    overwrite: Overwrite = False,
    no_report: Annotated[
        bool, typer.Option("--no-report", help="Skip the report. The verdict is the same.")
    ] = False,
    as_json: Json = False,
    target: Target = None,
    dyr: Dyr = None,
    hz: Hertz = None,
    ignored: Ignored = "",
    loads: LoadModel = None,
) -> None:
    """Tune the study's stabilizers, or choose the units of a case, and give the verdict."""

    def saved() -> str:
        from psstune.commands.run_folder import unfinished_in

        place = unfinished_in(out) if out else None
        if place is None:
            return ""
        settings = place / "settings.csv"
        best = f" The best settings so far are in {settings}." if settings.exists() else ""
        return f'{best} The run is unfinished; to go on, add --resume --out "{out}".'

    with working(saved) as progress, contextlib.ExitStack() as stack:
        from psstune.commands.run_folder import new_folder

        study = study_of(name, dyr, hz, ignored, loads)
        out = out or (None if resume else stack.enter_context(new_folder(study)))
        result = psstune.tune(
            study,
            optimizer=optimizer,
            seed=seed,
            max_evaluations=max_evaluations,
            target=target,
            out=out,
            resume=resume,
            overwrite=overwrite,
            report=not no_report,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    print_result(result, as_json)
    if not result.goal_met:
        raise typer.Exit(GOAL_MISSED)


def simulate(
    name: StudyName,
    out: Folder,
    settings: Settings = None,
    overwrite: Overwrite = False,
    workers: WorkerCount = None,
    as_json: Json = False,
) -> None:
    """Run the study's disturbances in the time domain."""
    with working() as progress:
        result = psstune.simulate(
            name, settings, out=out, overwrite=overwrite, workers=workers, progress=progress
        )
    print_result(result, as_json)


def fit(
    name: StudyName,
    free: Annotated[str, typer.Option(metavar="A,B", help="The values to fit, such as grid_pu,exciter.KR.")],
    out: Folder,
    records: Annotated[
        str, typer.Option(metavar="A,B", help="Fit to these records; by default to all.")
    ] = "",
    overwrite: Overwrite = False,
    workers: WorkerCount = None,
    as_json: Json = False,
) -> None:
    """Fit chosen values of a [unit] to its records, and write the fitted study."""
    with working() as progress:
        result = psstune.fit(
            name, free, records=records, out=out, overwrite=overwrite, workers=workers, progress=progress
        )
    print_result(result, as_json)


def compare(
    name: StudyName,
    optimizers: Annotated[str, typer.Option(metavar="A,B", help="The optimizers to compare.")],
    out: Folder,
    runs: Annotated[int, typer.Option(metavar="N", help="Seeded runs of each.")] = 10,
    seed: Seed = None,
    max_evaluations: Budget = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Compare optimizers over seeded runs at an equal budget."""
    with working() as progress:
        result = psstune.compare(
            name,
            optimizers.replace(",", " ").split(),
            runs=runs,
            seed=seed,
            max_evaluations=max_evaluations,
            out=out,
            overwrite=overwrite,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    print_result(result, as_json)


def reproduce(
    table: Annotated[str | None, typer.Argument(help="Only this table, or this paper's or case's.")] = None,
    as_json: Json = False,
) -> None:
    """Show the papers' printed tables beside ours."""
    with working() as progress:
        result = psstune.reproduce(table, progress=progress)
    print_result(result, as_json)


def list_bundled(as_json: Json = False) -> None:
    """Show the bundled cases, studies and optimizers."""
    if as_json:
        print(json_text(psstune.available()), end="")
        return
    for kind, entries in psstune.available().items():
        print(
            kind.capitalize(),
            *(f"  {entry['name']:<22}{entry['description']}" for entry in entries),
            "",
            sep="\n",
        )
