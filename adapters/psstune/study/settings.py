"""Stabilizer settings, and the CSV text that `tune` writes for them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from psstune.base.output import Record, csv_text, records_csv
from psstune.base.tunable import LEAD_LAG
from psstune.study.schema import Input

LEAD_LAG_COLUMNS = ("K", "Tw", "T1", "T2", "T3", "T4")
UNFINISHED = "unfinished"


@dataclass(frozen=True)
class Setting:
    """One generator's stabilizer.

    With the model "lead-lag" it is a new device, and `values` holds K, Tw and T1 to T4. So is a "PSS2B" with
    the input "dual". Any other changes the device that the generator has, and `values` holds the parameters
    to change.
    With the input "record", `values` holds every field of a dyr record, which takes the place of any other.
    """

    generator: str
    values: Mapping[str, float]
    model: str = LEAD_LAG
    input: Input | Literal["dual", "record"] = "speed"
    output_limit: float | None = None

    @property
    def is_new(self) -> bool:
        return self.model == LEAD_LAG or self.input in ("dual", "record")

    def record(self) -> Record:
        record: Record = {
            "generator": self.generator,
            "input": self.input if self.is_new else None,
        }
        record |= {name: self.values.get(name) for name in LEAD_LAG_COLUMNS}
        return record | {"model": self.model, "output_limit": self.output_limit, **self.values}


Settings = Sequence[Setting]


def settings_csv(settings: Settings, finished: bool = True) -> str:
    mark = {} if finished else {"status": UNFINISHED}
    records = [setting.record() | mark for setting in settings]
    return records_csv(records) if records else csv_text(list(Setting("", {}).record()), ())
