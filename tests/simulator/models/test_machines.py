"""Machines against hand calculations."""

import cmath
import math
import shutil
from pathlib import Path

import pytest

import psstune
import small_grid as grid
from dyr_samples import MACHINES, records
from support import FAULTS, refusal, warns
from transfer import S, Swing


def test_a_classical_machines_swing_decays_at_d_over_4h():
    raw, dyr = grid.write(None, "1 'GENCLS' 1 0 0 /\n2 'GENCLS' 1 4 2 /\n")
    (mode,) = psstune.modes(psstune.load_study(raw, dyr=dyr)).scenarios[0].modes
    assert mode.real == pytest.approx(-2 / (4 * 4), rel=1e-6)


def test_gentpj_has_its_operational_impedances():
    fields = "6 0.04 0.6 0.06 4 1 1.8 1.7 0.3 0.55 0.25 0.28 0.2 0 0 0"
    swing = Swing(grid.FIRST_MACHINE + records(GENTPJ=fields), at="1")

    def impedance(x, x1, x2, t1, t2):
        """From  T'·s·E' = −E' − k·(E' − E'')  and  T''·s·E'' = E' − E'' − (X' − X'')·I."""
        k = (x - x1) / (x1 - x2)
        return x2 + (x1 - x2) / (1 + t2 * S - k / (1 + k + t1 * S))

    assert swing.vq == pytest.approx(-impedance(1.8, 0.3, 0.25, 6, 0.04) * swing.Id, rel=1e-5)
    assert swing.vd == pytest.approx(impedance(1.7, 0.55, 0.28, 0.6, 0.06) * swing.Iq, rel=1e-5)


def test_gentpj_saturates_with_its_air_gap_flux_and_its_current():
    start = Swing(grid.FIRST_MACHINE + records(GENTPJ=MACHINES["GENTPJ"]), at="1").start
    voltage, current = complex(start.vd, start.vq), complex(start.Id, start.Iq)
    level = abs(voltage + 0.2j * current) + 0.05 * abs(current)
    ratio = (1.2 * 0.4 / 0.1) ** 0.5
    knee = (ratio - 1.2) / (ratio - 1)
    saturation = 0.1 / (1 - knee) ** 2 * (level - knee) ** 2 / level
    behind_xq = voltage + 1j * (0.2 + 1.5 / (1 + saturation * 1.7 / 1.8)) * current
    assert cmath.phase(behind_xq) == pytest.approx(cmath.pi / 2)
    assert start.vf == pytest.approx((1 + saturation) * (start.vq + 0.2 * start.Id) + 1.6 * start.Id)


def test_gentpj_is_read_without_a_warning():
    case = grid.load(None, grid.FIRST_MACHINE + records(GENTPJ=MACHINES["GENTPJ"]))
    assert not warns(case, "GENTPJ")


def genqec(flag=1, t1q=0.6, saturation="0.1 0.4", kw=0.15):
    fields = f"{flag} 6 0.04 {t1q} 0.06 4 1 1.8 1.7 0.3 0.55 0.25 0.28 0.2 {saturation} {kw}"
    return grid.FIRST_MACHINE + records(GENQEC=fields)


def circuit_reactance(x, x1, x2, t1, t2, leakage=0.2):
    """Of the equivalent circuit: the mutual reactance beside two rotor windings, behind the leakage."""
    mutual = x - leakage
    first, second = 1 / (1 / (x1 - leakage) - 1 / mutual), 1 / (1 / (x2 - leakage) - 1 / (x1 - leakage))
    windings = first + (mutual + first) / (t1 * S), second + (x1 - leakage + second) / (t2 * S)
    return leakage + 1 / (1 / mutual + sum(1 / winding for winding in windings))


@pytest.mark.parametrize("flag", [0, 1])
def test_unsaturated_genqec_is_its_equivalent_circuit_with_a_speed_voltage(flag):
    swing = Swing(genqec(flag, saturation="0 0", kw=0), at="1")
    start = swing.start
    direct, quadrature = (
        circuit_reactance(1.8, 0.3, 0.25, 6, 0.04),
        circuit_reactance(1.7, 0.55, 0.28, 0.6, 0.06),
    )
    assert swing.vq == pytest.approx(
        -direct * swing.Id + (start.vq + 0.25 * start.Id) * swing.omega, rel=1e-5
    )
    assert swing.vd == pytest.approx(
        quadrature * swing.Iq + (start.vd - 0.28 * start.Iq) * swing.omega, rel=1e-5
    )
    flux_d, flux_q = -direct * swing.Id, -quadrature * swing.Iq
    torque = flux_d * start.Iq + start.vq * swing.Iq - flux_q * start.Id + start.vd * swing.Id
    assert swing.te == pytest.approx(torque, rel=1e-5)


def test_a_salient_genqec_has_one_winding_on_its_q_axis():
    swing = Swing(genqec(t1q=0, saturation="0 0"), at="1")
    speed_voltage = (swing.start.vd - 0.28 * swing.start.Iq) * swing.omega
    assert swing.vd == pytest.approx(
        (1.7 + 0.28 * 0.06 * S) / (1 + 0.06 * S) * swing.Iq + speed_voltage, rel=1e-5
    )


@pytest.mark.parametrize(("flag", "kw"), [(0, 0.15), (1, 0.15), (1, 0.9)])
def test_genqec_saturates_both_axes_alike_and_compensates_its_field_current(flag, kw):
    start = Swing(genqec(flag, kw=kw), at="1").start
    voltage, current = complex(start.vd, start.vq), complex(start.Id, start.Iq)
    flux = abs(voltage + 0.2j * current)
    ratio = (1.2 * 0.4 / 0.1) ** 0.5
    knee = (ratio - 1.2) / (ratio - 1)
    quadratic = 0.1 / (1 - knee) ** 2 * (flux - knee) ** 2 / flux
    saturation = quadratic if flag else 0.1 * flux ** math.log(4, 1.2)
    assert cmath.phase(voltage + 1j * (0.2 + 1.5 / (1 + saturation)) * current) == pytest.approx(cmath.pi / 2)
    field_current = (1 + saturation) * (start.vq + 0.2 * start.Id) + 1.6 * start.Id
    assert start.vf == pytest.approx(field_current / (1 - min(kw * start.Id, 0.4)))


def test_genqec_is_read_as_a_user_model_too():
    wrapped = f"{grid.FIRST_MACHINE}2 'USRMDL' 1 'GENQECU' 1 1 1 16 6 1 {MACHINES['GENQEC']} /\n"
    case = grid.load(None, wrapped)
    assert case.tables["GENQEC"] == grid.load(None, genqec()).tables["GENQEC"]
    assert not warns(case, "GENQEC")


@pytest.mark.parametrize("flag", [2, -1])
def test_genqec_takes_these_flags_as_the_quadratic_curve(flag):
    shutil.copytree(FAULTS / "genqec-flag", ".", dirs_exist_ok=True)
    Path("flag2.dyr").write_text(Path("flag2.dyr").read_text().replace("' 1 2 ", f"' 1 {flag} "))
    weakest = psstune.modes("flag2.toml").scenarios[0].modes[0]
    assert weakest.frequency_hz == pytest.approx(1.276, abs=5e-4)
    assert weakest.damping_ratio == pytest.approx(0.0647, abs=5e-5)


def test_genqec_runs_a_large_kw_and_refuses_what_no_program_reads():
    assert grid.spectrum(grid.load(None, genqec(kw=1.2))).real.max() < 1e-6
    assert "SATFLAG of GENQEC must be -1, 0, 1 or 2, not 3" in refusal(grid.load, None, genqec(flag=3))
    assert "KW of GENQEC cannot be negative" in refusal(grid.load, None, genqec(kw=-0.1))
