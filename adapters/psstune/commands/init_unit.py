"""`init` without a case: a study of one unit, from its dyr records or with data sheets to fill in."""

import re
from collections.abc import Sequence
from pathlib import Path

from psstune.analysis.modal import scenario_modes
from psstune.base.errors import InputError, suggestion
from psstune.commands.first_study import (
    NEW_KEYS,
    InitResult,
    goal_table,
    quoted,
    relative_to,
    stabilizer_table,
    standing_of,
    unfit_device,
)
from psstune.commands.out_folder import check_file
from psstune.design.setup import set_up
from psstune.running.workers import Workers
from psstune.simulator.grid.infinite_bus import UNIT
from psstune.simulator.grid.stabilizers import can_be_retuned, present_setting, site
from psstune.simulator.models import DYR_MODELS, STABILIZER_MODELS
from psstune.simulator.models.data_sheets import PSS1A, as_on_sheets, sheet_fields
from psstune.simulator.models.field_meanings import meaning
from psstune.study.reader import Source, study_from_data
from psstune.study.schema import FORMAT
from psstune.study.unit import KINDS, UNFILLED

_TRANSFORMER_PU, _GRIDS_PU = 0.12, [0.08, 0.23, 0.38]
_POINTS = {(0.9, 0.3): "full load, lagging", (0.9, -0.15): "full load, leading", (0.4, 0.0): "part load"}
_USUAL_MODELS = {"machine": "GENROU", "exciter": "ESST1A"}
_LOADS = "none"
_ENDING = """\
[acceptance]  # what the commissioning tests must show; our defaults, and no grid code's
ramp_voltage_pu = 0.025
frequency_voltage_pu = 0.06
fault_swing_rise = 0.05

# For `simulate`, or for a field test's record:
# [[disturbance]]
# name = "step"
# events = [{ at = 1.0, vref_step = "1", size = 0.02 }]
"""


def propose_unit_study(
    out: Path,
    mva: float | None,
    hz: float | None,
    dyr: Source | None,
    generator: str | None,
    sheets: Sequence[str],
    ignore_models: Sequence[str],
    model: str,
    target: float,
    overwrite: bool,
    workers: Workers,
) -> InitResult:
    if mva is None or hz is None:
        raise InputError("give a case; or for one unit, its rating with --mva and its frequency with --hz")
    if dyr and sheets:
        raise InputError("give the unit's records with --dyr, or its models with --sheets, not both")
    points = [{"mw": float(f"{p * mva:.4g}"), "mvar": float(f"{q * mva:.4g}")} for p, q in _POINTS]
    unit = {"mva": mva, "hz": hz, "transformer_pu": _TRANSFORMER_PU, "grid_pu": _GRIDS_PU, "points": points}
    source: dict[str, object] = {"dyr": str(dyr)} if dyr else {"machine": {"model": "GENROU"}}
    source |= {"generator": generator} if generator else {}
    source |= {"ignore_models": list(ignore_models)} if ignore_models else {}
    study = study_from_data({"format": FORMAT, "unit": unit | source}, "", Path(), STABILIZER_MODELS)
    records, present, warnings, already_met = "", None, [], False
    if dyr:
        setup = set_up(study)
        check_file(out, setup.files, overwrite)
        case, spectra = setup.case, scenario_modes(setup, workers)
        standing, already_met = standing_of(UNIT, spectra, target)
        warnings = [standing] * already_met + setup.warnings
        if can_be_retuned(case, site(case, UNIT)):
            present = present_setting(case, site(case, UNIT))
            warnings += unfit_device(setup, present)
        records = f"dyr = {relative_to(out.parent, Path(dyr))}\n" + (
            f"generator = {quoted(generator)}\n" if generator else ""
        )
        records += f"ignore_models = {quoted(list(ignore_models))}\n" * bool(ignore_models)
        tables = []
    else:
        check_file(out, (), overwrite)
        standing, tables = f'Put a value in the place of each "{UNFILLED}".', _sheets(sheets)
        warnings = [f"Fill in the data sheets in {out} before you tune."]
    is_on_a_sheet = any(each.strip().upper() in ("PSS1A", *STABILIZER_MODELS) for each in sheets)
    device = 'model = "existing"  # that of the sheet above\n' if is_on_a_sheet else NEW_KEYS[model]
    rows = "".join(
        f"  {{ mw = {each['mw']:g}, mvar = {each['mvar']:g} }},  # {words}\n"
        for each, words in zip(points, _POINTS.values(), strict=True)
    )
    parts = [
        f"# A study of one unit. {standing}\n"
        f"# Read it through, and then run: psstune tune THIS_FILE\nformat = {FORMAT}\n",
        f"[unit]  # all that is in pu is on the unit's own base\nmva = {mva:.12g}\nhz = {hz:.12g}\n{records}"
        "# The rest are usual values, and not your unit's. Every grid with every point is a scenario.\n"
        f"transformer_pu = {_TRANSFORMER_PU}  # the reactance of the step-up transformer\n"
        f"grid_pu = {_GRIDS_PU}  # beyond it, from strong to weak; or short_circuit_mva = [...]\n"
        f"points = [  # at the terminals; voltage_pu is 1 unless given\n{rows}]\n",
        *tables,
        stabilizer_table(UNIT, present, device, setup.cases if dyr else None),
        goal_table(False, target),
        _ENDING,
    ]
    new, kept = ([], [UNIT]) if present or is_on_a_sheet else ([UNIT], [])
    return InitResult("\n".join(parts), new, kept, [], already_met, model, loads=_LOADS, warnings=warnings)


def _sheets(names: Sequence[str]) -> list[str]:
    known = {
        name: (model.KIND, {as_on_sheets(field): meaning(model, field) for field in sheet_fields(model)})
        for name, model in DYR_MODELS.items()
        if model.KIND in KINDS
    } | {"PSS1A": ("stabilizer", PSS1A)}
    chosen = dict(_USUAL_MODELS)
    for name in (each.strip().upper() for each in names):
        if name not in known:
            raise InputError(f"psstune has no model {name}{suggestion(name, known)}", "sheets")
        chosen[known[name][0]] = name
    tables = []
    for kind in (each for each in KINDS if each in chosen):
        other = "GENSAL,ST5B" if kind == "machine" else "NAME"
        lines = [f'[unit.{kind}]\nmodel = "{chosen[kind]}"  # for another, run init with --sheets {other}\n']
        for field, words in known[chosen[kind]][1].items():
            key = field if re.fullmatch(r"\w+", field) else quoted(field)
            lines.append(f'{key} = "{UNFILLED}"  # {words}\n')
        tables.append("".join(lines))
    return tables
