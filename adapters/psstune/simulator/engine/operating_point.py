"""Solves a case's power flow and starts its dynamics, with the checks that ANDES leaves out."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from andes.core.discrete import Limiter
from andes.core.service import VarService

from psstune.base import limits
from psstune.base.arrays import Floats
from psstune.base.errors import DivergenceError, InputError, OperatingPointError, listing, with_warnings
from psstune.base.findings import Finding
from psstune.simulator.engine.load_models import hand_over_loads
from psstune.simulator.engine.preparation import joined, prepared
from psstune.simulator.engine.system import System, build_system
from psstune.simulator.grid.case import Case, Generator, Row
from psstune.simulator.grid.power_flow.handover import at_solution, output_warnings, uses_own_power_flow
from psstune.simulator.grid.power_flow.newton import LOWEST_VOLTAGE_PU, PowerFlow, solve

AT_REST = 1e-4  # the largest residual, as in ANDES's own test
_NOTICEABLE = 1e-5
_BESIDE_THE_REGULATOR = ("VBMAX", "VGMAX", "VHMAX")  # limits on a supply or a feedback
_CONTROL_LINKS = (
    ("syn", "SynGen"),
    ("avr", "Exciter"),
    ("reg", "RenGen"),
    ("ree", "RenExciter"),
    ("rego", "RenGovernor"),
    ("rea", "RenAerodynamics"),
    ("rep", "RenPitch"),
)
_METER_LINKS = (("pll", "PLL"), ("busf", "FreqMeasurement"), ("busroc", "FreqMeasurement"))


@dataclass
class OperatingPoint:
    """A live ANDES system at rest. It serves one analysis: ANDES cannot solve or copy it again."""

    case: Case  # the part that is in service
    generators: list[Generator]  # those with dynamics, under the labels of the whole case
    system: System
    warnings: list[str]
    names: Mapping[Any, int] = field(default_factory=dict)  # of its rows, in a system that other grids share

    def named(self, idx: Any) -> Any:
        """Give the name under which the system knows one of the case's rows."""
        return self.names.get(idx, idx)

    def position(self, model: str, idx: Any) -> int:
        return int(self.system.models[model].uid[self.named(idx)])

    def device(self, group: str, row: Row) -> tuple[Any, int]:
        """The ANDES model that holds a row, and the row's position in it."""
        model = self.system.groups[group].idx2model(self.named(row["idx"]))
        return model, model.uid[self.named(row["idx"])]

    def machine(self, generator: Generator) -> tuple[Any, int]:
        return self.system.models[generator.model], self.position(generator.model, generator.machine["idx"])

    def machines(self) -> list[Generator]:
        return [unit for unit in self.generators if unit.is_synchronous]

    def describe(self, model: Any, position: int) -> str:
        """Such as "SEXS of generator 31"."""
        owner = self.owner(model, position)
        return f"{model.class_name} " + (
            f"of generator {owner.label}" if owner else str(model.idx.v[position])
        )

    def owner(self, model: Any, position: int) -> Generator | None:
        """The generator that a machine or one of its controls belongs to."""
        return self._owners.get((model.group, model.idx.v[position]))

    @cached_property
    def _owners(self) -> dict[tuple[str, Any], Generator]:
        owners = {
            (self.system.models[unit.model].group, unit.machine["idx"]): unit for unit in self.generators
        }
        for link, parent_group in _CONTROL_LINKS:
            for model, rows in self.case.tables.items():
                group = self.system.models[model].group
                owners |= {
                    (group, row["idx"]): owners[parent_group, row[link]]
                    for row in rows
                    if (parent_group, row.get(link)) in owners
                }
        for link, meter_group in _METER_LINKS:  # a meter goes with the first control that reads it
            for model in (each for each in self.system.models.values() if link in each.params):
                for own, meter in zip(model.idx.v, model.params[link].v, strict=True):
                    if (model.group, own) in owners:
                        owners.setdefault((meter_group, meter), owners[model.group, own])
        return owners

    def residuals(self) -> dict[str, float]:
        """Each device's largest residual, largest first."""
        found: dict[str, float] = {}
        dae = self.system.dae
        for model in self.system.exist.pflow_tds.values():
            if model.group != "StaticGen":
                parts = [dae.f[state.a] for state in model.states.values()]
                parts += [dae.g[variable.a] for variable in model.algebs.values()]
                sizes = np.nan_to_num(np.abs(parts), nan=np.inf).max(axis=0) if parts else []
                found |= {self.describe(model, position): float(size) for position, size in enumerate(sizes)}
        return dict(sorted(found.items(), key=lambda item: -item[1]))

    def check_at_rest(self) -> None:
        clamped = self._raised_limits("Exciter")
        if self.case.name_in_dyr:  # in a grid such a limit is moved, but one unit's data must be right
            clamped += self._passed_exciter_limits()
        if clamped:
            cause = f"the field voltage that it needs is beyond the limit of {listing(clamped, 5)}"
            raise OperatingPointError(f"the case does not start at rest: {cause}")
        if not np.all(np.abs(self.system.dae.fg) <= AT_REST):
            raise OperatingPointError(f"the case does not start at rest: {self._unrest()}")

    def _unrest(self) -> str:
        """Why, in the terms of the data where that can be told."""
        moving = {name: size for name, size in self.residuals().items() if size > AT_REST}
        limited = [
            f"{device} starts beyond its limit {bound.name}"
            for model in self.system.exist.tds.values()
            for limiter in model.discrete.values()
            if isinstance(limiter, Limiter)
            for flags, bound in ((limiter.zl, limiter.lower), (limiter.zu, limiter.upper))
            for position in np.flatnonzero(flags if model.n else [])
            if (device := self.describe(model, int(position))) in moving
        ]
        sizes = listing((f"{name} ({size:.2g})" for name, size in moving.items()), 5)
        return (
            listing(limited, 5)
            or f"these cannot give what the power flow asks, and are off by this much: {sizes}"
        )

    def start_warnings(self) -> list[str]:
        warnings = self._start_remarks()
        if raised := self._raised_limits("TurbineGov", "RenGen", "RenExciter", "RenPlant", "DG"):
            words = f"The output is above the limit of {listing(raised, 6)}; the limit was raised to match."
            warnings.insert(0, Finding("limit raised", words))
        if cut_out := self._cut_out_stabilizers():
            words = f"The voltage is outside VCL…VCU of {listing(cut_out, 6)}, so it does nothing."
            warnings.append(Finding("cut out", words))
        return warnings

    def _remarks(self) -> Iterator[tuple[Any, str, str, Any]]:
        """Of psstune's own models: the model, its service, the remark, and the device's label."""
        for model in self.system.exist.tds.values():
            for service, remark in getattr(model, "start_remarks", {}).items() if model.n else ():
                for position in np.flatnonzero(getattr(model, service).v > _NOTICEABLE):
                    owner = self.owner(model, int(position))
                    yield model, service, remark, owner.label if owner else model.idx.v[position]

    def _start_remarks(self) -> list[str]:
        """Like ones together."""
        units: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
        for model, _, remark, label in self._remarks():
            units[model.class_name, remark][label] = None
        models = self.system.models
        return [
            Finding(f"start of {models[name].group}", f"{name} ({listing(labels, 8)}) {remark}.")
            for (name, remark), labels in units.items()
        ]

    def _passed_exciter_limits(self) -> list[str]:
        return [
            f"the exciter, as {model.class_name} {remark.partition(',')[0]}"
            for model, remark, *_ in self._saturations()
        ]

    def saturated_exciters(self) -> dict[str, int]:
        """By generator: 1 for a regulator that starts on its ceiling, and -1 on its floor."""
        return {label: side for *_, label, side in self._saturations()}

    def _saturations(self) -> list[tuple[Any, str, str, int]]:
        return [
            (model, remark, label, side)
            for model, service, remark, label in self._remarks()
            for ending, side in (("_high_shift", 1), ("_low_shift", -1))
            if model.group == "Exciter" and service.endswith(ending)
            if not any(limit in remark for limit in _BESIDE_THE_REGULATOR)
        ]

    def _cut_out_stabilizers(self) -> list[str]:
        return [
            self.describe(model, int(position))
            for model in self.system.PSS.models.values()
            if model.n and (window := model.discrete.get("OLIM"))
            for position in np.flatnonzero(np.asarray(window.zi) == 0)
        ]

    def _raised_limits(self, *groups: str) -> list[str]:
        """ANDES moves an upper limit up to the initial value, with no more than a log line."""
        found = [
            f"{self.describe(model, int(position))} ({limiter.upper.name})"
            for model in self.system.exist.tds.values()
            if model.group in groups
            for limiter in model.discrete.values()
            # A limit that moves with the voltage is worked out again, so the residuals judge it.
            if getattr(limiter, "mask_upper", None) is not None and not isinstance(limiter.upper, VarService)
            for position in np.flatnonzero(limiter.mask_upper)
        ]
        return list(dict.fromkeys(found))


def solve_power_flow(case: Case, kept: Sequence[Row] = ()) -> OperatingPoint:
    """Call it under `quiet`."""
    live, flow = _at_own_solution(case, kept)
    system = _solved_system(live, flow.magnitudes if flow else None)
    point = OperatingPoint(live, _running(case, live), system, replaced_parameters(system))
    point.warnings += _power_flow_warnings(point, case)
    return point


def _at_own_solution(case: Case, kept: Sequence[Row]) -> tuple[Case, PowerFlow | None]:
    live = prepared(case, kept)
    flow = solve(live) if uses_own_power_flow(live) else None
    return at_solution(live, flow) if flow else live, flow


def _running(case: Case, live: Case) -> list[Generator]:
    present = {(model, row["idx"]) for model, row in live.rows("SynGen", "RenGen", "DG")}
    return [unit for unit in case.generators if (unit.model, unit.machine.get("idx")) in present]


def _solved_system(live: Case, magnitudes: Floats | None) -> System:
    """Build the system and run ANDES's power flow, which must confirm these voltages if there are any."""
    try:
        system = build_system(live)
        if magnitudes is not None and live.follows_psse:  # bus ties round too coarsely for more
            system.PFlow.config.tol = 1e-7
        converged = system.PFlow.run()
    except (ArithmeticError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"ANDES cannot set this case up: {error}") from error
    if magnitudes is not None and not (converged and np.abs(system.Bus.v.v - magnitudes).max() < 1e-5):
        raise InputError(
            "reactive limits and shared pickup need a network of plain lines, shunts, "
            "loads and generators, and this case has more"
        )
    if not converged or not np.all(system.Bus.v.v > LOWEST_VOLTAGE_PU):
        raise DivergenceError("the power flow diverges")
    return system


def start_dynamics(point: OperatingPoint) -> OperatingPoint:
    if all(unit.machine.get("M") == 0 and point.case.follows_psse for unit in point.generators):
        raise InputError("no generator has a dynamic model, other than an infinite bus, so it has no modes")
    _fix_admittance_sources(point)
    _initialize(point.case, point.system)
    point.warnings += point.start_warnings()
    return point


def _initialize(live: Case, system: System) -> None:
    states = sum(len(model.states) * model.n for model in system.models.values())
    if states > limits.STATES:
        raise InputError(f"the case's {states:,} states are over the limit of {limits.STATES:,}")
    hand_over_loads(live, system)
    try:
        system.TDS.init()
        system.TDS.fg_update(system.exist.pflow_tds)
    except (ArithmeticError, LookupError, TypeError, ValueError) as error:
        raise OperatingPointError(
            f"the case does not start at rest: ANDES cannot initialize it ({error})"
        ) from error


def at_rest(case: Case, kept: Sequence[Row] = ()) -> OperatingPoint:
    point = solve_power_flow(case, kept)
    with with_warnings(point.warnings):
        start_dynamics(point).check_at_rest()
    return point


def at_rest_together(cases: Sequence[tuple[Case, Sequence[Row]]]) -> list[OperatingPoint]:
    """Start these cases, with their kept lines, as the islands of one system. They have no warnings."""
    if len(cases) == 1:
        return [at_rest(*cases[0])]
    lives, flows = zip(*(_at_own_solution(*each) for each in cases), strict=True)
    whole, names = joined(lives)
    system = _solved_system(
        whole, np.concatenate([each.magnitudes for each in flows]) if all(flows) else None
    )
    points = [
        OperatingPoint(live, _running(case, live), system, [], own)
        for (case, _), live, own in zip(cases, lives, names, strict=True)
    ]
    for point in points:
        _fix_admittance_sources(point)
    _initialize(whole, system)
    OperatingPoint(whole, [], system, []).check_at_rest()
    return points


def _fix_admittance_sources(point: OperatingPoint) -> None:
    sources = point.system.PV
    for _, row in point.case.rows("PV"):
        if row.get("_admittance"):
            at, shunt = point.position("PV", row["idx"]), point.named(f"admittance {row['idx']}")
            set_admittance(point.system, shunt, complex(sources.p.v[at], sources.q.v[at]), sources.v.v[at])
            point.system.set_status("PV", point.named(row["idx"]), 0)


def set_admittance(system: System, shunt: Any, output: complex, voltage: float) -> None:
    """Make a shunt stand for a source with this output."""
    at = system.Shunt.idx2uid(shunt)
    system.Shunt.g.v[at], system.Shunt.b.v[at] = -output.real / voltage**2, output.imag / voltage**2


def replaced_parameters(system: System) -> list[str]:
    return [
        f"ANDES does not allow the given {name} in {model.class_name} {listing(devices, 6)}, "
        f"and uses {model.params[name].default} there."
        for model in system.models.values()
        for (name, _), devices in model.replaced.items()
        if name != "Vn"
    ]


def _power_flow_warnings(point: OperatingPoint, whole: Case) -> list[str]:
    outputs = {
        name: complex(power, reactive)
        for model in (point.system.Slack, point.system.PV)
        if model.n
        for name, power, reactive in zip(model.idx.v, model.p.v, model.q.v, strict=True)
    }
    warnings = output_warnings(whole, outputs)
    loads = point.system.PQ
    if loads.n and not whole.follows_psse and loads.config.pq2z:
        buses = dict.fromkeys(
            bus for bus, inside in zip(loads.bus.v, loads.vcmp.zi, strict=True) if not inside
        )
        if buses:
            words = f"The load at bus {listing(buses)} is outside vmin…vmax, so ANDES made it an impedance."
            warnings.append(Finding("load as impedance", words))
    return warnings
