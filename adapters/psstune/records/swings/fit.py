"""Fits damped sines and a trend to samples, by maximum likelihood under coloured noise.

The trend is a polynomial, with any real poles. The amplitudes are linear, and are projected out
(Golub and Pereyra), so that only the poles are searched for.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.optimize import least_squares

from psstune.base.arrays import Floats
from psstune.records.swings.noise import Noise, noise_of, white_noise
from psstune.records.swings.samples import HIGHEST_HZ, Samples

TREND_DEGREE = 2
_MOST_POLES = 6
_MOST_REAL_POLES = 2
_SINE_COST = 8.0  # in deviance, for the choice of the best among many frequencies
_MOST_GROWTH = 12.0  # e-foldings in the window


@dataclass(frozen=True)
class Fit:
    samples: Samples
    poles: tuple[complex, ...]  # a sine's has a positive frequency
    degree: int
    weights: Floats  # of `_shapes`
    noise: Noise
    complexity: float  # Occam's factor for the fitted values, in deviance

    @property
    def cost(self) -> float:
        """−2 log of the evidence for this order of model."""
        return self.noise.deviance + self.complexity + _SINE_COST * len(self.sines)

    @property
    def sines(self) -> list[complex]:
        return [pole for pole in self.poles if pole.imag]

    @property
    def residual(self) -> Floats:
        return self.samples.values - self.curve(self.samples.time_s)

    @property
    def misfit(self) -> float:
        """The residual's rms, with what the fitted values took out of it put back."""
        free = len(self.samples) - 2 * len(self.weights) + self.degree + 1
        return math.sqrt(float(self.residual @ self.residual) / max(free, 1) + self.samples.floor**2)

    def curve(self, time_s: Floats) -> Floats:
        return _shapes(self.samples, self.poles, self.degree, time_s) @ self.weights

    def phasor(self, at: int) -> complex:
        """A pole's part of the curve is the real part of this times exp(pole · time in the window)."""
        column = sum(2 if pole.imag else 1 for pole in self.poles[:at])
        return complex(self.weights[column], -self.weights[column + 1] if self.poles[at].imag else 0)

    def part(self, at: int, time_s: Floats) -> Floats:
        wave: Floats = (self.phasor(at) * np.exp(self.poles[at] * (time_s - self.samples.start_s))).real
        return wave

    def without(self, at: int) -> "Fit":
        """The best fit without this pole. No distant pole may move over and take its place."""
        gone, rest = self.poles[at], self.poles[:at] + self.poles[at + 1 :]
        fit = refined(self.samples, rest, self.degree)
        moves = zip(rest, fit.poles, strict=True)
        if gone.imag and any(abs(after - gone) < 0.2 * abs(before - gone) for before, after in moves):
            return linear_fit(self.samples, rest, self.degree, fit.noise)
        return fit

    def damping_error(self, at: int) -> float:
        """The standard error of a sine's damping ratio."""
        pole, column = self.poles[at], sum(2 if each.imag else 1 for each in self.poles[:at])
        slopes = _projected_slopes(self)
        covariance = np.linalg.pinv(slopes.T @ slopes, rcond=1e-14)[column : column + 2, column : column + 2]
        gradient = np.array([-(pole.imag**2), pole.real * pole.imag]) / abs(pole) ** 3
        return math.sqrt(max(gradient @ covariance @ gradient, 0))


def best_fit(samples: Samples, known: Sequence[complex] = ()) -> Fit:
    """Poles are added while they pay for themselves, and then any that no longer does is dropped."""
    best = latest = refined(samples, known)
    # The noise model can hide one sine while another is missing, so one step may fail before two succeed.
    while len(latest.poles) < min(len(best.poles) + 2, _MOST_POLES, len(samples) // 10):
        larger = with_one_more(latest)
        if larger is None:
            break
        latest = larger
        best = min(best, latest, key=lambda fit: fit.cost)
    while best.poles:
        smaller = best.without(_least_useful(best))
        if smaller.cost > best.cost or not _is_resolved(smaller):
            break
        best = smaller
    return best


def _least_useful(fit: Fit) -> int:
    rests = [fit.poles[:at] + fit.poles[at + 1 :] for at in range(len(fit.poles))]
    return int(np.argmin([linear_fit(fit.samples, rest, fit.degree, fit.noise).cost for rest in rests]))


def with_one_more(fit: Fit) -> Fit | None:
    """With the pole that explains most of the residual; None if no more can be told apart."""
    samples, residual = fit.samples, fit.residual
    # A weak line above the band, such as a shaft's, does no harm if it is left in the residual.
    seeds = {
        _strongest_sine(samples, residual, math.inf),
        _strongest_sine(samples, fit.noise.evened(residual), HIGHEST_HZ),
    }
    if len(fit.poles) - len(fit.sines) < _MOST_REAL_POLES:
        seeds |= {complex(-rate / samples.length_s) for rate in (5, 20)}
    trials = [linear_fit(samples, (*fit.poles, seed), fit.degree, fit.noise) for seed in seeds]
    for trial in sorted(trials, key=lambda each: each.cost)[:2]:
        larger = refined(samples, trial.poles, fit.degree)
        if _is_resolved(larger):
            return larger
    return None


def refined(samples: Samples, poles: Sequence[complex], degree: int = TREND_DEGREE) -> Fit:
    """The best fit near these poles. The poles and the noise are estimated in turns."""
    fit = linear_fit(samples, tuple(poles), degree, white_noise(len(samples)))
    for _ in range(2):
        fit = linear_fit(samples, _searched(fit) if poles else (), degree, fit.noise)
        if not np.ptp(fit.noise.variances):  # white, so another turn would change nothing
            break
    return fit


def _is_resolved(fit: Fit) -> bool:
    """Two sines closer than their own width, or the window's, only cancel each other to bend one's shape."""
    return all(
        abs(one.imag - other.imag) > max(1 / fit.samples.length_s, 0.25 * abs(one.real + other.real))
        for one, other in combinations(fit.sines, 2)
    )


def _shapes(samples: Samples, poles: Sequence[complex], degree: int, time_s: Floats) -> Floats:
    """A column for each real pole, two for each sine, and then the polynomials."""
    since_s = time_s - samples.start_s
    columns = []
    for pole in poles:
        wave = np.exp(pole * since_s)
        columns += [wave.real, wave.imag] if pole.imag else [wave.real]
    return np.column_stack([*columns, legvander(2 * since_s / samples.length_s - 1, degree)])


def _weights(samples: Samples, shapes: Floats, noise: Noise) -> tuple[Floats, Floats]:
    """The best weights of the shapes, and the whitened residual."""
    both = noise.whitened(np.column_stack([shapes, samples.values]))
    weights = np.linalg.lstsq(both[:, :-1], both[:, -1], rcond=None)[0]
    return weights, both[:, -1] - both[:, :-1] @ weights


def linear_fit(samples: Samples, poles: tuple[complex, ...], degree: int, noise: Noise) -> Fit:
    """The weights under this noise, and then the noise that they leave."""
    shapes = _shapes(samples, poles, degree, samples.time_s)
    weights, _ = _weights(samples, shapes, noise)
    pole_slopes = shapes[:, : -degree - 1] * (samples.time_s - samples.start_s)[:, None]
    # Each direction in which the curve can move might have taken all of the samples' energy.
    directions = noise.whitened(np.linalg.qr(np.column_stack([shapes, pole_slopes]))[0])
    freedom = np.maximum(1 - np.sum(np.linalg.qr(directions)[0] ** 2, axis=1), 1e-6)
    left = noise_of(samples.values - shapes @ weights, freedom, samples.floor)
    directions *= np.sqrt(samples.energy * noise.variances / left.variances)[:, None]
    complexity = np.linalg.slogdet(np.eye(directions.shape[1]) + directions.T @ directions)[1]
    return Fit(samples, poles, degree, weights, left, float(complexity))


def _projected_slopes(fit: Fit) -> Floats:
    """How the whitened curve moves with each pole's parts, beyond what the weights can make up for."""
    since_s = fit.samples.time_s - fit.samples.start_s
    columns = []
    for at, pole in enumerate(fit.poles):
        slope = since_s * fit.phasor(at) * np.exp(pole * since_s)
        columns += [slope.real, -slope.imag] if pole.imag else [slope.real]
    slopes = fit.noise.whitened(np.column_stack(columns))
    shapes = fit.noise.whitened(_shapes(fit.samples, fit.poles, fit.degree, fit.samples.time_s))
    projected: Floats = slopes - shapes @ np.linalg.lstsq(shapes, slopes, rcond=None)[0]
    return projected


def _searched(start: Fit) -> tuple[complex, ...]:
    """The poles that fit best under the start's noise."""
    samples = start.samples
    fastest = math.pi * len(samples) / samples.length_s
    parts = []  # each with its bounds
    for pole in start.poles:
        parts.append((pole.real, -fastest, _MOST_GROWTH / samples.length_s if pole.imag else 0.0))
        if pole.imag:
            parts.append((pole.imag, 0.1 / samples.length_s, fastest))
    first, lower, upper = np.array(parts).T

    def poles_of(vector: Floats) -> tuple[complex, ...]:
        numbers = iter(vector)
        return tuple(complex(next(numbers), next(numbers) if pole.imag else 0) for pole in start.poles)

    def solved(vector: Floats) -> tuple[Floats, Floats]:
        return _weights(
            samples, _shapes(samples, poles_of(vector), start.degree, samples.time_s), start.noise
        )

    def slopes(vector: Floats) -> Floats:
        fit = Fit(samples, poles_of(vector), start.degree, solved(vector)[0], start.noise, 0.0)
        return -_projected_slopes(fit)

    found = least_squares(
        lambda vector: solved(vector)[1],
        np.clip(first, lower, upper),
        slopes,
        bounds=(lower, upper),
        ftol=0.05 / len(samples),  # a twentieth of one sample's share of the misfit
        max_nfev=15,
    )
    return poles_of(found.x)


def _strongest_sine(samples: Samples, residual: Floats, highest_hz: float) -> complex:
    """The damped sine that is most like the residual, among a few rates of decay."""
    since_s, step_s = np.linspace(0, samples.length_s, len(samples), retstep=True)
    even = np.interp(samples.start_s + since_s, samples.time_s, residual)
    rates = np.array([-3, 0, 2, 5, 12, 30, 80]) / samples.length_s
    envelopes = np.exp(-rates[:, None] * since_s)
    envelopes /= np.linalg.norm(envelopes, axis=1, keepdims=True)
    padded = 1 << (8 * len(samples)).bit_length()
    likeness = np.abs(np.fft.rfft(envelopes * even, padded))
    omega = math.tau * np.fft.rfftfreq(padded, step_s)
    likeness *= (omega > math.tau / samples.length_s) & (omega > 2 * rates[:, None])
    likeness *= omega < math.tau * highest_hz
    row, column = np.unravel_index(np.argmax(likeness), likeness.shape)
    return complex(-rates[row], omega[column])
