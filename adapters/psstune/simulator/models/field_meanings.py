"""What each field of a model means, for the sheet that a user fills in."""

import re

from psstune.simulator.models.declaration import DyrModel

_MACHINE = {
    "Td10": "d-axis transient open-circuit time constant, s",
    "Td20": "d-axis subtransient open-circuit time constant, s",
    "Tq10": "q-axis transient open-circuit time constant, s",
    "Tq20": "q-axis subtransient open-circuit time constant, s",
    "SATFLAG": "the saturation curve: 0 exponential, 1 quadratic",
    "H": "inertia constant of the turbine and generator together, MW·s/MVA",
    "D": "speed damping, pu; usually 0",
    "xd": "d-axis synchronous reactance, unsaturated, pu",
    "xq": "q-axis synchronous reactance, unsaturated, pu",
    "xd1": "d-axis transient reactance, pu",
    "xq1": "q-axis transient reactance, pu",
    "xd2": "subtransient reactance, pu",
    "xq2": "q-axis subtransient reactance, pu",
    "xl": "stator leakage reactance, pu",
    "S10": "saturation factor at 1.0 pu voltage, as a fraction",
    "S12": "saturation factor at 1.2 pu voltage, as a fraction",
}
_EXCITER = {
    "TR": "lag of the voltage transducer, s",
    **dict.fromkeys(("KA", "KR"), "gain of the regulator, pu"),
    "TATB": "lead TA over lag TB of the regulator stage, as a ratio; 1 if unused",
    "THETAP": "phase angle of the potential source, degrees",
    "XL": "reactance of the potential source, pu",
    "SW1": "the supply: 1 from the terminals, 2 a steady one of KP",
    "SW2": "1 for the supply of SW1, 2 for KR times the exciter's own output",
    "CSWITCH": "the supply: 0 from the terminals, 1 a steady one",
    "RCRFD": "crowbar resistance over the field's, as a ratio; 0 if the field current can reverse",
    "TA": "lag of the regulator, s",
    **{f"TC{n}": f"lead of a regulator stage, s; equal to TB{n} if unused" for n in ("", 1, 2)},
    **{f"TB{n}": "lag of that stage, s" for n in ("", 1, 2)},
    "KF": "gain of the rate feedback, pu; 0 for none",
    "TF": "lag of the rate feedback, s",
    "KE": "field constant of the exciter, pu",
    "TE": "time constant of the exciter, s",
    "KC": "loading factor of the rectifier, pu",
    "KD": "demagnetizing factor of the exciter, pu",
    "KLR": "gain of the field current limiter, pu; 0 for none",
    "ILR": "field current at which that limiter starts, pu",
    **{f"E{n}": f"voltage of the exciter's saturation point {n}, pu" for n in (1, 2)},
    **{f"SE{n}": f"saturation factor at E{n}, as a fraction" for n in (1, 2)},
    **{
        f"V{signal}{end}": f"{side} limit of the {what}, pu"
        for signal, what in (("I", "voltage error"), ("A", "amplifier's output"), ("R", "regulator's output"))
        for end, side in (("MAX", "upper"), ("MIN", "lower"))
    },
    "T1": "lag of the bridge's firing circuit, or as in the data sheet, s",
    "VOS": "where the stabilizer enters: 1 at the voltage error, 2 at the amplifier's output",
}
_IN_ONE_MODEL = {  # where a name does not mean what it usually does
    **{(model, "KD"): "derivative gain of the regulator, pu" for model in ("DC4B", "ESAC8B")},
    **{
        (model, "VOS"): "where the stabilizer enters: 1 or 2, alike here"
        for model in ("ST4C", "AC7C", "AC8C")
    },
    ("AC7C", "KR"): "gain of the supply from its own output, pu",
    ("ST7B", "TG"): "lead on the sensed voltage, s; equal to TF if unused",
    ("ST7B", "TF"): "lag on the sensed voltage, s",
    (
        "GGOV1",
        "RSELECT",
    ): "the droop's signal: 1 electrical power, 0 none, -1 valve stroke, -2 governor output",
}
OF_LIMITERS = r"T[UO][CB]\d|UEL|OEL|SCL"
_BY_SPELLING = (
    (OF_LIMITERS, "of a limiter, which is idle here; you may delete this line"),
    (r"VEL(MAX|MX|M)|UO|ROPEN", "fastest opening, pu/s"),
    (r"VEL(MIN|MN)|UC|RCLOSE", "fastest closing, pu/s; below zero"),
    ("TRATE", "rating of the turbine, MW; 0 for the machine's"),
    ("DB[HL]", "edge of the deadband on the speed, pu"),
    (r"MODE2?", "input code: 1 speed, 2 bus frequency, 3 electrical power"),
    (r".*(MAX|MX).*", "upper limit, pu"),
    (r".*(MIN|MN).*", "lower limit, pu"),
    (r".*(FLAG|SW|UEL|OEL|SCL|VOS).*", "switch, as its code"),
    (r"T(?!H[EP]).*", "time constant, s"),
    (r"K.*", "gain, pu"),
)


def meaning(model: type[DyrModel], field: str) -> str:
    """With its unit, unless only the model's own data sheet can tell."""
    own = _IN_ONE_MODEL.get((model.__name__, field))
    known = {"machine": _MACHINE, "exciter": _EXCITER}.get(model.KIND, {})
    guesses = (words for pattern, words in _BY_SPELLING if re.fullmatch(pattern, field.upper()))
    return own or known.get(field) or next(guesses, f"as in the {model.__name__} data sheet")
