"""Exciters against their block diagrams."""

import cmath
import math
from pathlib import Path

import numpy as np
import pytest

import psstune
import small_grid as grid
from dyr_samples import EXCITERS as SAMPLES
from dyr_samples import records
from psstune.simulator.models import DYR_MODELS
from psstune.simulator.time_domain import simulation
from psstune.simulator.time_domain.events import schedule
from psstune.study.schema import Disturbance, Event
from support import DATA, eigenvalues, least_damping, pair, refusal, study, warns
from transfer import S, Swing, lag, lead_lag, responses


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
        [40 * lead_lag(1, 2) / (1 + 0.05 * S) * sensing for sensing in (1, 1 / (1 + 0.02 * S))],
    ),
    "AC8B": (
        "0.02 4 2 0 0.1 99 -99 10 0.05 99 -99 0 0 1 0.5 99 0 0 0 0 0",
        [(40 + 20 / S) / (1 + 0.05 * S) / (1 + 0.5 * S) * sensing for sensing in (1, 1 / (1 + 0.02 * S))],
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


def error(swing):
    return 1 - swing.v * lag(0.02)


def compound_source(swing, kp, ki):
    """|KP·V + j·KI·I|: its value at rest, and its swing."""

    def parts(of):
        return kp * of.vd - ki * of.Iq, kp * of.vq + ki * of.Id

    size = math.hypot(*parts(swing.start))
    return size, sum(
        at_rest * change for at_rest, change in zip(parts(swing.start), parts(swing), strict=True)
    ) / size


def ieeet3(swing):
    size, change = compound_source(swing, 1.2, 1.5)
    field = 0.78 * swing.start.XadIfd
    source = (size * change - field * 0.78 * swing.XadIfd) / math.sqrt(size**2 - field**2)
    return (40 * lag(0.05) * (error(swing) - 0.03 * S * lag(1) * swing.vf) + source) * lag(0.5)


def expic1(swing):
    size, change = compound_source(swing, 5, 0.4)
    forward = 3 * (0.9 + 1 / S) * lead_lag(0.1, 0.05) * lag(0.02)
    regulator = forward * error(swing) / (1 + forward * 0.03 * S * lag(1) * lag(0.1))
    return (size * regulator + swing.start.vf / size * change) * lag(0.2)


def esst4b(swing):
    size, change = compound_source(swing, 5, 0.4)
    bridge = size - 0.577 * 0.1 * swing.start.XadIfd, change - 0.577 * 0.1 * swing.XadIfd
    firing = (1 + 0.5 / S) * ((9 + 3 / S) * lag(0.02) * error(swing) - 0.1 * swing.vf)
    return bridge[0] * firing + swing.start.vf / bridge[0] * bridge[1]


def ac7b(swing):
    field = swing.vf + 0.2 * swing.XadIfd
    outer = (4 + 4 / S + 0.2 * S * lag(0.05)) * (error(swing) - 0.02 * S * lag(1) * field)
    inner = (6 + 5 / S) * (outer - 0.2 * swing.vf - 0.1 * field)
    start = swing.start.vf + 0.2 * swing.start.XadIfd
    return (5 * swing.start.v * inner + start * swing.v / swing.start.v - field) / (1.1 * S)


def dc4b(swing):
    control = (20 + 10 / S + 5 * S * lag(0.1)) * (error(swing) - 0.03 * S * lag(1) * swing.vf)
    return (2 * swing.start.v * control + swing.start.vf * swing.v / swing.start.v) * lag(0.05) * lag(0.5)


def st6b(swing):
    outer = (18 + 45 / S + 0.5 * S * lag(0.05)) * error(swing)
    regulator = 0.9 * outer + 1.1 * (outer - 0.8 * lag(0.03) * swing.vf)
    return swing.start.v * regulator + swing.start.vf * swing.v / swing.start.v


def exdc1(swing):
    field = swing.vf - swing.start.vf * swing.omega
    return ROTATING * (error(swing) - 0.03 * S * lag(1) * lag(0.1) * field) + swing.start.vf * swing.omega


def ieeet2(swing):
    amplifier = 40 * lag(0.05)
    return amplifier / (1 + amplifier * 0.03 * S * lag(1) * lag(0.4)) * error(swing) * lag(0.5)


def esac6a(swing):
    regulator = 300 * lead_lag(0.2, 0.5) * lead_lag(3, 9) * error(swing)
    return (regulator - 1.9 * swing.XadIfd) / (1.6 + S) - 0.577 * 0.17 * swing.XadIfd


def sample(model, **changes):
    """That model's usual record, with some fields changed."""
    fields = dict(zip(DYR_MODELS[model].FIELDS.split(), SAMPLES[model].split(), strict=True))
    assert changes.keys() <= fields.keys()
    return " ".join(map(str, (fields | changes).values()))


def case_with(model, fields):
    return grid.load(None, grid.MACHINES + records(**{model: fields}))


def st5b(swing, stages):
    return (200 * stages * error(swing) - 0.1 * swing.XadIfd) * lag(0.01)


def st1c(swing):
    forward = 40 * lead_lag(1, 2) * lead_lag(0.3, 0.1) * lag(0.02)
    return (forward * error(swing) - 0.5 * swing.XadIfd) / (1 + forward * 0.03 * S * lag(1))


def bridge(swing, current, current_at_rest, is_steady=False):
    """The samples' supply, with a loading factor of 0.1: its value at rest, and its swing."""

    def phasor(of, axis):
        kp = cmath.rect(5, math.radians(10))
        by_voltage, by_current = kp, 1j * (0.4 + kp * 0.1)
        factors = (by_voltage, 1j * by_voltage, by_current, 1j * by_current)
        return sum(axis(k) * x for k, x in zip(factors, (of.vd, of.vq, of.Id, of.Iq), strict=True))

    size = math.hypot(phasor(swing.start, np.real), phasor(swing.start, np.imag))
    change = sum(phasor(swing.start, axis) * phasor(swing, axis) for axis in (np.real, np.imag)) / size
    if is_steady:
        size, change = 5, 0
    return size - 0.0577 * current_at_rest, change - 0.0577 * current


def st4c(swing, kg=0.1, is_steady=False):
    supply, change = bridge(swing, swing.XadIfd, swing.start.XadIfd, is_steady)
    firing = (1 + 0.5 / S) * ((9 + 3 / S) * error(swing) - kg * lag(0.04) * swing.vf) * lag(0.03)
    return supply * firing + swing.start.vf / supply * change


def st7b(swing, integral):
    return 40 * (1 - swing.v * lag(0.02) * lead_lag(0.8, 0.5)) * lead_lag(0.3, 0.2) * integral


def ac7c(swing, feeds_itself=False):
    field, start = swing.vf + 0.2 * swing.XadIfd, swing.start.vf + 0.2 * swing.start.XadIfd
    supply, change = (3 * swing.start.vf, 3 * swing.vf) if feeds_itself else bridge(swing, field, start)
    outer = (4 + 4 / S + 0.2 * S * lag(0.05)) * (error(swing) - 0.02 * S * lag(1) * field)
    inner = (6 + 5 / S) * (outer - 0.2 * swing.vf - 0.1 * field)
    return (supply * inner + start / supply * change - field) / (1.1 * S)


def ac8c(swing):
    field, start = swing.vf + 0.4 * swing.XadIfd, swing.start.vf + 0.4 * swing.start.XadIfd
    supply, change = bridge(swing, field, start)
    regulator = (4 + 2 / S + S * lag(0.1)) * 2 * lag(0.05) * error(swing)
    return (supply * regulator + start / supply * change - field) / (0.5 * S)


def dc4c(swing):
    supply, change = bridge(swing, 0.8 * swing.vf, 0.8 * swing.start.vf)
    control = (20 + 10 / S + 5 * S * lag(0.1)) * (error(swing) - 0.03 * S * lag(1) * swing.vf)
    return (supply * 0.4 * lag(0.05) * control + 0.8 * swing.start.vf / supply * change) / (0.8 + 0.5 * S)


UNSATURATED = {"SE1": 0, "SE2": 0}
BY_SIGNALS = {
    "ST5B": (sample("ST5B"), lambda swing: st5b(swing, lead_lag(0.8, 6) * lead_lag(0.08, 0.03))),
    "ST5B without leads": (sample("ST5B", TC1=0, TC2=0, TB2=0), lambda swing: st5b(swing, lag(6))),
    "ST5B with idle stages": (sample("ST5B", TC1=6, TB2=0), lambda swing: st5b(swing, 1)),
    "ST1C": (sample("ST1C", UEL=2, OEL=2, KLR=0.5, ILR=1), st1c),
    "ST4C": (sample("ST4C"), st4c),
    "ST4C on a steady supply": (sample("ST4C", SW1=2, VOS=2), lambda swing: st4c(swing, is_steady=True)),
    "ST4C beyond VGMAX": (sample("ST4C", VGMAX=0.05), lambda swing: st4c(swing, kg=0)),
    "ST7B": (sample("ST7B"), lambda swing: st7b(swing, 1 + 1 / (3 * S))),
    "ST7B with a droop": (sample("ST7B", KIA=0.9), lambda swing: st7b(swing, (1 + 3 * S) / (0.1 + 3 * S))),
    "AC7C": (sample("AC7C", KC=0, **UNSATURATED), ac7c),
    "AC7C fed by itself": (sample("AC7C", SW2=2, KP=0, KC=0, **UNSATURATED), lambda swing: ac7c(swing, True)),
    "AC8C": (sample("AC8C", KC=0, **UNSATURATED), ac8c),
    "DC4C": (sample("DC4C", KE=0.8, **UNSATURATED), dc4c),
    "IEEET2": ("0.02 40 0.05 9 -9 1 0.5 0.03 1 0.4 0 0 0 0", ieeet2),
    "IEEET3": ("0.02 40 0.05 9 -9 0.5 0.03 1 1.2 1.5 9 1", ieeet3),
    "EXDC1": (DC.replace("0.03 1 0", "0.03 1 0.1"), exdc1),
    "DC4B": ("0 0 0.02 20 10 5 0.1 9 -9 2 0.05 1 0.5 0.03 1 0 0 0 0 0", dc4b),
    "ESAC8B": (
        "0.02 20 10 5 0.1 2 0.05 9 -9 0.5 1 0 0 0 0",
        lambda swing: (20 + 10 / S + 5 * S * lag(0.1)) * 2 * lag(0.05) * lag(0.5) * error(swing),
    ),
    "ESAC6A": ("0.02 300 0.5 0.2 9 3 44 -36 44 -36 1 19 92 75 0.08 0.02 0.17 1.9 1.6 0 0 0 0", esac6a),
    "AC7B": ("0.02 4 4 0.2 0.05 9 -9 6 5 9 -9 5 10 0.2 0.1 0.02 1 0 0.2 1 1.1 19 0 0 0 0 0", ac7b),
    "ST6B": ("0 0.02 18 45 0.5 0.05 9 -9 0.9 1.1 1.06 17 4.2 9 -9 0.8 0.03", st6b),
    "EXPIC1": ("0.02 3 0.9 9 -9 0.05 0.1 0.02 9 -9 0.03 1 0.1 19 -19 1 0.2 0 0 0 0 5 0.4 0", expic1),
    "ESST4B": ("0.02 9 3 9 -9 0.02 1 0.5 9 -9 0.1 5 0.4 9 0.1 0 0", esst4b),
}


@pytest.mark.parametrize("model", BY_SIGNALS)
def test_an_exciter_answers_its_machines_signals_as_its_block_diagram_does(model):
    fields, field_voltage = BY_SIGNALS[model]
    swing = Swing(grid.MACHINES + records(**{model.split()[0]: fields}))
    assert swing.vf == pytest.approx(field_voltage(swing), rel=1e-5)


def test_load_compensation_adds_the_drop_across_its_impedance():
    swing = Swing(grid.DYR + records(IEEEVC="0.02 0.1"))

    def parts(of):
        return of.vd + 0.02 * of.Id - 0.1 * of.Iq, of.vq + 0.02 * of.Iq + 0.1 * of.Id

    sensed = sum(a * b for a, b in zip(parts(swing.start), parts(swing), strict=True)) / math.hypot(
        *parts(swing.start)
    )
    assert swing.vf == pytest.approx(100 * lag(0.05) * (1 - sensed), rel=1e-5)


def lowest_field_voltage(model):
    """After a step down in the reference that drives the regulator far below zero."""
    folder = DATA / "models/dc-exciter-negative-field"
    Path("case.dyr").write_text((folder / "case.dyr").read_text().replace("ESDC1A", model))
    step = 'name = "a"\nduration_s = 1\nevents = [{ at = 0, vref_step = "2", size = -0.12 }]'
    path = study(f"[[disturbance]]\n{step}", folder / "case.raw", "case.dyr")
    return psstune.simulate(path, workers=1).disturbances[0].columns["efd_pu:2"].min()


@pytest.mark.parametrize(("model", "older"), [("ESDC1A", "IEEEX1"), ("ESDC2A", "EXDC2")])
def test_the_field_voltage_stops_at_zero_in_the_newer_dc_exciters_only(model, older):
    assert lowest_field_voltage(model) == pytest.approx(0, abs=1e-4)
    assert lowest_field_voltage(older) < -1


@pytest.mark.parametrize(
    ("dyr", "mode"), [("esst4b.dyr", -0.2705 + 7.3197j), ("esst3a.dyr", -0.2786 + 7.3479j)]
)
def test_a_bridge_may_rest_on_vbmax(dyr, mode):
    assert abs(eigenvalues(psstune.modes(pair("models/exciter-caps", dyr=dyr))) - mode).min() < 2e-4


def test_ac8b_keeps_its_saturation():
    found, right = (
        eigenvalues(psstune.modes(pair("models/exciter-caps", dyr=dyr)))
        for dyr in ("ac8b.dyr", "ac8b-tiny.dyr")
    )
    assert found == pytest.approx(right, abs=1e-4)


PULSE_S, STEP_S = 0.3, 0.005


class Pulse:
    """A step in the reference, and back. An endless TR opens the loop, so the answer is known by hand."""

    def __init__(self, model, size, **changes):
        case = case_with(model, sample(model, TR=1e9, **changes))
        events = [Event(at=0.0, vref_step="2", size=size), Event(at=PULSE_S, vref_step="2", size=-size)]
        run = simulation.run(
            simulation.Request(
                case, schedule(case, Disturbance(name="a", events=events)), 2 * PULSE_S, STEP_S
            )
        )
        time, field, voltage = (run.columns[name] for name in ("time_s", "efd_pu:2", "voltage_pu:2"))
        self.start = field[0]
        self.late_field, self.late_voltage = (np.interp(0.25, time, each) for each in (field, voltage))
        self.after_s, self.field_after = time[time > PULSE_S + 0.01] - PULSE_S, field[time > PULSE_S + 0.01]


@pytest.mark.parametrize(("lead", "size", "limit"), [(0.8, 0.1, 5), (0, 0.1, 5), (0.8, -0.1, 0.5)])
def test_st5b_leaves_its_limit_without_winding_up(lead, size, limit):
    pulse = Pulse("ST5B", size, KR=2000, TC1=lead, TB2=0, T1=0, KC=0, VRMIN=0.5)
    state = limit + (pulse.start - limit) * (math.exp(-PULSE_S / lead) if lead else 0)
    expected = pulse.start + (1 - lead / 6) * (state - pulse.start) * np.exp(-pulse.after_s / 6)
    assert pulse.field_after == pytest.approx(expected, abs=0.01)


def test_st5b_stops_at_its_regulators_limit_or_at_its_bridges():
    assert Pulse("ST5B", 0.1, KR=2000, KC=0).late_field == pytest.approx(5, abs=1e-3)
    pulse = Pulse("ST5B", -0.1, KR=2000)
    assert pulse.late_field == pytest.approx(-4 * pulse.late_voltage, abs=1e-3)


def test_st7b_limits_its_reference():
    pulse = Pulse("ST7B", 0.1, VMAX=1.03, TB=0, TC=0)  # from 1.02
    assert pulse.late_field == pytest.approx(pulse.start + 40 * 0.01 * (1 + 0.25 / 3), abs=2e-3)


@pytest.mark.parametrize(("size", "gain", "limit"), [(0.1, "KL", 5), (-0.1, "KH", -4.5)])
def test_st7b_gates_its_regulator_by_its_feedback(size, gain, limit):
    pulse = Pulse("ST7B", size, KPA=200, TB=0, TC=0, TIA=1e9, **{gain: 1 + 5 * size})
    expected = limit * pulse.late_voltage - 5 * size * pulse.start
    assert pulse.late_field == pytest.approx(expected, abs=2e-3)


STEADY = {"SW1": 2, "KC": 0}
QUICK = {"SW1": 2, "KC1": 0, "TE": 0.02, "KPR": 200} | UNSATURATED  # Efd soon equals the bridge's output
QUICK_AC = QUICK | {"KC": 0, "KD": 0}
# A step, the fields that put a limit in its way, and the field voltage there: in pu, and per unit of voltage.
LIMITS = [
    ("ST1C", 0.1, {"KF": 0, "KA": 400, "VAMAX": 4}, 4, 0),
    ("ST1C", 0.1, {"KF": 0, "KA": 400, "KC": 0, "VRMAX": 4}, 0, 4),
    ("ST1C", -0.1, {"KF": 0, "KA": 400, "VRMIN": -3}, 0, -3),
    ("ST4C", 0.1, STEADY | {"VAMAX": 0.8}, 5 * 0.8, 0),
    ("ST4C", -0.1, STEADY | {"VMMIN": -0.2, "VBMAX": 4}, 4 * -0.2, 0),
    ("ST4C", 0.1, STEADY | {"KG": 0, "KIM": 0, "VRMAX": 0.7}, 5 * 0.7, 0),
    ("ST7B", 0.1, {"KPA": 200}, 0, 5),
    ("ST7B", -0.1, {"KPA": 200}, 0, -4.5),
    ("AC7C", 0.1, QUICK_AC | {"VAMAX": 0.8, "VBMAX": 4}, 4 * 0.8, 0),
    ("AC7C", 0.1, QUICK_AC | {"VFEMAX": 4}, 4, 0),
    ("AC7C", -0.1, QUICK_AC | {"VEMIN": 0.5}, 0.5, 0),
    ("AC8C", 0.1, QUICK_AC | {"VRMAX": 0.8}, 5 * 0.8, 0),
    ("AC8C", -0.1, QUICK_AC | {"VPIDMIN": 0.1, "TA": 0}, 5 * 2 * 0.1, 0),
    ("DC4C", 0.1, QUICK | {"KF": 0, "TA": 0.01, "VRMAX": 0.8}, 5 * 0.8, 0),
    ("DC4C", -0.1, QUICK | {"KF": 0, "VEMIN": 0.5}, 0.5, 0),
]


@pytest.mark.parametrize(("model", "size", "changes", "fixed", "per_voltage"), LIMITS, ids=str)
def test_a_large_step_ends_on_the_limit(model, size, changes, fixed, per_voltage):
    pulse = Pulse(model, size, **changes)
    assert pulse.late_field == pytest.approx(fixed + per_voltage * pulse.late_voltage, abs=2e-3)


# The number of fields, and some positions, counted from 1, as in the parsers that the docstrings name.
LAYOUTS = {
    "ST5B": (18, {"TC1": 2, "TB2": 5, "KR": 6, "VRMAX": 7, "T1": 9, "KC": 10}),
    "ST1C": (21, {"VOS": 2, "TR": 4, "TC": 7, "KA": 11, "VRMAX": 15, "KC": 17, "ILR": 21}),
    "ST4C": (26, {"SW1": 5, "KPM": 11, "TA": 15, "KG": 18, "KP": 21, "THETAP": 24, "VBMAX": 26}),
    "ST7B": (16, {"TR": 3, "TG": 4, "VMAX": 6, "KPA": 8, "KH": 11, "KL": 12, "TC": 13, "TIA": 16}),
    "AC7C": (39, {"SW1": 5, "SW2": 6, "TR": 7, "KP": 18, "KC": 24, "E1": 30, "KI": 34, "KR": 39}),
    "AC8C": (32, {"SW1": 5, "VPIDMAX": 11, "KA": 13, "KC": 17, "E1": 23, "KP": 27, "VBMAX": 32}),
    "DC4C": (28, {"SW1": 4, "KPR": 6, "KA": 12, "KE": 14, "VEMIN": 18, "KP": 23, "VBMAX": 28}),
}


@pytest.mark.parametrize("model", LAYOUTS)
def test_a_record_is_laid_out_as_other_parsers_read_it(model):
    fields, (count, positions) = DYR_MODELS[model].FIELDS.split(), LAYOUTS[model]
    assert len(fields) == count
    assert {name: fields.index(name) + 1 for name in positions} == positions


@pytest.mark.parametrize(
    ("model", "changes", "words"),
    [
        ("AC7C", {"SW2": 0}, "SW2 of AC7C must be 1 (position A) or 2"),
        ("AC7C", {"SW2": 2, "KR": 0}, "KR of AC7C must be above zero"),
        ("ST4C", {"SW1": 0}, "SW1 of ST4C must be 1 (position A) or 2"),
        ("ST4C", {"SW1": 2, "KP": 0}, "KP of ST4C must be above zero"),
        ("ST4C", {"KP": 0, "KI": 0}, "KP or KI of ST4C must be above zero"),
    ],
)
def test_a_bridge_without_a_supply_is_refused(model, changes, words):
    assert words in refusal(case_with, model, sample(model, **changes))


def test_st4c_warns_only_where_its_sources_differ():
    assert warns(case_with("ST4C", sample("ST4C")), "back through KG")
    assert not warns(case_with("ST4C", sample("ST4C", KG=0)), "back through KG")


@pytest.mark.parametrize(
    ("model", "sizes"), [("ST4C", "5 21 5 0"), ("AC8C", "5 27 5 0"), ("DC4C", "4 24 6 6")]
)
def test_a_record_may_be_written_as_a_users_model(model, sizes):
    wrapped = case_with("USRMDL", f"'{model}U1' 4 0 {sizes} {sample(model)}")
    assert wrapped.tables[model] == case_with(model, sample(model)).tables[model]


@pytest.mark.parametrize("model", ["AC7C", "AC8C"])
def test_a_record_may_lack_its_scl_flag(model):
    whole, short = (grid.spectrum(case_with(model, sample(model, SCL=flag, SW1=2))) for flag in (1, ""))
    assert short == pytest.approx(whole)
    assert "values after the id" in refusal(case_with, model, sample(model, SCL="", UEL=""))


@pytest.mark.parametrize("model", ["AC8B", "AC8C"])
def test_an_alternators_voltage_may_fall_to_zero_and_come_back(model):
    case = case_with(model, SAMPLES[model])
    fault = Disturbance(name="a", events=[Event(at=0.1, fault=2, cycles=6)])
    run = simulation.run(simulation.Request(case, schedule(case, fault), 1.5, STEP_S))
    assert run.ending == "completed"
    assert run.columns["ve_pu:2"].min() == pytest.approx(0, abs=1e-4)
    assert run.columns["efd_pu:2"][-1] > 0.5


@pytest.mark.parametrize("model", ["ac7c", "ac8c"])
def test_a_record_that_lacks_its_last_value_is_not_taken_for_one_without_scl(model):
    right = psstune.modes(pair("faults/one-short", dyr=f"{model}-right.dyr"))
    assert right.scenarios[0].stable
    assert model != "ac7c" or least_damping(right.scenarios) == pytest.approx(0.0422, abs=5e-5)
    assert "values after the id" in refusal(psstune.modes, pair("faults/one-short", dyr=f"{model}-short.dyr"))
