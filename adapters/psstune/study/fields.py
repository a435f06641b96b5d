"""The value types of a study file, and the base of its tables."""

import math
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationInfo,
    model_validator,
)

from psstune.base.errors import suggestion

LOAD_EXPONENTS = {"power": 0, "current": 1, "admittance": 2}  # of the voltage


class Table(BaseModel):
    """A table whose keys may come in any letter case."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @classmethod
    def spell(cls, key: str, context: Any = None) -> str:
        return key.strip().lower()

    @model_validator(mode="before")
    @classmethod
    def _spell_keys(cls, data: Any, info: ValidationInfo) -> Any:
        if not isinstance(data, dict):
            return data
        spelled = {cls.spell(key, info.context): value for key, value in data.items()}
        if len(spelled) < len(data):
            keys = [cls.spell(key, info.context) for key in data]
            raise ValueError(f"the key '{max(keys, key=keys.count)}' is given twice")
        return spelled


def _name(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError(f"must be a name in quotes or a whole number, not {value!r}")
    if not (name := str(value).strip()):
        raise ValueError("is empty")
    return name


def _word(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"must be a number, not {value!r}")
    if isinstance(value, float) and math.isnan(value):
        raise ValueError("is NaN, which is not a number")
    if abs(value) > 1e12:
        raise ValueError(f"must be a finite number of sensible size, not {value}")
    return float(value)


def _number_or_range(value: Any) -> float | tuple[float, float]:
    if not isinstance(value, list | tuple):
        return number(value)
    if len(value) != 2:
        raise ValueError("must be one number, or the two bounds [low, high]")
    low, high = number(value[0]), number(value[1])
    if low > high:
        raise ValueError(f"the bounds [{low:g}, {high:g}] are reversed; write [{high:g}, {low:g}]")
    return low if low == high else (low, high)


def _number_or_own(value: Any) -> float | str:
    if isinstance(value, str) and _word(value) != "own":
        raise ValueError(f'must be a number or "own", not {value!r}')
    return "own" if isinstance(value, str) else number(value)


def _scale(value: Any) -> float | dict[str, float]:
    def factor(each: Any) -> float:
        if (result := number(each)) < 0:
            raise ValueError(f"a scale cannot be negative, but is {result:g}")
        return result

    if isinstance(value, dict):
        return {_name(key): factor(each) for key, each in value.items()}
    return factor(value)


def _shares(value: Any) -> dict[str, float]:
    given = {value: 1} if isinstance(value, str) else value
    if not isinstance(given, dict):
        raise ValueError(f'must be a word such as "current", or a table of shares, not {value!r}')
    shares = {_word(kind): number(share) for kind, share in given.items()}
    for kind in shares.keys() - LOAD_EXPONENTS.keys():
        hint = "; write 'admittance'" if kind == "impedance" else suggestion(kind, LOAD_EXPONENTS)
        raise ValueError(f"there is no load model '{kind}'{hint}")
    if min(shares.values(), default=0) < 0:
        raise ValueError("a share cannot be negative")
    if not math.isclose(total := sum(shares.values()), 1, abs_tol=1e-3):
        raise ValueError(f"the shares must add up to 1, not to {total:g}")
    return {kind: shares[kind] for kind in LOAD_EXPONENTS if shares.get(kind)}


Name = Annotated[str, BeforeValidator(_name)]
Names = Annotated[tuple[Name, ...], BeforeValidator(_listed)]
Number = Annotated[float, BeforeValidator(number)]
Positive = Annotated[Number, Field(gt=0)]
Frequency = Annotated[Number, Field(ge=10, le=400)]  # of a grid, in Hz
Flag = Annotated[bool, Field(strict=True)]
Whole = Annotated[int, Field(strict=True)]
NumberOrRange = Annotated[float | tuple[float, float], PlainValidator(_number_or_range)]
NumberOrOwn = Annotated[float | Literal["own"], PlainValidator(_number_or_own)]
Scale = Annotated[float | dict[str, float], PlainValidator(_scale)]
Shares = Annotated[dict[str, float], PlainValidator(_shares)]
AnyCase = BeforeValidator(_word)
Listed = BeforeValidator(_listed)
