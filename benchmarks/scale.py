"""Large grids, and inputs ten times the usual size."""

import json
import shutil
from pathlib import Path

import andes
from measuring import command, header, least_damping, row, study_of, tune, variant

import psstune
from psstune.design.setup import set_up

_WECC = Path(andes.__file__).parent / "cases" / "wecc"
_WECC_240 = Path(__file__).resolve().parents[2] / "shared" / "psse" / "cases" / "wecc-240"
_LEAD_LAG = "K = [0.1, 50]\nTw = 10\n" + "".join(f"T{number} = [0.02, 1]\n" for number in range(1, 5))


def _tuning_row(title, run):
    figures = (f"{least_damping(run.result[side]):.4f}" for side in ("before", "scenarios"))
    row(title, *figures, f"{run.seconds:.0f} s", f"{run.megabytes:,.0f} MB")


def large_grids(scratch):
    header("Job", "Least damping before", "After", "Time", "Peak memory")
    files = (_WECC / "wecc.raw", _WECC / "wecc_full.dyr")
    machines = [unit.label for unit in set_up(psstune.load_study(study_of(scratch, *files))).case.generators]
    scenarios = 'reactive_limits = false\n[[scenario]]\nname = "base"\n' + "".join(
        f'[[scenario]]\nname = "{line} out"\noutages = ["{line}"]\n'
        for line in ("13-28", "116-118", "121-122")
    )
    rest = (
        f"{scenarios}[[stabilizer]]\ngenerators = {json.dumps(machines)}\n"
        f"{_LEAD_LAG}[goal]\ndamping_ratio = 0.15\n"
    )
    _tuning_row(
        "`wecc`: 29 new stabilizers, base and three outages", tune(study_of(scratch, *files, rest), scratch)
    )

    if not _WECC_240.is_dir():
        print(f"\nwecc-240 is left out, as {_WECC_240} is absent.")
        return
    files = (next(_WECC_240.glob("*.raw")), next(_WECC_240.glob("*.dyr")))
    run = command("modes", study_of(scratch, *files), "--json")
    row(
        "`wecc-240`: `modes`",
        f"{least_damping(run.result['scenarios']):.4f}",
        "",
        f"{run.seconds:.0f} s",
        f"{run.megabytes:,.0f} MB",
    )
    case = set_up(psstune.load_study(study_of(scratch, *files))).case
    equipped = [unit.label for unit in case.generators if case.stabilizers(unit)]
    rest = (
        f"[[stabilizer]]\ngenerators = {json.dumps(equipped)}\nmodel = "
        '"existing"\n[goal]\ndamping_ratio = 0.1\n'
    )
    _tuning_row("`wecc-240`: its ten stabilizers retuned", tune(study_of(scratch, *files, rest), scratch))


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
