"""The study that `init` proposes."""

import psstune
import small_grid as grid
from support import KUNDUR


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
    assert "already meets the target of 0.05" in healthy.warnings[0]


def test_a_first_study_of_a_grid_leaves_the_units_to_tune_and_says_if_the_target_is_met():
    weak, sound = (
        psstune.init("kundur", f"{each}.toml", target=each, model="lead-lag", workers=1)
        for each in (None, 0.01)
    )
    proposed = psstune.load_study("None.toml")
    assert (proposed.goal.damping_ratio, proposed.contingencies.n_minus_1, proposed.stabilizer) == (
        0.05,
        True,
        (),
    )
    assert proposed.sites.model == "lead-lag"
    assert (weak.already_met, sound.already_met, weak.new_sites, weak.retuned_sites) == (False, True, [], [])


def test_sites_ranks_like_units_of_a_plant_as_one():
    ranked = psstune.sites("nordic44", workers=1).modes[0].by_participation
    assert len({each.generator.partition(":")[0] for each in ranked[:3]}) == 3
    assert tuple(f"5300:{number}" for number in range(1, 7)) in [each.plant for each in ranked]
