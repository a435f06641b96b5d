"""`margins`, against ANDES."""

from dataclasses import replace

import pytest

import psstune
from dyr_samples import CONTROLS
from one_unit import records, unit_study
from support import DATA, cli, refusal, study


def test_gain_margins_agree_with_a_brute_force_sweep_in_andes():
    settings = psstune.read_settings("ga-j")
    found = psstune.margins("new-england", settings).stabilizers
    lowest = min(found, key=lambda each: each.gain_margin_db)
    assert (lowest.generator, round(lowest.gain_margin_db, 1)) == ("34", 11.5)
    assert max(each.high_frequency_gain for each in found) == pytest.approx(
        26.9913 * 0.8148 * 0.7331 / 0.0164 / 0.0177
    )

    def stable(own, db):
        raised = [
            replace(s, values=s.values | {"K": s.values["K"] * 10 ** (db / 20)}) if s is own else s
            for s in settings
        ]
        return all(scenario.stable for scenario in psstune.modes("new-england", raised, workers=1).scenarios)

    for own, each in zip(settings, found, strict=True):
        sweep = [each.gain_margin_db / 2, each.gain_margin_db - 0.1, each.gain_margin_db + 0.1]
        assert [stable(own, db) for db in sweep] == [True, True, False]


def test_an_unstable_loop_has_no_gain_margin():
    weak = [psstune.Setting("3", {"K": 0.01, "Tw": 5, "T1": 0, "T2": 0, "T3": 0, "T4": 0})]
    assert psstune.margins("wscc-9", weak).stabilizers[0].gain_margin_db is None


def test_a_units_figures_come_from_a_scenario_in_which_it_runs():
    scenarios = '[[scenario]]\nname = "off"\ngenerators_out = [2]\n[[scenario]]\nname = "on"\n'
    gentle = [psstune.Setting("2", {"K": 2, "Tw": 10, "T1": 0.1, "T2": 0.05})]
    (found,) = psstune.margins(study(scenarios), gentle).stabilizers
    assert (found.scenario, found.peak_gain) == ("on", pytest.approx(2 * 0.1 / 0.05, rel=1e-3))


def test_margins_does_not_call_an_unstable_grid_stable():
    path = DATA / "stabilizers/margins-says-stable/study.toml"
    assert not psstune.modes(path).scenarios[0].stable
    done = cli("margins", path, "--json")
    assert '"stable": false' in done.stdout
    assert '"stable": true' not in done.stdout
    assert "unstable as it stands" in done.stdout + done.stderr


def test_a_stabilizer_without_margins_is_not_said_to_be_absent():
    study = unit_study("steam", dyr=f"{records('steam')}1 'PSS3B' 1 {CONTROLS['PSS3B']} /")
    assert "margins are not found for PSS3B" in refusal(psstune.margins, study, workers=1)
