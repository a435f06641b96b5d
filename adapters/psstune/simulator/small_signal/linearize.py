"""Takes the linear plant from ANDES's Jacobians.

ANDES's own `EIG.run()` is not used: it ignores an IEEEST without filters, and invents unstable eigenvalues
for other bypassed blocks. The Jacobians themselves are right.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from psstune.base.arrays import Indices, Mask
from psstune.linear.model.descriptor import Descriptor
from psstune.linear.model.elimination import eliminate_devices
from psstune.linear.model.plant import Plant, signal_name
from psstune.simulator.engine.operating_point import OperatingPoint
from psstune.simulator.engine.system import System
from psstune.simulator.grid.topology import islands
from psstune.simulator.small_signal.klu import Klu

_DIAGONAL_EPS = 1e-8
# States that measure or follow a bus angle.
_ANGLE_FOLLOWERS = (
    "FreqMeasurement",
    "PhasorMeasurement",
    "PLL",
    "RenGen",
    "DynShaft",
    "PSS",
    "DynLoad",
    "RenPlant",
)


def full_jacobian(system: System) -> sparse.csr_array:
    """[[fx, fy], [gx, gy]] at the system's present point."""

    def converted(matrix: Any) -> sparse.coo_array:
        rows, columns, values = (np.array(part).ravel() for part in (matrix.I, matrix.J, matrix.V))
        return sparse.coo_array((values, (rows.astype(int), columns.astype(int))), shape=matrix.size)

    dae = system.dae
    system.j_update(system.exist.pflow_tds)
    blocks = [[converted(dae.fx), converted(dae.fy)], [converted(dae.gx), converted(dae.gy)]]
    return sparse.block_array(blocks, format="csr")


def _exact_jacobian(system: System) -> sparse.csr_array:
    """Without the 1e-8 that ANDES adds to some diagonals, except where nothing else is there.

    Beside a lag of 1 ms it is an error of 1e-5, which two nearly equal eigenvalues turn into 3e-3.
    """
    jacobian = full_jacobian(system)
    padding = np.zeros(jacobian.shape[0])
    for model in system.exist.pflow_tds.values():
        for variable in model.algebs.values() if model.group != "StaticGen" else ():
            if variable.diag_eps is True:
                padding[system.dae.n + variable.a] = _DIAGONAL_EPS
    padding[np.abs(jacobian.diagonal()) < 10 * _DIAGONAL_EPS] = 0
    return sparse.csr_array(jacobian - sparse.diags_array(padding))


class Linearizer:
    """It finds its way around a system once, and then gives the plant at whatever point that is at."""

    def __init__(self, point: OperatingPoint) -> None:
        self._point, system = point, point.system
        first_algebraic, machines = system.dae.n, point.machines()
        size = first_algebraic + system.dae.m
        self._generators = tuple(unit.label for unit in machines)
        inputs = sparse.lil_array((size, len(machines)))
        signals: dict[str, tuple[int, float]] = {}
        rotors = []
        for column, unit in enumerate(machines):
            model, at = point.machine(unit)
            rotors.append((model.omega.a[at], model.delta.a[at], model.M.v[at]))
            torque = first_algebraic + model.te.a[at]
            signals[signal_name("speed", unit.label)] = (model.omega.a[at], 1.0)
            signals[signal_name("torque", unit.label)] = (torque, 1.0)
            signals[signal_name("power", unit.label)] = (torque, -point.case.base_mva / model.Sn.v[at])
            bus = system.Bus.idx2uid(unit.source["bus"])
            signals[signal_name("voltage", unit.label)] = (first_algebraic + system.Bus.v.a[bus], 1.0)
            if unit.exciter:
                exciter, position = point.device("Exciter", unit.exciter)
                inputs[first_algebraic + exciter.vi.a[position], column] = 1.0
        self._speeds, self._angles = (np.array([each[part] for each in rotors], np.intp) for part in (0, 1))
        self._inertia = np.array([inertia for *_, inertia in rotors])
        self._cuts = []  # where a probe would feed its exciter
        for _, row in point.case.rows("PSS"):
            device, at = point.device("PSS", row)
            output = first_algebraic + device.vsout.a[at]
            if "_probe" in row:
                self._cuts.append((first_algebraic + device.vi.a[at], output))
                signals[signal_name(*row["_probe"])] = (output, 1.0)
            elif owner := point.owner(device, at):
                signals[signal_name("stabilizer", owner.label)] = (output, 1.0)
        columns, weights = np.reshape(list(signals.values()), (-1, 2)).T
        self._inputs, self._signal_names = inputs.tocsr(), tuple(signals)
        self._outputs = sparse.csr_array(
            (weights, (np.arange(len(signals)), columns.astype(int))), shape=(len(signals), size)
        )
        self._is_network = np.zeros(size, bool)
        replaced = getattr(system, "_all_replaced_models", ())  # their addresses are stale
        for name, model in system.exist.pflow.items():
            for variable in model.algebs.values() if model.n and name not in replaced else ():
                self._is_network[first_algebraic + variable.a] = True
        self._owner, self._owners, self._follows_angle, self._names = _state_roles(point, size)
        self._islands = [
            np.concatenate(
                [
                    self._angles[[unit.source["bus"] in island for unit in machines]],
                    first_algebraic + system.Bus.a.a[system.Bus.idx2uid(list(island))],
                ]
            )
            for island in islands(point.case)
        ]

    def plant(self, frozen: Sequence[int] = (), p_as_current: bool = False) -> Plant:
        """Give the plant. `frozen` are the places, in ANDES's Jacobian, of variables that a limit holds."""
        system = self._point.system
        jacobian = _exact_jacobian(system)
        if p_as_current:  # the slope of an admittance's power is 2P/V, and that of a current's is P/V
            loads, first = system.PQ, system.dae.n
            places = (first + loads.a.a, first + loads.v.a)
            jacobian -= sparse.csr_array((loads.a.e / loads.v.v, places), shape=jacobian.shape)
        if len(frozen):
            is_frozen = np.isin(np.arange(jacobian.shape[0]), frozen) * 1.0
            jacobian = sparse.diags_array(1 - is_frozen) @ jacobian - sparse.diags_array(is_frozen)
        for row, column in self._cuts:
            if jacobian[row, column]:
                jacobian[row, column] = 0.0
        time_constants = np.concatenate([system.dae.Tf, np.zeros(system.dae.m)])
        found = eliminate_devices(jacobian, time_constants, self._inputs, self._outputs, self._is_network)
        states, variables = found.states, np.concatenate([found.states, found.unknowns])
        descriptor, feedthrough = _with_inputs_at_states(found.matrix, len(states), len(variables))
        position_of = np.full(len(time_constants), -1)
        position_of[states] = np.arange(len(states))
        saturated = self._point.saturated_exciters()
        plant = Plant(
            descriptor,
            self._signal_names,
            feedthrough,
            self._generators,
            self._inertia,
            speed_state=position_of[self._speeds],
            owner=self._owner[states],
            is_angle=np.isin(states, self._angles),
            state_names=tuple(self._names[states]),
            saturation=np.array([saturated.get(label, 0) for label in self._generators], np.intp),
            warnings=tuple(self._point.warnings),
            other_owners=self._owners[len(self._generators) :],
        )
        for turning in self._islands:
            plant, dropped = plant.without_angle_reference(
                np.flatnonzero(np.isin(variables, turning)), np.flatnonzero(self._follows_angle[variables])
            )
            variables = np.delete(variables, dropped)
        return plant


def _with_inputs_at_states(matrix: sparse.csr_array, states: int, variables: int) -> tuple[Descriptor, Mask]:
    """And the outputs that an input reaches at once. Only a field with no lag lets one reach the network."""
    j, c = matrix[:variables, :variables], matrix[variables:, :variables]
    b, into_network, direct = (
        matrix[rows, variables:] for rows in (slice(states), slice(states, variables), slice(variables, None))
    )
    if into_network.nnz:
        network = sparse.csr_array(Descriptor(j, b, c, Klu).network_solver()(into_network.toarray()))
        b, direct = b - j[:states, states:] @ network, direct - c[:, states:] @ network
    return Descriptor(j, b, c, Klu), abs(direct).sum(axis=1) > 1e-9


def _state_roles(point: OperatingPoint, size: int) -> tuple[Indices, tuple[str, ...], Mask, Any]:
    """For each of ANDES's states: its owner, whether it may follow an angle, and a name.

    The owners' names come second, with the machines first.
    """
    columns = {unit.label: column for column, unit in enumerate(point.machines())}
    owner, follows_angle, names = np.full(size, -1), np.zeros(size, bool), np.full(size, "", object)
    for model in point.system.exist.tds.values():
        if model.states:
            owners = [point.owner(model, position) for position in range(model.n)]
            labels = [unit.label if unit else own for unit, own in zip(owners, model.idx.v, strict=True)]
            places = [
                columns.setdefault(unit.label if unit else point.describe(model, position), len(columns))
                for position, unit in enumerate(owners)
            ]
            for name, state in model.states.items():
                owner[state.a] = places
                follows_angle[state.a] = model.group in _ANGLE_FOLLOWERS
                names[state.a] = [f"{model.class_name}.{name}:{label}" for label in labels]
    return owner, tuple(columns), follows_angle, names
