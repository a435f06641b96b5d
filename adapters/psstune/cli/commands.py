"""The commands and their options. Heavy imports wait until a command runs, so that --help is quick."""

import contextlib
import gc
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import psstune
from psstune.base.output import json_text
from psstune.cli.options import (
    Budget,
    CaseName,
    Dyr,
    EitherName,
    Folder,
    Ignored,
    Json,
    LoadModel,
    Overwrite,
    Scheduler,
    Seed,
    Settings,
    StudyName,
    WorkerCount,
)
from psstune.cli.terminal import GOAL_MISSED, REFUSED, say, working

if TYPE_CHECKING:
    from psstune.commands.result import Result
    from psstune.study.schema import Study

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)


def main() -> None:
    gc.set_threshold(
        200_000
    )  # a large case is millions of objects, and looking them over often costs seconds
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError):
            stream.reconfigure(errors="replace")  # type: ignore[union-attr]  # for a console without Greek
    app(prog_name="psstune")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"psstune {psstune.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Tune power system stabilizers over many outage and loading scenarios.

    Exit status: 0 done; 2 input refused; 3 done, but a goal or a limit was missed; 1 any other failure.
    """


def _load(name: str, dyr: Path | None, ignored: str, loads: str | None) -> "Study":
    return psstune.load_study(name, dyr=dyr, ignore_models=ignored.replace(",", " ").split(), loads=loads)


def _show(result: "Result", as_json: bool) -> None:
    if as_json:
        print(json_text(result.to_dict()), end="", flush=True)
    else:
        from psstune.cli.tables import line
        from psstune.cli.views import show

        show(result)
        line(f"Loads: {result.loads}.")
    say("Warning: ", result.warnings)


@app.command("list")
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


@app.command()
def check(
    name: EitherName,
    dyr: Dyr = None,
    ignored: Ignored = "",
    loads: LoadModel = None,
    workers: WorkerCount = None,
    as_json: Json = False,
) -> None:
    """Say what was read, and whether each scenario solves."""
    with working() as progress:
        result = psstune.check(_load(name, dyr, ignored, loads), workers=workers, progress=progress)
    _show(result, as_json)
    if result.errors:
        say("Error: ", result.errors)
        raise typer.Exit(REFUSED)


@app.command()
def init(
    name: CaseName,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The study file to write.")],
    unit: Annotated[
        str | None, typer.Option(metavar="G", help="Study this one generator's stabilizer.")
    ] = None,
    dyr: Dyr = None,
    ignored: Ignored = "",
    loads: LoadModel = None,
    overwrite: Overwrite = False,
    workers: WorkerCount = None,
    as_json: Json = False,
) -> None:
    """Write a commented study for a case, ready to tune."""
    with working() as progress:
        result = psstune.init(
            _load(name, dyr, ignored, loads),
            out,
            unit=unit,
            overwrite=overwrite,
            workers=workers,
            progress=progress,
        )
    _show(result, as_json)
    say("", [f'Read it through, and then run: psstune tune "{out}"'])


@app.command()
def modes(
    name: EitherName,
    settings: Settings = None,
    everything: Annotated[bool, typer.Option("--all", help="Every eigenvalue, not just the band's.")] = False,
    below: Annotated[
        float | None, typer.Option(metavar="Z", help="Only modes with less damping; quick on a large grid.")
    ] = None,
    against: Annotated[
        str | None, typer.Option(metavar="SETTINGS", help="Set each mode beside itself under these.")
    ] = None,
    shapes: Annotated[bool, typer.Option("--shapes", help="Give each mode's shape too.")] = False,
    dyr: Dyr = None,
    ignored: Ignored = "",
    loads: LoadModel = None,
    workers: WorkerCount = None,
    as_json: Json = False,
) -> None:
    """Show the modes in the band for each scenario."""
    with working() as progress:
        result = psstune.modes(
            _load(name, dyr, ignored, loads),
            settings,
            all_eigenvalues=everything,
            below=below,
            against=against,
            shapes=shapes,
            workers=workers,
            progress=progress,
        )
    _show(result, as_json)


@app.command()
def linearize(
    name: EitherName,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .npz or .mat file.")],
    scenario: Annotated[str | None, typer.Option(metavar="NAME", help="In place of the first.")] = None,
    settings: Settings = None,
    dyr: Dyr = None,
    ignored: Ignored = "",
    loads: LoadModel = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Write a scenario's state-space matrices."""
    with working() as progress:
        study = _load(name, dyr, ignored, loads)
        result = psstune.linearize(
            study, out, scenario=scenario, settings=settings, overwrite=overwrite, progress=progress
        )
    _show(result, as_json)


@app.command()
def sites(
    name: EitherName,
    dyr: Dyr = None,
    ignored: Ignored = "",
    loads: LoadModel = None,
    workers: WorkerCount = None,
    as_json: Json = False,
) -> None:
    """Rank generators as stabilizer sites for each weak mode."""
    with working() as progress:
        result = psstune.sites(_load(name, dyr, ignored, loads), workers=workers, progress=progress)
    _show(result, as_json)


@app.command()
def tune(
    name: StudyName,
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
        bool, typer.Option("--no-report", help="Skip the report and its simulations.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Tune the study's stabilizers, and confirm them in ANDES."""

    def saved() -> str:
        if not out or not (out / "checkpoint.jsonl").exists():
            return ""
        best = f" The best settings so far are in {out / 'settings.csv'}." * (out / "settings.csv").exists()
        return f'{best} The run is unfinished; to go on, add --resume --out "{out}".'

    with working(saved) as progress, contextlib.ExitStack() as stack:
        from psstune.commands.run_folder import new_folder

        study = psstune.load_study(name)
        out = out or (None if resume else stack.enter_context(new_folder(study)))
        result = psstune.tune(
            study,
            optimizer=optimizer,
            seed=seed,
            max_evaluations=max_evaluations,
            out=out,
            resume=resume,
            overwrite=overwrite,
            report=not no_report,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    _show(result, as_json)
    if not result.goal_met:
        raise typer.Exit(GOAL_MISSED)


@app.command()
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
    _show(result, as_json)


@app.command()
def margins(
    name: EitherName,
    settings: Settings = None,
    dyr: Dyr = None,
    ignored: Ignored = "",
    loads: LoadModel = None,
    workers: WorkerCount = None,
    as_json: Json = False,
) -> None:
    """Show each stabilizer's gain margin, high-frequency gain and peak gain."""
    with working() as progress:
        result = psstune.margins(
            _load(name, dyr, ignored, loads), settings, workers=workers, progress=progress
        )
    _show(result, as_json)


@app.command()
def screen(
    name: EitherName,
    contingencies: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A .con file, in the place of every branch.")
    ] = None,
    worst: Annotated[
        int | None, typer.Option(metavar="N", help="Estimate all, and solve the N that look worst.")
    ] = None,
    settings: Settings = None,
    dyr: Dyr = None,
    ignored: Ignored = "",
    loads: LoadModel = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Try every single-branch outage, or a list of contingencies, and show the worst first."""
    with working() as progress:
        result = psstune.screen(
            _load(name, dyr, ignored, loads),
            settings,
            contingencies=contingencies,
            worst=worst,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    _show(result, as_json)


@app.command()
def validate(
    name: EitherName,
    reference: Annotated[
        Path, typer.Option(metavar="FILE", help="Another tool's traces or modes, in CSV or xlsx.")
    ],
    disturbance: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which one the traces are of.")
    ] = None,
    limit: Annotated[
        float | None,
        typer.Option(
            metavar="X", help="On a trace's error, as a share (0.02); or on a mode's, in 1/s (0.1)."
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where the errors and the overlay plots go.")
    ] = None,
    settings: Settings = None,
    dyr: Dyr = None,
    ignored: Ignored = "",
    loads: LoadModel = None,
    overwrite: Overwrite = False,
    workers: WorkerCount = None,
    as_json: Json = False,
) -> None:
    """Set psstune beside another tool's traces or modes."""
    with working() as progress:
        result = psstune.validate(
            _load(name, dyr, ignored, loads),
            reference,
            disturbance=disturbance,
            limit=limit,
            settings=settings,
            out=out,
            overwrite=overwrite,
            workers=workers,
            progress=progress,
        )
    _show(result, as_json)
    if not result.agrees:
        raise typer.Exit(GOAL_MISSED)


@app.command()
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
    _show(result, as_json)


@app.command()
def reproduce(
    table: Annotated[str | None, typer.Argument(help="Only this table, or this paper's or case's.")] = None,
    as_json: Json = False,
) -> None:
    """Show the papers' printed tables beside ours."""
    with working() as progress:
        result = psstune.reproduce(table, progress=progress)
    _show(result, as_json)
