"""Names the common slips in a stabilizer's settings, which a failed check alone would not explain."""

from collections.abc import Iterator, Mapping

import numpy as np

from psstune.base.findings import Finding
from psstune.base.tunable import INPUT_LIMITS
from psstune.design.limits.ramp_output import RampOutput
from psstune.design.sites import Site
from psstune.reviewing.examination import Examination
from psstune.reviewing.gain_sweep import GainSweep
from psstune.reviewing.stabilizer_margins import CURVE_HZ, StabilizerMargins
from psstune.simulator.grid.loading import Cases
from psstune.simulator.grid.stabilizers import whole_device
from psstune.simulator.models import STABILIZER_MODELS

_KS2_TOLERANCE = 0.15
_SHORTEST_WASHOUT_S = 0.1  # a shorter one takes half of a swing at 1 Hz, and most of any slower one
_SWINGS_HZ = (0.3, 2.0)
_OPPOSED = -0.5  # the mean cosine of the phase of a torque that takes damping away
_WORSE = 0.005  # of damping ratio
_RAMP_MATTERS = 0.5  # the room on the ramp output below which its cause is worth naming

Slip = tuple[str, str]  # its code and its words
Values = Mapping[str, float]


def slips(examination: Examination, sweeps: Mapping[str, GainSweep], tuned: Cases) -> list[Finding]:
    """Look at each swept stabilizer, in the cases with the settings. A cause comes before its effects."""
    found = []
    for unit in (each for each in examination.stabilizers if each.generator in sweeps):
        site = examination.sites[unit.generator]
        device = whole_device(tuned.find(unit.generator)[0], site.template) | dict(site.template.values)
        ramps = (
            each
            for each in examination.checks
            if (each.key, each.generator) == (RampOutput.KEY, unit.generator)
        )
        own = [*_silences(site, device)] or [*_no_output(unit)]
        own += _dual_input(site, device, any(each.room < _RAMP_MATTERS for each in ramps))
        own = own or [*_wrong_sign(site, unit)]
        own += _harm(sweeps[unit.generator])
        for code, words in own:
            text = f"The {site.template.model} of generator {unit.generator} {words}."
            found.append(Finding(code, text, [unit.generator]))
    return found


def _silences(site: Site, device: Values) -> Iterator[Slip]:
    parts = STABILIZER_MODELS[site.template.model]
    if not any(device[gain] for gain in site.gains):
        yield "gain of zero", f"has a gain of zero in {site.gains[0]}, so it does nothing"
    if parts.rebuilds_speed:
        washouts = [name for name in ("TW1", "TW2", "TW3", "TW4") if 0 < device[name] < _SHORTEST_WASHOUT_S]
    else:
        numerator, lag = parts.washout or (None, "Tw")
        washouts = [lag] if device[lag] < _SHORTEST_WASHOUT_S and (not numerator or device[numerator]) else []
    for name in washouts[:1]:
        yield (
            "short washout",
            f"has a washout of {name} = {device[name]:g} s, which passes no swing; 3 to 10 s is usual",
        )
    powers = [each.real for each in site.duty.outputs.values()]
    for (high, low), code in ((INPUT_LIMITS[:2], "MODE"), (INPUT_LIMITS[2:], "MODE2")):
        at_rest = (
            {1: [0.0], 2: [0.0], 3: powers}.get(round(device.get(code, 0)), []) if high in device else []
        )
        for level in [
            each for each in at_rest if device[high] > device[low] and not device[low] < each < device[high]
        ][:1]:
            yield (
                "input cut off",
                f"has an input that is cut off: it is {level:.3g} pu, and not within {low} and {high}",
            )


def _no_output(unit: StabilizerMargins) -> Iterator[Slip]:
    if not unit.peak_gain:
        yield "no output", "has no output; look at its output limits, its inputs and its voltage cut-out"


def _dual_input(site: Site, device: Values, ramp_matters: bool) -> Iterator[Slip]:
    """Look at a device that rebuilds the speed from the integral of the electrical power."""
    if not STABILIZER_MODELS[site.template.model].rebuilds_speed or device["MODE2"] != 3 or not device["KS2"]:
        return
    right = device["T7"] / site.inertia_s
    if right and device["KS3"] == 1 and abs(device["KS2"] / right - 1) > _KS2_TOLERANCE:
        yield "wrong KS2", f"has KS2 = {device['KS2']:g}, where T7/2H is {right:.3g}; put KS2 = {right:.3g}"
    tracking = device["M"] * device["T9"]
    if ramp_matters and device["N"] and not np.isclose(device["T8"], tracking, rtol=0.1):
        yield (
            "no ramp tracking",
            f"has T8 = {device['T8']:g}, which raises its ramp output, as ramp tracking needs M·T9; "
            f"put T8 = {tracking:.3g}",
        )


def _wrong_sign(site: Site, unit: StabilizerMargins) -> Iterator[Slip]:
    swings = (_SWINGS_HZ[0] <= CURVE_HZ) & (_SWINGS_HZ[1] >= CURVE_HZ)
    if all(np.cos(np.radians(each.phase_deg[swings])).mean() < _OPPOSED for each in unit.curves.values()):
        gain = site.gains[0]
        yield "wrong sign", f"has a gain of the wrong sign; put {gain} = {-site.template.values[gain]:g}"


def _harm(sweep: GainSweep) -> Iterator[Slip]:
    without, with_it = sweep.own_at(0), sweep.own_at(1)
    if without is not None and with_it is not None and with_it < without - _WORSE:
        yield "makes it worse", f"makes the damping worse: {with_it:.3f} with it, and {without:.3f} without"
