"""A grid as plain tables of ANDES's models, and the names by which users point into it."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from psstune.base.errors import AmbiguousNameError, InputError, listing, suggestion
from psstune.psse.dyr import DyrFile
from psstune.simulator.models.catalog import ANDES_MODELS, describe
from psstune.simulator.models.diagram import Ways
from psstune.study.schema import Loads, Pickup

# Keys that start with an underscore are ours, and never reach ANDES.
Row = dict[str, Any]
Tables = dict[str, list[Row]]


@dataclass(frozen=True)
class Generator:
    label: str
    bus: Any
    id: str
    source: Row  # in the power flow
    is_slack: bool
    model: str = ""  # of the machine or converter, if there is one
    machine: Row = field(default_factory=dict)
    exciter: Row = field(default_factory=dict)

    @property
    def in_service(self) -> bool:
        return in_service(self.source) and in_service(self.machine)

    @property
    def is_synchronous(self) -> bool:
        """It has a synchronous machine's model. A converter has none, even if it mimics an inertia."""
        return bool(self.model) and describe(self.model, self.model not in ANDES_MODELS).group == "SynGen"

    @property
    def rotates(self) -> bool:
        """It is a synchronous machine, and not an infinite bus."""
        return self.is_synchronous and not self.is_ideal

    @property
    def is_ideal(self) -> bool:
        """A source with no model, or an infinite bus. Its rating means nothing."""
        return not self.model or self.machine.get("M") == 0


@dataclass(frozen=True)
class Branch:
    """A line or a transformer. One with three windings has three buses, and three of ANDES's lines."""

    label: str
    buses: tuple[str, ...]
    circuit: str
    lines: tuple[Row, ...]

    @property
    def in_service(self) -> bool:
        return any(map(in_service, self.lines))


@dataclass(frozen=True)
class Case:
    """Rows are shared between cases, so a change makes new ones: see `edited`."""

    name: str
    tables: Tables
    config: dict[str, dict[str, Any]] = field(default_factory=dict)  # ANDES's, by section
    dyr: DyrFile | None = None  # with it, the models mean what they mean in PSS/E
    warnings: tuple[str, ...] = ()
    paths: dict[str, Path] = field(default_factory=dict)  # of "case" and "dyr"
    hashes: dict[str, str] = field(default_factory=dict)  # their SHA-256
    reactive_limits: bool = False
    pickup: Pickup = "slack"
    loads: Loads = field(default_factory=Loads)  # in the dynamics, apart from those with a model of their own
    ways: Ways = ()  # in which its linear model departs from the usual one
    shared_buses: frozenset[Any] = frozenset()  # with other units in another of the study's cases
    name_in_dyr: tuple[int, str] | None = (
        None  # the bus and id of a study's [unit], which is generator 1 here
    )

    def dyr_name(self, generator: Generator) -> tuple[Any, str]:
        """The bus and the id of its records."""
        return self.name_in_dyr if self.name_in_dyr and generator.model else (generator.bus, generator.id)

    @property
    def follows_psse(self) -> bool:
        return self.dyr is not None

    @property
    def has_bus_numbers(self) -> bool:
        """Whether a dyr record can name its buses."""
        return all(str(row["idx"]).isdecimal() for row in self.tables["Bus"])

    @property
    def base_mva(self) -> float:
        return float(self.config.get("System", {}).get("mva", 100))

    @property
    def frequency_hz(self) -> float:
        rated = [generator.machine["fn"] for generator in self.generators if "fn" in generator.machine]
        return float(rated[0] if rated else self.config.get("System", {}).get("freq", 60))

    def rows(self, *models_or_groups: str) -> Iterator[tuple[str, Row]]:
        for model, rows in self.tables.items():
            if model in models_or_groups or describe(model, self.follows_psse).group in models_or_groups:
                yield from ((model, row) for row in rows)

    def edited(
        self,
        changed: Iterable[tuple[Row, Row]] = (),
        removed: Iterable[Row] = (),
        added: Iterable[tuple[str, Row]] = (),
    ) -> "Case":
        """A copy with new values in some rows, without others, and with new rows of the named models."""
        changes: dict[int, Row] = defaultdict(dict)
        for row, values in changed:
            changes[id(row)].update(values)
        gone = {id(row) for row in removed}
        tables = {
            model: [
                row | changes[id(row)] if id(row) in changes else row for row in rows if id(row) not in gone
            ]
            for model, rows in self.tables.items()
        }
        for model, row in added:
            tables.setdefault(model, []).append(row)
        return replace(self, tables={model: rows for model, rows in tables.items() if rows})

    @cached_property
    def generators(self) -> tuple[Generator, ...]:
        machines = defaultdict(list)
        for model, row in self.rows("SynGen", "RenGen", "DG"):
            machines[row.get("gen")].append((model, row))
        for _, source in self.rows("StaticGen"):  # as in ANDES, one that outlives its machines has no model
            if in_service(source) and not any(in_service(row) for _, row in machines[source["idx"]]):
                machines[source["idx"]] = [("", {})]
        exciters = {row["syn"]: row for _, row in self.rows("Exciter") if in_service(row)}
        units = [
            (source_model, source, model, machine)
            for source_model, source in self.rows("StaticGen")
            if not source.get("_converter")
            for model, machine in machines[source["idx"]] or [("", {})]
        ]
        at_bus, seen = Counter(named_bus(source) for _, source, _, _ in units), Counter[Any]()
        found = []
        for source_model, source, model, machine in units:
            bus = named_bus(source)
            seen[bus] += 1
            alone = len(machines[source["idx"]]) <= 1
            by_order = (machine or source).get("_unit_id", seen[bus])
            unit_id = str(source["subidx"] if alone and "subidx" in source else by_order).strip()
            label = f"{bus}:{unit_id}" if at_bus[bus] > 1 or bus in self.shared_buses else str(bus)
            rotates = bool(model) and describe(model, self.follows_psse).group == "SynGen"
            exciter = exciters.get(machine["idx"], {}) if rotates else {}
            found.append(
                Generator(label, bus, unit_id, source, source_model == "Slack", model, machine, exciter)
            )
        return tuple(sorted(found, key=lambda generator: _natural_order(generator.label)))

    def generator(self, name: str) -> Generator:
        """By "BUS", "BUS:ID", or the machine's name."""
        key = _key(name)
        for index in self._generator_indexes:
            matches = index.get(key, [])
            if len(matches) > 1:
                matches = [generator for generator in matches if generator.in_service] or matches
            if len(matches) > 1:
                raise AmbiguousNameError(
                    f"'{name}' fits several generators; write one of {listing(g.label for g in matches)}"
                )
            if matches:
                return matches[0]
        labels = listing(generator.label for generator in self.generators)
        raise InputError(f"the case has no generator '{name}'; it has {labels}")

    def generator_in_service(self, name: str) -> Generator:
        generator = self.generator(name)
        if not generator.in_service:
            raise InputError(f"generator {name} is out of service in the case")
        return generator

    def running(self, label: str) -> Generator | None:
        """The generator with exactly this label, if it is here and in service."""
        return self._running.get(label)

    @cached_property
    def _running(self) -> dict[str, Generator]:
        return {unit.label: unit for unit in self.generators if unit.in_service}

    @cached_property
    def _generator_indexes(self) -> list[dict[str, list[Generator]]]:
        indexes: list[dict[str, list[Generator]]] = [defaultdict(list) for _ in range(4)]
        for unit in self.generators:
            device = unit.machine or unit.source
            names = (f"{unit.bus}:{unit.id}", unit.bus, device.get("name", device["idx"]), device["idx"])
            for index, name in zip(indexes, names, strict=True):
                index[_key(name)].append(unit)
        indexes[-1] = {name: units for name, units in indexes[-1].items() if not name.isdigit()}
        indexes[-2] = {name: units for name, units in indexes[-2].items() if not name.isdigit()}
        return indexes  # a bare number always means a bus

    def bus(self, name: str) -> Any:
        """The bus's key in the tables."""
        if _key(name) not in self._buses:
            raise InputError(f"the case has no bus '{name}'")
        return self._buses[_key(name)]

    @cached_property
    def _buses(self) -> dict[str, Any]:
        return {_key(row["idx"]): row["idx"] for _, row in self.rows("Bus") if not row.get("_internal")}

    @cached_property
    def branches(self) -> tuple[Branch, ...]:
        seen = Counter[frozenset[str]]()
        grouped: dict[tuple[tuple[str, ...], str], list[Row]] = defaultdict(list)
        for row in (row for _, row in self.rows("Line") if not row.get("_internal")):
            buses = tuple(str(bus) for bus in row.get("_buses", (row["bus1"], row["bus2"])))
            seen[frozenset(buses)] += 1
            grouped[buses, str(row.get("_circuit", seen[frozenset(buses)]))].append(row)
        parallel = Counter(frozenset(buses) for buses, _ in grouped)
        return tuple(
            Branch(
                "-".join(buses) + (f":{circuit}" if parallel[frozenset(buses)] > 1 else ""),
                buses,
                circuit,
                tuple(rows),
            )
            for (buses, circuit), rows in grouped.items()
        )

    def branch(self, name: str) -> Branch:
        """By "FROM-TO", either way round, or "FROM-TO:CIRCUIT"."""
        ends, _, circuit = _key(name).replace("–", "-").partition(":")
        parallel = self._branch_index.get(tuple(sorted(ends.split("-"))), [])
        matches = [branch for branch in parallel if not circuit or _key(branch.circuit) == circuit]
        if len(matches) > 1:
            choices = listing(branch.label for branch in matches)
            raise InputError(f"line {name} has parallel circuits; write one of {choices}")
        if not matches:
            known = [branch.label for branch in parallel or self.branches]
            raise InputError(f"the case has no line '{name}'{suggestion(name, known)}")
        return matches[0]

    @cached_property
    def _branch_index(self) -> dict[tuple[str, ...], list[Branch]]:
        index = defaultdict(list)
        for branch in self.branches:
            index[tuple(sorted(_key("-".join(branch.buses)).split("-")))].append(branch)
        return index

    def stabilizers(self, generator: Generator) -> list[tuple[str, Row]]:
        """The generator's stabilizers, in service or not."""
        return self._stabilizers.get(generator.exciter.get("idx"), [])

    def stabilizers_in_service(self, generator: Generator) -> list[tuple[str, Row]]:
        return [(model, row) for model, row in self.stabilizers(generator) if in_service(row)]

    @cached_property
    def _stabilizers(self) -> dict[Any, list[tuple[str, Row]]]:
        by_exciter = defaultdict(list)
        for model, row in self.rows("PSS"):
            by_exciter[row["avr"]].append((model, row))
        return by_exciter


def in_service(row: Row) -> bool:
    return bool(row.get("u", 1))


def named_bus(row: Row) -> Any:
    """As users know it, which is neither the terminal behind a record's step-up nor a section of a bus."""
    return row.get("_bus", row["bus"])


def _key(name: object) -> str:
    return re.sub(r"\s+", "", str(name)).lower()


def _natural_order(label: str) -> list[tuple[int, str]]:
    return [(int(part), "") if part.isdecimal() else (0, part) for part in re.split(r"(\d+)", label)]
