"""Poles from sampled signals."""

import numpy as np
import pytest

from psstune.linear.spectra.ringdown import fit_poles


def test_the_fit_finds_the_poles_of_a_known_signal():
    time_s = np.arange(0, 10, 0.05)
    signal = np.exp(-0.1 * time_s) * np.cos(4 * time_s) + np.exp(-0.8 * time_s) * np.sin(7 * time_s) + 0.3
    assert np.sort_complex(fit_poles(signal[None], 0.05)) == pytest.approx([-0.8 + 7j, -0.1 + 4j])
