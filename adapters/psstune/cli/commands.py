"""The command line. Heavy imports wait until a command runs, so that --help is quick."""

import atexit
import codecs
import contextlib
import gc
import os
import sys
from typing import Annotated

import typer

import psstune
from psstune.cli import own_commands, plain_commands, ringdown_command
from psstune.cli.terminal import spelled_out

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
app.command("list")(own_commands.list_bundled)
for command in (
    own_commands.check,
    own_commands.init,
    plain_commands.modes,
    plain_commands.linearize,
    plain_commands.sites,
    own_commands.tune,
    plain_commands.review,
    plain_commands.simulate,
    plain_commands.acceptance,
    plain_commands.margins,
    plain_commands.screen,
    plain_commands.validate,
    plain_commands.fit,
    ringdown_command.ringdown,
    plain_commands.compare,
    plain_commands.reproduce,
):
    app.command()(command)


def main() -> None:
    # A large case is millions of objects, and looking them over, often or at the end, costs seconds.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    # threadpoolctl cannot limit macOS's Accelerate, which reads this when NumPy is imported.
    os.environ["VECLIB_MAXIMUM_THREADS"] = "1"
    codecs.register_error("spell", spelled_out)
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError):
            stream.reconfigure(errors="spell")  # type: ignore[union-attr]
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

    Exit status: 0 done; 2 input refused; 3 the goal was missed or not confirmed; 1 any other failure.
    """
