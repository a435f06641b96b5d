"""The cache saves time, and never changes a result."""

import json
from pathlib import Path

import diskcache
import pytest

import psstune
from psstune.simulator.engine import cache
from psstune.simulator.small_signal import other_plants
from support import (
    edited_case,
    eigenvalues,
    finish,
    messages,
    start,
    study,
)


def test_a_repeated_study_is_not_linearized_again_unless_it_changed(monkeypatch):
    path, calls, plain = (
        study(case=edited_case("wscc-9", lambda tables: tables["PQ"][0].update(p0=1.2345))),
        [],
        other_plants.at_rest,
    )
    monkeypatch.setattr(other_plants, "at_rest", lambda case: calls.append(1) or plain(case))
    first = psstune.tune(path, max_evaluations=20, workers=1)
    assert calls
    calls.clear()
    assert psstune.tune(path, max_evaluations=20, workers=1).settings == first.settings
    assert not calls
    edited_case("wscc-9", lambda tables: tables["PQ"][0].update(p0=1.2346))
    psstune.modes(path)
    assert calls


def modes_in_new_process(**env):
    return start("modes", "wscc-9", "--json", env=env)


def expect_right_modes(process):
    status, output, errors = finish(process)
    assert (status, messages(errors)) == (0, [])
    found = [complex(mode["real"], mode["imag"]) for mode in json.loads(output)["scenarios"][0]["modes"]]
    assert found == pytest.approx(eigenvalues(psstune.modes("wscc-9")))


@pytest.mark.long
def test_two_first_runs_at_once_and_then_a_damaged_cache(tmp_path):
    places = {"PSSTUNE_CACHE": str(tmp_path / "cache"), "HOME": str(tmp_path / "home")}
    for process in [modes_in_new_process(**places) for _ in range(2)]:
        expect_right_modes(process)
    assert not (tmp_path / "home" / ".andes").exists()
    with diskcache.Cache(tmp_path / "cache") as stored:
        for key in list(stored):
            planted = b"\nopen('ran', 'w').close()\n" if key.startswith("equations") else b""
            stored[key] = stored[key][: None if planted else 500] + planted
    expect_right_modes(modes_in_new_process(**places))
    assert not Path("ran").exists()


@pytest.mark.long
def test_a_home_folder_that_cannot_be_written(tmp_path):
    (tmp_path / "home").write_text("a file, so that not even root can write below it")
    places = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME"), str(tmp_path / "home"))
    status, _, errors = finish(
        start("tune", study(), "--max-evaluations", 40, "--out", "run", env=places | {"PSSTUNE_CACHE": ""})
    )
    assert status == 0, errors
    assert Path("run/report.html").exists()


def test_the_limit_holds_for_the_cache_as_a_whole_and_no_pickle_is_loaded(tmp_path, monkeypatch):
    monkeypatch.setenv("PSSTUNE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "_MOST_BYTES", 1_000_000)
    for number in range(90):
        cache.store(f"kind {number % 5}", str(number), bytes(40_000))
    assert sum(path.stat().st_size for path in (tmp_path / "cache").rglob("*.val")) <= 1_000_000
    assert (cache.load("kind 0", "0"), cache.load("kind 4", "89")) == (None, bytes(40_000))

    class Planted:
        def __reduce__(self):
            return open, ("ran", "w")

    with diskcache.Cache(tmp_path / "cache") as foreign:
        foreign[cache._name("plants", "key")] = Planted()
    assert (cache.load("plants", "key"), Path("ran").exists()) == (None, False)


def test_a_damaged_index_is_made_anew(tmp_path, monkeypatch):
    monkeypatch.setenv("PSSTUNE_CACHE", str(tmp_path))
    (tmp_path / "cache.db").write_bytes(b"junk" * 1000)
    assert cache.load("plants", "key") is None
    cache.store("plants", "key", b"data")
    assert cache.load("plants", "key") == b"data"
