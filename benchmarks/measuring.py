"""What the benchmarks share: studies, timing, memory and tables."""

import contextlib
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import diskcache
import psutil

from psstune.base import bundled


@dataclass
class Measured:
    seconds: float
    megabytes: float
    output: str

    @property
    def result(self):
        return json.loads(self.output)


def resident_bytes(process):
    """Of a process and its workers. None if one may not be looked at, as a part of the sum would mislead."""
    total = 0
    try:
        with contextlib.suppress(psutil.NoSuchProcess):
            for each in [process, *process.children(recursive=True)]:
                with contextlib.suppress(psutil.NoSuchProcess):
                    total += each.memory_info().rss
    except psutil.AccessDenied:
        return None
    return total


def peak_megabytes(samples):
    """NaN if access was denied, unless only at the very end, as some systems do for a process that exits."""
    if None in samples[:-1] or not any(samples):
        return math.nan
    return max(filter(None, samples)) / 1e6


def forget_plants():
    """So that the next run builds and solves its linear models, and keeps only ANDES's generated code."""
    with diskcache.Cache(os.environ["PSSTUNE_CACHE"]) as cache:
        for key in [each for each in cache if not each.startswith("equations")]:
            del cache[key]


def command(*arguments):
    """Run psstune as a user would."""
    return python("-m", "psstune", *arguments)


def python(*arguments):
    """Time a program. The memory is the peak over its process and its workers together."""
    with tempfile.TemporaryFile("w+", encoding="utf-8") as output, tempfile.TemporaryFile("w+") as errors:
        started, samples = time.perf_counter(), []
        process = psutil.Popen([sys.executable, *map(str, arguments)], stdout=output, stderr=errors)
        while True:
            samples.append(resident_bytes(process))
            with contextlib.suppress(psutil.TimeoutExpired, subprocess.TimeoutExpired):
                status = process.wait(0.01 if time.perf_counter() - started < 1 else 0.1)
                break
        seconds = time.perf_counter() - started
        output.seek(0)
        errors.seek(0)
        if status not in (0, 3):
            raise RuntimeError(errors.read())
        return Measured(seconds, peak_megabytes(samples), output.read())


def tune(study, scratch, *options):
    return command("tune", study, "--out", scratch / "run", "--overwrite", "--no-report", "--json", *options)


def ignored(raw):
    """The models that a public case has and psstune lacks."""
    lacking = ["WTPTA1", "WTTQA1", "WTARA1", "PLNTBU1", "REAX3BU1", "REAX4BU1"]
    return lacking if raw.parent.name == "texas7k" else []


def case_options(raw, dyr):
    return (
        raw,
        *(("--dyr", dyr) if dyr else ()),
        *(("--ignore-models", ",".join(ignored(raw))) if ignored(raw) else ()),
    )


def study_of(scratch, raw, dyr, rest=""):
    path, rest = scratch / "study.toml", f"ignore_models = {ignored(raw)}\n{rest}"
    path.write_text(f"format = 1\n[case]\nfile = '{raw}'\ndyr = '{dyr}'\n{rest}", encoding="utf-8")
    return path


def least_damping(scenarios):
    return min(mode["damping_ratio"] for scenario in scenarios for mode in scenario["modes"])


def variant(name, scratch, goal=None, more=""):
    """A bundled study's case, scenarios and stabilizers, with another goal and the default optimizer."""
    head, _, tail = bundled.studies()[name].read_text(encoding="utf-8").partition("[goal]\n")
    path = Path(scratch, f"{name}.toml")
    path.write_text(f"{head}[goal]\n{goal or tail.partition('[optimizer]')[0]}\n{more}\n", encoding="utf-8")
    return path


def header(*columns):
    row(*columns)
    print("|" + "---|" * len(columns))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
