"""`linearize`: one scenario's state-space matrices, for other tools."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from psstune.base.arrays import Floats
from psstune.base.errors import InputError
from psstune.base.files import write_atomically
from psstune.base.output import Record
from psstune.base.result import Result
from psstune.commands.designs import with_design
from psstune.commands.loading import working_on
from psstune.commands.out_folder import check_file
from psstune.design.setup import SettingsSource, Setup
from psstune.running.workers import Progress, Workers
from psstune.simulator.small_signal.plant_cache import linearize_cached
from psstune.simulator.small_signal.spectrum import DENSE_LIMIT
from psstune.study.reader import Source, StudySource

_OUTPUTS = {"speed": "speed_pu", "torque": "te_pu", "voltage": "terminal_pu"}
_NAMES = ("states", "inputs", "outputs")


@dataclass(frozen=True)
class LinearizeResult(Result):
    scenario: str
    A: Floats
    B: Floats
    C: Floats
    D: Floats
    states: Sequence[str]
    inputs: Sequence[str]
    outputs: Sequence[str]

    def _record(self) -> Record:
        return {"scenario": self.scenario} | {name: list(getattr(self, name)) for name in _NAMES}

    def _rows(self) -> list[Record]:
        return [{"kind": kind[:-1], "name": name} for kind in _NAMES for name in getattr(self, kind)]

    def write(self, path: Path) -> None:
        from scipy.io import savemat

        stream, is_matlab = io.BytesIO(), path.suffix.lower() == ".mat"
        # MATLAB gets cell arrays, whose names are not padded.
        arrays = {name: np.array(getattr(self, name), object if is_matlab else str) for name in _NAMES}
        arrays |= {name: getattr(self, name) for name in "ABCD"}
        if is_matlab:
            savemat(stream, arrays, do_compression=True)
        else:
            np.savez_compressed(stream, allow_pickle=False, **arrays)
        write_atomically(path, stream.getvalue())


def check_file_name(path: Path) -> None:
    if path.suffix.lower() not in (".npz", ".mat"):
        raise InputError("the name must end in .npz or .mat", file=str(path))


def linearize(
    study: StudySource,
    out: Source | None = None,
    *,
    scenario: str | None = None,
    settings: SettingsSource = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> LinearizeResult:
    """One scenario's state-space matrices. With `out`, write them to a .npz or .mat file."""
    with working_on(study, 1, progress) as (setup, pool):
        if out is not None:
            check_file_name(Path(out))
            check_file(Path(out), setup.files, overwrite)
        result = _linearize(with_design(setup, settings, pool), scenario, pool)
    if out is not None:
        result.write(Path(out))
    return result


def _linearize(setup: Setup, scenario_name: str | None, workers: Workers) -> LinearizeResult:
    scenario = setup.scenario_named(scenario_name)
    (plant,) = setup.for_each(linearize_cached, [scenario], workers, "Linearizing")
    if plant.system.size > DENSE_LIMIT:
        raise InputError(
            f"the case's {plant.system.size:,} states are over the limit of "
            f"{DENSE_LIMIT:,} for dense matrices"
        )
    excited = [name for name in plant.generators if setup.cases.of(scenario).generator(name).exciter]
    wanted = [(kind, name) for kind in _OUTPUTS for name in plant.generators]
    signals = [each for each in wanted if not plant.has_feedthrough(each)]
    a, b, c = plant.between(excited, signals).dense()
    direct = ["Outputs that an input reaches at once, through a field with no lag, were left out."] * (
        signals != wanted
    )
    return LinearizeResult(
        scenario.name,
        a,
        b,
        c,
        np.zeros((len(signals), len(excited))),
        plant.state_names,
        [f"vs_pu:{name}" for name in excited],
        [f"{_OUTPUTS[kind]}:{name}" for kind, name in signals],
        loads=setup.loads_in(scenario),
        warnings=[*direct, *plant.warnings, *setup.warnings],
    )
