"""The network of a live case, as arrays on the system's base."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from psstune.base.arrays import Complexes, Floats, Indices
from psstune.simulator.grid.case import Case
from psstune.simulator.models.catalog import describe

_ANDES_PADDING = 1e-8 + 1e-8j  # which stock ANDES adds to every series impedance


def column(case: Case, model: str, name: str) -> Floats:
    """One parameter of all of a model's rows."""
    default = describe(model, case.follows_psse).defaults.get(name, 0.0)
    return np.array([row.get(name, default) for row in case.tables.get(model, ())], float)


@dataclass(frozen=True)
class Grid:
    position: dict[Any, int]  # of each bus
    admittance: sparse.csr_array
    demand: Complexes  # rows for constant power, current and admittance
    stored: Complexes  # the voltages that the case holds
    ends: tuple[Indices, Indices]  # of each line
    series: Complexes
    turns: Complexes  # at each line's first end

    @classmethod
    def of(cls, case: Case) -> "Grid":
        position = {row["idx"]: at for at, row in enumerate(case.tables["Bus"])}
        size, bus_kv = len(position), column(case, "Bus", "Vn")

        def places(model: str, key: str = "bus") -> Indices:
            return np.array([position[row[key]] for row in case.tables.get(model, ())], np.intp)

        def pair(model: str, real: str, imaginary: str) -> Complexes:
            return column(case, model, real) + 1j * column(case, model, imaginary)

        def to_system_base(model: str, rated_kv: str, at: Indices) -> Floats:
            """For an admittance."""
            factor: Floats = (
                column(case, model, "Sn") / case.base_mva * (bus_kv[at] / column(case, model, rated_kv)) ** 2
            )
            return factor

        first, second, shunts = places("Line", "bus1"), places("Line", "bus2"), places("Shunt")
        scale, closed = to_system_base("Line", "Vn1", first), column(case, "Line", "u")
        series: Complexes = np.asarray(
            closed / (pair("Line", "r", "x") / scale + (0 if case.follows_psse else _ANDES_PADDING)), complex
        )
        turns = column(case, "Line", "tap") * np.exp(1j * column(case, "Line", "phi"))
        own = series + closed * scale * pair("Line", "g", "b") / 2
        at_first, at_second = (closed * scale * pair("Line", f"g{end}", f"b{end}") for end in "12")
        if case.follows_psse:
            seen = (own / np.abs(turns) ** 2 + at_first, own + at_second)
        else:  # ANDES has the first end's shunt behind the tap
            seen = ((own + at_first) / np.abs(turns) ** 2, own + at_second)
        grounded = pair("Shunt", "g", "b") * to_system_base("Shunt", "Vn", shunts)
        entries = np.concatenate([*seen, -series / turns.conj(), -series / turns, grounded])
        rows = np.concatenate([first, second, first, second, shunts])
        columns = np.concatenate([first, second, second, first, shunts])
        admittance = sparse.csr_array((entries, (rows, columns)), shape=(size, size))

        demand = np.zeros((3, size), complex)
        for part, names in zip(demand, (("p0", "q0"), ("ip", "iq"), ("yp", "yq")), strict=True):
            np.add.at(part, places("PQ"), pair("PQ", *names))
        stored = column(case, "Bus", "v0") * np.exp(1j * column(case, "Bus", "a0"))
        return cls(position, admittance, demand, stored, (first, second), series, turns)

    def drawn(self, voltages: Complexes) -> Complexes:
        """The power that the network and the loads take from each bus."""
        size = np.abs(voltages)
        loads = self.demand[0] + self.demand[1] * size + self.demand[2] * size**2
        power: Complexes = voltages * (self.admittance @ voltages).conj() + loads
        return power

    def drawn_slopes(self, voltages: Complexes) -> sparse.csc_array:
        """The derivatives of `drawn`'s real and then imaginary parts, by the angles and then magnitudes."""
        size, count, entries = np.abs(voltages), len(voltages), self.admittance.tocoo()
        flows = voltages[entries.row] * (entries.data * voltages[entries.col]).conj()
        total = voltages * (self.admittance @ voltages).conj()
        loads = self.demand[1] + 2 * self.demand[2] * size
        rows, columns = (np.append(each, np.arange(count)) for each in entries.coords)
        by_angle = 1j * np.append(-flows, total)
        by_magnitude = np.append(flows / size[entries.col], total / size + loads)
        values = np.concatenate([by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag])
        places = (
            np.concatenate([rows, rows, count + rows, count + rows]),
            np.tile(np.append(columns, count + columns), 2),
        )
        return sparse.csc_array((values, places), shape=(2 * count, 2 * count))

    def linear_estimate(
        self, power: Floats, angles: dict[int, float], magnitudes: dict[int, float]
    ) -> Complexes:
        """Angles from a DC power flow, and magnitudes from the taps and the voltages that are held."""
        count, size = len(self.series), len(self.position)
        lines = np.tile(np.arange(count), 2)
        incidence = sparse.csr_array(
            (np.repeat([1.0, -1.0], count), (lines, np.concatenate(self.ends))), shape=(count, size)
        )

        def spread(weights: Floats, steps: Floats, sources: Floats, held: dict[int, float]) -> Floats:
            laplacian = incidence.T @ sparse.diags_array(weights) @ incidence
            free, values = ~np.isin(np.arange(size), list(held)), np.zeros(size)
            values[list(held)] = list(held.values())
            right_side = sources + incidence.T @ (weights * steps) - laplacian @ values
            if free.any():
                values[free] = splu(sparse.csc_array(laplacian[free][:, free])).solve(right_side[free])
            return values

        strength = np.abs(self.series)
        surplus = power - self.demand.real.sum(axis=0)
        surplus -= surplus.sum() / size  # stands for the losses, which would all flow to the slack
        angle = spread(
            strength * np.where(self.series.imag > 0, -1, 1), np.angle(self.turns), surplus, angles
        )
        logarithms = {bus: float(np.log(value)) for bus, value in magnitudes.items()}
        return np.exp(spread(strength, np.log(np.abs(self.turns)), np.zeros(size), logarithms) + 1j * angle)
