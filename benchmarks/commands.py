"""Every command, from the command line and from Python, on a small input and a large one."""

import shutil
import time
from pathlib import Path

import numpy as np
from measuring import command, forget_plants, header, python, row

import psstune

_UNITS = Path(__file__).resolve().parents[1] / "tests" / "data" / "units"
# What a user would start with: load the case in stock ANDES, solve it, and find its eigenvalues.
_STOCK = """
import andes, sys
case, dyr = map(andes.get_case, sys.argv[1:])
system = andes.load(case, addfile=dyr, default_config=True, no_output=True)
system.PFlow.run()
system.EIG.run()
"""
_CASES = {
    "ieee14": ("ieee14/ieee14.raw", "ieee14/ieee14.dyr", 4),
    "wecc": ("wecc/wecc.raw", "wecc/wecc_full.dyr", 30),
}
_PANDAS = "import pandas, scipy.optimize, sys; pandas.read_csv(sys.argv[1])"


def _flags(options):
    pairs = ((f"--{key.replace('_', '-')}", value) for key, value in options.items())
    return [word for flag, value in pairs for word in ((flag,) if value is True else (flag, value))]


def timed(verb, study, floor, **options):
    """Print a row. Neither side finds a linear model in the cache."""
    if "out" in options:
        options["overwrite"] = True
    forget_plants()
    run = command(verb, study, *_flags(options))
    forget_plants()
    if "optimizers" in options:
        options["optimizers"] = options["optimizers"].split(",")
    started = time.perf_counter()
    getattr(psstune, verb)(study, **options)
    seconds = time.perf_counter() - started
    row(
        f"`{verb}`",
        Path(study).stem,
        f"{run.seconds:.1f} s",
        f"{seconds:.1f} s",
        f"{run.seconds / floor:.1f}",
    )


def every_command(scratch):
    header("Command", "Input", "Command line", "Python", "Over the baseline")
    out = scratch / "out"
    for name, (raw, dyr, bus) in _CASES.items():
        command("check", name)  # so that no run pays for ANDES's code generation
        floor = min(python("-c", _STOCK, raw, dyr).seconds for _ in range(2))
        row("Stock ANDES: load, solve and EIG", name, f"{floor:.1f} s", "", "1.0")
        study = scratch / f"{name}.toml"
        fault = f"[[disturbance]]\nname = 'fault'\nevents = [{{ at = 1, fault = {bus}, cycles = 4 }}]\n"
        study.write_text(f"format = 1\n[case]\nfile = '{name}'\n{fault}", encoding="utf-8")
        for verb in ("check", "modes", "sites", "margins", "screen", "acceptance"):
            timed(verb, name, floor)
        timed("linearize", name, floor, out=scratch / "model.npz")
        timed("init", name, floor, out=scratch / "first.toml")
        timed("simulate", study, floor, out=out / "simulate")
        timed("review", study, floor, out=out / "review")
    _on_one_unit(scratch, min(python("-c", _STOCK, *_CASES["ieee14"][:2]).seconds for _ in range(2)))
    for rows in (500, 500_000):
        time_s = np.linspace(0, 20 if rows < 1000 else 2000, rows)
        since_s = np.maximum(time_s - time_s[-1] / 10, 0)
        values = np.exp(-0.4 * since_s) * np.sin(7 * since_s) + 0.02 * np.random.default_rng(0).normal(
            size=rows
        )
        np.savetxt(
            record := scratch / f"{rows}-rows.csv",
            np.column_stack([time_s, values]),
            "%.5f",
            ",",
            header="t,P",
        )
        floor = python("-c", _PANDAS, record).seconds
        row("pandas, with SciPy imported", record.stem, f"{floor:.1f} s", "", "1.0")
        forget_plants()
        run, started = command("ringdown", record, "--column", "P"), time.perf_counter()
        psstune.ringdown(record, "P")
        row(
            "`ringdown`",
            record.stem,
            f"{run.seconds:.1f} s",
            f"{time.perf_counter() - started:.1f} s",
            f"{run.seconds / floor:.1f}",
        )


def _on_one_unit(scratch, floor):
    shutil.copy(_UNITS / "brushless.dyr", scratch)
    study, out = scratch / "brushless.toml", scratch / "out"
    command("init", "--mva", 210, "--hz", 60, "--dyr", scratch / "brushless.dyr", "--out", study)
    step = "[[disturbance]]\nname = 'step'\nduration_s = 5\n"
    step += "events = [{ at = 1, vref_step = '1', size = 0.02 }]\n"
    (site := scratch / "site.toml").write_text(
        study.read_text(encoding="utf-8").replace("[0.08,", "[0.12,") + step, encoding="utf-8"
    )
    command("simulate", site, "--out", scratch / "site")
    record = "[[record]]\nname = 'step'\nfile = 'site/step.csv'\n"
    record += "columns = { 'p_pu:1' = 'p_pu:1', 'q_pu:1' = 'q_pu:1' }\n"
    (tested := scratch / "brushless-test.toml").write_text(
        study.read_text(encoding="utf-8") + step + record, encoding="utf-8"
    )
    timed("tune", study, floor, out=out / "tune")
    timed("validate", tested, floor, out=out / "validate")
    timed("fit", tested, floor, free="grid_pu", out=out / "fit")
    timed("tune", "new-england", floor, out=out / "new-england")
    timed("compare", "pso-wscc-j2", floor, optimizers="pso,de", max_evaluations=1000, out=out / "compare")
    timed("reproduce", "ga", floor)
