"""`init`: writes a first study, ready to tune."""

import tomllib
from collections.abc import Sequence
from pathlib import Path

from psstune.base.errors import InputError
from psstune.base.files import write_atomically
from psstune.commands.first_study import InitResult, propose_study
from psstune.commands.init_unit import propose_unit_study
from psstune.commands.loading import load_study, working_on
from psstune.commands.out_folder import check_file
from psstune.design.setup import set_up
from psstune.running.workers import Progress, Workers
from psstune.simulator.models import STABILIZER_MODELS
from psstune.study.reader import Source, StudySource, study_from_data
from psstune.study.schema import Study


def init(
    case: StudySource | None = None,
    out: Source | None = None,
    *,
    mva: float | None = None,
    hz: float | None = None,
    dyr: Source | None = None,
    sheets: Sequence[str] = (),
    ignore_models: Sequence[str] = (),
    unit: str | int | None = None,
    model: str | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    progress: Progress | None = None,
) -> InitResult:
    """Write a commented study for a case, ready to tune. With `unit`, it is of that generator alone.

    Without a case it is of one unit of this `mva` and `hz`: from `dyr`, or with these `sheets` to fill in.
    """
    if out is None:
        raise InputError("give the study file to write", "out")
    path, generator = Path(out), None if unit is None else str(unit)
    if case is None:
        with Workers(workers, progress=progress) as pool:
            result = propose_unit_study(
                path, mva, hz, dyr, generator, sheets, ignore_models, model, overwrite, pool
            )
        write_atomically(path, result.text)
        return result
    if mva is not None or sheets:
        raise InputError("--mva and --sheets are for one unit with no case; give them or a case")
    study = load_study(case, dyr=dyr, ignore_models=ignore_models, hz=hz)
    if not study.case:
        raise InputError("this is a study of one unit already; tune it as it is", file=study.source)
    bare = Study(format=study.format, case=study.case, loads=study.loads).located(study.source, study.folder)
    with working_on(bare, workers, progress) as (setup, pool):
        check_file(path, setup.files, overwrite)
        result = propose_study(setup, path.parent, generator, model, pool)
    write_atomically(path, result.text)
    return result


def first_study(case: Study, unit: str | None, workers: Workers) -> Study:
    """Give the study that `init` would write for a case."""
    text = propose_study(set_up(case), case.folder, unit, None, workers).text
    return study_from_data(tomllib.loads(text), case.source, case.folder, STABILIZER_MODELS)
