"""Block-diagram pieces that stay exact when a time constant is zero.

Each method adds its variables to an ANDES model and returns its output as an expression. A zero time
constant makes a state algebraic, and never leaves an equation that divides by it.
"""

from typing import Any

from andes.core import Algeb, ConstService, NumParam, State
from andes.core.discrete import AntiWindup, Limiter
from andes.core.service import VarService

UNLIMITED = "1e6"
DERIVATIVE_FILTER_S = 0.04  # for bus frequency and dV/dt; PSS/E sets its own outside the dyr file


class Diagram:
    """A mixin for ANDES models."""

    def parameters(self, names: str, default: float = 0.0) -> None:
        for name in names.split():
            setattr(self, name, NumParam(default=default, tex_name=name))

    def _add(self, name: str, part: Any) -> Any:
        setattr(self, name, part)
        return part

    def constant(self, name: str, value: str) -> str:
        self._add(name, ConstService(v_str=value))
        return name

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
        """(steady + s·lead) / (1 + s·lag). With no lag it is just `steady`."""
        lagged = self.lag(f"{name}_x", u, lag, initial)
        direct = self.quotient(f"{name}_direct", lead, lag)
        return self.signal(
            name, f"{direct} * ({u} - {lagged}) + ({steady}) * {lagged}", f"({steady}) * {lagged}"
        )

    def clip(self, name: str, u: str, low: str, high: str, initial: str | None = None) -> str:
        """A limit that lets its input wind up. The bounds may move."""
        value = self.signal(f"{name}_in", u, initial)
        bounds = [self.signal(f"{name}_{end}", bound) for end, bound in (("low", low), ("high", high))]
        parts = (getattr(self, part) for part in (value, *bounds))
        self._add(f"{name}_limit", Limiter(*parts, equal=False, allow_adjust=False))
        return self.signal(
            name,
            f"{name}_limit_zi * {value} + {name}_limit_zl * {bounds[0]} + {name}_limit_zu * {bounds[1]}",
            value,
        )

    def held_state(self, name: str, rate: str, time: str, initial: str, low: str, high: str) -> str:
        """A state that stops at its limits. With no time constant, the limits just clip it."""
        state = self.state(f"{name}_x", rate, time, initial)
        dynamic = f"Indicator({state}_T > 0)"
        lower = self._add(f"{name}_floor", VarService(v_str=f"({low}) - (1 - {dynamic}) * {UNLIMITED}"))
        upper = self._add(f"{name}_ceiling", VarService(v_str=f"({high}) + (1 - {dynamic}) * {UNLIMITED}"))
        self._add(f"{name}_stop", AntiWindup(getattr(self, state), lower, upper, allow_adjust=False))
        return self.clip(name, state, low, high)

    def held_lag(self, name: str, u: str, time: str, initial: str, low: str, high: str) -> str:
        return self.held_state(name, f"{u} - {name}_x", time, initial, low, high)


def redefine(model: Any, name: str, part: Any) -> None:
    """Put a variable in the place of one of ANDES's VarServices, which the Jacobian takes for constants."""
    for table in (model.services, model.services_var, model.services_var_seq, model.services_var_nonseq):
        table.pop(name, None)
    delattr(model, name)
    setattr(model, name, part)


def redefine_as_magnitude(model: Any, name: str, real: str, imaginary: str) -> None:
    value = f"sqrt(({real})**2 + ({imaginary})**2)"
    redefine(model, name, Algeb(v_str=value, e_str=f"{value} - {name}"))
