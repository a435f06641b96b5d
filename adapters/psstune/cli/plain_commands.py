"""The commands that only hand their options to the function of the same name, and show its result."""

from pathlib import Path
from typing import Annotated, Any

import typer

from psstune.base.errors import InputError
from psstune.cli.forwarding import forwarded, words
from psstune.cli.options import (
    Budget,
    EitherName,
    Folder,
    Overwrite,
    Scheduler,
    Seed,
    Settings,
    StudyName,
    Target,
    WorkerCount,
)


def _designs(given: list[str] | None) -> str | dict[str, str] | None:
    """Give the settings by label, unless there is at most one and it has none."""
    pairs = [
        each.split("=", 1) if "=" in each and not Path(each).exists() else [each] for each in given or ()
    ]
    designs = {pair[0]: pair[-1] for pair in pairs}
    if len(designs) < len(pairs):
        raise InputError("two designs have the same label; write each as NAME=SETTINGS", "--settings")
    return designs if pairs[1:] or any(pair[1:] for pair in pairs) else next(iter(designs), None)


@forwarded(takes_case=True, needs="goal_met")
def review(
    study: EitherName,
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
    overwrite: Overwrite = False,
    workers: WorkerCount = None,
) -> dict[str, Any]:
    """Judge settings as they are, by default the case's own, with no search."""
    return {"settings": _designs(settings)}


@forwarded(takes_case=True, needs="passed")
def acceptance(
    study: EitherName,
    unit: Annotated[str | None, typer.Option(metavar="G", help="Test this one generator.")] = None,
    settings: Settings = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Where the traces and the page go.")] = None,
    overwrite: Overwrite = False,
    workers: WorkerCount = None,
) -> None:
    """Run a stabilizer's commissioning tests in the time domain."""


@forwarded(takes_case=True)
def modes(
    study: EitherName,
    settings: Settings = None,
    all_eigenvalues: Annotated[
        bool, typer.Option("--all", help="Every eigenvalue, not just the band's.")
    ] = False,
    below: Annotated[
        float | None, typer.Option(metavar="Z", help="Only modes with less damping; quick on a large grid.")
    ] = None,
    against: Annotated[
        str | None, typer.Option(metavar="SETTINGS", help="Set each mode beside itself under these.")
    ] = None,
    shapes: Annotated[bool, typer.Option("--shapes", help="Give each mode's shape too.")] = False,
    workers: WorkerCount = None,
) -> None:
    """Show the modes in the band for each scenario."""


@forwarded(takes_case=True)
def linearize(
    study: EitherName,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .npz or .mat file.")],
    scenario: Annotated[str | None, typer.Option(metavar="NAME", help="In place of the first.")] = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a scenario's state-space matrices."""


@forwarded(takes_case=True)
def sites(study: EitherName, workers: WorkerCount = None) -> None:
    """Rank generators as stabilizer sites for each weak mode."""


@forwarded(takes_case=True)
def margins(study: EitherName, settings: Settings = None, workers: WorkerCount = None) -> None:
    """Show each stabilizer's gain margin, high-frequency gain and peak gain."""


@forwarded(takes_case=True)
def screen(
    study: EitherName,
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
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
) -> None:
    """Try every single-branch outage, or a list of contingencies, and show the worst first."""


@forwarded(takes_case=True, needs="agrees")
def validate(
    study: EitherName,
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
    overwrite: Overwrite = False,
    workers: WorkerCount = None,
) -> None:
    """Set the model beside the study's records, or another tool's traces or modes."""


@forwarded()
def simulate(
    study: StudyName,
    out: Folder,
    settings: Settings = None,
    overwrite: Overwrite = False,
    workers: WorkerCount = None,
) -> None:
    """Run the study's disturbances in the time domain."""


@forwarded()
def fit(
    study: StudyName,
    free: Annotated[str, typer.Option(metavar="A,B", help="The values to fit, such as grid_pu,exciter.KR.")],
    out: Folder,
    records: Annotated[
        str, typer.Option(metavar="A,B", help="Fit to these records; by default to all.")
    ] = "",
    overwrite: Overwrite = False,
    workers: WorkerCount = None,
) -> None:
    """Fit chosen values of a [unit] to its records, and write the fitted study."""


@forwarded()
def compare(
    study: StudyName,
    optimizers: Annotated[str, typer.Option(metavar="A,B", help="The optimizers to compare.")],
    out: Folder,
    runs: Annotated[int, typer.Option(metavar="N", help="Seeded runs of each.")] = 10,
    seed: Seed = None,
    max_evaluations: Budget = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
) -> dict[str, Any]:
    """Compare optimizers over seeded runs at an equal budget."""
    return {"optimizers": words(optimizers)}


@forwarded()
def reproduce(
    table: Annotated[str | None, typer.Argument(help="Only this table, or this paper's or case's.")] = None,
) -> None:
    """Show the papers' printed tables beside ours."""
