"""Small studies, and ways to run psstune."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import andes
import numpy as np
import pytest
from hypothesis import strategies as st
from typer.testing import CliRunner

import psstune
from psstune.base import bundled
from psstune.cli.commands import app
from psstune.design.setup import set_up

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT / "tests" / "data"
FAULTS = DATA / "faults"
SHARED = ROOT.parent / "shared"
ANDES_CASES = Path(andes.__file__).parent / "cases"
needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason="needs third-party files from ../shared, which is absent"
)

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
HUNG_S = 3600  # no machine is this slow, so a wait that long ends a test that hangs

BOUNDS = "K = [0.1, 30]\nTw = 10\nT1 = [0.05, 1]\nT2 = [0.02, 0.2]\nT3 = [0.05, 1]\nT4 = [0.02, 0.2]\n"
GOAL = "[goal]\ndamping_ratio = 0.15\n"


def stabilizer(*generators, keys=BOUNDS):
    return f"[[stabilizer]]\ngenerators = {json.dumps([str(each) for each in generators])}\n{keys}\n"


SMALL = stabilizer(2, 3) + GOAL  # for wscc-9


def study(text=SMALL, case="wscc-9", dyr=None, name="study.toml"):
    path = Path(name).resolve()
    files = f"file = '{case}'\n" + (f"dyr = '{dyr}'\n" if dyr else "")
    path.write_text(f"format = 1\n[case]\n{files}{text}", encoding="utf-8")
    return path


def edited_case(name, change, to="case.json"):
    """A bundled case, after `change` has had its tables."""
    tables = json.loads(bundled.cases()[name].read_text())
    change(tables)
    Path(to).write_text(json.dumps(tables))
    return Path(to).resolve()


def case_of(source, **options):
    return set_up(psstune.load_study(source, **options)).case


def eigenvalues(result, scenario=0):
    return np.array([mode.eigenvalue for mode in result.scenarios[scenario].modes])


def distance(wanted, found):
    """How far the worst of `wanted` is from its nearest in `found`."""
    return np.abs(np.asarray(wanted)[:, None] - np.asarray(found)).min(axis=1).max()


def refusal(function, *arguments, **options):
    with pytest.raises(psstune.InputError) as caught:
        function(*arguments, **options)
    return str(caught.value)


def damaged(data, text, characters, most_lost):
    """With a stretch replaced by a few of these characters, as Hypothesis draws them."""
    start = data.draw(st.integers(0, len(text)))
    put_in = data.draw(st.text(characters, max_size=4))
    return text[:start] + put_in + text[start + data.draw(st.integers(0, most_lost)) :]


def cli(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def start(*arguments, module="psstune", env=(), **options):
    """In a process of its own."""
    environment = os.environ | {"PYTHONPATH": str(ROOT / "adapters"), "PYTHONUTF8": "1"} | dict(env)
    command = [sys.executable, *(["-m", module] if module else []), *map(str, arguments)]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    if os.name == "posix":  # a shell starts a background job with Ctrl-C ignored, and children inherit that
        streams["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    return subprocess.Popen(command, env=environment, encoding="utf-8", **streams)


def finish(process):
    output, errors = process.communicate(timeout=HUNG_S)
    return process.returncode, output, errors


def messages(errors):
    """The lines of standard error, without those of progress, which only a slow run has time to show."""
    return [line for line in errors.splitlines() if not re.match(r"(?!Error|Warning)[A-Z][\w ]*: \d+", line)]


ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def least_damping(scenarios):
    return min(mode.damping_ratio for scenario in scenarios for mode in scenario.modes)


KUNDUR = ANDES_CASES / "kundur/kundur.raw", ANDES_CASES / "kundur/kundur_full.dyr"
WECC = ANDES_CASES / "wecc" / "wecc.raw"
PSS2B_161 = (
    "161 'PSS2B' 1 1 0 3 0 5 1 10 10 0 10 0 10 1.5 1 0.5 0.1 5 0.15 0.03 0.15 0.03 0 0 0.08 "
    "-0.08 1.25 -1.25 0.1 -0.1 /"
)


def wecc_dyr(record_of_161):
    """ANDES's, with this in the place of that unit's stabilizer."""
    text = WECC.with_name("wecc_full.dyr").read_text()
    Path("wecc.dyr").write_text(re.sub(r"161 'ST2CUT'[^/]*/", record_of_161, text))
    return Path("wecc.dyr").resolve()


def outages(*branches):
    tables = (f'[[scenario]]\nname = "{each} out"\noutages = ["{each}"]\n' for each in branches)
    return '[[scenario]]\nname = "base"\n' + "".join(tables)


def pair(folder, raw="case.raw", dyr="case.dyr", **options):
    """The study of a raw and a dyr file in a folder of tests/data, such as "models/negative-bus"."""
    return psstune.load_study(DATA / folder / raw, dyr=DATA / folder / dyr, **options)


def ratios(result, scenario=0):
    return [mode.damping_ratio for mode in result.scenarios[scenario].modes]


def warns(result, words):
    return any(words in warning for warning in result.warnings)


def contents(folder):
    """Every file's bytes, by its name within the folder, without the lists of what each command wrote."""
    files = (path for path in Path(folder).rglob("*") if path.is_file() and not path.match(".*.json"))
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def said(result):
    """The verdict in words."""
    return " ".join([result.headline, *result.lines])


def check_of(result, key):
    return min((each for each in result.checks if each.key == key), key=lambda each: each.rank)


def worse_way(result, scenario=0):
    """The least damping ratio in the band, of all the ways in which a scenario was solved."""
    return min(each.modes[0].damping_ratio for each in result.scenarios[scenario].every_way.values())


ADMITTANCES = '[loads]\np = "admittance"\nq = "admittance"\n'


def with_loads_stated(release):
    """A copy of a release's stored files, whose study has the lines that the changelog gives."""
    copy = Path(shutil.copytree(release, "stored"))
    with (copy / "study.toml").open("a") as file:
        file.write(f"\n{ADMITTANCES}")
    return copy
