"""Puts stabilizers into a case as real ANDES devices."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from psstune.base.errors import InputError, Refusals
from psstune.base.tunable import INPUT_LIMITS, LEAD_LAG, PSS2_WASHOUTS
from psstune.linear.model.filters import Filter
from psstune.psse.dyr import DyrRecord
from psstune.psse.dyr_writer import StabilizerRecord
from psstune.psse.tokens import to_number
from psstune.simulator.grid.case import Case, Generator, Row
from psstune.simulator.grid.loading import Cases
from psstune.simulator.models import DYR_MODELS, STABILIZER_MODELS
from psstune.simulator.models.catalog import describe
from psstune.simulator.models.families import declaration_of, kind_of_record
from psstune.study.schema import DEFAULT_OUTPUT_LIMIT, DEFAULT_WASHOUT_S, NEW_PSS2B
from psstune.study.settings import Setting, Settings, checked

_INPUT_CODES = {"speed": (1, 1), "power": (3, -1)}  # with the gain's sign: our input is minus the power
_OTHER_GAINS = {"PSS3B": ("KS1", "KS2"), "PSS4B": ("KL", "KI", "KH"), "STAB2A": ("K3", "K4")}
# Speed and electrical power, and the usual ramp filter.
_NEW_PSS2B: Row = {"MODE": 1, "MODE2": 3, "M": 5, "N": 1}
_NEW_PSS2B |= {"VSTMAX": DEFAULT_OUTPUT_LIMIT, "VSTMIN": -DEFAULT_OUTPUT_LIMIT}
_SPEED_LIMIT_PU, _POWER_LIMIT = 0.08, 1.25  # on a new PSS2B's inputs; the second is of the unit's real size


def site(case: Case, name: str) -> Generator:
    """A generator that can carry a stabilizer."""
    generator = case.generator_in_service(name)
    if not generator.exciter:
        raise InputError(f"generator {name} has no exciter in service, so a stabilizer has nothing to act on")
    return generator


def existing_device(case: Case, generator: Generator) -> tuple[str, Row]:
    devices = case.stabilizers_in_service(generator)
    if len(devices) != 1:
        count = len(devices) or "no"
        raise InputError(
            f"generator {generator.label} has {count} stabilizers in service, and retuning needs one"
        )
    return devices[0]


def can_be_retuned(case: Case, generator: Generator) -> bool:
    models = [model for model, _ in case.stabilizers_in_service(generator)]
    return len(models) == 1 and models[0] in STABILIZER_MODELS


def present_setting(case: Case, generator: Generator) -> Setting:
    """Every parameter of the generator's own stabilizer that a setting can hold."""
    model, row = existing_device(case, generator)
    if model not in STABILIZER_MODELS:
        raise InputError(
            f"generator {generator.label}'s {model} can stay in service, "
            "or give way to a new stabilizer, but cannot be retuned"
        )
    values = describe(model, case.follows_psse).defaults | row
    idle = "" if values.get("MODE2") else "K2"  # the gain of an input that is not connected
    names = [name for name in STABILIZER_MODELS[model].parameters if name != idle]
    return Setting(generator.label, {name: float(values[name]) for name in names}, model)


def whole_device(case: Case, setting: Setting) -> Row:
    """Every field of the device that this setting makes, its input codes too."""
    if setting.is_new:
        return _new_device(setting)[1]
    model, row = existing_device(case, case.generator(setting.generator))
    return describe(model, case.follows_psse).defaults | row | device_values(setting)


def inertia_of(case: Case, generator: Generator) -> float:
    """2H, in seconds on the unit's own base."""
    return float((describe(generator.model, case.follows_psse).defaults | generator.machine)["M"])


def input_filter(setting: Setting, gain: str) -> Filter:
    """The fixed filter in the path of one of the device's gains. The setting has all its parameters."""
    parts, values = STABILIZER_MODELS[setting.model], setting.values
    if not parts.filters:
        return Filter()
    named = parts.filters[parts.gains.index(gain)]
    zeros = [[values[name] for name in factor] for factor in named.zeros]
    poles = [[values[name] for name in factor] for factor in named.poles]
    return Filter.of(zeros, poles)


def labelled(cases: Cases, settings: Settings, source: str = "") -> Settings:
    """The settings under their generators' labels. Each must fit a unit that runs in one of the cases."""
    refusals, found = Refusals(source), dict[str, Setting]()
    for setting in settings:
        with refusals.at():
            case = cases.find(setting.generator)[0]
            unit = site(case, setting.generator)
            if unit.label in found:
                raise InputError(f"generator {unit.label} is listed twice")
            found[unit.label] = replace(_fitting(case, unit, setting), generator=unit.label)
    refusals.raise_any()
    lacking = [
        name for name, each in found.items() if each.input == "dual" and {*INPUT_LIMITS} - {*each.values}
    ]
    for name, duty in cases.duties(lacking).items():
        found[name] = replace(found[name], values=input_limits(duty.size) | dict(found[name].values))
    return tuple(found.values())


def _fitting(case: Case, unit: Generator, setting: Setting) -> Setting:
    """Of an existing device, only what the setting changes is judged."""
    if setting.input == "record":  # it has been read as any dyr record is
        return setting
    if setting.is_new:
        return checked(setting, STABILIZER_MODELS)
    model, row = existing_device(case, unit)
    if model == setting.model:
        present = describe(model, case.follows_psse).defaults | row
        changed = {name: value for name, value in setting.values.items() if value != present.get(name)}
        checked(replace(setting, values=changed), STABILIZER_MODELS)
        bounds = {name: (value, value) for name, value in changed.items()}
        for cause in STABILIZER_MODELS[model].objections_to_change(present, bounds)[:1]:
            raise InputError(cause, f"generator {unit.label}")
    return setting


def with_settings(case: Case, settings: Settings, source: str = "") -> Case:
    """The settings are `labelled`. Those of units that do not run in this case are passed over."""
    refusals = Refusals(source)
    changed, removed, added = [], [], []
    for setting in (each for each in settings if case.running(each.generator)):
        with refusals.at():
            generator = site(case, setting.generator)
            if setting.is_new:
                removed += [row for _, row in case.stabilizers(generator)]
                is_for_andes = setting.model == LEAD_LAG and not case.follows_psse
                model, values = ("ST2CUT", _as_st2cut(setting)) if is_for_andes else _new_device(setting)
                added.append(
                    (model, {"idx": f"PSS {generator.label}", "avr": generator.exciter["idx"], **values})
                )
                continue
            model, row = existing_device(case, generator)
            if model != setting.model:
                raise InputError(
                    f"generator {generator.label} has the stabilizer model {model}, not {setting.model}"
                )
            changed.append((row, device_values(setting)))
    refusals.raise_any()
    return case.edited(changed, removed, added)


def without_stabilizers(case: Case, generators: Iterable[str]) -> Case:
    return case.edited(
        removed=[row for unit in map(case.running, generators) if unit for _, row in case.stabilizers(unit)]
    )


def with_gains_times(case: Case, factor: float) -> Case:
    """Of every stabilizer."""

    def raised(model: str, row: Row) -> Row:
        gains = STABILIZER_MODELS[model].gains if model in STABILIZER_MODELS else _OTHER_GAINS[model]
        return {name: factor * (describe(model, case.follows_psse).defaults | row)[name] for name in gains}

    return case.edited((row, raised(model, row)) for model, row in case.rows("PSS"))


def with_probes(case: Case, settings: Settings, gains: Sequence[Sequence[str]]) -> Case:
    """The case with the loop open at these stabilizers, for each of the named gains.

    A lead-lag's signal is in every plant. Any other device stays in as a probe: a copy with a unit
    gain and bypassed stages, whose output `linearize` offers as a signal in place of feeding it back.
    """
    existing = [s for s in settings if s.model != LEAD_LAG and case.running(s.generator)]
    case = with_settings(case, existing)
    probes = []
    for setting, names in zip(settings, gains, strict=True):
        if setting in existing:
            model, row = existing_device(case, case.generator(setting.generator))
            bypassed = row | dict.fromkeys(STABILIZER_MODELS[model].tunable, 0.0)
            for name in names:
                probe = {name: 1.0, "idx": f"{row['idx']} {name}", "_probe": (name, setting.generator)}
                probes.append((model, bypassed | probe))
    return without_stabilizers(case, (setting.generator for setting in settings)).edited(added=probes)


def dyr_records(case: Case, settings: Settings) -> Sequence[StabilizerRecord]:
    """The settings of the units that run in this case, as they go into a dyr file."""
    records = []
    for setting in settings:
        if not (unit := case.running(setting.generator)):
            continue
        model, values = _new_device(setting) if setting.is_new else (setting.model, device_values(setting))
        declared, (bus, unit_id) = DYR_MODELS[model], case.dyr_name(unit)
        old = _records_of(case, unit)
        same = next((each for each in reversed(old) if declaration_of(each) is declared), None)
        if not setting.is_new:  # what is not tuned stays as the file has it, such as the sign of a remote bus
            values = (declared.values_of(same) if same else whole_device(case, setting)) | values
        fields = declared.FIELDS.split()
        numbers = dict.fromkeys((name for name in fields if name.startswith("busr")), 0.0) | {
            name: float(value) for name, value in values.items() if to_number(str(value)) is not None
        }
        records.append(StabilizerRecord(bus, unit_id, model, fields, numbers, old, same))
    return records


def device_values(setting: Setting) -> Row:
    """What a setting changes in an existing device."""
    values = dict(setting.values)
    if setting.output_limit is not None:
        both_ways = (setting.output_limit, -setting.output_limit)
        values |= zip(STABILIZER_MODELS[setting.model].output_limits, both_ways, strict=False)
    return values


def usual_washouts(seconds: float, inertia_s: float) -> dict[str, float]:
    """Of a PSS2B. With these, its power path has the two washouts of its speed path, and an integrator."""
    return dict.fromkeys(PSS2_WASHOUTS, seconds) | {"TW4": 0.0, "KS2": float(f"{seconds / inertia_s:.3g}")}


def input_limits(size: float) -> dict[str, float]:
    """Those of a new PSS2B, which a unit of this size, over the base of its data, runs well within."""
    power = float(f"{_POWER_LIMIT * size:.3g}")
    return dict(zip(INPUT_LIMITS, (_SPEED_LIMIT_PU, -_SPEED_LIMIT_PU, power, -power), strict=True))


def replaced_models(case: Case, generator: Generator) -> tuple[str, ...]:
    """The stabilizers that a new one takes the place of, also those that ignore_models has left out."""
    if not case.dyr:
        return tuple(model for model, _ in case.stabilizers(generator))
    return tuple(each.name for each in _records_of(case, generator)[-1:])


def _records_of(case: Case, generator: Generator) -> list[DyrRecord]:
    name, records = case.dyr_name(generator), case.dyr.records if case.dyr else ()
    return [each for each in records if (each.bus, each.id) == name and kind_of_record(each) == "stabilizer"]


def new_pss2b(case: Case, generator: Generator, size: float) -> Setting:
    """Its power path rebuilds the speed from the unit's inertia.

    Its gain is zero, and its stages are bypassed.
    """
    values = dict.fromkeys(STABILIZER_MODELS[NEW_PSS2B].parameters, 0.0)
    values |= usual_washouts(DEFAULT_WASHOUT_S, inertia_of(case, generator))
    values |= {"KS3": 1.0, "T8": 0.5, "T9": 0.1, "M": 5.0, "N": 1.0}
    values |= {"VSTMAX": DEFAULT_OUTPUT_LIMIT, "VSTMIN": -DEFAULT_OUTPUT_LIMIT, **input_limits(size)}
    return Setting(generator.label, values, NEW_PSS2B, "dual")


def _new_device(setting: Setting) -> tuple[str, Row]:
    """As PSS/E users expect it."""
    if setting.model == LEAD_LAG:
        return "IEEEST", _as_ieeest(setting)
    if setting.input == "record":
        remote = {name: int(bus) or None for name, bus in setting.values.items() if name.startswith("busr")}
        return setting.model, {**setting.values, **remote}
    return setting.model, _NEW_PSS2B | device_values(setting)


def _as_ieeest(setting: Setting) -> Row:
    values, filters = setting.values, {f"A{number}": 0.0 for number in range(1, 7)}
    stages = {name: values[name] for name in ("T1", "T2", "T3", "T4")}
    return _common(setting, "KS") | filters | stages | {"T5": values["Tw"], "T6": values["Tw"]}


def _as_st2cut(setting: Setting) -> Row:
    """The same as an ST2CUT, which stock ANDES's EIG gets right, unlike an IEEEST without filters."""
    values, unused = setting.values, dict.fromkeys(("K2", "T1", "T2", "T9", "T10"), 0.0)
    names = {"T3": "Tw", "T4": "Tw", "T5": "T1", "T6": "T2", "T7": "T3", "T8": "T4"}
    return (
        _common(setting, "K1")
        | {"MODE2": 0}
        | unused
        | {theirs: values[ours] for theirs, ours in names.items()}
    )


def _common(setting: Setting, gain: str) -> Row:
    code, sign = _INPUT_CODES[setting.input]
    limit = setting.output_limit or DEFAULT_OUTPUT_LIMIT
    return {
        "MODE": code,
        gain: sign * setting.values["K"],
        "LSMAX": limit,
        "LSMIN": -limit,
        "VCU": 0.0,
        "VCL": 0.0,
    }
