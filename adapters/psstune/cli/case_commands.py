"""The commands that take a bare case too, and so have options on how to read one."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import psstune
from psstune.cli.options import (
    Dyr,
    EitherName,
    Hertz,
    Ignored,
    Json,
    LoadModel,
    Overwrite,
    Scheduler,
    Settings,
    Target,
    WorkerCount,
)
from psstune.cli.terminal import GOAL_MISSED, REFUSED, print_result, say, working

if TYPE_CHECKING:
    from psstune.study.schema import Study


def study_of(name: str, dyr: Path | None, hz: float | None, ignored: str, loads: str | None) -> "Study":
    return psstune.load_study(
        name, dyr=dyr, ignore_models=ignored.replace(",", " ").split(), hz=hz, loads=loads
    )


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
            ignore_models=ignored.replace(",", " ").split() if name is None else (),
            sheets=sheets.replace(",", " ").split(),
            unit=unit,
            model=model,
            target=target,
            overwrite=overwrite,
            workers=workers,
            progress=progress,
        )
    print_result(result, as_json)
    say("", [f'Read it through, and then run: psstune tune "{out}"'])


def _designs(given: list[str]) -> str | dict[str, str] | None:
    """Give the settings by label, unless there is at most one and it has none."""
    pairs = [each.split("=", 1) if "=" in each and not Path(each).exists() else [each] for each in given]
    designs = {pair[0]: pair[-1] for pair in pairs}
    if len(designs) < len(pairs):
        raise psstune.InputError("two designs have the same label; write each as NAME=SETTINGS", "--settings")
    return designs if pairs[1:] or any(pair[1:] for pair in pairs) else next(iter(given), None)


def review(
    name: EitherName,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[NAME=]FILE",
            help="A file, a run folder, a bundled name, none or conventional. Several are set side by side.",
        ),
    ] = None,
    unit: Annotated[
        str | None, typer.Option(metavar="G", help="Check only this generator's stabilizer.")
    ] = None,
    target: Target = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Where the report and its JSON go.")] = None,
    dyr: Dyr = None,
    hz: Hertz = None,
    ignored: Ignored = "",
    loads: LoadModel = None,
    overwrite: Overwrite = False,
    workers: WorkerCount = None,
    as_json: Json = False,
) -> None:
    """Judge settings as they are, by default the case's own, with no search."""
    with working() as progress:
        result = psstune.review(
            study_of(name, dyr, hz, ignored, loads),
            _designs(settings or []),
            unit=unit,
            target=target,
            out=out,
            overwrite=overwrite,
            workers=workers,
            progress=progress,
        )
    print_result(result, as_json)
    if not result.goal_met:
        raise typer.Exit(GOAL_MISSED)


def acceptance(
    name: EitherName,
    unit: Annotated[str | None, typer.Option(metavar="G", help="Test this one generator.")] = None,
    settings: Settings = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Where the traces and the page go.")] = None,
    dyr: Dyr = None,
    hz: Hertz = None,
    ignored: Ignored = "",
    overwrite: Overwrite = False,
    workers: WorkerCount = None,
    as_json: Json = False,
) -> None:
    """Run a stabilizer's commissioning tests in the time domain."""
    with working() as progress:
        result = psstune.acceptance(
            study_of(name, dyr, hz, ignored, None),
            settings,
            unit=unit,
            out=out,
            overwrite=overwrite,
            workers=workers,
            progress=progress,
        )
    print_result(result, as_json)
    if not result.passed:
        raise typer.Exit(GOAL_MISSED)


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
    hz: Hertz = None,
    ignored: Ignored = "",
    loads: LoadModel = None,
    workers: WorkerCount = None,
    as_json: Json = False,
) -> None:
    """Show the modes in the band for each scenario."""
    with working() as progress:
        result = psstune.modes(
            study_of(name, dyr, hz, ignored, loads),
            settings,
            all_eigenvalues=everything,
            below=below,
            against=against,
            shapes=shapes,
            workers=workers,
            progress=progress,
        )
    print_result(result, as_json)


def linearize(
    name: EitherName,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .npz or .mat file.")],
    scenario: Annotated[str | None, typer.Option(metavar="NAME", help="In place of the first.")] = None,
    settings: Settings = None,
    dyr: Dyr = None,
    hz: Hertz = None,
    ignored: Ignored = "",
    loads: LoadModel = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Write a scenario's state-space matrices."""
    with working() as progress:
        study = study_of(name, dyr, hz, ignored, loads)
        result = psstune.linearize(
            study, out, scenario=scenario, settings=settings, overwrite=overwrite, progress=progress
        )
    print_result(result, as_json)


def sites(
    name: EitherName,
    dyr: Dyr = None,
    hz: Hertz = None,
    ignored: Ignored = "",
    loads: LoadModel = None,
    workers: WorkerCount = None,
    as_json: Json = False,
) -> None:
    """Rank generators as stabilizer sites for each weak mode."""
    with working() as progress:
        result = psstune.sites(study_of(name, dyr, hz, ignored, loads), workers=workers, progress=progress)
    print_result(result, as_json)


def margins(
    name: EitherName,
    settings: Settings = None,
    dyr: Dyr = None,
    hz: Hertz = None,
    ignored: Ignored = "",
    loads: LoadModel = None,
    workers: WorkerCount = None,
    as_json: Json = False,
) -> None:
    """Show each stabilizer's gain margin, high-frequency gain and peak gain."""
    with working() as progress:
        result = psstune.margins(
            study_of(name, dyr, hz, ignored, loads), settings, workers=workers, progress=progress
        )
    print_result(result, as_json)


def screen(
    name: EitherName,
    contingencies: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A .con file, in the place of every branch.")
    ] = None,
    worst: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="Estimate all, and solve the N that look worst and any that may be unstable."
        ),
    ] = None,
    settings: Settings = None,
    dyr: Dyr = None,
    hz: Hertz = None,
    ignored: Ignored = "",
    loads: LoadModel = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Try every single-branch outage, or a list of contingencies, and show the worst first."""
    with working() as progress:
        result = psstune.screen(
            study_of(name, dyr, hz, ignored, loads),
            settings,
            contingencies=contingencies,
            worst=worst,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    print_result(result, as_json)


def validate(
    name: EitherName,
    reference: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Another tool's traces or modes, in place of the records."),
    ] = None,
    disturbance: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which one the traces are of.")
    ] = None,
    limit: Annotated[
        float | None,
        typer.Option(
            metavar="X",
            help="On a record's rms error (0.15) or a trace's error (0.02); or a mode's, in 1/s (0.1).",
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where the errors, the overlays and the page go.")
    ] = None,
    settings: Settings = None,
    dyr: Dyr = None,
    hz: Hertz = None,
    ignored: Ignored = "",
    loads: LoadModel = None,
    overwrite: Overwrite = False,
    workers: WorkerCount = None,
    as_json: Json = False,
) -> None:
    """Set the model beside the study's records, or another tool's traces or modes."""
    with working() as progress:
        result = psstune.validate(
            study_of(name, dyr, hz, ignored, loads),
            reference,
            disturbance=disturbance,
            limit=limit,
            settings=settings,
            out=out,
            overwrite=overwrite,
            workers=workers,
            progress=progress,
        )
    print_result(result, as_json)
    if not result.agrees:
        raise typer.Exit(GOAL_MISSED)
