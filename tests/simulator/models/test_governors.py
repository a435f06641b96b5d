"""Governors against their block diagrams."""

import cmath

import pytest

import psstune
import small_grid as grid
from dyr_samples import CONTROLS, WITH_DEADBAND, records
from support import FAULTS, distance, eigenvalues, least_damping, pair, refusal, warns
from transfer import S, Swing, lag, lead_lag


def steam(swing, slope=1):
    valve = -20 * lead_lag(0.1, 0.2) * lag(0.1) * swing.omega
    return slope * valve * lag(0.3) * (0.3 + lag(7) * (0.4 + 0.3 * lag(0.5)))


def diesel(swing, error):
    control = (1 + 0.5 * S) / (1 + 0.2 * S + 0.02 * S**2) * 8 * (1 + S) / S * lag(0.1) * lag(0.2)
    return control * error * cmath.exp(-0.03 * S) + swing.start.tm * swing.omega


def pidgov(swing):
    error = -0.05 * lag(0.5) * swing.te - swing.omega
    gate = (3 + 0.5 / S + 0.4 * S) * lag(0.05) ** 2 * lag(0.3) * error
    return gate * (0.9 - 0.35) / (0.7 - 0.4) * lead_lag(-1.2, 0.6) - 0.5 * swing.omega


def ieeeg3(swing):
    servo = lag(0.04) / (0.3 * S)
    gate = -swing.omega * servo / (1 + servo * (0.05 + 0.35 * 6 * S * lag(6)))
    head = -1.1 * gate * 1.3 * S / (1 + 0.55 * 1.3 * S)  # from  flow = A11·head + A13·gate = −head / (s·TW)
    return 1.4 * head + 0.9 * gate


def wpidhy(swing, slope=(0.9 - 0.35) / (0.7 - 0.4)):
    error = -0.04 * lag(0.6) * swing.Pe - swing.omega
    gate = (3 + 0.5 / S + 0.4 * S) * lag(0.05) ** 2 * lag(0.25) * error
    return gate * slope * lead_lag(-1.3, 0.65) - 0.5 * swing.omega


def ggov1(swing):
    power = swing.Pe / 1.2 * lag(1)
    error = -(0.04 + 0.002 / S) * power - swing.omega
    fuel = (10 + 2 / S + 0.5 * S * lag(1)) * lag(0.5) * error + (
        swing.start.tm / 1.2 / 1.5 + 0.2
    ) * swing.omega
    return 1.2 * (1.5 * fuel * cmath.exp(-0.03 * S) * lead_lag(0.05, 0.1) - 0.1 * swing.omega)


MECHANICAL_POWER = {
    "IEESGO": lambda swing: (
        -20
        * swing.omega
        * lead_lag(0.05, 0.2)
        * lag(0.1)
        * lag(0.3)
        * (0.3 + 0.7 * lag(5) * (0.5 + 0.5 * lag(0.4)))
    ),
    "IEEEG1": steam,
    "WSIEG1": lambda swing: steam(swing, slope=0.5 / 0.6),
    "DEGOV": lambda swing: diesel(swing, -swing.omega),
    "DEGOV1": lambda swing: diesel(swing, -swing.omega - 0.05 * lag(0.1) * swing.te),
    "PIDGOV": pidgov,
    "GGOV1": ggov1,
    "IEEEG2": lambda swing: -20 * swing.omega * lead_lag(4, 30) * lag(0.6) * lead_lag(-1.4, 0.7),
    "IEEEG3": ieeeg3,
    "WPIDHY": wpidhy,
}


@pytest.mark.parametrize("model", MECHANICAL_POWER)
def test_a_governor_has_its_block_diagrams_transfer_function(model):
    swing = Swing(grid.DYR + records(**{model: CONTROLS[model]}))
    assert swing.tm == pytest.approx(MECHANICAL_POWER[model](swing), rel=1e-4)


def test_ieeeg2_keeps_its_lead_with_either_lag():
    swing = Swing(grid.DYR + records(IEEEG2="20 0 4 30 1.2 0 1.4"))
    assert swing.tm == pytest.approx(-20 * swing.omega * lead_lag(4, 30) * lead_lag(-1.4, 0.7), rel=1e-4)


def with_wpidhy(old, new):
    return grid.DYR + records(WPIDHY=CONTROLS["WPIDHY"].replace(old, new))


def test_wpidhy_without_inner_points_has_a_straight_gate_curve():
    text = with_wpidhy("0.4 0.35 0.7 0.9", "0 0 0 0")
    swing = Swing(text)
    assert swing.tm == pytest.approx(wpidhy(swing, slope=1.1 / (1 - 0.05)), rel=1e-4)
    assert warns(grid.load(None, text), "straight line")


def test_wpidhy_says_what_is_doubtful():
    usual, reversed_droop = (grid.load(None, with_wpidhy("-0.04", reg)) for reg in ("-0.04", "0.04"))
    assert not warns(usual, "positive REG")
    assert warns(reversed_droop, "positive REG")
    assert "gate curve of WPIDHY must rise" in refusal(grid.load, None, with_wpidhy("0.7 0.9", "0.3 0.9"))


def test_wpidhy_with_ordinary_settings_is_the_loop_that_sets_the_gates_position():
    found, position = (
        psstune.modes(pair("faults/wpidhy-gate", dyr=name), all_eigenvalues=True)
        for name in ("case.dyr", "position.dyr")
    )
    assert found.scenarios[0].stable
    assert distance(eigenvalues(position), eigenvalues(found)) < 1e-3


def with_deadband(model, name, edges, rating=0):
    tail = edges if model == "GGOV1" else f"{edges} {rating}"
    values = CONTROLS[model].split(maxsplit=2)[2] if name.endswith("SDU") else CONTROLS[model]
    head = f"'USRMDL' 1 '{name}' 5 0 0 0 0 0" if name.endswith("U") else f"'{name}' 1"
    return f"{grid.DYR}2 {head} {values} {tail} /\n"


@pytest.mark.parametrize(
    ("model", "name"),
    [(each, f"{each}DU") for each in WITH_DEADBAND if each != "IEEEG1"]
    + [("IEEEG1", name) for name in ("IEEEG1SDU", "IEEEG1CDU", "IEEEG1D")],
)
def test_a_deadband_of_no_width_gives_the_plain_governor(model, name):
    plain = Swing(grid.DYR + records(**{model: CONTROLS[model]}))
    assert Swing(with_deadband(model, name, "0 0")).tm == pytest.approx(plain.tm, rel=1e-6)


def test_a_turbines_rating_scales_its_power_and_a_deadband_leaves_only_its_damping():
    rated, idle = (Swing(with_deadband("TGOV1", "TGOV1D", *each)) for each in (("0 0", 240), ("6e-4 -6e-4",)))
    plain = Swing(grid.DYR + records(TGOV1=CONTROLS["TGOV1"]))
    assert rated.tm / rated.omega == pytest.approx(240 / 100 * plain.tm / plain.omega, rel=1e-4)
    assert idle.tm == pytest.approx(-0.1 * idle.omega, rel=1e-4)


def test_hygovdu_shows_the_unstable_grid_that_hygov_does():
    found, true = (psstune.modes(FAULTS / "unknown-governor" / name) for name in ("s.toml", "true.toml"))
    assert least_damping(found.scenarios) == pytest.approx(-0.028, abs=5e-4)
    assert eigenvalues(found) == pytest.approx(eigenvalues(true))
