"""Studies as dicts, options, paired modes and the matrices."""

import numpy as np
import pytest
from scipy.io import loadmat

import psstune
from support import SMALL, cli, distance, eigenvalues, refusal, study


def test_a_dict_is_a_study_and_options_reach_the_optimizer():
    tables = {
        "case": {"file": "wscc-9"},
        "stabilizer": [{"generators": range(2, 4), "K": (0.1, np.float64(30)), "T1": [0.05, 1], "T2": 0.05}],
        "goal": {"damping_ratio": 0.15},
    }
    result = psstune.tune(tables, optimizer="pso", options={"population": 7, "iterations": 2}, workers=1)
    assert result.evaluations == 21
    assert "unknown key 'nonsense'" in refusal(psstune.tune, tables, options={"nonsense": 1})


def test_against_pairs_modes_by_shape_where_their_order_changes():
    found = psstune.modes(
        "two-area",
        against=[psstune.Setting("1", {"K": 5, "Tw": 10, "T1": 0.3, "T2": 0.03, "T3": 0, "T4": 0})],
        shapes=True,
    )
    for mode in found.to_dict()["scenarios"][0]["modes"][1:3]:
        area = {"1", "2"} if mode["generators"][0] in ("1", "2") else {"11", "12"}
        assert set(mode["against"]["generators"][:2]) == area
        assert (abs(mode["against"]["damping_ratio"] - mode["damping_ratio"]) > 0.02) == ("1" in area)
        assert (mode["shape"][0]["size"], mode["shape"][0]["angle_deg"]) == pytest.approx((1, 0))
    assert "Against" in cli("modes", "wscc-9", "--against", "pso-wscc-j2", "--shapes").stdout


@pytest.mark.parametrize(("file", "load"), [("model.npz", np.load), ("model.mat", loadmat)])
def test_the_matrices_close_to_the_modes_that_a_stabilizer_gives(file, load):
    assert cli("linearize", "wscc-9", "--out", file).exit_code == 0
    assert cli("linearize", "wscc-9", "--out", file).exit_code == 2
    model = load(file)
    inputs, outputs = (
        [str(np.ravel(each)[0]) for each in np.ravel(model[key])] for key in ("inputs", "outputs")
    )
    b, c = model["B"][:, [inputs.index("vs_pu:2")]], model["C"][[outputs.index("speed_pu:2")]]
    gain = psstune.Setting("2", {"K": 4, "Tw": 1e7, "T1": 0, "T2": 0, "T3": 0, "T4": 0})
    assert (
        distance(eigenvalues(psstune.modes("wscc-9", [gain])), np.linalg.eigvals(model["A"] + 4 * b @ c))
        < 1e-5
    )
    assert model["D"].shape == (len(outputs), len(inputs))


def test_compare_on_a_case_says_what_it_needs():
    assert "[[stabilizer]]" in refusal(psstune.compare, "kundur", ["de"])


def test_a_folder_that_a_live_run_uses_is_refused_even_with_overwrite():
    refusals = []

    def second_run(search, _):
        refusals.append(refusal(psstune.tune, "study.toml", out="run", overwrite=True))
        search.evaluate(search.lower)

    psstune.tune(study(SMALL), optimizer=second_run, out="run", report=False, workers=1)
    assert "in use by a run" in refusals[0]
    psstune.tune("study.toml", max_evaluations=2, out="run", overwrite=True, report=False, workers=1)
