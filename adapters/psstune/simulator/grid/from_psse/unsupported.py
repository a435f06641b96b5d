"""What a PSS/E case may hold that psstune has no model for. Whatever acts on the modes is refused."""

from collections import defaultdict
from collections.abc import Sequence

from psstune.base.errors import InputError, listing
from psstune.psse.dyr import DyrRecord

# The kinds of record that do nothing in a small swing, and what a warning says of each.
IDLE_KINDS = {
    "protection or limiter": "is a protection or limiter model and was left out",
    "event": "is an event of the file's own and was left out",
}
# What a warning says of a record that ignore_models has left out, by its kind. It is the finding's code too.
LEFT_OUT = {
    kind: f"was left out, as ignore_models asks{stand_in}"
    for kind, stand_in in {
        "": "",
        "governor": ", so its unit's mechanical power is constant",
        "load": ", so its loads follow the study's load model",
        "plant control": ", so its plant keeps its references",
        "wind turbine": ", so the power reference does not follow it",
    }.items()
}
# The sections of a raw file that hold such devices, by the name that ignore_models takes.
RAW_SECTIONS = {
    "FACTS": "FACTS device",
    "MTDC": "multi-terminal DC",
    "INDUCTION": "induction machine",
    "GNE": "GNE device",
}
_WRITTEN_AS = {
    "PSS1A": "PSS/E has no PSS1A record, so write it as an IEEEST, "
    "with its T6 as A3, A4 = A5 = A6 = 0, and its T5 as both T5 and T6",
}


class UnsupportedModelsError(InputError):
    """Devices that nothing may silently stand in for."""

    models: tuple[str, ...] = ()


def refuse_unsupported(
    records: Sequence[DyrRecord], raw_sections: Sequence[str], ignored: Sequence[str], table: str
) -> None:
    """Refuse any of these records and sections, with what to type to go on without them.

    `ignored` are the names that the user has given already, under the study's `table`.
    """
    by_name = defaultdict(list)
    for record in records:
        by_name[record.name].append(record)
    found = {
        name: f"{name}, {len(own)} of them, from line {own[0].line}, "
        f"at bus {listing(dict.fromkeys(record.tokens[0].text for record in own), 30)}"
        for name, own in by_name.items()
    }
    for name, section in RAW_SECTIONS.items():
        if section in raw_sections and name not in ignored:
            found[name] = f"the raw file's {section} data"
    if not found:
        return
    names = [*ignored, *found]
    advice = "".join(f"{_WRITTEN_AS[name]}; " for name in found if name in _WRITTEN_AS)
    quoted = ", ".join(f'"{name}"' for name in names)
    error = UnsupportedModelsError(
        f"these models are not supported: {'; '.join(found.values())}; {advice}"
        f"the modes may differ without them; to leave them out, add --ignore-models {','.join(names)}, "
        f"or in a study put ignore_models = [{quoted}] under [{table}]"
    )
    error.models = tuple(found)
    raise error
