"""The commands that do more than call their function: check, init, tune and list."""

import contextlib
from pathlib import Path
from typing import Annotated

import typer

import psstune
from psstune.base.output import json_text
from psstune.cli.forwarding import study_of, words
from psstune.cli.options import (
    Budget,
    Dyr,
    EitherName,
    Hertz,
    Ignored,
    Json,
    LoadModel,
    Overwrite,
    Scheduler,
    Seed,
    Target,
    WorkerCount,
)
from psstune.cli.terminal import GOAL_MISSED, REFUSED, print_result, say, working


def check(
    name: EitherName,
    dyr: Dyr = None,
    hz: Hertz = None,
    ignored: Ignored = "",
    loads: LoadModel = None,
    workers: WorkerCount = None,
    as_json: Json = False,
) -> None:
    """Say what was read, and whether each scenario solves."""
    with working() as progress:
        result = psstune.check(study_of(name, dyr, hz, ignored, loads), workers=workers, progress=progress)
    print_result(result, as_json)
    if result.errors:
        say("Error: ", result.errors)
        raise typer.Exit(REFUSED)


def init(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The study file to write.")],
    name: Annotated[
        str | None, typer.Argument(metavar="[CASE]", help="A .raw, .xlsx or .json file, or a bundled case.")
    ] = None,
    mva: Annotated[
        float | None, typer.Option(metavar="X", help="With no case: the one unit's rating.")
    ] = None,
    sheets: Annotated[
        str, typer.Option(metavar="A,B", help="With no case and no --dyr: the models whose data to fill in.")
    ] = "",
    unit: Annotated[
        str | None, typer.Option(metavar="G", help="Study this one generator's stabilizer.")
    ] = None,
    model: Annotated[
        str | None, typer.Option(metavar="NAME", help="Of a new stabilizer: PSS2B, the default, or lead-lag.")
    ] = None,
    target: Target = None,
    dyr: Dyr = None,
    hz: Hertz = None,
    ignored: Ignored = "",
    loads: LoadModel = None,
    overwrite: Overwrite = False,
    workers: WorkerCount = None,
    as_json: Json = False,
) -> None:
    """Write a commented study for a case, or for one unit, ready to tune."""
    with working() as progress:
        result = psstune.init(
            None if name is None else study_of(name, dyr, hz, ignored, loads),
            out,
            mva=mva,
            hz=hz if name is None else None,
            dyr=dyr if name is None else None,
            ignore_models=words(ignored) if name is None else (),
            sheets=words(sheets),
            unit=unit,
            model=model,
            target=target,
            overwrite=overwrite,
            workers=workers,
            progress=progress,
        )
    print_result(result, as_json)
    say("", [f'Read it through, and then run: psstune tune "{out}"'])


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
