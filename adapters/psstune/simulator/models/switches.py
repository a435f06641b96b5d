"""Logic with a memory, which equations cannot hold."""

from typing import Any

import numpy as np
from andes.core.discrete import Discrete


class _Switch(Discrete):
    def __init__(self, flags: list[str], **inputs: Any) -> None:
        super().__init__()
        self.__dict__ |= inputs | {flag: np.zeros(1) for flag in flags}
        self.export_flags, self.export_flags_tex = flags, flags
        self.has_check_var = True
        self._time_s = -np.inf

    def check_var(self, dae_t: Any = 0.0, *_: Any, **__: Any) -> None:
        """Newton's trials within a step must leave no trace, so the memory moves on only with the time."""
        now = float(dae_t or 0)
        if now <= 0:
            self.start()
        elif now > self._time_s:
            self.remember(self._time_s)
        self._time_s = now
        self.decide(now)

    def start(self) -> None:
        raise NotImplementedError

    def remember(self, time_s: float) -> None:
        raise NotImplementedError

    def decide(self, time_s: float) -> None:
        raise NotImplementedError


class Hysteresis(_Switch):
    """`on` becomes 1 when the signal reaches `high`, and 0 when it falls to `low`.

    It acts from the next step on, as in PSS/E, so it cannot chatter within a step.
    """

    def __init__(self, signal: Any, low: Any, high: Any) -> None:
        super().__init__(["on"], signal=signal, low=low, high=high)

    def start(self) -> None:
        self.on[:] = self.signal.v >= self.high.v

    def remember(self, time_s: float) -> None:
        self.on[:] = self._next

    def decide(self, time_s: float) -> None:
        self._next = (self.signal.v >= self.high.v) | ((self.on > 0) & (self.signal.v > self.low.v))


class VoltageDip(_Switch):
    """`active` while the voltage is outside its window. `since` is the time since then, and `held` is what
    `sample` was at its end."""

    NEVER_S = 1e6

    def __init__(self, voltage: Any, low: Any, high: Any, sample: Any) -> None:
        super().__init__(["active", "since", "held"], voltage=voltage, low=low, high=high, sample=sample)
        self.since = np.full(1, self.NEVER_S)  # the start reads it before the first decision

    def start(self) -> None:
        self._last_s = np.full(len(self.active), -self.NEVER_S)

    def remember(self, time_s: float) -> None:
        self._last_s[self.active > 0] = time_s

    def decide(self, time_s: float) -> None:
        self.active[:] = (self.voltage.v < self.low.v) | (self.voltage.v > self.high.v)
        self.since[:] = time_s - self._last_s
        self.held[:] = np.where(self.active, self.sample.v, self.held)
