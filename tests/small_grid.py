"""A small raw + dyr pair of our own, which tests write in any version and with any extra records.

Generators at buses 1 (swing) and 2 feed a load at bus 3. Bus 4 hangs on bus 3.
"""

import re
from pathlib import Path

import numpy as np

from psstune.simulator.engine.operating_point import solve_power_flow
from psstune.simulator.engine.system import quiet
from psstune.simulator.small_signal.other_plants import linearize
from support import case_of

GENROU = "8 0.03 0.4 0.05 6.5 0 1.8 1.7 0.3 0.55 0.25 0.2 0 0"
SEXS = "1 1 100 0.05 -9 9"
IEEEST = "1 0 0 0 0 0 0 0 0.2 0.05 0.2 0.05 10 10 5 0.1 -0.1 0 0"
FIRST_MACHINE = f"1 'GENROU' 1 {GENROU} /\n1 'SEXS' 1 {SEXS} /\n"
MACHINES = FIRST_MACHINE + f"2 'GENROU' 1 {GENROU} /\n"
DYR = MACHINES + f"2 'SEXS' 1 {SEXS} /\n"
WITH_PSS = DYR + f"2 'IEEEST' 1 {IEEEST} /\n"


def generator(
    bus,
    version=33,
    unit="1",
    p=80,
    q=0,
    vs=1.02,
    remote=0,
    mbase=100,
    status=1,
    limits="999,-999",
    step_up="0,0,1",
    rmpct=100,
    most=999,
):
    node = "0," if version >= 35 else ""
    head = f"{bus},'{unit}',{p},{q},{limits},{vs},{remote},{node}"
    return f"{head}{mbase},0,0.25,{step_up},{status},{rmpct},{most},0"


def branch(first, second, version=33, circuit="1", x=0.2, shunts="0,0,0,0", status=1):
    ratings = "'name'," + "0," * 12 if version >= 34 else "0,0,0,"
    return f"{first},{second},'{circuit}',0,{x},0,{ratings}{shunts},{status}"


def raw(version=33, base=100, frequency=60, **more):
    """Each keyword is a section's extra lines. With a trailing underscore they replace the usual ones."""
    columns = "0,0," if version <= 30 else ""
    ending = "1,1,1.02,0,1" if version <= 30 else "1,1,1,1.02,0"
    sections = {
        "bus": [
            f"{n},'BUS {n}',{kv},{kind},{columns}{ending}"
            for n, kv, kind in ((1, 230, 3), (2, 230, 2), (3, 230, 1), (4, 115, 1))
        ],
        "load": ["3,'1',1,1,1,150,20,0,0,0,0,1"],
        "generator": [generator(1, version), generator(2, version)],
        "branch": [
            branch(a, b, version, x=x * base / 100) for a, b, x in ((1, 3, 0.2), (2, 3, 0.2), (1, 2, 0.4))
        ],
    }
    for name, lines in more.items():
        sections[name.rstrip("_")] = lines if name.endswith("_") else sections.get(name, []) + lines
    tail = ["correction", "multi_terminal", "multi_section", "zone", "transfer", "owner", "facts"]
    order = ["bus", "load", *["shunt"] * (version > 30), *["droop"] * (version > 35), "generator"]
    order += [
        *["ratings"] * (version > 35),
        "branch",
        *["switch"] * (version >= 34),
        "transformer",
        "area",
        "dc",
    ]
    order += [*["vsc"] * (version > 28), *(["switched", *tail] if version <= 30 else [*tail, "switched"])]
    order += ["gne", "motor", "substation"] * ("substation" in sections)
    head = (
        f"0, {base} / PSS/E-{version}\n"
        if version <= 30
        else f"0, {base}, {version}, 0, 1, {frequency} / made for tests\n"
    )
    head += "A small grid\n\n"
    if version >= 34:
        head = (
            f"@!IC,SBASE,REV,XFRRAT,NXFRAT,BASFRQ\n{head}GENERAL, THRSHZ=0.0001\nRATING, 1, "
            '"RATE1", "SET 1"\n0 / END OF SYSTEM-WIDE DATA\n'
        )
    return (
        head
        + "".join(
            "".join(f"{line}\n" for line in sections.get(name, [])) + f"0 / END OF {name}\n" for name in order
        )
        + "Q\n"
    )


def write(raw_text=None, dyr_text=DYR, encoding="utf-8", dyr_name="grid.dyr"):
    Path("grid.raw").write_bytes((raw_text or raw()).encode(encoding))
    Path(dyr_name).write_bytes(dyr_text.encode(encoding))
    return Path("grid.raw").resolve(), Path(dyr_name).resolve()


def load(raw_text=None, dyr_text=DYR, ignore_models=(), **options):
    raw_path, dyr_path = write(raw_text, dyr_text, **options)
    states_frequency = (
        len(re.split(r"[\s,]+", (raw_text or raw()).split("\n")[0].partition("/")[0].strip())) > 3
    )
    return case_of(raw_path, dyr=dyr_path, ignore_models=ignore_models, hz=None if states_frequency else 60)


def solved(case):
    with quiet():
        return solve_power_flow(case).system


def voltage(case, bus):
    buses = solved(case).Bus
    return buses.v.v[buses.idx2uid(bus)], buses.a.v[buses.idx2uid(bus)]


def spectrum(case):
    return np.sort_complex(np.linalg.eigvals(linearize(case).system.dense()[0]))


def transformer(
    codes="1,1,1", impedance="0,0.1,100", first="1,0,0", second="1,0", magnetizing="0,0", more=""
):
    return [f"3,4,0,'1',{codes},{magnetizing},2,'T',1", impedance, first + more, second]


def shunt_at_4(mvar):
    return [f"4,'1',1,0,{mvar}"]
