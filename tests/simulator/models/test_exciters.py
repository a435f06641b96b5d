"""Exciters against their block diagrams."""

import pytest

import psstune
import small_grid as grid
from transfer import S, lead_lag, responses


def with_feedback(forward, sensing=0.02):
    """Efd for a unit signal at the summing point, with KF = 0.03 and TF = 1; and for a unit voltage."""
    closed = forward / (1 + forward * 0.03 * S / (1 + S))
    return closed, closed / (1 + sensing * S)


DC, AC = "0.02 40 0.05 2 1 9 -9 1 0.5 0.03 1 0 0 0 0 0", "0.5 0.03 1 0 0 1 0 0 0 0"


ROTATING = 40 * lead_lag(1, 2) / (1 + 0.05 * S) / (1 + 0.5 * S)


EXCITERS = {
    "SCRX": ("0.5 2 40 0.05 -9 9 1 10", (40 * lead_lag(1, 2) / (1 + 0.05 * S),) * 2),
    "EXST1": ("0.02 9 -9 1 2 40 0.05 9 0 0 0.03 1", with_feedback(40 * lead_lag(1, 2) / (1 + 0.05 * S))),
    "ESST1A": (
        "1 1 0.02 9 -9 1 2 0.3 0.1 40 0 9 -9 9 -9 0 0.03 1 0 0",
        with_feedback(40 * lead_lag(1, 2) * lead_lag(0.3, 0.1)),
    ),
    **{model: (DC, with_feedback(ROTATING)) for model in ("ESDC1A", "ESDC2A", "EXDC2", "IEEEX1")},
    "IEEET1": ("0.02 40 0.05 9 -9 1 0.5 0.03 1 0 0 0 0 0", with_feedback(ROTATING / lead_lag(1, 2))),
    "EXAC1": (f"0.02 2 1 40 0.05 9 -9 {AC}", with_feedback(ROTATING)),
    "ESAC1A": (f"0.02 2 1 40 0.05 9 -9 {AC} 9 -9", with_feedback(ROTATING)),
    "EXAC2": ("0.02 2 1 20 0.05 9 -9 2 9 -9 0.5 4 0 0.03 1 0 0 1 9 0 0 0 0", with_feedback(ROTATING)),
    "EXAC4": (
        "0.02 9 -9 1 2 40 0.05 9 -9 0",
        [40 * lead_lag(1, 2) / (1 + 0.05 * S) * lag for lag in (1, 1 / (1 + 0.02 * S))],
    ),
    "AC8B": (
        "0.02 4 2 0 0.1 99 -99 10 0.05 99 -99 0 0 1 0.5 99 0 0 0 0 0",
        [(40 + 20 / S) / (1 + 0.05 * S) / (1 + 0.5 * S) * lag for lag in (1, 1 / (1 + 0.02 * S))],
    ),
}


@pytest.mark.parametrize("model", EXCITERS)
def test_an_exciter_has_its_block_diagrams_transfer_function(model):
    # Speed is  field · forward / (1 + sensed · voltage).  Two plain gains give the machine's two unknowns.
    once, twice = (gain / responses(f"{grid.MACHINES}2 'SEXS' 1 1 0 {gain} 0 -99 99 /")[0] for gain in (1, 2))
    record, (forward, sensed) = EXCITERS[model]
    expected = forward / (2 * once - twice + sensed * (twice - once))
    assert responses(f"{grid.MACHINES}2 '{model}' 1 {record} /")[0] == pytest.approx(expected, rel=1e-6)


def test_esst1a_can_take_the_stabilizer_after_its_regulator():
    early, late = (
        responses(f"{grid.MACHINES}2 'ESST1A' 1 1 {vos} 0 9 -9 0 0 0 0 40 0.1 9 -9 9 -9 0 0 1 0 0 /")[0]
        for vos in (1, 2)
    )
    assert early / late == pytest.approx(40 / (1 + 0.1 * S))


@pytest.mark.parametrize(
    "records",
    [
        "2 'ESST3A' 1 0.02 0.3 -0.2 8 1 5 20 0 99 -99 1 3.7 0.4 6.5 0.01 0.01 4.9 3.3 0.4 99 0 /",
        "2 'ESST4B' 1 0.02 9 3 9 -9 0.02 1 0 9 -9 0 5 0.5 9 0.1 0.1 10 /",
        f"2 'SEXS' 1 {grid.SEXS} /\n2 'IEEEVC' 1 0 0.1 /",
        "2 'SCRX' 1 1 1 90 0.05 -9 9 0 0 /\n2 'HYGOV' 1 0.05 0.3 5 0.05 0.5 0.2 1 0 1 1.1 0.5 0.08 /",
        "2 'EXAC1' 1 0 0 0 400 0.02 19 -19 0.8 0.03 1 0.9 0.4 1 4.2 0.1 3.1 0.03 /\n2 "
        "'IEESGO' 1 0.2 0 0.1 0.3 5 0.4 20 0.7 0.5 1 0 /",
        f"2 'SEXS' 1 {grid.SEXS} /\n2 'IEEEST' 1 2 3 0 0 0 0 0 0 0.2 0.05 0 0 10 10 5 0.1 -0.1 0 0 /",
    ],
    ids=["ESST3A", "ESST4B", "IEEEVC", "SCRX and HYGOV", "EXAC1 and IEESGO", "remote frequency"],
)
def test_the_eigenvalues_agree_with_the_time_domain_on_any_base(records):
    checks = []
    for base in (100, 1000):
        raw, dyr = grid.write(grid.raw(base=base), grid.MACHINES + records)
        checks.append(psstune.simulate(psstune.load_study(raw, dyr=dyr), workers=1).ringdown)
        assert checks[-1].fitted.damping_ratio == pytest.approx(checks[-1].eigenvalue.damping_ratio, abs=3e-4)
    assert checks[0].eigenvalue.eigenvalue == pytest.approx(checks[1].eigenvalue.eigenvalue, abs=1e-5)
