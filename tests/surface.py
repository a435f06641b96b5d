"""What psstune offers to programs: commands, flags, signatures and JSON keys.

At a release, `python tests/surface.py FOLDER` (in an empty folder, with the release installed) writes them
to FOLDER/surface.json. Such a file is never edited: test_released.py holds every later version to it.
"""

import inspect
import json
import sys
from pathlib import Path

import typer

import psstune
from psstune.cli.commands import app

STUDY = """format = 1
[case]
file = "wscc-9"
[contingencies]
n_minus_1 = true
[[stabilizer]]
generators = ["1"]
K = [0.1, 1]
T1 = [0.05, 1]
T2 = 0.05
[goal]
damping_ratio = 0.3
[[disturbance]]
name = "step"
duration_s = 0.5
events = [{ at = 0.1, vref_step = "2", size = 0.02 }]
"""
RAW_CASE = ("kundur/kundur.raw", "kundur/kundur_full.dyr")
_NAMED_BY_THE_CASE = ("residuals", "devices", "time_at_limit_s")


def commands():
    """Each command's flags, its arguments by position, and what it requires."""
    root, found = typer.main.get_command(app), {}
    for name, command in {"": root, **root.commands}.items():
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        flags = [each for each in command.params if each not in arguments]
        found[name] = {
            "flags": sorted(flag + ("" if each.is_flag else "=") for each in flags for flag in each.opts),
            "arguments": len(arguments),
            "required": sorted(each.opts[0] for each in flags if each.required)
            + [f"argument {n}" for n, each in enumerate(arguments) if each.required],
        }
    return found


def signatures():
    public = {name: getattr(psstune, name) for name in psstune.__all__}
    documented = ("evaluate", "gradient", "settings", "vector", "clip", "random_population")
    for kind in (psstune.Problem, psstune.Search):
        public |= {
            f"{kind.__name__}.{name}": getattr(kind, name) for name in documented if hasattr(kind, name)
        }
    made_by_us = ("Problem", "Search", "PsstuneError", "ConfirmationError", "__version__")
    return {
        name: []
        if name in made_by_us
        else [_parameter(each) for each in inspect.signature(item).parameters.values()]
        for name, item in public.items()
    }


def _parameter(each):
    return [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]


def results():
    """Each result's JSON keys, as paths, and its public attributes. It writes to the present folder."""
    import andes

    Path("study.toml").write_text(STUDY)
    raw, dyr = map(andes.get_case, RAW_CASE)
    one = {"workers": 1}
    made = {
        "check": psstune.check(psstune.load_study(raw, dyr=dyr), **one),
        "init": psstune.init("wscc-9", "proposed.toml", **one),
        "sites": psstune.sites("study.toml", **one),
        "tune": psstune.tune("study.toml", max_evaluations=30, out="run", **one),
        "compare": psstune.compare("study.toml", ["de", "pso"], runs=2, max_evaluations=5, **one),
        "reproduce": psstune.reproduce("wscc-9"),
        "problem": psstune.problem("study.toml"),
    }
    for analysis in (psstune.modes, psstune.margins, psstune.screen, psstune.simulate):
        made[analysis.__name__] = analysis("study.toml", "pso-wscc-j1", **one)
    found = {"list": sorted(set(_keys(psstune.available())))}
    for name, result in made.items():
        keys = _keys(result.to_dict()) if name != "problem" else ()
        found[name] = sorted({*keys, *(each for each in dir(result) if not each.startswith("_"))})
    return found


def _keys(value, path=""):
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}/{key}"
            yield from () if key in _NAMED_BY_THE_CASE else _keys(item, f"{path}/{key}")
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _keys(item, path)


if __name__ == "__main__":
    surface = {"commands": commands(), "signatures": signatures(), "results": results()}
    blocks = (
        f' "{part}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(item)}" for key, item in items.items())
        + "\n }"
        for part, items in surface.items()
    )
    Path(sys.argv[1], "surface.json").write_text("{\n" + ",\n".join(blocks) + "\n}\n")
