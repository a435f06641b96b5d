"""What ships with psstune. It imports nothing heavy, so that `psstune list` is quick."""

from psstune.base import bundled
from psstune.optimizers.catalog import OPTIMIZERS


def available() -> dict[str, list[dict[str, str]]]:
    """The bundled cases, studies, printed settings and optimizers, each with a name and a description."""
    described = {
        "cases": {name: bundled.headline(path) for name, path in bundled.cases().items()}
        | {name: case.description for name, case in bundled.ANDES_CASES.items()},
        "studies": {name: bundled.headline(path) for name, path in bundled.studies().items()},
        "settings": {
            name: f"As printed, for {path.parents[1].name}"
            for name, path in bundled.printed_settings().items()
        },
        "optimizers": {name: summary for name, (_, summary) in OPTIMIZERS.items()},
    }
    return {
        kind: [{"name": name, "description": text} for name, text in found.items()]
        for kind, found in described.items()
    }
