"""Tables in a narrow terminal."""

import re

import psstune
import small_grid as grid
from dyr_samples import DUAL
from support import SMALL, cli, finish, stabilizer, start, study


def test_every_number_is_whole_at_80_columns(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    raw, dyr = grid.write(None, f"{grid.DYR}2 'ST2CUT' 1 {DUAL} /\n")
    path = study(stabilizer(2, keys='model = "existing"') + "[goal]\ndamping_ratio = 0.3", raw, dyr)
    output = cli("tune", path, "--out", "run", "--no-report", "--max-evaluations", 30, "--workers", 1).stdout
    (setting,), words = psstune.read_settings("run"), output.split()
    for name in psstune.problem(path).names:
        assert f"{setting.values[name.partition(':')[0]]:.6g}" in words
    assert f"{psstune.modes(path, 'run').scenarios[0].modes[0].damping_ratio:.4f}" in words
    assert max(len(line) for line in output.splitlines() if re.search("───|   ", line)) <= 80


def test_a_pipe_in_cp1252_keeps_the_direction_of_each_limit():
    path = study(SMALL + "gain_margin_db = 3\nmax_high_frequency_gain = 900")
    process = start("tune", path, "--no-report", "--workers", 1, env={"PYTHONIOENCODING": "cp1252"})
    process.stdout.reconfigure(encoding="cp1252"), process.stderr.reconfigure(encoding="cp1252")
    shown = finish(process)[1]
    assert ">= 3" in shown
    assert "<= 900" in shown
    assert "?" not in shown
