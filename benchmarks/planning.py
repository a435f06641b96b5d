"""Planning cases of thousands of buses. They are read from ../shared."""

from pathlib import Path

import numpy as np
from measuring import (
    case_options,
    command,
    forget_plants,
    header,
    row,
)

CASES = Path(__file__).resolve().parents[2] / "shared" / "psse" / "cases"


def files(name):
    return next((CASES / name).glob("*.raw")), next((CASES / name).glob("*.dyr"))


def on_case(verb, name, *options):
    return command(verb, *case_options(*files(name)), "--json", *options)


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


def one_unit(scratch):
    """`init --unit` and `tune` with the report, for the leader of the weakest local mode."""
    header("Case and unit", "`modes --below 0.1`", "`init` and `tune`", "Ratio", "Peak memory")
    for name in ("activsg2000", "texas7k"):
        on_case("check", name)  # so that no run pays for ANDES's code generation
        forget_plants()
        floor = on_case("modes", name, "--below", 0.1)
        unit = next(
            each["generators"][0]
            for each in floor.result["scenarios"][0]["modes"]
            if each["frequency_hz"] > 1
        )
        forget_plants()
        first = on_case("init", name, "--unit", unit, "--out", scratch / "unit.toml", "--overwrite")
        tuned = command("tune", scratch / "unit.toml", "--out", scratch / "run", "--overwrite")
        seconds = first.seconds + tuned.seconds
        row(
            f"`{name}`, {unit}",
            f"{floor.seconds:.0f} s",
            f"{seconds:.0f} s",
            f"{seconds / floor.seconds:.1f}",
            _cost(tuned)[1],
        )
