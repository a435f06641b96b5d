"""Integrates ANDES's equations by the trapezoidal rule, and solves the network again after each switching.

Nearly all the cost is in ANDES's residuals. So a step starts from a parabola through the last three
points, keeps its factors for as long as Newton's method converges well, and mostly takes one or two.
"""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from kvxopt import klu, matrix, spmatrix
from kvxopt import sparse as joined
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from psstune.base.arrays import Floats, Indices, Mask
from psstune.linear.model.elimination import partition
from psstune.simulator.engine.system import System
from psstune.simulator.small_signal.linearize import full_jacobian

_HALVINGS, _MOST_ITERATIONS = 7, 15
_DAMPED_ITERATIONS = range(3, 10)  # in which a correction that is no smaller than the last is halved
_FALSE_SOLUTION_PU = 1e-2  # of current that does not add up at a bus
_STRIDES = (1, 2, 3, 4, 6, 8, 12, 16, 24)  # few, as each has factors of its own
_LONGEST_STEP_S = 0.2
# A swing gathers its errors over many periods, where a control soon forgets them.
_SWING_ERROR_PER_S = 2.5e-3  # as a share of the largest swing so far
_ERROR_PER_STEP = 2e-3  # of any variable, as a share of how far it has moved
_LEAST_EXCURSION, _LEAST_SWING_PU = 1e-4, 1e-7


def parabola_weights(times: Sequence[Any], at: Any) -> tuple[Any, Any, Any]:
    """Give the weights of three points in the value, at another time, of the parabola through them."""
    a, b, c = times
    return (
        (at - b) * (at - c) / ((a - b) * (a - c)),
        (at - a) * (at - c) / ((b - a) * (b - c)),
        (at - a) * (at - b) / ((c - a) * (c - b)),
    )


def _factored(square: Any) -> Callable[[Floats], Floats]:
    """Raises ArithmeticError for a singular matrix."""
    symbolic = klu.symbolic(square)
    numeric = klu.numeric(square, symbolic)

    def solve(right_side: Floats) -> Floats:
        klu.solve(square, symbolic, numeric, solution := matrix(right_side))
        return np.asarray(solution).ravel()

    return solve


def _diagonal(values: Floats) -> Any:
    return spmatrix(matrix(values), range(len(values)), range(len(values)))


class Stepper:
    """Steps one or more grids that share a system. One that has no true solution fails, and stands still."""

    def __init__(
        self,
        system: System,
        buses: Sequence[Indices],
        step_s: float,
        tolerance: float,
        drive: Callable[[float], None],
    ) -> None:
        """`buses` are each grid's, by position. `drive` sets the inputs that follow the time."""
        self._system, self._dae, self._tolerance, self._drive = system, system.dae, tolerance, drive
        dae, jacobian = system.dae, full_jacobian(system)
        self._time_constants = np.concatenate([dae.Tf, np.zeros(dae.m)])
        states, self._rows, self._unknowns = partition(jacobian, self._time_constants)
        # Backward Euler for states so fast that the trapezoidal rule would make them ring.
        is_fast = ~np.isin(np.arange(dae.n), states) | (np.abs(dae.Tf) < step_s / 4)
        self._shares = np.where(is_fast, 1.0, 0.5)
        self._angles, self._voltages = dae.n + system.Bus.a.a, dae.n + system.Bus.v.a
        parts = connected_components(jacobian, directed=False)[1]
        grid_of_part = np.zeros(parts.max() + 1, int)
        for number, own in enumerate(buses):
            grid_of_part[parts[self._angles[own]]] = number
        self._grid_of = grid_of_part[parts]
        self._moves = np.ones(len(parts), bool)
        machines = (each for each in system.SynGen.models.values() if each.n)
        speeds = np.concatenate([np.empty(0, int), *(each.omega.a for each in machines)])
        self._speeds = speeds[np.argsort(self._grid_of[speeds])]
        _, self._firsts, self._counts = np.unique(self._grid_of[self._speeds], True, False, True)
        self._swings = np.full(len(self._firsts), _LEAST_SWING_PU)
        self.running, self.failed = set(range(len(buses))), set[int]()
        self.time_s, self.point, self._rates = 0.0, dae.xy, dae.f.copy()
        self._start, self._excursions = self.point, np.full(len(parts), _LEAST_EXCURSION)
        self._recent = deque([(self.time_s, self.point)], maxlen=3)  # since the last switching
        self._jacobian: Any = None
        self._factors: dict[float, Callable[[Floats], Floats]] = {}

    def stop(self, grids: Iterable[int]) -> None:
        self.running -= set(grids)
        self._moves = np.isin(self._grid_of, list(self.running))

    def _fail(self, variables: Mask) -> None:
        grids = set(self._grid_of[variables & self._moves].tolist()) or set(self.running)
        self.failed |= grids
        self.stop(grids)

    def evaluate(self, iteration: int = 0) -> None:
        """Bring ANDES's residuals and limiters up to date."""
        self._system.TDS.niter = iteration  # after a few, a limiter stays as it is
        self._system.TDS.fg_update(self._system.exist.pflow_tds)

    def through(self, times: Sequence[float], adapts: bool) -> Iterable[int]:
        """Step to the last of these evenly spaced times, and give the position of each that is reached.

        The first is now. With `adapts`, a step passes over as many as its error allows.
        """
        at, stride, spacing = 0, 1, (times[-1] - times[0]) / (len(times) - 1)
        while at < len(times) - 1 and self.running:
            stride = max(each for each in _STRIDES if each <= min(stride, len(times) - 1 - at))
            to_s = times[at + stride]
            guess = self._guess(to_s)
            point, rates, unsolved = self._solved(to_s, guess)
            error = self._error(to_s, guess, point) if adapts and not unsolved.any() else np.inf
            if stride == 1 or error <= 1:
                self._settle(to_s, point, rates, unsolved)
                yield (at := at + stride)
            most = min(2 * stride, _LONGEST_STEP_S / spacing)
            stride = max(int(min(0.9 * stride / np.sqrt(error + 1e-12), most)), 1)

    def _settle(self, to_s: float, point: Floats, rates: Floats, unsolved: Mask, halvings: int = 0) -> None:
        """Take a step that has been tried. If that found no solution, go there in shorter ones."""
        if not unsolved.any():
            self.time_s, self.point, self._rates = to_s, point, rates
            self._recent.append((to_s, point))
            if self._unbalanced(_FALSE_SOLUTION_PU).any():
                self.evaluate()  # the residuals were from before the last correction
                if self._unbalanced(_FALSE_SOLUTION_PU).any():
                    self.solve_network()
            return
        if halvings == _HALVINGS:
            self._fail(unsolved)
        for end_s in [(self.time_s + to_s) / 2, to_s][halvings == _HALVINGS :]:
            if self.running:
                self._jacobian = None
                self._settle(
                    end_s, *self._solved(end_s, self.point, halvings > 1), min(halvings + 1, _HALVINGS)
                )

    def _guess(self, to_s: float) -> Floats:
        if len(self._recent) < 3:
            return np.asarray(self.point)
        weights = parabola_weights([time_s for time_s, _ in self._recent], to_s)
        guess = sum(weight * point for weight, (_, point) in zip(weights, self._recent, strict=True))
        kept: Floats = np.where(self._moves, guess, self.point)
        return kept

    def _error(self, to_s: float, guess: Floats, point: Floats) -> float:
        """Give a step's error over what it may have. How far the guess was off gives the third derivative."""
        if len(self._recent) < 3:
            return np.inf
        first, second, step_s = (to_s - time_s for time_s, _ in self._recent)
        errors, speeds = np.abs(point - guess) * step_s**2 / (2 * first * second), point[self._speeds]
        self._excursions = np.maximum(self._excursions, np.abs(point - self._start))
        error = (errors / self._excursions).max() / _ERROR_PER_STEP
        if len(speeds):
            spreads = np.maximum.reduceat(speeds, self._firsts) - np.minimum.reduceat(speeds, self._firsts)
            swings = np.where(self._counts > 1, spreads / 2, np.abs(speeds[self._firsts] - 1))
            self._swings = np.maximum(self._swings, swings)
            shares = np.maximum.reduceat(errors[self._speeds], self._firsts) / self._swings
            error = max(error, shares.max() / (step_s * _SWING_ERROR_PER_S))
        return float(error)

    def _solved(self, to_s: float, guess: Floats, is_short: bool = False) -> tuple[Floats, Floats, Mask]:
        """Give the point after a step, its rates, and the variables for which Newton's method failed.

        It may go across a limit and back for ever. Either side will do if they are near, or the step short.
        """
        dae, step_s, count = self._dae, to_s - self.time_s, self._dae.n
        dae.set_t(to_s)
        self._drive(to_s)
        self._move_to(guess)
        known = dae.Tf * self.point[:count] + step_s * (1 - self._shares) * self._rates
        last, unsolved = np.zeros_like(guess), self._moves
        for iteration in range(_MOST_ITERATIONS):
            self.evaluate(iteration)
            residual = np.concatenate([dae.Tf * dae.x - step_s * self._shares * dae.f - known, -dae.g])
            on_limits = [at for limiter in self._system.antiwindups for at, _, _ in limiter.x_set]
            held = np.concatenate(on_limits) if on_limits else slice(0)
            residual[held] = residual[~self._moves] = 0
            if not np.isfinite(residual).all():
                return guess, self._rates, ~np.isfinite(residual)
            try:
                correction = self._factors_for(step_s)(residual)
            except ArithmeticError:
                break
            correction[held] = 0
            sizes, before = np.abs(correction), np.abs(last).max()
            unsolved = ~(sizes <= self._tolerance)
            if iteration in _DAMPED_ITERATIONS and sizes.max() > 0.8 * before:
                correction /= 2
            elif iteration > _DAMPED_ITERATIONS.stop:
                chatters = np.abs(correction + last) < 1e-6 + 1e-3 * sizes
                unsolved &= ~(chatters & (is_short | (sizes < 30 * self._tolerance)))
            self._move_to(point := dae.xy - correction)
            if not unsolved.any():
                rates = dae.f - np.asarray(self._jacobian * matrix(correction)).ravel()[:count]
                rates[held] = 0
                return point, rates, unsolved
            if iteration and sizes.max() > 0.2 * before:
                self._jacobian = None
            last = correction
        return guess, self._rates, unsolved

    def _factors_for(self, step_s: float) -> Callable[[Floats], Floats]:
        dae, key = self._dae, round(step_s, 9)
        if self._jacobian is None:
            self._system.j_update(self._system.exist.pflow_tds)
            self._jacobian, self._factors = joined([[dae.fx, dae.gx], [dae.fy, dae.gy]], "d"), {}
        if key not in self._factors:
            weights = _diagonal(np.concatenate([step_s * self._shares, np.ones(dae.m)]))
            self._factors[key] = _factored(_diagonal(self._time_constants) - weights * self._jacobian)
        return self._factors[key]

    def _move_to(self, point: Floats) -> None:
        self._dae.x[:], self._dae.y[:] = point[: self._dae.n], point[self._dae.n :]
        self._system.vars_to_models()

    def _unbalanced(self, tolerance: float) -> Mask:
        """ANDES balances power, which a bus at zero voltage does whatever its currents. So check those."""
        residual, found = self._dae.fg, np.zeros(len(self._moves), bool)
        mismatch = np.hypot(residual[self._angles], residual[self._voltages])
        found[self._voltages] = ~(mismatch < tolerance * self._dae.xy[self._voltages])
        return found & self._moves

    def solve_network(self) -> None:
        """Newton's method on the currents, in rectangular coordinates, with the states held.

        There the network is linear, so even the jump out of a bolted fault lands on the true solution.
        From a faulted voltage, ANDES's polar solver finds a false low one, which looks like a collapse.
        """
        dae, angles, voltages = self._dae, self._angles, self._voltages
        self._move_to(self.point)
        for _ in range(30):
            self.evaluate()
            point, residual = dae.xy, np.where(self._moves, dae.fg, 0)
            is_solved = not self._unbalanced(1e-8).any() and np.abs(residual[self._rows]).max() < 1e-8
            if is_solved or not np.isfinite(residual).all():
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
            network = (full_jacobian(self._system) + correction)[self._rows][:, self._unknowns].tocoo()
            entries = (matrix(each) for each in (network.data, *np.array(network.coords, np.int64)))
            step = np.zeros(len(point))
            try:
                step[self._unknowns] = _factored(spmatrix(*entries, network.shape))(-residual[self._rows])
            except ArithmeticError:
                break
            phasors = v + step[voltages] + 1j * v * step[angles]
            step[angles], step[voltages] = np.angle(phasors), np.abs(phasors) - v
            self._move_to(point + step)
        self.evaluate()
        if (unbalanced := self._unbalanced(1e-5)).any():
            self._fail(unbalanced)
            self._move_to(np.where(self._moves, dae.xy, self.point))
            if self.running:
                return self.solve_network()
        self.point, self._rates, self._jacobian = dae.xy, dae.f.copy(), None
        self._recent = deque([(self.time_s, self.point)], maxlen=3)
        return None
