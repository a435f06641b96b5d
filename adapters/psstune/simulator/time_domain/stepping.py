"""Steps ANDES's time-domain engine, and solves the network again after each switching."""

from typing import Any

import numpy as np
from andes.routines.daeint import Trapezoid
from kvxopt import sparse as kvxopt_sparse
from kvxopt import spdiag
from scipy import sparse
from scipy.sparse.linalg import splu

from psstune.base.arrays import Floats
from psstune.linear.model.elimination import partition
from psstune.simulator.engine.system import System
from psstune.simulator.small_signal.linearize import full_jacobian

_HALVINGS = 7
_FALSE_SOLUTION_PU = 1e-2  # of current that does not add up at a bus


class _Blended(Trapezoid):
    """The trapezoidal rule, but backward Euler for states so fast that it would make them ring."""

    def __init__(self, is_fast: Any) -> None:
        self._share = np.where(is_fast, 1.0, 0.5)
        self._shares = spdiag(self._share.tolist())
        self.start: tuple[Floats, Floats] = (np.empty(0), np.empty(0))  # the states and their rates

    def calc_jac(self, tds: Any, gxs: Any, gys: Any) -> Any:
        dae, weights = tds.system.dae, tds.h * self._shares
        return kvxopt_sparse([[tds.Teye - weights * dae.fx, gxs], [-weights * dae.fy, gys]], "d")

    def calc_q(self, x: Floats, f: Floats, time_constants: Floats, h: float, *_: Floats) -> Floats:
        x0, f0 = self.start  # ANDES would take the first guess for the start
        residual: Floats = time_constants * (x - x0) - h * (self._share * f + (1 - self._share) * f0)
        return residual


class Stepper:
    """Both methods say whether they reached a true solution."""

    def __init__(self, system: System, step_s: float, tolerance: float) -> None:
        self._system, self._dae = system, system.dae
        time_constants = np.concatenate([system.dae.Tf, np.zeros(system.dae.m)])
        states, self._rows, self._unknowns = partition(full_jacobian(system), time_constants)
        is_fast = ~np.isin(np.arange(system.dae.n), states) | (np.abs(system.dae.Tf) < step_s / 4)
        system.TDS.method, system.TDS.config.tol = _Blended(is_fast), tolerance
        self._angles, self._voltages = system.dae.n + system.Bus.a.a, system.dae.n + system.Bus.v.a
        self.time_s = 0.0
        self._trend = np.zeros(system.dae.n + system.dae.m)  # of every variable, over the last step

    def advance(self, to_s: float, halvings: int = 0) -> bool:
        tds = self._system.TDS
        tds.h, tds.busted, tds.chatter = to_s - self.time_s, False, False
        self._dae.set_t(to_s)
        before, rates = self._dae.xy, self._dae.f.copy()
        tds.method.start = (before[: self._dae.n], rates)
        self._move_to(before + tds.h * self._trend)  # a good first guess halves the iterations
        if tds.itm_step():
            self.time_s, self._trend = to_s, (self._dae.xy - before) / tds.h
            return self._is_true_solution() or self.solve_network()
        self._move_to(before)
        self._dae.f[:], self._trend[:] = rates, 0
        middle = (self.time_s + to_s) / 2
        return (
            halvings < _HALVINGS and self.advance(middle, halvings + 1) and self.advance(to_s, halvings + 1)
        )

    def _move_to(self, point: Floats) -> None:
        self._dae.x[:], self._dae.y[:] = point[: self._dae.n], point[self._dae.n :]
        self._system.vars_to_models()

    def _is_true_solution(self, tolerance: float = _FALSE_SOLUTION_PU) -> bool:
        """ANDES balances power, which a bus at zero voltage does whatever its currents. So check those."""
        residual, voltages = self._dae.fg, self._dae.xy[self._voltages]
        return bool(np.all(np.hypot(residual[self._angles], residual[self._voltages]) < tolerance * voltages))

    def solve_network(self) -> bool:
        """Newton's method on the currents, in rectangular coordinates, with the states held.

        There the network is linear, so even the jump out of a bolted fault lands on the true solution.
        From a faulted voltage, ANDES's polar solver finds a false low one, which looks like a collapse.
        """
        system, dae, angles, voltages = self._system, self._dae, self._angles, self._voltages
        system.TDS._last_switch_t = self.time_s  # makes ANDES refresh its Jacobian for a while
        self._trend[:] = 0
        for _ in range(30):
            system.TDS.fg_update(system.exist.pflow_tds)
            point, residual = dae.xy, dae.fg
            if self._is_true_solution(1e-8) and np.abs(residual[self._rows]).max() < 1e-8:
                break
            # d(S/V) = dS/V − S·(dv/v + j·da)/V
            p, q, v = residual[angles], residual[voltages], point[voltages]
            places = (
                np.concatenate([angles, angles, voltages, voltages]),
                np.concatenate([angles, voltages] * 2),
            )
            correction = sparse.csr_array(
                (np.concatenate([q, -p / v, -p, -q / v]), places), shape=(len(point),) * 2
            )
            step = np.zeros(len(point))
            try:
                matrix = (full_jacobian(system) + correction)[self._rows][:, self._unknowns]
                step[self._unknowns] = splu(sparse.csc_array(matrix)).solve(-residual[self._rows])
            except RuntimeError:
                return False
            phasors = v + step[voltages] + 1j * v * step[angles]
            step[angles], step[voltages] = np.angle(phasors), np.abs(phasors) - v
            self._move_to(point + step)
        system.TDS.fg_update(system.exist.pflow_tds)
        return self._is_true_solution(1e-5)
