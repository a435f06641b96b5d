"""Planning cases of thousands of buses. They are read from ../shared."""

import json
from pathlib import Path

import numpy as np
from measuring import (
    LAST_RELEASE,
    case_options,
    command,
    forget_plants,
    header,
    last_release,
    row,
    study_of,
    tune,
)

import psstune
from psstune.design.setup import set_up

CASES = Path(__file__).resolve().parents[2] / "shared" / "psse" / "cases"
_LOADED_LINES = ("5317-5260", "7346-7125", "5361-5015")  # of activsg2000, the most loaded
# Each with the most time that it may take, over the last release's.
_LIMITED_JOBS = (("modes", "activsg2000", ("--below", "0.1"), 2.5), ("screen", "activsg500", (), 1.3))


def files(name):
    return next((CASES / name).glob("*.raw")), next((CASES / name).glob("*.dyr"))


def on_case(verb, name, *options, source=None):
    return command(verb, *case_options(*files(name)), "--json", *options, source=source)


def _cost(run):
    return f"{run.seconds:.0f} s", f"{run.megabytes:,.0f} MB"


def _values(run):
    modes = run.result["scenarios"][0]["modes"]
    return np.array([complex(each["real"], each["imag"]) for each in modes if each["damping_ratio"] < 0.1])


def weak_modes(_):
    header("`modes --below 0.1`", "Modes", "Stable", "Time", "Peak memory")
    runs = {}
    for name in ("activsg500", "activsg2000", "texas7k"):
        on_case("check", name)  # so that no run pays for ANDES's code generation
        forget_plants()
        runs[name] = on_case("modes", name, "--below", 0.1)
        row(
            f"`{name}`",
            len(_values(runs[name])),
            runs[name].result["scenarios"][0]["stable"],
            *_cost(runs[name]),
        )
    sparse, dense = runs["activsg2000"], on_case("modes", "activsg2000")
    row(
        "`activsg2000`, plain `modes`",
        len(_values(dense)),
        dense.result["scenarios"][0]["stable"],
        *_cost(dense),
    )
    difference = np.abs(_values(dense)[:, None] - _values(sparse)).min(axis=1).max()
    print(
        f"\nThe dense solve takes {dense.seconds / sparse.seconds:.1f} times as long. The modes "
        f"differ by {difference:.0e}."
    )


def beside_last_release(scratch, turns=2):
    header("Job", f"At {LAST_RELEASE}", "Now", "Ratio", "Limit", "Within it")
    sources = (last_release(scratch), None)
    for verb, name, options, limit in _LIMITED_JOBS:
        for source in sources:  # so that no run pays for ANDES's code generation
            on_case("check", name, source=source)
        # In turns, and the quickest of each, so that a slow spell does not decide.
        seconds = []
        for source in turns * sources:
            forget_plants(source)
            seconds.append(on_case(verb, name, *options, source=source).seconds)
        then, now = min(seconds[0::2]), min(seconds[1::2])
        title = f"`{' '.join((verb, *options))}` on `{name}`"
        within = "yes" if now <= limit * then else "NO"
        row(title, f"{then:.1f} s", f"{now:.1f} s", f"{now / then:.2f}", limit, within)


def screening(_):
    header("`screen`", "Solved", "Estimated", "Time", "Peak memory")
    on_case("check", "activsg500")  # so that no run pays for ANDES's code generation
    every, few = on_case("screen", "activsg500"), on_case("screen", "activsg500", "--worst", 20)
    _screening_row("`activsg500`", every)
    _screening_row("`activsg500 --worst 20`", few)
    solved = [each["name"] for each in few.result["outages"] if each["status"] == "solved"]
    held = sum(each["name"] in solved for each in every.result["outages"][:5])
    print(f"\n--worst 20 holds {held} of the worst five.")


def large_screening(_):
    header("`screen`", "Solved", "Estimated", "Time", "Peak memory")
    _screening_row("`activsg2000 --worst 20`", on_case("screen", "activsg2000", "--worst", 20))


def _screening_row(title, run):
    statuses = [each["status"] for each in run.result["outages"]]
    row(title, statuses.count("solved"), statuses.count("estimated"), *_cost(run))


def _tuning_row(title, run, seconds=0, unit=None):
    """The least damping is the base's; with a unit, that of the modes that it leads there."""

    def least(side):
        modes = run.result[side][0]["modes"]
        own = [mode["damping_ratio"] for mode in modes if unit in (None, *mode["generators"][:1])]
        return f"{min(own):.4f}" if own else "none listed"

    cost = f"{run.seconds + seconds:.0f} s", f"{run.megabytes:,.0f} MB"
    row(title, least("before"), least("scenarios"), "met" if run.result["goal_met"] else "missed", *cost)


def _tuning_header():
    header("Job", "Damping ratio before", "After", "Goal of 0.10", "Time", "Peak memory")


def _equipped_and_weak(name):
    """The units that have a stabilizer, and the weak modes."""
    raw, dyr = files(name)
    study = psstune.load_study(raw, dyr=dyr)
    case, modes = set_up(study).case, psstune.modes(study, below=0.1).scenarios[0].modes
    return {unit.label for unit in case.generators if case.stabilizers(unit)}, modes


def _most_useful(name, count):
    """Of the units with a stabilizer. Each is for the mode that those before it cover least."""
    equipped, modes = _equipped_and_weak(name)
    aim, chosen = modes[0].damping_ratio + 0.02, []

    def unused(mode):
        return [unit for unit in mode.residues if unit in equipped and unit not in chosen]

    def shortfall(mode):
        residues = sum(mode.residues.get(unit, 0) for unit in chosen)
        return (aim - mode.damping_ratio) * mode.imag / (residues + 1e-9)

    while len(chosen) < count:
        chosen.append(unused(max(filter(unused, modes), key=shortfall))[0])
    return chosen


def sixteen_units(scratch):
    outages = "".join(f'[[scenario]]\nname = "{line} out"\noutages = ["{line}"]\n' for line in _LOADED_LINES)
    units = (
        f'[[stabilizer]]\ngenerators = {json.dumps(_most_useful("activsg2000", 16))}\nmodel = "existing"\n'
    )
    study = study_of(
        scratch,
        *files("activsg2000"),
        f'[[scenario]]\nname = "base"\n{outages}{units}[goal]\ndamping_ratio = 0.1\n',
    )
    _tuning_header()
    _tuning_row("`activsg2000`: 16 stabilizers, base and three outages", tune(study, scratch))


def one_unit(scratch):
    """The leaders of the two weakest modes: an inter-area one, and a local one."""
    _tuning_header()
    for mode in on_case("modes", "activsg2000", "--below", 0.1).result["scenarios"][0]["modes"][:2]:
        unit = mode["generators"][0]
        first = on_case("init", "activsg2000", "--unit", unit, "--out", scratch / "unit.toml", "--overwrite")
        run = tune(scratch / "unit.toml", scratch)
        _tuning_row(f"`activsg2000`: `init --unit {unit}`, and `tune`", run, first.seconds, unit)


def one_texas_unit(scratch):
    equipped, modes = _equipped_and_weak("texas7k")
    unit = next(mode.generators[0] for mode in modes if mode.is_led_by(equipped))
    rest = (
        f'[[stabilizer]]\ngenerators = ["{unit}"]\nmodel = "existing"\n[goal]\ndamping_ratio = '
        '0.1\nmodes = "own"\nprefer = "least_change"\n'
    )
    _tuning_header()
    run = tune(study_of(scratch, *files("texas7k"), rest), scratch)
    _tuning_row(f"`texas7k`: unit {unit} retuned for its own modes", run, unit=unit)


def while_waiting(scratch, names=("activsg2000", "texas7k")):
    """`init --unit` and `tune` with the report, from an empty cache, beside the last release's weak modes."""
    header(
        "Case and unit", f"`modes` at {LAST_RELEASE}", "`init`, `tune`", "Ratio", "Again", "Share", "Memory"
    )
    released, study = last_release(scratch), scratch / "unit.toml"

    def weak_modes_at_release(name):
        forget_plants(released)
        return on_case("modes", name, "--below", 0.1, source=released)

    for name in names:
        for source in (released, None):  # so that no run pays for ANDES's code generation
            on_case("check", name, source=source)
        baselines = [weak_modes_at_release(name)]
        modes = baselines[0].result["scenarios"][0]["modes"]
        for kind, is_local in (("local", True), ("inter-area", False)):
            unit = next(each["generators"][0] for each in modes if (each["frequency_hz"] > 1) == is_local)
            forget_plants()
            first = on_case("init", name, "--unit", unit, "--out", study, "--overwrite")
            arguments = ("tune", study, "--out", scratch / "run", "--overwrite", "--json")
            tuned = command(*arguments)
            # On both sides of the job, as a machine's speed may drift.
            baselines.append(weak_modes_at_release(name))
            baseline = (baselines[-2].seconds + baselines[-1].seconds) / 2
            # A limit that the first settings break, so that the second run has new ones to confirm.
            lower = (
                f"max_high_frequency_gain = {0.8 * tuned.result['stabilizers'][0]['high_frequency_gain']:.0f}"
            )
            text = study.read_text(encoding="utf-8")
            study.write_text(text.replace("max_high_frequency_gain = 1000", lower), encoding="utf-8")
            again, seconds = command(*arguments), first.seconds + tuned.seconds
            times = f"{baseline:.0f} s", f"{seconds:.0f} s", f"{seconds / baseline:.1f}"
            more = f"{again.seconds:.0f} s", f"{again.seconds / seconds:.2f}"
            row(
                f"`{name}`, {unit}, {kind}", *times, *more, f"{max(first.megabytes, tuned.megabytes):,.0f} MB"
            )
