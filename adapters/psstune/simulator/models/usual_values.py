"""The values that real units have, against which a [unit] is held. A grid's files are taken as they are."""

import re
from collections.abc import Iterator, Mapping

from psstune.simulator.models.data_sheets import as_on_sheets
from psstune.simulator.models.declaration import DyrModel
from psstune.simulator.models.field_meanings import OF_LIMITERS
from psstune.study.slips import IN_MS, IN_PERCENT, Slips, Span

_NO_LIMIT = 99  # what files write for a limit that never acts
# By kind, and by a pattern of the field's name or of MODEL.FIELD. The first that fits counts.
_SPANS: dict[str, dict[str, Span]] = {
    "machine": {
        "H": Span((1, 10), (0.2, 16)),
        "D": Span.up_to(3, 30),
        "xd": Span((0.6, 2.8), (0.35, 5)),
        "xq": Span((0.35, 2.8), (0.2, 5)),
        "xd1": Span((0.12, 0.6), (0.06, 1.2)),
        "xq1": Span.up_to(2, 5),
        "xd2|xq2": Span.up_to(0.45, 1),
        "xl": Span.up_to(0.35, 1),
        "ra": Span.up_to(0.02, 0.1),
        "Td10": Span((1.5, 15), (0.3, 40)),
        "Tq10": Span.up_to(5, 20),
        "Td20|Tq20": Span.up_to(0.4, 2),
        "S10": Span.up_to(0.35, 0.9),
        "S12": Span.up_to(1.1, 4),
    },
    "exciter": {
        "TR|TDR|TD": Span.up_to(0.2, 1.5),
        r"ESAC6A\.TA": Span.up_to(20, 100),
        r"TA|ST5B\.T1": Span.up_to(0.5, 3),
        "TE": Span.up_to(2.5, 8),
        r"TF\d?": Span.up_to(5, 30),
        "KC|KF": Span.up_to(1.5, 4),
        r"SE\d": Span.up_to(3.5, 8),
        r"(?!TATB|THETAP)T\w+": Span.up_to(40, 300),
    },
    "governor": {
        "R|RPERM|REG|DROOP|SIGMA": Span.up_to(0.12, 0.9),
        "T[wW]": Span.up_to(6, 30),
        r"(?!TRATE|TMAX|TMIN)T\w+": Span.up_to(60, 400),
    },
    "stabilizer": {
        "VSTMAX|VSTMIN|LSMAX|LSMIN|HLIM": Span.up_to(0.3, 1),
        r"TW\d|T|IEEEST\.T[56]|(ST2CUT|IEE2ST)\.T[34]|PSS2.\.T7|PSS4B\.T\w+": Span.up_to(30, 400),
        r"T\d+": Span.up_to(6, 15),
    },
}


def spans_of(
    model: type[DyrModel], values: Mapping[str, float], mva: float
) -> Iterator[tuple[str, float, Span, Slips]]:
    """Each value that has a span, with its name as a data sheet has it, and the slips that it may suffer."""
    for field, value in values.items():
        names = (field, f"{model.__name__}.{field}")
        fitting = (
            span
            for pattern, span in _SPANS.get(model.KIND, {}).items()
            if any(re.fullmatch(pattern, name) for name in names)
        )
        is_idle = re.fullmatch(OF_LIMITERS, field) or (
            re.search("MAX|MIN|LIM", field) and abs(value) >= _NO_LIMIT
        )
        if (span := next(fitting, None)) and not is_idle:
            yield f"{model.__name__}'s {as_on_sheets(field)}", value, span, _slips(field, value, mva)


def _slips(field: str, value: float, mva: float) -> Slips:
    if field == "H":
        return {"on 100 MVA": 100 / mva, "in MW·s": 1 / mva, "as 2H": 0.5}
    if field[0] == "T":
        return IN_MS
    if field in ("S10", "S12") and 1 < value < 2:
        return {"as 1 + S": 1 - 1 / value}
    return {**IN_PERCENT, "on 100 MVA": mva / 100} if field[0] == "x" else IN_PERCENT
