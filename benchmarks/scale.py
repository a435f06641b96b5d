"""Inputs ten times the usual size."""

import json
import shutil
from pathlib import Path

import andes
from measuring import command, header, row, study_of, tune, variant

import psstune
from psstune.design.setup import set_up

_WECC = Path(andes.__file__).parent / "cases" / "wecc"


def tenfold(scratch):
    header("Job", "Time", "Peak memory", "Time over the usual", "Memory over the usual")

    def pair(titles, runs):
        for title, run in zip(titles, runs, strict=True):
            ratios = (f"{run.seconds / runs[0].seconds:.1f}", f"{run.megabytes / runs[0].megabytes:.1f}")
            row(title, f"{run.seconds:.1f} s", f"{run.megabytes:,.0f} MB", *ratios)

    more = "".join(
        f'[[scenario]]\nname = "{n}"\nload_scale = {1 - n / 400}\ngeneration_scale = {1 - n / 400}\n'
        for n in range(1, 37)
    )
    runs = [
        tune(variant("new-england", scratch, more=extra), scratch, "--max-evaluations", 500)
        for extra in ("", more)
    ]
    pair([f"`tune`, 500 evaluations, {count} scenarios" for count in (4, 40)], runs)

    fault = "[[disturbance]]\nname = '{0}'\nevents = [{{ at = 1, fault = {0}, cycles = 3 }}]\n"
    runs = []
    for count in (2, 20):
        study = variant(
            "new-england", scratch, more="".join(fault.format(bus) for bus in range(1, count + 1))
        )
        runs.append(
            command("simulate", study, "--settings", "ga-j", "--out", scratch / "traces", "--overwrite")
        )
    pair([f"`simulate`, {count} faults" for count in (2, 20)], runs)

    case = set_up(psstune.load_study("wecc")).case
    branches = [each for each in case.branches if len(each.buses) == 2]
    runs = []
    for count in (20, 200):
        opened = (
            f"CONTINGENCY C{n}\nOPEN LINE FROM BUS {b.buses[0]} TO BUS {b.buses[1]} CKT '{b.circuit}'\nEND\n"
            for n, b in enumerate(branches[:count])
        )
        (scratch / "list.con").write_text("".join(opened) + "END\n", encoding="utf-8")
        runs.append(command("screen", "wecc", "--contingencies", scratch / "list.con"))
    pair([f"`screen`, {count} outages" for count in (20, 200)], runs)

    runs = []
    for count in (3, 29):
        units = json.dumps([each.label for each in case.generators[:count]])
        rest = f"[[stabilizer]]\ngenerators = {units}\nmodel = 'PSS2B'\n[goal]\ndamping_ratio = 0.1\n"
        study = study_of(scratch, _WECC / "wecc.raw", _WECC / "wecc_full.dyr", rest)
        runs.append(tune(study, scratch, "--max-evaluations", 100))
    pair([f"`tune`, 100 evaluations, {count} units" for count in (3, 29)], runs)

    # The same grid, with each load split into equal parts until the raw file is ten times as long.
    lines = (_WECC / "wecc.raw").read_text(encoding="utf-8").splitlines()
    first, last = [number for number, line in enumerate(lines) if line.strip().startswith("0 /")][:2]
    parts = round(9 * sum(map(len, lines)) / sum(map(len, lines[first + 1 : last]))) + 1
    loads = []
    for fields in (line.split(",") for line in lines[first + 1 : last]):
        fields[5:11] = (
            f"{float(value) / parts:.9f}"[: len(value)].rjust(len(value)) for value in fields[5:11]
        )
        loads += [",".join(fields)] * parts
    (scratch / "long.raw").write_text(
        "\n".join([*lines[: first + 1], *loads, *lines[last:]]), encoding="utf-8"
    )
    raws = [Path(shutil.copy(_WECC / "wecc.raw", scratch)), scratch / "long.raw"]
    command("check", raws[0], "--dyr", _WECC / "wecc_full.dyr")  # so that neither pays for a cold cache
    runs = [command("check", raw, "--dyr", _WECC / "wecc_full.dyr") for raw in raws]
    pair([f"`check`, a raw file of {raw.stat().st_size / 1e3:,.0f} kB" for raw in raws], runs)
