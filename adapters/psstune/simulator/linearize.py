"""Takes the linear plant from ANDES's Jacobians.

ANDES's own `EIG.run()` is not used: it ignores an IEEEST without filters, and invents unstable eigenvalues
for other bypassed blocks. The Jacobians themselves are right.
"""

import hashlib
import io
import json
from dataclasses import fields
from typing import Any

import numpy as np
from scipy import sparse

from psstune.linear.descriptor import eliminate_algebraic
from psstune.linear.plant import Plant, signal_name
from psstune.simulator import cache
from psstune.simulator.case import Case
from psstune.simulator.operating_point import OperatingPoint, at_rest
from psstune.simulator.system import System, quiet
from psstune.simulator.topology import islands

_CODE_VERSION = cache.code_version("simulator", "linear")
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


def linearize(case: Case) -> Plant:
    with quiet():
        return _plant(at_rest(case))


def linearize_cached(case: Case) -> Plant:
    """The same, but read from the cache if exactly this case has been linearized before."""
    content = json.dumps(
        [
            case.tables,
            case.config,
            case.follows_psse,
            case.reactive_limits,
            case.pickup,
            case.loads,
            [unit.label for unit in case.generators],
        ],
        default=str,
    )
    key = f"{hashlib.sha256(content.encode()).hexdigest()} {_CODE_VERSION}"
    stored = cache.load("plants", key)
    if stored is None:
        plant, stream = linearize(case), io.BytesIO()
        arrays = {part.name: np.array(getattr(plant, part.name), order="C") for part in fields(Plant)}
        np.savez(stream, allow_pickle=False, **arrays)
        cache.store("plants", key, stored := stream.getvalue())
    # Reading back even a fresh plant gives both the same memory layout, and so the same last bits.
    with np.load(io.BytesIO(stored), allow_pickle=False) as arrays:
        names: dict[str, Any] = {
            name: tuple(arrays[name].tolist()) for name in ("signal_names", "generators", "warnings")
        }
        return Plant(**(dict(arrays) | names))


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


def _plant(point: OperatingPoint) -> Plant:
    system, machines = point.system, point.machines()
    jacobian, first_algebraic = _exact_jacobian(system).tolil(), system.dae.n
    size = jacobian.shape[0]
    inputs = sparse.lil_array((size, len(machines)))
    signals: dict[str, tuple[int, float]] = {}
    speeds, angles, inertia = [], [], []
    for column, unit in enumerate(machines):
        model, at = point.machine(unit)
        speeds.append(model.omega.a[at])
        angles.append(model.delta.a[at])
        inertia.append(model.M.v[at])
        torque = first_algebraic + model.te.a[at]
        signals[signal_name("speed", unit.label)] = (speeds[-1], 1.0)
        signals[signal_name("torque", unit.label)] = (torque, 1.0)
        signals[signal_name("power", unit.label)] = (torque, -point.case.base_mva / model.Sn.v[at])
        if unit.exciter:
            exciter, position = point.device("Exciter", unit.exciter)
            inputs[first_algebraic + exciter.vi.a[position], column] = 1.0
    for _, row in point.case.rows("PSS"):
        if "_probe" in row:
            probe, at = point.device("PSS", row)
            output = first_algebraic + probe.vsout.a[at]
            jacobian[first_algebraic + probe.vi.a[at], output] = 0.0
            signals[signal_name(*row["_probe"])] = (output, 1.0)
    columns, weights = zip(*signals.values(), strict=True)
    outputs = sparse.csr_array((weights, (range(len(signals)), columns)), shape=(len(signals), size))

    time_constants = np.concatenate([system.dae.Tf, np.zeros(size - first_algebraic)])
    reduced = eliminate_algebraic(jacobian.tocsr(), time_constants, inputs.tocsr(), outputs)
    position_of = np.full(size, -1)
    position_of[reduced.states] = np.arange(len(reduced.states))
    owner, follows_angle = _state_roles(point, size)
    plant = Plant(
        a=reduced.a,
        b=reduced.b,
        signals=reduced.c,
        signal_names=tuple(signals),
        feedthrough=np.abs(reduced.d).max(axis=1) > 1e-9,
        generators=tuple(unit.label for unit in machines),
        inertia=np.array(inertia),
        speed_state=position_of[speeds],
        owner=owner[reduced.states],
        is_angle=np.isin(reduced.states, angles),
        warnings=tuple(point.warnings),
    )
    follows_angle = follows_angle[reduced.states]
    for island in islands(point.case):
        members = [column for column, unit in enumerate(machines) if unit.source["bus"] in island]
        rotors = np.flatnonzero(plant.is_angle & np.isin(plant.owner, members))
        plant, dropped = plant.without_angle_reference(rotors, np.flatnonzero(follows_angle))
        follows_angle = np.delete(follows_angle, dropped)
    return plant


def _state_roles(point: OperatingPoint, size: int) -> tuple[Any, Any]:
    """For each of ANDES's variables: the machine that it belongs to, and whether it may follow an angle."""
    columns = {unit.label: column for column, unit in enumerate(point.machines())}
    owner, follows_angle = np.full(size, -1), np.zeros(size, bool)
    for model in point.system.exist.tds.values():
        if model.states:
            owners = [point.owner(model, position) for position in range(model.n)]
            for state in model.states.values():
                owner[state.a] = [columns.get(unit.label, -1) if unit else -1 for unit in owners]
                follows_angle[state.a] = model.group in _ANGLE_FOLLOWERS
    return owner, follows_angle
