"""The tables of a study file, with the checks that need no case."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, ValidationError, field_validator, model_validator

from psstune.base import limits
from psstune.base.errors import InputError, listing, suggestion
from psstune.base.tunable import LEAD_LAG, LEAD_LAG_PARTS, parameter_name
from psstune.study.field_record import FieldRecord
from psstune.study.fields import (
    AnyCase,
    Flag,
    Frequency,
    Listed,
    Name,
    Names,
    Number,
    NumberOrOwn,
    NumberOrRange,
    Positive,
    Scale,
    Shares,
    Table,
    Whole,
)
from psstune.study.unit import AcceptanceLimits, Unit

FORMAT = 1
DEFAULT_BAND_HZ = (0.2, 3.0)
DEFAULT_OUTPUT_LIMIT = 0.1
DEFAULT_WASHOUT_S = 10.0

LEAST_GUARD = 0.05
NEW_PSS2B = "PSS2B"

Input = Literal["speed", "power"]
Preference = Literal["margin", "least_gain", "least_change", "fewest", "phase"]
Action = Literal["switch_off", "retune", "replace", "add"]
Pickup = Literal["slack", "shared"]


def _refuse(refusals: Iterable[str]) -> None:
    """The reader makes a sentence of each line."""
    if lines := "\n".join(refusals):
        raise ValueError(lines)


def _repeated(names: Iterable[str]) -> list[str]:
    return [name for name, count in Counter(names).items() if count > 1]


class CaseFiles(Table):
    file: Name
    dyr: Name | None = None
    hz: Frequency | None = None  # of a raw file that states none
    ignore_models: Names = ()
    reactive_limits: Flag | None = None  # by default they act in a raw file only


class Loads(Table):
    """How loads follow the voltage in the dynamics. What is not given is left as it is."""

    p: Shares | None = None
    q: Shares | None = None

    def overridden_by(self, other: "Loads | None") -> "Loads":
        return self.model_copy(update=other.model_dump(exclude_none=True)) if other else self


class Scenario(Table):
    name: Name
    check_only: Flag = False
    file: Name | None = None
    dyr: Name | None = None
    loads: Loads | None = None
    pickup: Annotated[Pickup, AnyCase] = "slack"
    outages: Names = ()
    generators_out: Names = ()
    load_scale: Scale = 1.0
    generation_scale: Scale = 1.0
    load_mw: dict[Name, Number] = Field(default_factory=dict)
    load_mvar: dict[Name, Number] = Field(default_factory=dict)
    generation_mw: dict[Name, Number] = Field(default_factory=dict)
    voltage_pu: dict[Name, Annotated[Number, Field(ge=0.5, le=1.5)]] = Field(default_factory=dict)


class Contingencies(Table):
    n_minus_1: Flag = False
    file: Name | None = None
    subsystems: Name | None = None  # by default the .sub file of the same name


def _model_name(value: Any) -> Any:
    word = value.strip().lower() if isinstance(value, str) else value
    return NEW_PSS2B if word == NEW_PSS2B.lower() else word


class Stabilizer(Table):
    """One `[[stabilizer]]`. Its extra keys are the parameters, which depend on the model."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, NumberOrRange]

    generators: Annotated[Names, Field(min_length=1)]
    model: Annotated[Literal["lead-lag", "existing", "PSS2B"], BeforeValidator(_model_name)] = "lead-lag"
    input: Annotated[Input | None, AnyCase] = None
    shared: Flag = False
    keep_gain_ratio: Flag = True  # of an existing device with two gains
    output_limit: Positive | None = None
    digits: Annotated[Whole, Field(ge=1, le=12)] | None = None  # significant ones, of the tuned values
    measured_response: Name | None = None  # a file, whose phase takes the place of the model's
    optional: Flag = False  # with prefer = "phase": a new device is left out if the goal is met without it
    try_first: dict[Name, Number] | None = None  # tuned values that stand if they meet the goal
    # The goal's limits hold too.
    max_high_frequency_gain: Positive | None = None
    max_ramp_output_pu: Positive | None = None
    max_frequency_output_pu: Positive | None = None

    @classmethod
    def spell(cls, key: str, context: Any = None) -> str:
        """The context holds the stabilizer models."""
        return parameter_name(key, context or {LEAD_LAG: LEAD_LAG_PARTS}) or super().spell(key)

    @property
    def limits(self) -> dict[str, float]:
        """Those that this table sets for its own generators, by key."""
        return {
            key: value
            for key in type(self).model_fields
            if key[:4] == "max_" and (value := getattr(self, key))
        }

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """Each parameter's low and high value; they are equal for a fixed one."""
        given: dict[str, Any] = self.model_extra or {}
        if self.model == LEAD_LAG:
            given = {"K": 0.0, "Tw": DEFAULT_WASHOUT_S, "T1": 0.0, "T2": 0.0, "T3": 0.0, "T4": 0.0} | given
        return {name: value if isinstance(value, tuple) else (value, value) for name, value in given.items()}

    @model_validator(mode="after")
    def _check_parameters(self) -> Self:
        given = self.model_extra or {}
        refusals = [f"generator {name} is listed twice" for name in _repeated(self.generators)]
        if self.measured_response and self.generators[1:] and not self.shared:
            refusals.append("a measured_response is of one unit; give it a table of its own")
        if self.model == LEAD_LAG:
            model = LEAD_LAG_PARTS
            known = [*model.parameters, *type(self).model_fields]
            unknown = [f"unknown key '{key}'{suggestion(key, known)}" for key in given if key not in known]
            needed = ["K", "T1", "T2", *(("T3", "T4") if given.keys() & {"T3", "T4"} else ())]
            missing = [f"the key '{key}' is missing" for key in needed if key not in given]
            lowest, highest = ({name: pair[end] for name, pair in self.bounds.items()} for end in (0, 1))
            refusals += unknown or missing or model.objections(lowest, highest)
        elif self.input is not None:
            owner = (
                "an existing device keeps its own input"
                if self.model == "existing"
                else "a PSS2B takes speed and power"
            )
            refusals.append(f"{owner}; remove the key 'input'")
        _refuse(refusals)
        return self


class Costs(Table):
    """Of each kind of work on one unit, in any currency."""

    switch_off: Annotated[Number, Field(ge=0)] = 1
    retune: Annotated[Number, Field(ge=0)] = 1
    replace: Annotated[Number, Field(ge=0)] = 3
    add: Annotated[Number, Field(ge=0)] = 3


class Sites(Table):
    """What `tune` may choose from, in a study that has no [[stabilizer]]."""

    only: Names | None = None  # by default all units with an exciter
    never: Names = ()
    model: Annotated[Literal["lead-lag", "PSS2B"], BeforeValidator(_model_name)] = "PSS2B"
    cost: Costs = Costs()


class Goal(Table):
    objective: Annotated[Literal["margin", "squares", "itae", "custom"], AnyCase] = "margin"
    damping_ratio: Number | None = None
    real_part: Number | None = None
    weight: Positive = 10.0
    band_hz: tuple[Number, Number] = DEFAULT_BAND_HZ
    guard_damping_ratio: Annotated[Number, Field(ge=LEAST_GUARD, lt=1)] = LEAST_GUARD  # outside the band
    gain_margin_db: Annotated[Positive, Field(le=60)] | None = None
    max_high_frequency_gain: Positive | None = None
    max_ramp_output_pu: Positive | None = None
    max_frequency_output_pu: Positive | None = None
    modes: Annotated[Literal["all", "own"], AnyCase] = "all"
    max_harm: Annotated[Number, Field(ge=0, lt=1)] = 0.002  # of damping ratio, to a mode that is not "own"
    prefer: Annotated[Preference, AnyCase] = "margin"
    phase_deg: tuple[Number, Number] | None = None
    phase_band_hz: tuple[Number, NumberOrOwn] = (0.2, 1.0)

    @property
    def states_guard(self) -> bool:
        return "guard_damping_ratio" in self.model_fields_set

    @property
    def is_on_modes(self) -> bool:
        """Tell whether the objective is one of psstune's own on the eigenvalues, which has exact slopes."""
        return self.objective in ("margin", "squares")

    @property
    def has_target(self) -> bool:
        return self.damping_ratio is not None or self.real_part is not None

    @model_validator(mode="after")
    def _with_the_target_as_guard(self) -> Self:
        """A lower guard would let a search meet the target by pushing the weak modes out of the band."""
        if not self.states_guard:
            object.__setattr__(self, "guard_damping_ratio", max(self.damping_ratio or 0, LEAST_GUARD))
        return self

    @field_validator("phase_deg")
    @classmethod
    def _check_phase(cls, ends: tuple[float, float] | None) -> tuple[float, float] | None:
        if ends and not -180 <= ends[0] < ends[1] <= 180:
            raise ValueError("must be [low, high] in degrees, from -180 to 180, with low < high")
        return ends

    @field_validator("phase_band_hz")
    @classmethod
    def _check_phase_band(cls, band: tuple[float, Any]) -> tuple[float, Any]:
        if not 0 < band[0] <= (100 if band[1] == "own" else band[1]) <= 100:
            raise ValueError('must be [low, high] in Hz, with 0 < low <= high <= 100, or [low, "own"]')
        return band

    @field_validator("damping_ratio")
    @classmethod
    def _check_damping_ratio(cls, value: float | None) -> float | None:
        if value is not None and not 0 < value < 1:
            hint = f"; did you mean {value / 100:g}?" if 1 <= value < 100 else ""
            raise ValueError(f"must be a fraction between 0 and 1, not {value:g}{hint}")
        return value

    @field_validator("real_part")
    @classmethod
    def _check_real_part(cls, value: float | None) -> float | None:
        if value is not None and value >= 0:
            hint = f"; did you mean {-value:g}?" if value else ""
            raise ValueError(f"must be negative, since only such modes decay, but is {value:g}{hint}")
        return value

    @field_validator("band_hz")
    @classmethod
    def _check_band(cls, band: tuple[float, float]) -> tuple[float, float]:
        if band[0] > band[1]:
            raise ValueError(f"the bounds [{band[0]:g}, {band[1]:g}] are reversed")
        if not 0 <= band[0] < band[1]:
            raise ValueError("must be [low, high] in Hz, with 0 <= low < high")
        return band


class OptimizerChoice(Table):
    """The extra keys are the optimizer's own options, which it checks itself."""

    model_config = ConfigDict(extra="allow")

    name: Annotated[str, AnyCase] = "gradient"
    seed: Annotated[Whole, Field(ge=0)] = 0
    max_evaluations: Annotated[Whole, Field(ge=1)] | None = None
    stop_at_goal: Flag = False

    def options_for(self, name: str) -> dict[str, Any]:
        """Loose options belong to the optimizer that the study names; `[optimizer.NAME]` to any."""
        extra = self.model_extra or {}
        loose = {key: value for key, value in extra.items() if not isinstance(value, dict)}
        own = {self.spell(key): value for key, value in extra.get(name, {}).items()}
        return (loose if name == self.name else {}) | own

    def names(self) -> list[str]:
        """Every optimizer that the study has something to say about."""
        return [
            self.name,
            *(key for key, value in (self.model_extra or {}).items() if isinstance(value, dict)),
        ]


_EVENT_KEYS = {
    "fault": ("cycles", "reactance_pu"),
    "trip": (),
    "reclose": (),
    "vref_step": ("size",),
    "trip_generator": (),
    "load_step": ("size_mw",),
    "power_ramp": ("size_mw", "seconds"),
}


class Event(Table):
    at: Annotated[Number, Field(ge=0)]
    fault: Name | None = None
    cycles: Positive | None = None
    reactance_pu: Annotated[Number, Field(ge=1e-6)] | None = None
    trip: Name | None = None
    reclose: Name | None = None
    vref_step: Name | None = None
    size: Number | None = None
    trip_generator: Name | None = None
    load_step: Name | None = None
    power_ramp: Name | None = None
    size_mw: Number | None = None
    seconds: Positive | None = None

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        kinds = [key for key in _EVENT_KEYS if getattr(self, key) is not None]
        if len(kinds) != 1:
            raise ValueError(f"an event needs exactly one of {listing(_EVENT_KEYS)}")
        refusals = []
        for key in dict.fromkeys(key for keys in _EVENT_KEYS.values() for key in keys):
            owners = [kind for kind, keys in _EVENT_KEYS.items() if key in keys]
            if getattr(self, key) is not None and kinds[0] not in owners:
                refusals.append(f"the key '{key}' belongs to a {' or a '.join(owners)}")
            elif getattr(self, key) is None and kinds[0] in owners and key != "reactance_pu":
                refusals.append(f"a {kinds[0]} needs the key '{key}'")
        if self.size is not None and abs(self.size) >= 1:
            refusals.append(
                f"size is in pu, and {self.size:g} is too large; did you mean {self.size / 100:g}?"
            )
        _refuse(refusals)
        return self


class Disturbance(Table):
    name: Name
    scenario: Name | None = None  # the first, if not given
    duration_s: Positive = 10.0
    step_s: Annotated[Positive, Field(le=0.05)] = 0.005
    events: Annotated[tuple[Event, ...], Listed] = ()
    trace_generators: Names | None = None  # by default all, unless the grid is large
    trace_buses: Names | None = None

    @property
    def adapts(self) -> bool:
        """A step that the study does not state is only that of the traces, and the solver's may be longer."""
        return "step_s" not in self.model_fields_set

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        refusals = [
            f"the event at {event.at:g} s is not before the end of the run, at {self.duration_s:g} s"
            for event in self.events
            if event.at >= self.duration_s
        ]
        if self.duration_s > limits.SIMULATED_SECONDS:
            refusals.append(f"duration_s is over the limit of {limits.SIMULATED_SECONDS} s")
        elif self.duration_s / self.step_s > limits.SIMULATION_STEPS:
            refusals.append(f"step_s gives more than the limit of {limits.SIMULATION_STEPS:,} steps")
        _refuse(refusals)
        return self


class Study(Table):
    """A checked study file. `load_study` makes one."""

    format: Whole
    title: Name | None = None  # of its reports
    case: CaseFiles | None = None
    unit: Unit | None = None  # in the place of a case
    loads: Loads = Loads()
    scenario: Annotated[tuple[Scenario, ...], Listed, Field(min_length=1)] = (Scenario(name="base"),)
    contingencies: Contingencies = Contingencies()
    stabilizer: Annotated[tuple[Stabilizer, ...], Listed] = ()
    sites: Sites = Sites()
    goal: Goal = Goal()
    optimizer: OptimizerChoice = OptimizerChoice()
    disturbance: Annotated[tuple[Disturbance, ...], Listed] = ()
    acceptance: AcceptanceLimits = AcceptanceLimits()
    record: Annotated[tuple[FieldRecord, ...], Listed] = ()

    _source: str = ""
    _folder: Path = Path()

    @property
    def source(self) -> str:
        """The file or bundled name that the study came from, as the user gave it."""
        return self._source

    @property
    def folder(self) -> Path:
        """What the study's paths are relative to."""
        return self._folder

    @property
    def is_case_alone(self) -> bool:
        """Tell whether a case was given in the place of a study."""
        return bool(self.case and self._source == self.case.file and "goal" not in self.model_fields_set)

    def with_target(self, damping_ratio: float) -> Self:
        """Give the study with this target. A guard that it does not state follows."""
        try:
            goal = Goal.model_validate(
                self.goal.model_dump(exclude_unset=True) | {"damping_ratio": damping_ratio}
            )
        except ValidationError as error:
            raise InputError(error.errors()[0]["msg"].removeprefix("Value error, "), "target") from None
        return self.model_copy(update={"goal": goal})

    def located(self, source: str, folder: Path) -> Self:
        self._source, self._folder = source, folder
        return self

    def disturbance_of(self, record: FieldRecord) -> Disturbance:
        known = {each.name.lower(): each for each in self.disturbance}
        if not known:
            raise InputError("a record needs a [[disturbance]] with the events of its test")
        name = record.disturbance or self.disturbance[0].name
        if name.lower() not in known:
            raise InputError(f"there is no disturbance '{name}'{suggestion(name, known)}")
        if not known[name.lower()].events:
            raise InputError(f"its disturbance '{name}' has no events")
        return known[name.lower()]

    @model_validator(mode="after")
    def _with_the_units_scenarios(self) -> Self:
        if (self.case is None) == (self.unit is None):
            raise ValueError(
                "a study has [case] or [unit], not both" if self.case else "the key 'case' is missing"
            )
        if self.stabilizer and self.sites != Sites():
            raise ValueError(
                "[sites] is for a study in which tune chooses the units; remove it, or each [[stabilizer]]"
            )
        if self.goal.objective == "itae" and not any(each.events for each in self.disturbance):
            raise ValueError('objective = "itae" needs a [[disturbance]] with events, to simulate')
        if self.unit:
            # A scenario's `file` tells which case is its own. Here that is one which psstune builds.
            scenarios = tuple(Scenario(name=name, file=name) for name in self.unit.scenarios)
            if "scenario" in self.model_fields_set and self.scenario != scenarios:
                raise ValueError("with [unit], the scenarios are its grids and points; remove [[scenario]]")
            if self.contingencies != Contingencies():
                raise ValueError(
                    "a [unit] has no lines to lose; remove [contingencies], and add a weaker grid"
                )
            object.__setattr__(self, "scenario", scenarios)
        return self

    @field_validator("format")
    @classmethod
    def _check_format(cls, value: int) -> int:
        if value != FORMAT:
            raise ValueError(f"this psstune reads format {FORMAT}, not {value}")
        return value

    @field_validator("scenario", "disturbance", "record", mode="before")
    @classmethod
    def _check_count(cls, tables: Any) -> Any:
        if isinstance(tables, list) and len(tables) > limits.SCENARIOS:
            raise ValueError(f"{len(tables):,} of them are over the limit of {limits.SCENARIOS:,}")
        return tables

    @field_validator("scenario", "disturbance", "record")
    @classmethod
    def _check_names(cls, tables: tuple[Any, ...]) -> tuple[Any, ...]:
        _refuse(
            f"the name '{name}' is used twice" for name in _repeated(each.name.lower() for each in tables)
        )
        return tables
