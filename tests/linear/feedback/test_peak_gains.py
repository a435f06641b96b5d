"""The high-frequency gain and the peak gain, against transfer functions worked by hand."""

import re
from pathlib import Path

import numpy as np
import pytest

import psstune
from support import DATA, SHARED, edited_case, needs_shared, study

GRID = DATA / "stabilizers" / "peak-gain"
S = 2j * np.pi * np.geomspace(0.1, 1e5, 200_000)


def figures_with(record):
    kept = [line for line in (GRID / "case.dyr").read_text().splitlines() if "IEEEST" not in line]
    Path("case.dyr").write_text("\n".join([*kept, record]))
    (found,) = psstune.margins(psstune.load_study(GRID / "case.raw", dyr="case.dyr"), workers=1).stabilizers
    return found.high_frequency_gain, found.peak_gain


def test_a_filter_that_gives_the_lead_counts_in_both_figures():
    (found,) = psstune.margins(psstune.load_study(GRID / "case.raw", dyr=GRID / "case.dyr")).stabilizers
    assert (found.high_frequency_gain, found.peak_gain) == pytest.approx((720, 720), rel=1e-4)


@pytest.mark.parametrize(
    "filters",
    [
        (0, 0, 0.02, 1e-4, 0.24, 0.012),  # over the second pair
        (0.01, 0, 0.02, 0, 0.24, 0.012),  # over two lags
        (0.002, 0, 0, 0, 0.3, 0),  # one fast lead
        (0.02, 1e-4, 0.001, 0, 0.24, 0.012),  # it rises, and then falls
        (0.002, 2e-6, 0.001, 0, 0.24, 0.012),  # the same, above 100 Hz
        (0.0003, 1e-4, 0, 0, 0, 0),  # a sharp resonance
        (0.01, 1e-4, 0, 0, 0, 1e-4),  # a notch
    ],
)
def test_an_ieeests_figures_are_those_of_its_transfer_function(filters):
    a1, a2, a3, a4, a5, a6 = filters
    record = f"2 'IEEEST' 1 1 0 {' '.join(map(str, filters))} 0.2 0.05 0 0 5 4 0.5 0.1 -0.1 0 0 /"

    def gain(s):
        filtered = (1 + a5 * s + a6 * s**2) / (1 + a1 * s + a2 * s**2) / (1 + a3 * s + a4 * s**2)
        return np.abs(0.5 * filtered * (1 + 0.2 * s) / (1 + 0.05 * s) * 5 * s / (1 + 4 * s))

    high, peak = figures_with(record)
    assert high == pytest.approx(gain(1e15j), abs=1e-6)
    assert peak == pytest.approx(gain(S).max(), rel=0.01)


def test_zeros_that_the_device_leaves_out_do_not_count():
    record = "2 'IEEEST' 1 1 0 0.02 0 0 0 0.24 0.012 0 0 0 0 5 5 6 0.1 -0.1 0 0 /"
    assert figures_with(record) == pytest.approx((6 * 0.24 / 0.02,) * 2, rel=1e-4)


def test_a_filter_on_a_power_input_counts_beyond_3_hz():
    plain, filtered = (
        figures_with(f"2 'IEEEST' 1 3 0 {filters} 0 0 0 0 5 5 -0.1 0.1 -0.1 0 0 /")
        for filters in ("0 0 0 0 0 0", "0.002 0 0 0 0.02 0")
    )
    assert filtered == pytest.approx(10 * np.array(plain), rel=1e-3)


def test_each_input_of_an_iee2st_has_its_own_lag():
    high, peak = figures_with("2 'IEE2ST' 1 1 0 1 0 3 2 0.05 0 5 5 0.2 0.05 0 0 0 0 0.1 -0.1 0 0 /")
    whole = (3 / (1 + 0.05 * S) + 2) * 5 * S / (1 + 5 * S) * (1 + 0.2 * S) / (1 + 0.05 * S)
    assert (high, peak) == pytest.approx((2 * 4, np.abs(whole).max()), rel=0.01)


@pytest.mark.parametrize(("a4", "expected"), [(1e-4, 0.012 / 1e-4), (0, 0.24 / 0.02)])
def test_in_andess_format_the_filter_counts_with_or_without_a4(a4, expected):
    def add(tables):
        exciter = next(rows for rows in tables.values() if rows and "syn" in rows[0])[-1]
        device = dict.fromkeys(("A1", "A2", "T1", "T2", "T3", "T4"), 0) | {"T5": 5, "T6": 5, "KS": 1}
        filters = {"A3": 0.02, "A4": a4, "A5": 0.24, "A6": 0.012}
        tables["IEEEST"] = [{"idx": 1, "avr": exciter["idx"], "MODE": 1, **device, **filters}]

    (found,) = psstune.margins(edited_case("wscc-9", add), workers=1).stabilizers
    assert (found.high_frequency_gain, found.peak_gain) == pytest.approx((expected,) * 2, rel=1e-3)


@pytest.mark.parametrize(("a3", "peak_for_unit_gain"), [(0, 120), (0.001, 105)])
def test_a_search_holds_the_filtered_gain_to_the_limit(a3, peak_for_unit_gain):
    """With A3, the high-frequency gain is zero, and the peak is near 61 Hz."""
    keys = f'model = "existing"\nKS = [0.1, 20]\nA3 = {a3}\n'
    goal = "[goal]\ndamping_ratio = 0.5\nmax_high_frequency_gain = 240\n"
    path = study(f'[[stabilizer]]\ngenerators = ["2"]\n{keys}{goal}', GRID / "case.raw", GRID / "case.dyr")
    (setting,) = psstune.tune(path, workers=1).settings
    assert 0.95 * 240 < setting.values["KS"] * peak_for_unit_gain <= 240.1


@needs_shared
def test_the_gains_of_fourteen_published_designs():
    table = (SHARED / "records" / "published-designs" / "SOURCE.txt").read_text(encoding="utf-8")
    published = {unit: float(gain) for unit, gain in re.findall(r"^  (\d{3}) .* (\d+)$", table, re.M)}
    folder = SHARED / "psse" / "modes" / "australia-case1"
    found = psstune.margins(psstune.load_study(folder / "case.raw", dyr=folder / "case.dyr"), workers=1)
    assert len(published) == 14
    for figure in ("high_frequency_gain", "peak_gain"):
        ours = {each.generator: getattr(each, figure) for each in found.stabilizers}
        assert ours == pytest.approx(published, abs=0.6)
