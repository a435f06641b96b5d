"""The study that `init` proposes."""

import psstune
import small_grid as grid
from psstune.analysis import proposal
from psstune.analysis.siting import Candidate, WeakMode
from psstune.design.setup import set_up
from psstune.linear.spectra.modes import Mode
from support import ANDES_CASES, KUNDUR, warns


def test_init_for_one_unit_proposes_a_pss2b_and_says_if_the_target_is_met():
    source = psstune.load_study(KUNDUR[0], dyr=KUNDUR[1])
    assert psstune.init(source, "unit.toml", unit=3, workers=1).new_sites == ["3"]
    proposed = psstune.load_study("unit.toml")
    assert (proposed.stabilizer[0].model, proposed.stabilizer[0].digits) == ("PSS2B", 3)
    assert (proposed.goal.modes, proposed.goal.prefer, proposed.goal.damping_ratio) == (
        "own",
        "phase",
        0.1,
    )
    raw, dyr = grid.write(None, grid.WITH_PSS.replace("6.5 0", "6.5 40"))
    healthy = psstune.init(psstune.load_study(raw, dyr=dyr), "healthy.toml", workers=1)
    assert "already meets the target of 0.10" in healthy.warnings[0]


def test_units_for_which_the_study_has_no_room_are_named(monkeypatch):
    source = psstune.load_study(KUNDUR[0], dyr=KUNDUR[1])
    assert not warns(psstune.init(source, "all.toml", workers=1), "may also need")
    monkeypatch.setattr(proposal, "_ENOUGH_UNITS", 1)
    assert warns(psstune.init(source, "one.toml", workers=1), "may also need generator")


def test_identical_units_at_a_bus_are_taken_together_and_share_their_values():
    source = psstune.load_study(ANDES_CASES / "nordic44/N44_BC.raw", dyr=ANDES_CASES / "nordic44/N44_BC.dyr")
    psstune.init(source, "study.toml", workers=1)
    tables = {each.generators: each.shared for each in psstune.load_study("study.toml").stabilizer}
    assert tables[tuple(f"5300:{number}" for number in range(1, 7))]


def test_a_unit_that_only_takes_part_in_a_weak_mode_is_named():
    def weak(real, *units):
        return WeakMode("base", Mode(real, 6), [Candidate(*each) for each in units], [])

    case = set_up(psstune.load_study(KUNDUR[0], dyr=KUNDUR[1])).case
    modes = [weak(-0.1, ("1", 1, 0, False), ("2", 0.2, 1, True)), weak(-0.2, ("3", 1, 1, True))]
    chosen, named = proposal.units_of_weakest(case, modes)
    assert ([each.units for each in chosen], named) == ([["3"]], ["2"])
