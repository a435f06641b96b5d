"""Reads a frequency sweep from site: the phase of the terminal voltage over its reference."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from psstune.base import limits
from psstune.base.arrays import Floats, Mask
from psstune.base.errors import InputError, Refusals, listing
from psstune.study.spreadsheet import GAP, TableKind, cell_number, column_name, read_sheet

_FREQUENCY, _PHASE = (
    re.compile(r"(f|hz|w|omega)(?![a-z])|freq"),
    re.compile(r"phase|angle|(phi|deg)(?![a-z])"),
)
_KIND = TableKind(
    lambda names: any(map(_FREQUENCY.match, names)) and any(map(_PHASE.search, names)),
    "a sweep needs a header with the columns frequency_hz and phase_deg",
    limits.STUDY_FILE_BYTES,
)
_HZ_IN = {"hz": 1.0, "mhz": 1e-3, "rad": 1 / math.tau, "omega": 1 / math.tau, "w": 1 / math.tau}
_DEGREES_IN = dict.fromkeys(("rad", "radian", "radians"), math.degrees(1))
_FEWEST = 3
_MOST_LEAD_DEG, _OPPOSED_DEG, _SLOW_HZ = 2, 170, 0.5
INVERTED = (
    "the phase is about 180° off; if the reference or the voltage was recorded with the wrong sign, "
    "take 180° off the column"
)


@dataclass(frozen=True)
class Sweep:
    path: Path
    frequencies_hz: tuple[float, ...]  # rising
    phases_deg: tuple[float, ...]  # unwrapped; a lag is negative

    def covered(self, frequencies_hz: Floats) -> Floats:
        """Each, or else the nearer end of the sweep."""
        return np.clip(frequencies_hz, self.frequencies_hz[0], self.frequencies_hz[-1])

    @property
    def omega(self) -> Floats:
        return np.multiply(math.tau, self.frequencies_hz)

    def gaps_deg(self, modelled_deg: Floats, is_calm: Mask, omega: Floats) -> Floats:
        """Give the measured phase less the modelled one at each ω, from those at the sweep's own frequencies.

        Near the rotor's resonance both depend on the operating point, so the gap is bridged there.
        """
        kept = is_calm if is_calm.sum() > 1 else np.ones(len(is_calm), bool)
        gaps = np.unwrap((np.array(self.phases_deg) - modelled_deg + 180)[kept] % 360 - 180, period=360)
        return np.asarray(np.interp(np.log(omega), np.log(self.omega[kept]), gaps))


def read_sweep(path: Path) -> Sweep:
    """In Hz and degrees, unless a heading, or a row of units under it, says mHz, rad/s, omega or rad."""
    sheet, refusals = read_sheet(path, _KIND), Refusals(str(path))
    names, body = [column_name(each) for each in sheet.header], sheet.body
    phases = [at for at, name in enumerate(names) if _PHASE.search(name)]
    if len(phases) != 1:
        raise InputError(
            f"a sweep needs one column of phase; there are {listing(sheet.header)}", file=str(path)
        )
    columns = [next(at for at, name in enumerate(names) if _FREQUENCY.match(name)), phases[0]]
    mark, rows = sheet.decimal_mark([at in columns for at in range(len(names))]), []
    for line, cells in body:
        with refusals.at(f"line {line}"):
            sheet.check_width(cells)
            if all(at < len(cells) and not GAP.fullmatch(str(cells[at])) for at in columns):
                rows.append([cell_number(sheet.header[at], cells[at], mark) for at in columns])
    refusals.raise_any()
    table = np.reshape(rows, (-1, 2))
    table *= [_factor(names[columns[0]], _HZ_IN), _factor(names[columns[1]], _DEGREES_IN)]
    frequencies, first = np.unique(table[:, 0], return_index=True)
    if len(frequencies) < _FEWEST or frequencies[0] <= 0:
        raise InputError(f"a sweep needs {_FEWEST} frequencies or more, all above zero", file=str(path))
    unwrapped = np.unwrap(table[first, 1], period=360)
    if cause := _wrong_sign(frequencies, unwrapped - 360 * round(unwrapped[0] / 360)):
        raise InputError(cause, file=str(path))
    unwrapped -= 360 * math.ceil((unwrapped[0] - 90) / 360)  # a voltage lags its reference, or leads a little
    return Sweep(path, tuple(frequencies.tolist()), tuple(unwrapped.tolist()))


def _wrong_sign(hz: Floats, phases_deg: Floats) -> str | None:
    """A voltage follows a slow reference, and lags a faster one ever more. The phases start within 180°."""
    leads, rises = np.median(phases_deg), np.polyfit(np.log(hz), phases_deg, 1)[0] > 0
    if leads > _MOST_LEAD_DEG and rises:
        return (
            "the phase leads, and rises with the frequency, which no exciter's does; "
            "if a lag is positive in this file, turn the sign of the column"
        )
    is_opposed = leads > 10 * _MOST_LEAD_DEG or phases_deg[0] < -_OPPOSED_DEG or phases_deg[0] > 90
    return INVERTED if is_opposed and hz[0] <= _SLOW_HZ else None


def _factor(heading: str, factors: dict[str, float]) -> float:
    """Of the first unit that is a whole word of the heading, which the "rad" in "Grad" is not."""
    words = re.findall("[a-z]+", heading)
    return next((factor for word, factor in factors.items() if word in words), 1.0)
