"""`init`: writes a first study, ready to tune."""

import tomllib
from collections.abc import Sequence
from pathlib import Path

from psstune.base.errors import InputError
from psstune.base.files import write_atomically
from psstune.commands.first_study import (
    InitResult,
    grid_study_text,
    new_model,
    propose_for_grid,
    propose_for_unit,
)
from psstune.commands.init_unit import propose_unit_study
from psstune.commands.loading import load_study, working_on
from psstune.commands.out_folder import check_file
from psstune.design import usual
from psstune.design.setup import set_up
from psstune.running.workers import Progress, Workers
from psstune.simulator.models import STABILIZER_MODELS
from psstune.study.reader import Source, StudySource, study_from_data
from psstune.study.schema import NEW_PSS2B, Study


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
    target: float | None = None,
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
    model, target = new_model(model or NEW_PSS2B), _target(target, is_grid=case is not None and unit is None)
    if case is None:
        with Workers(workers, progress=progress) as pool:
            result = propose_unit_study(
                path, mva, hz, dyr, generator, sheets, ignore_models, model, target, overwrite, pool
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
        if generator is None:
            result = propose_for_grid(setup, path.parent, model, target, pool)
        else:
            result = propose_for_unit(setup, path.parent, generator, model, target, pool)
    write_atomically(path, result.text)
    return result


def _target(given: float | None, is_grid: bool) -> float:
    if given is None:
        return usual.GRID_TARGET if is_grid else usual.UNIT_TARGET
    return Study.model_construct().with_target(given).goal.damping_ratio or given


def first_study(study: Study, unit: str | None, target: float | None, workers: Workers) -> Study:
    """Give the study that `init` would write for a case. A study stays as it is, but for its target."""
    if not study.is_case_alone:
        needs_target = not study.goal.has_target and not study.stabilizer
        return (
            study.with_target(_target(target, not study.unit))
            if target is not None or needs_target
            else study
        )
    setup, target = set_up(study), _target(target, unit is None)
    if unit is None:
        text = grid_study_text(setup, study.folder, NEW_PSS2B, target)
    else:
        text = propose_for_unit(setup, study.folder, unit, NEW_PSS2B, target, workers).text
    return study_from_data(tomllib.loads(text), study.source, study.folder, STABILIZER_MODELS)
