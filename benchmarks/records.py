"""What it costs to read a long record, and how far `ringdown` can be trusted on made-up signals."""

import statistics
import subprocess
import sys

import numpy as np
import pandas as pd
from measuring import header, row
from scipy.signal import butter, lfilter

import psstune

ROWS = 1_000_000
SIGNALS = 30  # of each kind
SEED = 7001  # not one that the method was developed on

# It prints its own CPU time and peak memory, imports and all. Linux alone has the peak in /proc.
_READER = """
import re, sys, time
from pathlib import Path
path = Path(sys.argv[1])
{}
status = Path("/proc/self/status")
peak = re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1] if status.exists() else "nan"
print(time.process_time(), float(peak) * 1024 / 1e6)
"""
_OURS = "from psstune.study.records import read_record; read_record(path).column('P')"


def _long_records(scratch):
    """Each kind's file, and what pandas must be told to read it."""
    values = np.random.default_rng(0).normal(1, 0.01, (ROWS, 4)).round(6)
    table = pd.DataFrame(values, columns=["P", "Q", "EFD", "ETERM"])
    seconds = np.arange(ROWS) / 200
    dates = pd.Timestamp("2024-03-31 23:30") + pd.to_timedelta(np.arange(ROWS) * 5, "ms")
    kinds = {
        "Seconds": (seconds, {}, ""),
        "Semicolons and decimal commas": (seconds, {"sep": ";", "decimal": ","}, "sep=';', decimal=','"),
        "Dates and clock times": (dates, {}, "parse_dates=['time']"),
    }
    for kind, (times, style, options) in kinds.items():
        table.set_index(pd.Index(times, name="time")).to_csv(scratch / "record.csv", **style)
        yield kind, scratch / "record.csv", options


def _cost(statement, path):
    output = subprocess.check_output([sys.executable, "-c", _READER.format(statement), path], text=True)
    return tuple(map(float, output.split()))


def million_rows(scratch):
    header("A million rows of five columns", "File, MB", "CPU, s", "Memory, MB", "pandas: s", "MB", "Ratio")
    for kind, path, options in _long_records(scratch):
        statements = _OURS, f"import pandas; pandas.read_csv(path, {options})"
        ours, theirs = np.median([[_cost(each, path) for each in statements] for _ in range(3)], axis=0)
        figures = (f"{ours[0]:.2f}", f"{ours[1]:.0f}", f"{theirs[0]:.2f}", f"{theirs[1]:.0f}")
        row(kind, f"{path.stat().st_size / 1e6:.0f}", *figures, f"{ours[0] / theirs[0]:.1f}")


def _noise(colour, time_s, rng):
    """With an rms of one."""
    step_s, noise = time_s[1], rng.standard_normal(len(time_s) + 2000)
    if colour == "first-order":
        noise = lfilter([1], [1, -np.exp(-step_s / rng.uniform(0.05, 1))], noise)
    elif colour == "random-walk":
        noise = np.cumsum(noise)
    elif colour == "low-passed":
        noise = lfilter(*butter(rng.choice([2, 4]), rng.uniform(1, 4), fs=1 / step_s), noise)
    elif colour == "resonant":
        pole = np.exp(complex(-rng.uniform(0.05, 0.15), 1) * 2 * np.pi * rng.uniform(0.5, 2) * step_s)
        stirred = lfilter([1], np.poly([pole, pole.conjugate()]).real, noise)
        noise = stirred / stirred.std() + 0.05 * rng.standard_normal(len(noise))
    return noise[2000:] / noise[2000:].std()


def _swing(time_s, frequency_hz, damping_ratio, phase):
    angle = 2 * np.pi * frequency_hz * time_s
    return np.exp(-damping_ratio / np.sqrt(1 - damping_ratio**2) * angle) * np.sin(angle + phase)


def _signal(kind, colour, rng):
    """Times, values and true modes. The noise is 5% of the first mode's amplitude."""
    time_s = np.arange(
        0, 40 if kind == "Two steps" else rng.uniform(10, 25), 1 / rng.choice([20, 30, 50, 100])
    )
    modes = [] if kind == "Noise alone" else [(rng.uniform(0.3, 2.2), rng.uniform(0.02, 0.2))]
    if kind == "Two modes":
        modes = [(rng.uniform(*band), rng.uniform(0.03, 0.12)) for band in ((0.3, 0.7), (1, 2))]
    values = 5 + 0.05 * _noise(colour, time_s, rng)
    if kind == "Two steps":
        shift = rng.uniform(0, 1)
        for sign, since_s in ((1, np.maximum(time_s - 3, 0)), (-1, np.maximum(time_s - 22, 0))):
            values += sign * (_swing(since_s, *modes[0], 0) + shift * (1 - np.exp(-since_s / 0.7)))
        return time_s, values, modes
    for size, mode in zip((1, rng.uniform(0.5, 1.5)), modes, strict=False):
        values += size * _swing(time_s, *mode, rng.uniform(0, 2 * np.pi))
    if kind == "On a trend":
        values += rng.uniform(-2, 2, 2) @ [time_s / time_s[-1], np.exp(-time_s / rng.uniform(1, 6))]
    return time_s, values, modes


def ringdown_ranges(scratch):
    """A mode that is not found counts as outside its range. Every other signal is given a window."""
    header("Signal", "Noise", "True damping in range", "Not found", "Median width", "With a false mode")
    cases = [(kind, "white") for kind in ("One mode", "Two modes", "On a trend", "Two steps")]
    cases += [("One mode", "first-order"), ("Two modes", "first-order")]
    cases += [
        ("Noise alone", each) for each in ("white", "first-order", "random-walk", "low-passed", "resonant")
    ]
    for case, (kind, colour) in enumerate(cases):
        covered, widths, true_modes, with_false = 0, [], 0, 0
        for number in range(SIGNALS):
            time_s, values, modes = _signal(kind, colour, np.random.default_rng([SEED, case, number]))
            pd.DataFrame({"time": time_s, "y": values}).to_csv(scratch / "signal.csv", index=False)
            window = (0, time_s[-1]) if number % 2 else None
            found = list(psstune.ringdown(scratch / "signal.csv", "y", window=window).modes)
            true_modes += len(modes)
            for frequency_hz, damping_ratio in modes:
                if near := [each for each in found if abs(each.frequency_hz / frequency_hz - 1) < 0.15]:
                    low, high = near[0].damping_range
                    covered += low <= damping_ratio <= high
                    widths.append(high - low)
                    found.remove(near[0])
            with_false += bool(found)
        ranges = ("-",) * 3
        if widths:
            ranges = f"{covered}/{true_modes}", true_modes - len(widths), f"{statistics.median(widths):.3f}"
        row(kind, colour, *ranges, f"{with_false}/{SIGNALS}")
