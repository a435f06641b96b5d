"""Makes a command from its declared options alone."""

import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import typer

import psstune
from psstune.cli.options import Dyr, Hertz, Ignored, Json, LoadModel
from psstune.cli.terminal import GOAL_MISSED, print_result, working

if TYPE_CHECKING:
    from psstune.study.schema import Study

Command = Callable[..., dict[str, Any] | None]


def words(text: str) -> list[str]:
    return text.replace(",", " ").split()


def study_of(
    study: str, dyr: Dyr = None, hz: Hertz = None, ignored: Ignored = "", loads: LoadModel = None
) -> "Study":
    return psstune.load_study(study, dyr=dyr, ignore_models=words(ignored), hz=hz, loads=loads)


def forwarded(takes_case: bool = False, needs: str = "") -> Callable[[Command], Command]:
    """Add --json, and any options on how to read a case. The status is 3 if the result lacks `needs`.

    A declaration may give back those of its options that the function takes in another form.
    """

    def command_of(declared: Command) -> Command:
        reading = list(inspect.signature(study_of).parameters.values())[1:] if takes_case else []

        def command(as_json: Json = False, **options: Any) -> None:
            with working() as progress:
                if takes_case:
                    options["study"] = study_of(
                        options["study"], *(options.pop(each.name) for each in reading)
                    )
                options |= declared(**options) or {}
                result = getattr(psstune, declared.__name__)(**options, progress=progress)
            print_result(result, as_json)
            if needs and not getattr(result, needs):
                raise typer.Exit(GOAL_MISSED)

        options = [
            *inspect.signature(declared).parameters.values(),
            *reading,
            inspect.signature(command).parameters["as_json"],
        ]
        vars(command)["__signature__"] = inspect.Signature(options)
        command.__name__, command.__doc__ = declared.__name__, declared.__doc__
        command.__annotations__ = {each.name: each.annotation for each in options}
        return command

    return command_of
