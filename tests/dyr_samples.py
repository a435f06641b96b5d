"""A record of every dyr model, with usual values, for generator 2 of the small grid.

None rests on a limit.
"""

import small_grid as grid

SATURATION = "3.1 0.33 2.3 0.1"
COMMUTATOR = f"0.02 40 0.05 2 1 9 -9 1 0.5 0.03 1 0 {SATURATION}"
ALTERNATOR = f"0.02 2 1 200 0.05 19 -19 0.5 0.03 1 0.2 0.4 1 {SATURATION}"
STEAM = "0 0 20 0.2 0.1 0.1 0.3 -0.3 1.2 0 0.3 0.3 0 7 0.4 0 0.5 0.3 0 0 0 0"
DIESEL = "0.2 0.1 0.5 8 1 0.1 0.2 0.03 1.5 0"
PSS1A_AS_IEEEST = "1 0 0.06 0.002 0.03 0 0 0 0.2 0.05 0.3 0.04 4 4 5 0.1 -0.1 0 0"
PSS2 = "1 0 3 0 2 2 2 3 0.02 4 0 2.5 0.3 0.9 0.5 0.1 8 0.2 0.03 0.3 0.04"
PSS2B = f"{PSS2} 0.1 0.2 1 -1 2 -2 0.1 -0.1"
DUAL = "1 0 3 0 6 -0.2 0.02 0.5 5 4 0.2 0.05 0.3 0.1 0.1 0.15 0.1 -0.1 0 0"
# The high band takes plus the power, so its gain is negative. With +60 this grid is unstable.
BANDS = " ".join(
    f"66 1 {lead} {lag} 0 0 0 0 66 1 {lag} {slow} 0 0 0 0 {gain} 0.6 -0.6"
    for lead, lag, slow, gain in ((1.7, 2.1, 2.5, 7.5), (0.17, 0.21, 0.25, 30), (0.015, 0.018, 0.022, -60))
)
CONVERTER = "1 0.02 10 0.9 0.4 1.22 1.2 0.8 0.4 -1.3 0.02 0.7 99 -99 0.7"
REACTIVE, ACTIVE = "0.05 0.6 -0.6 1.2 0.8 0.3 2 1 10", "0.03 99 -99 1.1 0 1.3 0.04"


def reecb1(pfflag=0, vflag=1, qflag=1, pqflag=0):
    return f"0 {pfflag} {vflag} {qflag} {pqflag} 0.5 1.3 0.02 0 0 2 1.1 -1.1 0 {REACTIVE} {ACTIVE}"


def reeca1(pfflag=0, vflag=1, qflag=1, pqflag=0):
    flags = f"{pfflag} {vflag} {qflag} 0 {pqflag}"
    return f"0 {flags} 0.5 1.3 0.02 0 0 2 1.1 -1.1 0 0 0 0 {REACTIVE} 0 {ACTIVE} {'0 ' * 16}"


def repca1(branch="2 3 '1'", vcflag=1, refflag=1, fflag=1):
    reactive = "0.02 2 1 0.01 0.1 0.7 0.01 0.05 0.04 0.5 -0.5 0 0 1.5 -1.5"
    return f"0 {branch} {vcflag} {refflag} {fflag} {reactive} 0.5 0.3 0.05 0 0 9 -9 1.1 0 0.1 20 20"


MACHINES = {
    "GENCLS": "4 2",
    "GENROU": "6 0.04 0.6 0.06 4 1 1.8 1.7 0.3 0.55 0.25 0.2 0.1 0.4",
    "GENROE": "6 0.04 0.6 0.06 4 1 1.8 1.7 0.3 0.55 0.25 0.2 0.1 0.4",
    "GENSAL": "5 0.05 0.1 4 0 1.1 0.7 0.3 0.25 0.15 0.1 0.4",
    "GENSAE": "5 0.05 0.1 4 0 1.1 0.7 0.3 0.25 0.15 0.1 0.4",
    "GENTPJ": "6 0.04 0.6 0.06 4 1 1.8 1.7 0.3 0.55 0.25 0.28 0.2 0.1 0.4 0.05",
    "GENQEC": "1 6 0.04 0.6 0.06 4 1 1.8 1.7 0.3 0.55 0.25 0.28 0.2 0.1 0.4 0.15",
    "REGCA1": CONVERTER,
    "CSVGN1": "20 0.1 0.2 0.05 0.3 0.05 0 1 0 60",
}
EXCITERS = {
    "SEXS": "0.2 5 150 0.05 -9 9",
    "SCRX": "0.5 2 40 0.05 -9 9 0 10",
    "EXST1": "0.02 9 -9 1 2 40 0.05 9 0 0.1 0.03 1",
    "ESST1A": "1 1 0.02 9 -9 1 2 0.3 0.1 40 0.02 9 -9 9 -9 0.1 0.03 1 0 0",
    "ESST3A": "0.02 0.3 -0.2 8 1 5 20 0 99 -99 1 3.7 0.4 6.5 0.01 0.01 4.9 3.3 0.4 99 0",
    "ESST4B": "0.02 9 3 9 -9 0.02 1 0.5 9 -9 0.1 5 0.5 9 0.1 0.1 10",
    "ST5B": "0.02 0.8 6 0.08 0.03 200 5 -4 0.01 0.1 2 10 0.1 0.05 0.1 2 0.08 0.08",
    "ST6B": "0 0.02 18 45 0.5 0.05 9 -9 1 1 1.06 17 4.2 9 -9 1 0.02",
    "EXPIC1": f"0.02 3 0.9 9 -9 0.05 0.1 0.02 9 -9 0.03 1 0.1 19 -19 1 0.2 {SATURATION} 5 0.4 0.1",
    "IEEET3": "0.02 40 0.05 9 -9 0.5 0.03 1 1.2 1.5 9 1",
    "IEEET1": f"0.02 40 0.05 9 -9 1 0.5 0.03 1 0 {SATURATION}",
    "IEEET2": f"0.02 40 0.05 9 -9 1 0.5 0.03 1 0.4 {SATURATION}",
    **dict.fromkeys(["ESDC1A", "ESDC2A", "EXDC2", "IEEEX1"], COMMUTATOR),
    "EXDC1": COMMUTATOR.replace(" 1 0 ", " 1 0.1 "),
    "DC4B": f"0 0 0.02 20 10 5 0.1 9 -9 2 0.05 1 0.5 0.03 1 0 {SATURATION}",
    "ESAC8B": f"0.02 20 10 5 0.1 2 0.05 9 -9 0.5 1 {SATURATION}",
    "EXAC1": ALTERNATOR,
    "ESAC1A": f"{ALTERNATOR} 19 -19",
    "EXAC2": f"0.02 2 1 20 0.05 9 -9 2 19 -19 0.5 4 0.2 0.03 1 0.2 0.4 1 19 {SATURATION}",
    "EXAC4": "0.02 9 -9 1 2 40 0.05 9 -9 0.1",
    "ESAC6A": f"0.02 300 0.5 0.2 9 3 44 -36 44 -36 1 19 92 75 0.08 0.02 0.17 1.9 1.6 {SATURATION}",
    "AC7B": f"0.02 4 4 0.2 0.05 9 -9 6 5 9 -9 5 10 0.2 0.1 0.02 1 0.18 0.2 1 1.1 19 0 {SATURATION}",
    "AC8B": f"0.02 4 2 1 0.1 99 -99 10 0.05 99 -99 0.2 0.4 1 0.5 99 0 {SATURATION}",
    "ST1C": "1 1 1 0.02 9 -9 1 2 0.3 0.1 40 0.02 9 -9 9 -9 0.1 0.03 1 0 0",
    "ST4C": "1 1 1 1 1 0.02 9 3 9 -9 1 0.5 9 -9 0.03 9 -9 0.1 0.04 9 5 0.4 0.1 10 0.1 9",
    "ST7B": "1 1 0.02 0.8 0.5 1.1 0.9 40 5 -4.5 1 1 0.3 0.2 1 3",
    "AC7C": "1 1 1 1 1 1 0.02 4 4 0.2 0.05 9 -9 6 5 9 -9 5 10 0.2 0.1 0.02 1 0.18 0.2 1 1.1 19 0 "
    f"{SATURATION} 0.4 0.1 10 0.1 9 3",
    "AC8C": f"1 1 1 1 1 0.02 4 2 1 0.1 99 -99 2 0.05 99 -99 0.2 0.4 1 0.5 99 0 {SATURATION} "
    "5 0.4 0.1 10 0.1 9",
    "DC4C": f"1 1 1 1 0.02 20 10 5 0.1 9 -9 0.4 0.05 1 0.5 0.03 1 0 {SATURATION} 5 0.4 0.1 10 0.1 9",
}
CONTROLS = {
    "IEEEVC": "0.02 0.1",
    "TGOV1": "0.05 0.3 1.2 0 2 7 0.1",
    "IEESGO": "0.2 0.05 0.1 0.3 5 0.4 20 0.7 0.5 1.2 0",
    "IEEEG1": STEAM,
    "WSIEG1": f"{STEAM} 0 0 0 0.4 0.5 1 1 0 0 0 0 0 0 0",
    "GAST": "0.05 0.4 0.1 3 1.2 2 1.2 0 0.1",
    "GGOV1": "1 1 0.04 1 0.05 -0.05 10 2 0.5 1 1.2 0.1 0.5 1.5 0.2 0.1 0.05 0.03 3 2 0.67 1.2 0.1 0.1 -0.1 "
    "0.002 0.01 10 0.1 120 0 4 5 99 -99",
    "HYGOV": "0.05 0.3 5 0.05 0.5 0.2 1.2 0 1 1.1 0.5 0.08",
    "PIDGOV": "0 0.05 0.5 3 0.5 0.4 0.05 0.3 0.5 0.05 0.4 0.35 0.7 0.9 1.1 1 0 1 1.2 0.2 -0.2",
    "IEEEG2": "20 30 4 0.6 1.2 0 1.4",
    "IEEEG3": "0.3 0.04 0.1 -0.12 1.2 0 0.05 0.35 6 1.3 0.55 1.1 1.4 0.9",
    "WPIDHY": "0.6 -0.04 3 0.5 0.4 0.05 0.25 0.2 -0.15 1 0 1.3 1.2 0 0.5 0.05 0.4 0.35 0.7 0.9 1.1",
    "DEGOV": DIESEL,
    "DEGOV1": f"1 {DIESEL} 0.05 0.1",
    "IEEEST": grid.IEEEST,
    "STAB1": "6 1.5 4 0.05 3 0.04 0.1",
    "ST2CUT": DUAL,
    "IEE2ST": DUAL,
    "PSS2A": f"{PSS2} 0.1 -0.1",
    "PSS2B": PSS2B,
    "PSS2C": f"7{PSS2B[1:]} 0.2 0.1 0.3 0.2 0.6 0.05",
    "STAB2A": "1.1 4 0.8 2 0.3 1.2 0.01 0.05",
    "PSS3B": "3 0 1 0 -0.3 0.02 1.5 4 0.03 2 5 0.1 0.002 0.05 0.001 0.02 0 0.01 0 0.1 -0.1",
    "PSS4B": f"0 -0.0018 0.00013 0.018 20 60 0 0 0.02 0.08 1.07 0 0 0 0 0 {BANDS} 0.15 -0.15",
}
WITH_DEADBAND = (
    "DEGOV1",
    "GAST",
    "GGOV1",
    "HYGOV",
    "IEEEG1",
    "IEEEG3",
    "IEESGO",
    "PIDGOV",
    "TGOV1",
    "WPIDHY",
)
CONTROLS |= {f"{name}D": f"{CONTROLS[name]} 0 0 {'' if name == 'GGOV1' else 120}" for name in WITH_DEADBAND}
LOAD = "0.3 0.5 0.2 0.2 0.3 0.5 1.5 -1 0 1 2 0 1.4 3"


def records(**models):
    return "".join(f"2 '{model}' 1 {fields} /\n" for model, fields in models.items())


def inverter(**controls):
    return grid.FIRST_MACHINE + records(REGCA1=CONVERTER, **controls)


SAMPLES = {
    **{model: grid.FIRST_MACHINE + records(**{model: fields}) for model, fields in MACHINES.items()},
    **{model: grid.MACHINES + records(**{model: fields}) for model, fields in EXCITERS.items()},
    **{model: grid.DYR + records(**{model: fields}) for model, fields in CONTROLS.items()},
    "REECB1": inverter(REECB1=reecb1()),
    "REECA1": inverter(REECA1=reeca1()),
    "REPCA1": inverter(REECB1=reecb1(), REPCA1=repca1()),
    **{
        model: f"{grid.DYR}{number} '{model}' * {LOAD} /\n"
        for model, number in {"IEELAL": 0, "IEELAR": 1, "IEELZN": 1, "IEELOW": 1, "IEELBL": 3}.items()
    },
}
