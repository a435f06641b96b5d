"""Devices whose equations ANDES gets wrong give what the same devices give from a dyr file."""

import json
from pathlib import Path

import pytest

import psstune
from support import FAULTS, distance, edited_case, eigenvalues, least_damping, pair, warns

DEFECTS = FAULTS / "andes-defects"


def held_torque_gap(found, twin):
    """ANDES's machine holds its torque where PSS/E's holds its power, which damps a little more."""
    return least_damping(twin.scenarios) - least_damping(found.scenarios[:1])


def test_esac1a_feeds_back_kf():
    found, twin = psstune.modes(DEFECTS / "ac1a.json"), psstune.modes(pair(DEFECTS, "g.raw", "ac1a.dyr"))
    assert least_damping(twin.scenarios) == pytest.approx(0.033, abs=5e-4)
    assert 0 < held_torque_gap(found, twin) < 0.01
    assert warns(found, "stock ANDES will differ")


def test_esst1a_takes_the_stabilizer_after_its_regulator_when_vos_is_2():
    result = psstune.tune(DEFECTS / "vos2.toml", workers=1, report=False)
    twin = psstune.modes(pair(DEFECTS, "g.raw", "vos2.dyr"), result.settings)
    assert 0 < held_torque_gap(result, twin) < 0.01
    assert not result.goal_met


def test_esdc1a_runs():
    weakest = psstune.modes(FAULTS / "andes-esdc1a/case.json").scenarios[0].modes[0]
    assert (weakest.frequency_hz, weakest.damping_ratio) == pytest.approx((1.4695, 0.0654), abs=5e-5)


def test_a_lines_own_shunts_count_at_their_own_ends():
    def at_the_lines_end(tables):
        tables["Line"][4].update(b1=0.0, b2=0.3)

    def as_a_shunt(tables):
        tables["Shunt"] = [{"idx": "added", "bus": tables["Line"][4]["bus2"], "b": 0.3}]

    found, right, plain = (
        psstune.modes(edited_case("wscc-9", change, f"{number}.json"))
        for number, change in enumerate((at_the_lines_end, as_a_shunt, lambda _: None))
    )
    assert distance(eigenvalues(right), eigenvalues(found)) < 1e-6
    assert distance(eigenvalues(plain), eigenvalues(found)) > 1e-3


def with_governor(model, **values):
    tables = json.loads((DEFECTS / "ac1a.json").read_text())
    tables[model] = [{"idx": "g", "syn": tables["GENROU"][0]["idx"], **values}]
    Path("case.json").write_text(json.dumps(tables))
    return psstune.modes("case.json", all_eigenvalues=True)


def test_hygov_follows_tr():
    """Its gate's slowest pole lies near −R / (Tr·(R + r)), by hand, as the rotor is tied to the grid."""
    for reset_s in (5, 10):
        found = with_governor("HYGOV", R=0.05, r=0.45, Tr=reset_s, Tf=0.01, GMAX=2, GMIN=0, VELM=9)
        assert distance([-0.05 / (reset_s * 0.5)], eigenvalues(found)) < 1e-4
