"""The tuned part of the stabilizers: transfer functions, the closed loop, and their derivatives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from psstune.base.arrays import Complexes, Floats, Indices
from psstune.linear.feedback.loop import Loop
from psstune.linear.model.descriptor import Descriptor
from psstune.linear.model.filters import Filter
from psstune.linear.spectra.modal_form import ModalForm, modal_form


@dataclass(frozen=True)
class Chain:
    """One stabilizer: a weighted sum of signals, then stages in series.

    Every number is a position in the vector of all stabilizers' values.
    """

    gains: tuple[int, ...]  # one for each signal
    stages: tuple[tuple[int, int], ...]  # (1 + s·lead) / (1 + s·lag)
    # (s + corner)·Tw / (1 + s·Tw), as (Tw, corner). The corner undoes a washout that the signal has passed.
    washouts: tuple[tuple[int, float], ...] = ()
    filters: tuple[Filter, ...] = ()  # that the signals have passed already, if any: one for each

    @property
    def positions(self) -> list[int]:
        washouts = {position for position, _ in self.washouts}
        return [*self.gains, *(position for stage in self.stages for position in stage), *washouts]


class Controller:
    """All tuned stabilizers. The loop has an input for each chain and a signal for each gain."""

    def __init__(self, chains: Sequence[Chain]) -> None:
        self.chains = tuple(chains)
        self._gains = np.array([gain for chain in chains for gain in chain.gains], np.intp)
        self.signal_owner = np.array([i for i, chain in enumerate(chains) for _ in chain.gains], np.intp)
        self._sum_signals = np.eye(len(chains))[self.signal_owner]
        self.filters = [each for chain in chains for each in chain.filters or [Filter()] * len(chain.gains)]
        self._filter_gains = np.array([each.high_frequency_gain for each in self.filters])
        # A stage is (constant + (s + corner)·lead) / (1 + s·lag), which covers a washout too.
        rows, corners = [], list[float]()
        for owner, chain in enumerate(chains):
            stages = [(0, position, position) for position, _ in chain.washouts]
            corners += [*(corner for _, corner in chain.washouts), *[0.0] * len(chain.stages)]
            stages += [(1, lead, lag) for lead, lag in chain.stages]
            rows += [(owner, depth, *stage) for depth, stage in enumerate(stages)]
        self._owner, depths, self._constant, self._leads, self._lags = (
            np.array(rows, np.intp).reshape(-1, 5).T
        )
        self._corners = np.array(corners)
        places = np.eye(1 + max((position for chain in chains for position in chain.positions), default=0))
        self._by_lead, self._by_lag = places[self._leads], places[self._lags]
        self._levels: list[Indices] = [np.flatnonzero(depths == depth) for depth in np.unique(depths)]

    @property
    def state_count(self) -> int:
        return len(self._owner)

    def _steady(self, values: Floats) -> Floats:
        """Each stage's gain at s = 0."""
        return np.asarray(self._constant + self._corners * values[self._leads])

    def state_space(self, values: Floats) -> tuple[Floats, Floats]:
        """The rates of the states, and the outputs, as rows over (signals, states)."""
        signals = len(self._gains)
        flow = np.zeros((len(self.chains), signals + self.state_count))
        flow[self.signal_owner, np.arange(signals)] = values[self._gains]
        rates = np.zeros((self.state_count, flow.shape[1]))
        inverse_lags = 1 / values[self._lags]
        direct, steady = values[self._leads] * inverse_lags, self._steady(values)
        for level in self._levels:
            owners, own_state = self._owner[level], signals + level
            rates[level] = flow[owners] * inverse_lags[level, None]
            rates[level, own_state] -= inverse_lags[level]
            flow[owners] *= direct[level, None]
            flow[owners, own_state] += steady[level] - direct[level]
        return rates, flow

    def close(self, loop: Loop, realization: tuple[Floats, Floats]) -> Floats:
        """The closed loop's state matrix, with the plant's states first."""
        (rates, flow), size, signals = realization, len(loop.a), len(self._gains)
        closed = np.empty((size + self.state_count,) * 2)
        closed[:size, :size] = loop.a + loop.b @ (flow[:, :signals] @ loop.c)
        closed[:size, size:] = loop.b @ flow[:, signals:]
        closed[size:, :size] = rates[:, :signals] @ loop.c
        closed[size:, size:] = rates[:, signals:]
        return closed

    def close_sparse(self, system: Descriptor, realization: tuple[Floats, Floats]) -> Descriptor:
        """From the exciters' inputs to each stabilizer's output, with the stabilizers' states first."""
        own, csr = self.state_count, sparse.csr_array
        sensed = sparse.block_array(
            [[csr((system.c.shape[0], own)), system.c], [sparse.eye_array(own), None]]
        )
        rates, flow = (csr(each) @ sensed for each in realization)
        b = sparse.vstack([csr((own, len(self.chains))), system.b], format="csr")
        opened = sparse.vstack([rates, sparse.hstack([csr((system.j.shape[0], own)), system.j])])
        feedback = sparse.vstack([b @ flow, csr((opened.shape[0] - b.shape[0], opened.shape[1]))])
        return replace(system, j=csr(opened + feedback), b=b, c=csr(flow))

    def closed_eigenvalues(self, loop: Loop, realization: tuple[Floats, Floats]) -> Complexes:
        return np.concatenate([np.linalg.eigvals(self.close(loop, realization)), loop.fixed], dtype=complex)

    def closed_modal_form(self, loop: Loop, realization: tuple[Floats, Floats]) -> ModalForm:
        """From the exciters' inputs to each stabilizer's output, and then to each signal."""
        flow, signals = realization[1], len(self._gains)
        inputs = np.vstack([loop.b, np.zeros((self.state_count, len(self.chains)))])
        outputs = np.block(
            [[flow[:, :signals] @ loop.c, flow[:, signals:]], [loop.c, np.zeros((signals, self.state_count))]]
        )
        return modal_form(self.close(loop, realization), inputs, outputs)

    def response(self, values: Floats, s: Complexes, signals: Complexes) -> Complexes:
        """Each stabilizer's output at each s, for signals with a row for each s."""
        return self._through_stages(values, s) * ((signals * values[self._gains]) @ self._sum_signals)

    def _through_stages(self, values: Floats, s: Complexes) -> Complexes:
        column = s[:, None]
        stages = (self._steady(values) + column * values[self._leads]) / (1 + column * values[self._lags])
        product = np.ones((len(s), len(self.chains)), complex)
        for level in self._levels:
            product[:, self._owner[level]] *= stages[:, level]
        return product

    def sensitivity(self, values: Floats, s: Complexes, weights: Complexes, signals: Complexes) -> Complexes:
        """The derivative of  Σ weights · response  by every value, with a row for each s."""
        with np.errstate(all="ignore"):  # s can sit on a pole or a zero of a stage
            weighted = weights * self._through_stages(values, s)
            totals = (weighted * ((signals * values[self._gains]) @ self._sum_signals))[:, self._owner]
            column = s[:, None]
            result = np.zeros((len(s), len(values)), complex)
            result[:, self._gains] = weighted[:, self.signal_owner] * signals
            by_lead = (
                totals * (column + self._corners) / (self._steady(values) + column * values[self._leads])
            )
            by_lag = totals * column / (1 + column * values[self._lags])
        by_lead[~np.isfinite(by_lead)] = by_lag[~np.isfinite(by_lag)] = result[~np.isfinite(result)] = 0
        return np.asarray(result + by_lead @ self._by_lead - by_lag @ self._by_lag)

    def eigenvalue_derivatives(self, values: Floats, closed: ModalForm, which: Indices) -> Complexes:
        """dλ/dp = (wᵀb)(c v) ∂H(λ)/∂p, with a row for each chosen closed-loop eigenvalue."""
        signals = closed.outputs[len(self.chains) :, which].T
        return self.sensitivity(values, closed.poles[which], closed.inputs[which], signals)

    def high_frequency_gains(self, values: Floats) -> Floats:
        """K·T1·T3 / (T2·T4), and its like for other stages, times what the filters pass."""
        gains: Floats = (np.abs(values[self._gains]) * self._filter_gains) @ self._sum_signals
        np.multiply.at(gains, self._owner, values[self._leads] / values[self._lags])
        return gains

    def high_frequency_log_slopes(self, values: Floats) -> Floats:
        """The derivative of the logarithm of each high-frequency gain by every value."""
        slopes = np.zeros((len(self.chains), len(values)))
        totals = (np.abs(values[self._gains]) * self._filter_gains) @ self._sum_signals + 1e-12
        by_gain = np.sign(values[self._gains]) * self._filter_gains
        slopes[self.signal_owner, self._gains] = by_gain / totals[self.signal_owner]
        np.add.at(slopes, (self._owner, self._leads), 1 / (values[self._leads] + 1e-12))
        np.add.at(slopes, (self._owner, self._lags), -1 / (values[self._lags] + 1e-12))
        return slopes
