"""What a contingency does to a case."""

from dataclasses import dataclass
from typing import TypeVar

from psstune.base.errors import InputError, Refusals
from psstune.psse.con import Action
from psstune.simulator.case import Branch, Case, Generator, Row, in_service, named_bus
from psstune.simulator.scenario import (
    ACTIVE,
    REACTIVE,
    demand,
    is_demand,
    set_demand,
    with_new_slacks,
    with_shared_pickup,
)
from psstune.simulator.topology import live_part

Found = TypeVar("Found")


@dataclass(frozen=True)
class Contingency:
    name: str
    actions: tuple[Action, ...]
    branch: str | None = None  # its label, if that is all that goes out

    @classmethod
    def of_branch(cls, branch: Branch) -> "Contingency":
        return cls(branch.label, (Action("open branch", branch.buses, branch.circuit),), branch.label)


def live_branches(case: Case) -> list[Branch]:
    live = {row["idx"] for _, row in live_part(case).rows("Line")}
    return [branch for branch in case.branches if any(line["idx"] in live for line in branch.lines)]


def apply_contingency(case: Case, contingency: Contingency) -> Case:
    edit = Edit(case, contingency)
    if edit.takes_out_slack:  # nothing is left to make up the imbalance alone
        edit = Edit(with_shared_pickup(case), contingency)
    changed = edit.case.edited(edit.changes(), added=[("PQ", row) for row in edit.new_loads])
    return with_new_slacks(changed, edit.case) if edit.takes_out_slack else changed


class Edit:
    """A contingency's actions, carried out on copies of the rows that they touch."""

    def __init__(self, case: Case, contingency: Contingency) -> None:
        self.case = case
        self.new_loads: list[Row] = []
        self.takes_out_slack = False
        self.idle_lines: list[int] = []  # of the actions whose equipment is already as they ask
        self._copies: dict[int, tuple[Row, Row]] = {}
        refusals = Refusals()
        for action in contingency.actions:
            with refusals.at(f"line {action.line}"):
                self._act(action)
        refusals.raise_any()

    def changes(self) -> list[tuple[Row, Row]]:
        return list(self._copies.values())

    def _copy(self, row: Row) -> Row:
        return self._copies.setdefault(id(row), (row, dict(row)))[1]

    def _switch(self, action: Action, rows: list[Row], status: int = 0) -> None:
        if all(in_service(self._copy(row)) == status for row in rows):
            self.idle_lines.append(action.line)
        for row in rows:
            self._copy(row)["u"] = status

    def _act(self, action: Action) -> None:
        if action.kind in ("open branch", "close branch", "open winding"):
            lines = branch_of(self.case, action).lines
            chosen = [
                line
                for line in lines
                if action.kind != "open winding" or str(line["bus1"]) == action.buses[0]
            ]
            self._switch(action, chosen, int(action.kind == "close branch"))
            return
        bus = self.case.bus(action.buses[0])
        units = [
            unit for unit in self.case.generators if unit.bus == bus and action.id in (None, unit.id.upper())
        ]
        if action.kind == "change load":
            self._change_load(action, bus)
        elif action.kind == "change generation":
            self._change_generation(action, units)
        elif action.kind == "disconnect bus":
            self._switch(action, [row for _, row in self.case.rows("Bus") if row["idx"] == bus])
            self._take_out(action, units if any(unit.in_service for unit in units) else [])
        elif action.kind == "remove unit":
            self._take_out(action, _some(units, action))
        else:
            model, switched = "PQ" if action.kind == "remove load" else "Shunt", "switched" in action.kind
            rows = [
                row
                for _, row in self.case.rows(model)
                if named_bus(row) == bus
                and action.id in (None, row.get("_id", "1"))
                and row.get("_switched", False) == switched
                and not row.get("_converter")
            ]
            self._switch(action, _some(rows, action))

    def _take_out(self, action: Action, units: list[Generator]) -> None:
        if not units:
            return
        sharing = [unit for unit in self.case.generators if any(unit.source is each.source for each in units)]
        if len(sharing) > len(units):
            raise InputError("this unit shares its source with another; take it out with generators_out")
        self.takes_out_slack |= any(unit.is_slack and unit.in_service for unit in units)
        self._switch(action, [unit.source for unit in units])

    def _change_load(self, action: Action, bus: object) -> None:
        """At the same power factor."""
        loads = [self._copy(row) for _, row in self.case.rows("PQ") if named_bus(row) == bus]
        loads = [load for load in loads if is_demand(load)] + [
            load for load in self.new_loads if load["bus"] == bus
        ]
        if not loads and action.added_mw:
            self.new_loads += (loads := [{"idx": f"contingency load {bus}", "bus": bus}])
        active, reactive = demand(_some(loads, action), ACTIVE), demand(loads, REACTIVE)
        wanted = action.factor * active + action.added_mw / self.case.base_mva
        set_demand(loads, ACTIVE, wanted)
        set_demand(loads, REACTIVE, reactive * (wanted / active if active else action.factor))

    def _change_generation(self, action: Action, units: list[Generator]) -> None:
        if self.case.pickup == "slack" and any(unit.is_slack for unit in units):
            raise InputError(f"the generation at bus {action.buses[0]} is the slack's, and cannot be set")
        copies = {id(unit.source): self._copy(unit.source) for unit in units}
        sources = _some([source for source in copies.values() if in_service(source)], action)
        present = sum(source.get("p0", 0) for source in sources)
        wanted = action.factor * present + action.added_mw / self.case.base_mva
        for source in sources:
            share = source.get("p0", 0) / present if present else 1 / len(sources)
            source |= {"p0": share * wanted, "_set": True}


def branch_of(case: Case, action: Action) -> Branch:
    """Without a circuit, PSS/E means circuit 1."""
    return case.branch(f"{'-'.join(action.buses)}:{action.id or 1}")


def _some(found: list[Found], action: Action) -> list[Found]:
    if not found:
        what = action.kind.partition(" ")[2] + (f" {action.id}" if action.id else "")
        raise InputError(f"the case has no {what} at bus {action.buses[0]}")
    return found
