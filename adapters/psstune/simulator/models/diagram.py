"""Block-diagram pieces that stay exact when a time constant is zero.

Each method adds its variables to an ANDES model and returns its output as an expression. A zero time
constant makes a state algebraic, and never leaves an equation that divides by it. `initial` is a block's
output at rest; it must be given where a loop leads back to the block's own input.
"""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from andes.core import Algeb, ConstService, NumParam, State
from andes.core.discrete import AntiWindup
from andes.core.service import PostInitService, VarService
from andes.core.var import BaseVar

UNLIMITED = "1e6"
DERIVATIVE_FILTER_S = 0.04  # for bus frequency and dV/dt; PSS/E sets its own outside the dyr file
ON_LIMIT = 1e-4  # a signal this near a limit rests on it, as files round their dispatch and their limits
_ROUNDING, _CLEARANCE = 1e-9, 1e-6


def where(condition: str, value: str, otherwise: str) -> str:
    return f"Piecewise(({value}, {condition}), ({otherwise}, True))"


def least(first: str, second: str) -> str:
    return where(f"{first} <= {second}", first, second)


def most(first: str, second: str) -> str:
    return where(f"{first} >= {second}", first, second)


def clipped(u: str, low: str, high: str) -> str:
    return f"Piecewise(({high}, {u} >= {high}), ({low}, {u} <= {low}), ({u}, True))"


class Way(StrEnum):
    """How a linear model can take what the data leave open, other than the usual way."""

    HELD = "limits held"
    FREE = "limits free"
    OPEN = "deadbands open"
    CURRENT = "P as current"  # where nothing states the loads' model


Ways = tuple[Way, ...]  # taken together; the usual linear model has none


@dataclass(frozen=True)
class Corner:
    """A limit or a deadband. A swing takes a signal that rests there to both sides of it."""

    way: Way
    name: str  # by which a user knows it
    rests: str  # a service that is above zero for each device that rests there
    part: str  # the signal that the limit holds, or the service that opens the deadband


class Diagram:
    """A mixin for ANDES models."""

    FIELDS = ""

    @property
    def start_remarks(self) -> dict[str, str]:
        """Services that are above zero where a device starts out of the ordinary, and what to say then."""
        remarks: dict[str, str] = self.__dict__.setdefault("_start_remarks", {})
        return remarks

    @property
    def corners(self) -> list[Corner]:
        corners: list[Corner] = self.__dict__.setdefault("_corners", [])
        return corners

    def remark_if(self, name: str, condition: str, remark: str) -> None:
        self.start_remarks[self.at_start(name, f"Indicator({condition})")] = remark

    def parameters(self, names: str, default: float = 0.0) -> None:
        for name in names.split():
            setattr(self, name, NumParam(default=default, tex_name=name))

    def _add(self, name: str, part: Any) -> Any:
        setattr(self, name, part)
        return part

    def constant(self, name: str, value: str) -> str:
        """Of parameters, other constants, and the variables of devices that have started before."""
        self._add(name, ConstService(v_str=value))
        return name

    def at_start(self, name: str, value: str) -> str:
        """What this is once every variable has its initial value, such as a reference."""
        self._add(name, PostInitService(v_str=value))
        return name

    def is_set(self, parameter: str) -> str:
        """1 where the parameter is not zero."""
        name = f"has_{parameter}"
        return name if hasattr(self, name) else self.constant(name, f"Indicator({parameter}**2 > 0)")

    def quotient(self, name: str, top: str, bottom: str) -> str:
        """Zero where the bottom is."""
        return self.constant(
            name, f"({top}) * Indicator(({bottom})**2 > 0) / ({bottom} + Indicator(({bottom})**2 <= 0))"
        )

    def signal(self, name: str, value: str, initial: str | None = None) -> str:
        self._add(name, Algeb(e_str=f"{value} - {name}", v_str=value if initial is None else initial))
        return name

    def state(self, name: str, rate: str, time: str, initial: str) -> str:
        """time · d(state)/dt = rate"""
        time_constant = self._add(f"{name}_T", ConstService(v_str=time))
        self._add(name, State(e_str=rate, v_str=initial, t_const=time_constant))
        return name

    def lag(self, name: str, u: str, time: str, initial: str | None = None) -> str:
        return self.state(name, f"{u} - {name}", time, u if initial is None else initial)

    def stage(
        self, name: str, u: str, lead: str, lag: str, steady: str = "1", initial: str | None = None
    ) -> str:
        """(steady + s·lead) / (1 + s·lag). With no lag it is just `steady`. `initial` is the input's."""
        is_dynamic = f"Indicator(({lead} - ({steady}) * ({lag}))**2 > 0)"
        lagged = self.lag(f"{name}_x", u, f"({lag}) * {is_dynamic}", initial)
        direct = self.quotient(f"{name}_direct", lead, f"{name}_x_T")
        return self.signal(
            name, f"{direct} * ({u} - {lagged}) + ({steady}) * {lagged}", f"({steady}) * {lagged}"
        )

    def second_order(self, name: str, u: str, top: tuple[str, str], bottom: tuple[str, str]) -> str:
        """(1 + top[0]·s + top[1]·s²) / (1 + bottom[0]·s + bottom[1]·s²), without any zeros in excess."""
        a, b = self.constant(f"{name}_a", bottom[0]), self.constant(f"{name}_b", bottom[1])
        value = self.state(f"{name}_x", f"{name}_rate", f"Indicator({a} + {b} > 0)", u)
        curvature = f"{u} - {value} - {a} * {name}_rate"
        rate = self.state(f"{name}_rate", curvature, b, "0")
        direct = self.quotient(f"{name}_direct", top[1], b)
        return self.signal(name, f"{value} + ({top[0]}) * {rate} + {direct} * ({curvature})", value)

    def delay(self, name: str, u: str, time: str) -> str:
        """By Padé's approximation of second order."""
        square = f"{time}**2 / 12"
        return self.second_order(name, u, (f"-{time} / 2", square), (f"{time} / 2", square))

    def bus_frequency(self, name: str, angle: str) -> str:
        """Its deviation, in pu."""
        return self.stage(name, angle, "1 / (2 * pi * sys_f)", str(DERIVATIVE_FILTER_S), steady="0")

    def curve(self, name: str, u: str, points: Sequence[tuple[str, str]]) -> str:
        """Straight lines through the points, and on past the first and the last. It adds no variable."""
        pieces = []
        for number, ((x, y), (next_x, next_y)) in enumerate(itertools.pairwise(points)):
            slope = self.quotient(f"{name}_slope{number}", f"{next_y} - {y}", f"{next_x} - {x}")
            is_last = number == len(points) - 2
            pieces.append(f"({y} + {slope} * ({u} - {x}), {'True' if is_last else f'{u} < {next_x}'})")
        return f"Piecewise({', '.join(pieces)})"

    def deadband(self, name: str, u: str, low: str, high: str, acts: str = "1") -> str:
        """One of no width passes everything. A signal that rests on an edge of any other is inside.

        `acts` is zero where the model's flags or gains leave the path out. It adds no variable.
        """
        is_open = f"{name}_open"
        if not hasattr(self, is_open):
            is_inside = f"Indicator(({high} + {ON_LIMIT} - {u}) * ({u} - ({low}) + {ON_LIMIT}) > 0)"
            rests = self.at_start(
                f"{name}_rests", f"{is_inside} * Indicator({high} > {low}) * Indicator(({acts})**2 > 0)"
            )
            self.corners.append(Corner(Way.OPEN, high, rests, self.constant(is_open, "0")))
        return (
            f"Piecewise(({u}, {high} <= {low}), ({u} - ({high}), {u} > {high} + {_ROUNDING}), "
            f"({u} - ({low}), {u} < {low} - {_ROUNDING}), ({is_open} * {u}, True))"
        )

    def limits(self, name: str, u: str, low: str, high: str, may_cut_off: bool = False) -> tuple[str, str]:
        """The limits on the signal `name`. One that it starts on or beyond is moved to just clear of it.

        With `may_cut_off` a signal may start beyond a limit, which then stays where it is.
        """
        moved = []
        for end, bound, sign in (("low", low, "-"), ("high", high, "+")):
            if bound.lstrip("-") != UNLIMITED:
                excess = f"{sign}(({u}) - ({bound}))"
                room = f"Indicator(({high}) - ({low}) + Indicator({excess} > {_ROUNDING}) > 0)"
                movement = f"({excess} + {_CLEARANCE} * {room})"
                if may_cut_off:
                    room = f"Indicator({high} > {low}) * Indicator({excess} < {ON_LIMIT})"
                    movement = f"{room} * ({excess} + {_CLEARANCE})"
                shift = self.at_start(
                    f"{name}_{end}_shift", f"Indicator({excess} > -{_ROUNDING}) * {movement}"
                )
                rests = self.at_start(f"{name}_{end}_rests", f"Indicator({excess} > -{ON_LIMIT}) * {room}")
                label = self._limit_name(bound)
                self.corners.append(Corner(Way.HELD, label or name, rests, name))
                if not may_cut_off:
                    self.start_remarks[shift] = (
                        f"starts beyond its limit {label or 'on ' + name}, "
                        "so that limit was moved to the starting value"
                    )
                bound = f"({bound} {sign} {shift})"
            moved.append(bound)
        return moved[0], moved[1]

    def _limit_name(self, bound: str) -> str:
        """The word in a limit's formula by which a user knows it."""
        words = re.findall(r"\w+", bound)
        fields = [word for word in words if word in self.FIELDS.split()]
        named = [word for word in fields + words if re.search("max|min|mx|mn", word, re.IGNORECASE)]
        return next(iter(named + fields), "")

    def clip(self, name: str, u: str, low: str, high: str, initial: str | None = None) -> str:
        """A limit that lets its input wind up. The bounds may move."""
        return self.signal(
            name, clipped(u, *self.limits(name, u, low, high)), u if initial is None else initial
        )

    def held_state(self, name: str, rate: str, time: str, initial: str, low: str, high: str) -> str:
        """A state that stops at its limits. With no time constant, the limits just clip it."""
        state = self.state(f"{name}_x", rate, time, initial)
        bounds = self.limits(name, state, low, high)
        self._stop(state, *bounds)
        return self.signal(name, clipped(state, *bounds), state)

    def held_lag(self, name: str, u: str, time: str, initial: str, low: str, high: str) -> str:
        return self.held_state(name, f"{u} - {name}_x", time, initial, low, high)

    def integrator(self, name: str, u: str, gain: str, initial: str) -> str:
        """With no gain it is zero, and no state."""
        is_on = self.is_set(gain)
        return self.state(name, f"{gain} * ({u}) - (1 - {is_on}) * {name}", is_on, f"{is_on} * ({initial})")

    def resting_error(self, name: str, proportional: str, integral: str, output: str) -> str:
        """The input at which `pi_control` rests with this output."""
        return f"{self.quotient(f'{name}_droop', f'1 - {self.is_set(integral)}', proportional)} * ({output})"

    def pi_control(
        self,
        name: str,
        u: str,
        gains: tuple[str, str],
        initial: str,
        low: str,
        high: str,
        more: str = "0",
        runs: str = "1",
    ) -> str:
        """(gains[0] + gains[1]/s)·u + more.

        The output and the integrator each stop at the limits. The integrator is frozen where `runs` is 0.
        """
        integral = self.integrator(f"{name}_x", f"{runs} * ({u})", gains[1], initial)
        total = f"{gains[0]} * ({u}) + {integral} + {more}"
        bounds = self.limits(name, total, low, high)
        self._stop(integral, *bounds)
        return self.signal(name, clipped(total, *bounds), initial)

    def _stop(self, state: str, low: str, high: str) -> None:
        def service(name: str, bound: str, sign: str) -> Any:
            moves = any(
                isinstance(getattr(self, word, None), BaseVar) or not hasattr(self, word)
                for word in re.findall(r"\b[A-Za-z]\w*\b(?!\()", bound)
            )
            value = f"{bound} {sign} {UNLIMITED} * Indicator({state}_T <= 0)"
            return self._add(f"{state}_{name}", (VarService if moves else PostInitService)(v_str=value))

        bounds = service("floor", low, "-"), service("ceiling", high, "+")
        self._add(f"{state}_stop", AntiWindup(getattr(self, state), *bounds, allow_adjust=False))
