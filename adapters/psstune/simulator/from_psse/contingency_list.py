"""A .con file, with its .sub file, as the contingencies of a case."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from psstune.base import limits
from psstune.base.errors import InputError, Refusals, listing, suggestion
from psstune.base.files import find_file
from psstune.base.text import read_text
from psstune.psse.con import Action, NamedCase, Series, parse_con
from psstune.psse.sub import Subsystem, parse_sub
from psstune.psse.tokens import to_number
from psstune.simulator.case import Case
from psstune.simulator.catalog import describe
from psstune.simulator.contingencies import Contingency, Edit, branch_of, live_branches


@dataclass(frozen=True)
class ContingencyList:
    contingencies: tuple[Contingency, ...]
    paths: dict[str, Path]  # by role
    warnings: tuple[str, ...]


def read_contingencies(case: Case, path: Path, subsystem_path: Path | None = None) -> ContingencyList:
    """Every name is checked against the case. The subsystems are by default in the .sub file of that name."""
    entries, paths = (
        parse_con(read_text(path, limits.CONTINGENCY_FILE_BYTES), str(path)),
        {"contingencies": path},
    )
    subsystems: dict[str, Subsystem] = {}
    if needing := [entry for entry in entries if isinstance(entry, Series) and entry.scope == "subsystem"]:
        paths["subsystems"] = beside = subsystem_path or find_file(path.parent, f"{path.stem}.sub")
        if not (subsystem_path or beside.exists()):
            cause = f"a subsystem needs its .sub file; put it beside this one as {beside.name}"
            raise InputError(cause, f"line {needing[0].line}", str(path))
        subsystems = parse_sub(read_text(beside, limits.CONTINGENCY_FILE_BYTES), str(beside))

    refusals, found, idle = Refusals(str(path)), dict[str, Contingency](), list[int]()
    for entry in entries:
        if isinstance(entry, NamedCase):
            with refusals.at():
                name = f"{entry.name} (line {entry.line})" if entry.name in found else entry.name
                found[name] = contingency = Contingency(name, tuple(entry.actions))
                idle += Edit(case, contingency).idle_lines
                if [action.kind for action in entry.actions] == ["open branch"]:
                    found[name] = replace(contingency, branch=branch_of(case, entry.actions[0]).label)
        else:
            with refusals.at(f"line {entry.line}"):
                if not (series := {each.name: each for each in _series(case, entry, subsystems)}):
                    raise InputError(
                        f"the case has no {entry.element} in service for {entry.scope} {entry.name}"
                    )
                found = found | {name: each for name, each in series.items() if name not in found}
        if len(found) > limits.CONTINGENCIES:
            raise InputError(
                f"it has more than the limit of {limits.CONTINGENCIES:,} contingencies", file=str(path)
            )
    refusals.raise_any()
    warning = (
        f"{path.name}, line {listing(idle)}: "
        "the equipment is already as the action asks, so it changes nothing."
    )
    return ContingencyList(tuple(found.values()), paths, (warning,) * bool(idle))


def _series(case: Case, series: Series, subsystems: dict[str, Subsystem]) -> Iterator[Contingency]:
    inside = _buses_in(case, series, subsystems)
    if series.element == "unit":
        for unit in case.generators:
            if unit.in_service and str(unit.bus) in inside:
                action = Action("remove unit", (str(unit.bus),), unit.id.upper(), line=series.line)
                yield Contingency(f"unit {unit.label}", (action,))
        return
    for branch in live_branches(case):
        ends = [bus in inside for bus in branch.buses]
        if any(ends) and all(ends) == (series.element == "branch"):
            yield Contingency.of_branch(branch)


def _buses_in(case: Case, series: Series, subsystems: dict[str, Subsystem]) -> set[str]:
    if series.scope == "subsystem":
        if series.name.upper() not in subsystems:
            raise InputError(
                f"the .sub file has no subsystem '{series.name}'{suggestion(series.name, subsystems)}"
            )
        subsystem = subsystems[series.name.upper()]
    elif (number := to_number(series.name)) is None:
        raise InputError(f"the {series.scope} must be given by its number, not as '{series.name}'")
    else:
        subsystem = Subsystem({series.scope: [(number, number)]})
    inside = set()
    for _, bus in case.rows("Bus"):
        given = {key: bus.get(f"_{key}", bus.get(key)) for key in ("area", "zone", "owner")}
        given |= {"bus": bus["idx"], "kv": bus.get("Vn", describe("Bus", False).defaults["Vn"])}
        if subsystem.holds({key: to_number(str(value)) or 0 for key, value in given.items()}):
            inside.add(str(bus["idx"]))
    return inside
