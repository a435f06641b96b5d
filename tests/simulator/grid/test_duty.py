"""A unit's real size, and the sign of its gain where it motors."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import one_unit
import psstune
from support import (
    FAULTS,
    SHARED,
    cli,
    edited_case,
    least_damping,
    needs_shared,
    stabilizer,
    study,
    warns,
)


def test_new_pss2bs_work_on_machines_that_are_on_the_systems_base():
    result = psstune.tune(FAULTS / "pss2b-input-cut-off/study.toml", workers=1, report=False)
    assert all(each.stable for each in result.scenarios)
    assert least_damping(result.scenarios) >= 0.034
    assert all(-30 <= phase <= 30 for each in result.stabilizers for phase in each.phase_range_deg)


def on_base(name, share, point):
    """A study of the same physical unit, with its data on this share of its rating."""
    (mva, hz), (machine, *controls) = one_unit.RATINGS[name], one_unit.records(name).strip().splitlines()
    words = machine.split()
    inertia = 3 + (3 if "GENSAL" in machine else 4)
    for position in range(inertia, len(words) - 3):
        words[position] = str(float(words[position]) * share ** (-1 if position < inertia + 2 else 1))
    exciter = [line for line in controls if "GOV" not in line]  # a governor's data would have to move too
    tables = one_unit.tables(name, scenarios=[(0.35, *point)], dyr="\n".join([" ".join(words), *exciter]))
    text = one_unit.raw_text(mva, hz, 0.35, *point)
    Path("0.raw").write_text(text.replace(f"0,{mva},0,0.22", f"0,{mva * share},0,{0.22 * share}"))
    return tables


@pytest.mark.parametrize("seed", range(4))
def test_a_unit_gets_the_same_design_on_any_base(seed):
    rng = np.random.default_rng(seed)
    name, point = ["steam", "hydro"][seed % 2], (rng.uniform(0.8, 0.95), rng.uniform(-0.1, 0.3))
    results = [
        psstune.tune(on_base(name, share, point), workers=1, report=False)
        for share in (1, *rng.uniform(0.05, 0.7, 2))
    ]
    for other in results[1:]:
        assert least_damping(other.before) == pytest.approx(least_damping(results[0].before), abs=1e-5)
        assert least_damping(other.scenarios) == pytest.approx(least_damping(results[0].scenarios), abs=0.005)
        assert other.goal_met == results[0].goal_met


def test_a_new_device_starts_within_its_limits_where_a_contingency_raises_the_slacks_power():
    def with_exciter_on_the_slack(tables):
        exciters = next(rows for rows in tables.values() if "syn" in rows[0])
        exciters.append(exciters[0] | {"idx": "added", "syn": "G1"})

    Path("list.con").write_text("CONTINGENCY 'unit'\nREMOVE UNIT FROM BUS 38\nEND\nEND\n")
    text = '[contingencies]\nfile = "list.con"\n' + stabilizer(39, keys='model = "PSS2B"')
    path = study(text + "[goal]\ndamping_ratio = 0.01", edited_case("new-england", with_exciter_on_the_slack))
    result = psstune.tune(path, max_evaluations=5, workers=1, report=False)
    assert result.settings[0].values["VS2MAX"] > 10 + 8.3  # its own power and that of unit 38, on 100 MVA
    assert not warns(result, "beyond its limit")


def test_a_pumping_unit_is_told_the_sign_and_is_damped_with_it():
    shutil.copytree(FAULTS / "motoring", ".", dirs_exist_ok=True)
    for path, words in (("pump.toml", "KS1 = [-50, -0.5]"), ("u.toml", "one setting cannot serve both")):
        done = cli("tune", path, "--no-report", "--workers", 1)
        assert done.exit_code == 3
        assert words in " ".join(done.stdout.split())
        assert "more lead" not in done.output
    Path("plain.toml").write_text(Path("pump.toml").read_text().replace("KS1 = [0.5, 50]", ""))
    for path in ("pump-negative.toml", "plain.toml"):
        result = psstune.tune(path, workers=1, report=False)
        assert result.settings[0].values["KS1"] < 0
        assert least_damping(result.scenarios) == pytest.approx(0.180, abs=0.005)


@needs_shared
def test_init_turns_the_gain_of_the_unit_that_motors_in_the_brazilian_grid():
    folder = SHARED / "psse/cases/brazil-7"
    options = "--dyr", folder / "case.dyr", "--unit", 7, "--out", "s.toml", "--workers", 1
    assert cli("init", folder / "case.raw", *options).exit_code == 0
    result = psstune.tune("s.toml", workers=1, report=False)
    assert -30 <= min(result.stabilizers[0].phase_range_deg) <= 30
    assert psstune.problem("s.toml").upper[0] < 0
