"""How a unit runs over a study's scenarios: how large it really is, and whether it motors."""

import contextlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from psstune.base.errors import InputError
from psstune.simulator.grid.case import Case, Generator
from psstune.simulator.grid.infinite_bus import machine_data
from psstune.simulator.grid.power_flow.newton import solve
from psstune.simulator.grid.topology import check_connected, live_part

_BEYOND_RATING = 1.01
_FULL_LOAD = 0.9  # of the rating; the usual power factor
_LEAST_LOAD = 0.4  # of PT; a PT that is further above the output stands for no limit
_IDLE = 0.05  # of the size; a condenser draws less


@dataclass(frozen=True)
class Duty:
    """One unit's outputs by scenario, and its PT, in pu on the base of its data."""

    outputs: Mapping[str, complex]
    most_power: float = 0.0

    @property
    def size(self) -> float:
        """Its real rating, over that base.

        Many standard cases put every machine on the system's base. A unit that runs beyond its MBASE is such
        a one, and its rating is then the least that fits its output and its PT.
        """
        largest = max(map(abs, self.outputs.values()), default=0.0)
        if largest <= _BEYOND_RATING:
            return 1.0
        stated = self.most_power if _LEAST_LOAD * self.most_power <= largest else 0.0
        return float(f"{max(largest, self.largest_power / _FULL_LOAD, stated):.3g}")

    @property
    def largest_power(self) -> float:
        return max((abs(each.real) for each in self.outputs.values()), default=0.0)

    @property
    def motors_in(self) -> list[str]:
        """The scenarios in which it draws power. The gain that damps it has the other sign there."""
        return [name for name, each in self.outputs.items() if each.real < -_IDLE * self.size]

    @property
    def generates_in(self) -> list[str]:
        return [name for name, each in self.outputs.items() if each.real > _IDLE * self.size]

    @property
    def only_motors(self) -> bool:
        return bool(self.motors_in) and not self.generates_in


def duties(scenarios: Iterable[tuple[str, Case]], labels: Sequence[str]) -> dict[str, Duty]:
    """The duty of each of these generators, over named scenarios."""
    outputs: dict[str, dict[str, complex]] = {label: {} for label in labels}
    most_power = dict.fromkeys(labels, 0.0)
    for name, case in scenarios if labels else ():
        units = [unit for unit in map(case.running, labels) if unit and unit.is_synchronous]
        solved = _solved_outputs(case) if any(_picks_up(case, unit) for unit in units) else {}
        for unit in units:
            source, machine = unit.source, machine_data(case, unit)
            output = solved.get(source["idx"], complex(source.get("p0", 0), source.get("q0", 0)))
            per_unit = case.base_mva / machine["Sn"]
            outputs[unit.label][name] = per_unit * complex(
                machine["gammap"] * output.real, machine["gammaq"] * output.imag
            )
            most_power[unit.label] = per_unit * machine["gammap"] * source.get("pmax", 0)
    return {label: Duty(outputs[label], most_power[label]) for label in labels}


def _picks_up(case: Case, unit: Generator) -> bool:
    """Whether only the power flow tells its power."""
    return unit.is_slack or case.pickup == "shared"


def _solved_outputs(case: Case) -> Mapping[object, complex]:
    """Nothing if the case does not solve, which is refused where its modes are asked for."""
    with contextlib.suppress(InputError):
        check_connected(live := live_part(case))
        return solve(live).outputs
    return {}
