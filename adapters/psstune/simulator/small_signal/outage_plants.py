"""Linear plants for many outages of one case, from one ANDES system that is restarted for each.

That serves for branches of a raw case, which leave the devices as they are. Any other outage builds its own
system.
"""

from functools import cached_property
from typing import Any

import numpy as np

from psstune.simulator.engine.operating_point import AT_REST, at_rest, replaced_parameters, set_admittance
from psstune.simulator.engine.preparation import prepared
from psstune.simulator.engine.system import quiet
from psstune.simulator.grid.case import Case, Row
from psstune.simulator.grid.contingencies import Contingency, apply_contingency, branch_of
from psstune.simulator.grid.power_flow.handover import output_warnings
from psstune.simulator.grid.power_flow.newton import PowerFlow, solve
from psstune.simulator.grid.topology import check_connected, islands, live_part
from psstune.simulator.models.loads import LOAD_DEVICES
from psstune.simulator.small_signal.linearize import Linearizer
from psstune.simulator.small_signal.other_plants import PlantsAtPoint


class OutagePlants:
    def __init__(self, case: Case) -> None:
        self.case = case

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.case,)  # each worker starts a system of its own

    @cached_property
    def _live(self) -> "_LiveSystem":
        return _LiveSystem(self.case)

    def under(self, contingency: Contingency | None) -> PlantsAtPoint:
        """Give the plants under this contingency, or none. They hold until the next ones are asked for."""
        actions = contingency.actions if contingency else ()
        if self.case.follows_psse and all(action.kind == "open branch" for action in actions):
            lines = {line["idx"] for action in actions for line in branch_of(self.case, action).lines}
            with quiet():
                if plants := self._live.without(lines):
                    return plants
        return PlantsAtPoint.of(apply_contingency(self.case, contingency) if contingency else self.case)


class _LiveSystem:
    def __init__(self, case: Case) -> None:
        self._whole, self._case, self._point = case, prepared(case), at_rest(case)
        self._system, self._linearizer = self._point.system, Linearizer(self._point)
        self._measured = {row.get("line") for _, row in self._case.rows("RenPlant")}
        self._island_count = len(islands(self._case))
        self._loads = {row["idx"]: row for _, row in self._case.rows("PQ")}

    def without(self, lines: set[Any]) -> PlantsAtPoint | None:
        """None if this outage needs a system of its own."""
        case = self._case.edited(removed=[row for row in self._case.tables["Line"] if row["idx"] in lines])
        if len(islands(case)) > self._island_count:
            check_connected(live_part(case))
            return None
        if lines & self._measured:
            return None
        flow = solve(case)
        self._system.Line.u.v[:] = self._system.Line.ue.v[:] = [
            each not in lines for each in self._system.Line.idx.v
        ]
        self._restart(flow)
        if not np.all(np.abs(self._system.dae.fg) <= AT_REST):
            return None
        self._point.warnings = [
            *replaced_parameters(self._system),
            *output_warnings(self._whole, flow.outputs),
            *self._point.start_warnings(),
        ]
        return PlantsAtPoint(self._point, self._linearizer)

    def _restart(self, flow: PowerFlow) -> None:
        """What ANDES's `TDS.init` does after its own power flow, without the addresses."""
        system, dae = self._system, self._system.dae
        dae.x[:], dae.y[:] = 0, 0
        dae.y[system.Bus.a.a], dae.y[system.Bus.v.a] = flow.angles, flow.magnitudes
        self._set_static_devices(flow)
        system.vars_to_models()
        for model in system.exist.tds.values():
            for service in model.services_post.values():
                service.v[:] = 0
            for service in model.services_ext.values():
                self._link(service, flow)
            model.init(routine="tds")
            system.vars_to_dae(model)
            system.vars_to_models()
        system.s_update_post(system.exist.tds)
        system.TDS.fg_update(system.exist.tds, init=True)
        system.TDS.fg_update(system.exist.pflow_tds)

    def _link(self, service: Any, flow: PowerFlow) -> None:
        if service.model == "StaticGen" and service.src in ("p", "q"):  # those variables are gone
            outputs = np.array([flow.outputs[each] for each in service.indexer.v])
            service.v[:] = outputs.real if service.src == "p" else outputs.imag
        elif service.model == "Bus" and service.src in ("a", "v"):
            values = flow.angles if service.src == "a" else flow.magnitudes
            service.v[:] = values[[flow.grid.position[each] for each in service.indexer.v]]
        else:
            service.link_external(getattr(self._system, service.model))

    def _set_static_devices(self, flow: PowerFlow) -> None:
        system = self._system

        def voltage(row: Row) -> float:
            return float(flow.magnitudes[flow.grid.position[row["bus"]]])

        for _, source in self._case.rows("PV"):
            if source.get("_admittance"):
                set_admittance(
                    system, f"admittance {source['idx']}", flow.outputs[source["idx"]], voltage(source)
                )
        for model, row in self._case.rows(*LOAD_DEVICES):
            load, dynamic = self._loads[row["_load"]], system.models[model]
            for side in "pq":
                parts = (load.get(name, 0.0) for name in (f"{side}0", f"i{side}", f"y{side}"))
                drawn = sum(part * voltage(load) ** power for power, part in enumerate(parts))
                getattr(dynamic, f"{side}0").v[dynamic.idx2uid(row["idx"])] = drawn
