"""The fixed filter on a stabilizer's input, as a ratio of polynomials in s."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from psstune.base.arrays import Complexes, Floats

Factor = Sequence[float]  # (a, b) stands for 1 + a·s + b·s²
_RESONANT, _FAST_RAD_S = 0.7, 100.0
_AROUND_A_POLE = np.linspace(-1, 1, 9)


@dataclass(frozen=True)
class Filter:
    """The coefficients are in rising powers of s."""

    numerator: tuple[float, ...] = (1.0,)
    denominator: tuple[float, ...] = (1.0,)

    @classmethod
    def of(cls, zeros: Sequence[Factor], poles: Sequence[Factor]) -> "Filter":
        """Powers of s that the denominator lacks are left out of the numerator, as in the device."""
        denominator = _product(poles)
        return cls(_product(zeros)[: len(denominator)], denominator)

    @property
    def is_bypassed(self) -> bool:
        return self.numerator == self.denominator

    @property
    def high_frequency_gain(self) -> float:
        if len(self.numerator) < len(self.denominator):
            return 0.0
        return abs(self.numerator[-1] / self.denominator[-1])

    @property
    def order(self) -> int:
        return len(self.denominator) - 1

    def realize(self, signal: Floats, rates: Floats, first: int) -> Floats:
        """The filtered signal, as a row over states. It fills in the rates of its own, from `first` on."""
        own, poles = slice(first, first + self.order), np.array(self.denominator)
        zeros = np.zeros(len(poles))
        zeros[: len(self.numerator)] = self.numerator
        highest = signal / poles[-1]  # derivative of the first state
        highest[own] -= poles[:-1] / poles[-1]
        for state in range(first, own.stop - 1):
            rates[state, state + 1] = 1
        if self.order:
            rates[own.stop - 1] = highest
        output: Floats = zeros[-1] * highest
        output[own] += zeros[:-1]
        return output

    def response(self, omega: Floats) -> Complexes:
        s = 1j * omega
        return np.asarray(polynomial.polyval(s, self.numerator) / polynomial.polyval(s, self.denominator))

    def peak_frequencies(self) -> Floats:
        """In rad/s, closely spaced around each pole whose peak a coarse sweep could step over."""
        found = [np.empty(0)]
        for pole in polynomial.polyroots(self.denominator):
            damping = max(abs(pole.real / pole), 1e-6)
            if pole.imag >= 0 and (damping < _RESONANT or abs(pole) > _FAST_RAD_S):
                found.append(abs(pole) * np.exp(damping * _AROUND_A_POLE))
        return np.concatenate(found)


def _product(factors: Sequence[Factor]) -> tuple[float, ...]:
    product = np.ones(1)
    for factor in factors:
        product = np.convolve(product, [1.0, *factor])
    return tuple(np.trim_zeros(product, "b").tolist())
