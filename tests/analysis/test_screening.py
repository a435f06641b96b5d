"""Which outages are called unstable, and which are solved. The right answers are those of `modes`."""

from pathlib import Path

import pytest

import psstune
from psstune.analysis import screening
from psstune.linear.spectra.eigen import SPARSE_PAYS
from psstune.linear.spectra.growth import Growth
from psstune.simulator.small_signal.plant_cache import linearize_cached
from support import DATA, case_of, outages, pair, study, warns

CORRIDORS = DATA / "contingencies/worst-misses-unstable"
MACHINE = "'GENROU' {} 7.2 0.035 0.6 0.06 {:.2f} {} 1.85 1.75 0.31 0.52 0.24 0.17 0 0 /"
CONTROLS = (
    "'EXST1' {} 0.02 9 -9 1 10 50 0.02 7 -6 0 0 1 /",
    "'PSS2A' {} 1 0 3 0 5 1 10 10 0 10 0 10 1.2 1 0.5 0.1 2 0.2 0.05 0.2 0.05 0.08 -0.08 /",
)


def corridors(more_units=0, scenarios=""):
    """The grid whose inverter plant oscillates at 7.5 Hz with 1-5:1 out.

    Bus 6 has a unit with no exciter, whose rotor is 99° ahead of the grid with 1-6:1 out. It drifts away,
    though its swing decays. Bus 7 has units that only add states.
    """
    buses, units = ["6,'HAND',230,2,1,1,1,1,0"], ["6,'1',80,0,9999,-9999,1.0,0,100,0,0.24"]
    lines, records = ["1,6,'1',0,0.05,0", "1,6,'2',0,1.1,0"], ["6 " + MACHINE.format(1, 4, 20)]
    if more_units:
        buses.append("7,'MANY',230,2,1,1,1,1,0")
        lines.append("1,7,'1',0,0.02,0")
    for unit in range(1, more_units + 1):
        units.append(f"7,'{unit}',5,0,9999,-9999,1.0,0,10,0,0.24")
        records.append("7 " + MACHINE.format(unit, 3 + unit / 20, 20))
        records += ["7 " + each.format(unit) for each in CONTROLS]
    raw = (CORRIDORS / "case.raw").read_text()
    for end, added in (("0 / bus", buses), ("0 / generator", units), ("0 / branch", lines)):
        raw = raw.replace(end, "\n".join([*added, end]))
    Path("case.raw").write_text(raw)
    Path("case.dyr").write_text((CORRIDORS / "case.dyr").read_text() + "\n".join(records))
    return study(scenarios, "case.raw", "case.dyr")


def unstable(result):
    return {each.name: each.status for each in result.outages if each.stable is False}


def test_worst_solves_an_outage_that_grows_outside_the_band():
    result = psstune.screen(pair(CORRIDORS), worst=3, workers=1)
    assert unstable(result) == {"1-5:1": "solved"}
    assert (result.outages[0].name, result.counts["solved"]) == ("1-5:1", 3)


def test_the_two_outages_grow_unseen_by_the_band():
    intact, fast, drifting = psstune.modes(corridors(scenarios=outages("1-5:1", "1-6:1"))).scenarios
    assert intact.stable
    assert [each for each in fast.eigenvalues if each.real > 0 < each.imag] == [
        pytest.approx(7.31 + 47.2j, abs=0.1)
    ]
    assert [each.imag for each in drifting.eigenvalues if each.real > 0] == [0]
    assert min(mode.damping_ratio for mode in drifting.modes) > 0


@pytest.mark.parametrize(("more_units", "least_states"), [(0, 0), (16, 300), (55, SPARSE_PAYS)])
def test_worst_solves_every_unstable_outage_though_they_are_more_than_asked(more_units, least_states):
    source = corridors(more_units)
    assert linearize_cached(case_of(source)).system.size > least_states
    result = psstune.screen(source, worst=1, workers=1)
    assert unstable(result) == {"1-5:1": "solved", "1-6:1": "solved"}
    assert result.counts["solved"] == 2
    assert {each.stable for each in result.outages if each.status == "estimated"} == {None}
    assert warns(result, "An estimate does not show stability")


def test_an_outage_whose_estimate_cannot_tell_is_solved(monkeypatch):
    source = pair(CORRIDORS)
    intact = linearize_cached(case_of(source)).system

    def cannot_tell(system):
        is_intact = system.j.shape == intact.j.shape and not (system.j != intact.j).nnz
        return Growth.NOT_SEEN if is_intact else Growth.SUSPECTED

    monkeypatch.setattr(screening, "look_for_growth", cannot_tell)
    assert psstune.screen(source, worst=1, workers=1).outages == psstune.screen(source, workers=1).outages


def test_where_the_intact_grid_is_unstable_the_count_holds_and_the_estimates_say_so():
    source = corridors(scenarios='[[scenario]]\nname = "weak"\noutages = ["1-5:1"]\n')
    few, every = (psstune.screen(source, worst=worst, workers=1) for worst in (2, None))
    assert few.counts["solved"] == 2 < len(unstable(every))
    assert set(unstable(few)) == set(unstable(every))


def test_rounding_makes_no_stable_outage_unstable():
    folder = DATA / "contingencies/single-precision-false-unstable"
    found = {each.name: each for each in psstune.screen(pair(folder), workers=1).outages}
    assert {each.stable for each in found.values() if each.status == "solved"} == {True}
    for scenario in psstune.modes(folder / "study.toml").scenarios:
        assert scenario.stable
        outage = found[scenario.name.removesuffix(" out")]
        least = min(each.modes[0].damping_ratio for each in scenario.every_way.values())
        assert outage.damping_ratio == pytest.approx(least, abs=1e-8)
