"""The papers' printed eigenvalue tables beside ours."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from psstune.analysis.both_ways import one_way
from psstune.analysis.modal import scenario_modes
from psstune.base import bundled
from psstune.base.errors import InputError, suggestion
from psstune.base.output import Record
from psstune.base.result import Result
from psstune.design.setup import set_up
from psstune.running.workers import Progress, Workers
from psstune.simulator.models import STABILIZER_MODELS
from psstune.study.reader import study_from_data
from psstune.study.schema import FORMAT


@dataclass(frozen=True)
class Cell:
    scenario: str
    printed: complex
    ours: complex  # the nearest eigenvalue
    misprint: bool

    def record(self) -> Record:
        parts = {"printed": self.printed, "ours": self.ours, "error": self.ours - self.printed}
        numbers = {
            f"{name}_{part}": getattr(value, part)
            for name, value in parts.items()
            for part in ("real", "imag")
        }
        return {"scenario": self.scenario, **numbers, "misprint": self.misprint}


@dataclass(frozen=True)
class PrintedTable:
    name: str
    case: str
    source: str
    cells: Sequence[Cell]  # empty if the paper gives too little to compute any
    notes: Sequence[str]

    def largest_error(self, part: str) -> float | None:
        return max(
            (abs(getattr(cell.ours - cell.printed, part)) for cell in self.cells if not cell.misprint),
            default=None,
        )

    def record(self) -> Record:
        errors = {f"largest_error_{part}": self.largest_error(part) for part in ("real", "imag")}
        return {
            "name": self.name,
            "case": self.case,
            "source": self.source,
            **errors,
            "notes": list(self.notes),
        }


@dataclass(frozen=True)
class ReproduceResult(Result):
    tables: Sequence[PrintedTable]

    def _record(self) -> Record:
        tables = [
            table.record() | {"modes": [cell.record() for cell in table.cells]} for table in self.tables
        ]
        return {"tables": tables}

    def _rows(self) -> list[Record]:
        return [{"table": table.name} | cell.record() for table in self.tables for cell in table.cells]


def reproduce(table: str | None = None, *, progress: Progress | None = None) -> ReproduceResult:
    """The papers' printed tables beside ours: all of them, a paper's, a case's, or one."""
    with Workers(progress=progress) as pool:
        return _reproduce(table, pool)


def _reproduce(name: str | None, workers: Workers) -> ReproduceResult:
    """All tables, or those of one case or paper, or one table."""
    jobs = []
    for case, path in bundled.cases().items():
        published = json.loads(path.with_name("tables.json").read_text(encoding="utf-8"))
        jobs += [(case, key, published) for key in published["tables"]]
    wanted = (name or "").strip().lower()
    chosen = [
        job for job in jobs if wanted == job[0] or job[1].startswith(f"{wanted}-") or wanted in ("", job[1])
    ]
    if not chosen:
        raise InputError(
            f"there is no printed table '{name}'{suggestion(wanted, [key for _, key, _ in jobs])}"
        )
    return ReproduceResult(
        workers.map(_table, None, chosen, "Reproducing"),
        loads="P as admittance, Q as admittance",
        warnings=(),
    )


def _table(_: None, job: tuple[str, str, Record]) -> PrintedTable:
    case, name, published = job
    table, cells = published["tables"][name], []
    if printed := table.get("modes"):
        scenarios = [{"name": key, **published["scenarios"][key]} for key in printed]
        setup = set_up(
            study_from_data(
                {"format": FORMAT, "case": {"file": case}, "scenario": scenarios},
                name,
                Path(),
                STABILIZER_MODELS,
            )
        )
        with_devices = setup.with_settings(bundled.printed_settings().get(name))
        for found in scenario_modes(with_devices, Workers(1), solve=one_way):
            for real, imag in printed[found.name]:
                nearest = found.eigenvalues[np.abs(found.eigenvalues - complex(real, imag)).argmin()]
                misprint = [found.name, real, imag] in table.get("misprints", [])
                cells.append(Cell(found.name, complex(real, imag), complex(nearest), misprint))
    return PrintedTable(name, case, table["source"], cells, [published["note"], *table.get("notes", [])])
