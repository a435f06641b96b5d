"""Stabilizer settings, and the CSV text that `tune` writes for them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from psstune.base.errors import InputError, Refusals, suggestion
from psstune.base.output import Record, csv_text, records_csv
from psstune.base.tunable import INPUT_LIMITS, LEAD_LAG, RAMP_FILTER_COUNTS, StabilizerModels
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


def checked(setting: Setting, models: StabilizerModels) -> Setting:
    """With its values complete and in order. Whether they fit a device of a case is not known here."""
    if setting.model not in models:
        raise InputError(f"unknown model '{setting.model}'{suggestion(setting.model, models)}")
    parts, numbers, limit, refusals = (
        models[setting.model],
        dict(setting.values),
        setting.output_limit,
        Refusals(),
    )
    if limit is not None and limit <= 0:
        refusals.add("output_limit must be above zero")
    for name, value in numbers.items():
        if name not in parts.parameters:
            refusals.add(f"the {setting.model} stabilizer has no parameter {name}")
        elif not math.isfinite(value):
            refusals.add(f"{name} is {value}, which is not a number")
        elif limit and name in parts.output_limits and abs(value) != limit:
            refusals.add(f"{name} and output_limit disagree; keep one")
    if setting.model == LEAD_LAG and not numbers.keys() & {"T3", "T4"}:
        numbers |= {"T3": 0.0, "T4": 0.0}  # no second stage, as in a study
    if setting.is_new:
        needed = LEAD_LAG_COLUMNS if setting.model == LEAD_LAG else parts.parameters
        if missing := [
            name
            for name in needed
            if name not in (*numbers, *parts.output_limits, *RAMP_FILTER_COUNTS, *INPUT_LIMITS)
        ]:
            refusals.add(f"there is no value for {', '.join(missing)}")
    # An existing device may have a bypassed stage of its own, so its zeros are judged beside the case.
    judged = {name: value for name, value in numbers.items() if value or setting.is_new}
    for cause in parts.objections(judged, judged):
        refusals.add(cause)
    refusals.raise_any()
    return replace(
        setting, values={name: numbers[name] for name in LEAD_LAG_COLUMNS if name in numbers} | numbers
    )


def settings_csv(settings: Settings, finished: bool = True) -> str:
    mark = {} if finished else {"status": UNFINISHED}
    records = [setting.record() | mark for setting in settings]
    return records_csv(records) if records else csv_text(list(Setting("", {}).record()), ())
