"""Puts any settings that a command is given into its study, the conventional design among them."""

from dataclasses import replace

from psstune.design.formulation import Formulation
from psstune.design.goal import WEAK_DAMPING
from psstune.design.optimizer_choice import resolve_optimizer
from psstune.design.setup import SettingsSource, Setup
from psstune.running.checkpoint import Journal
from psstune.running.workers import Workers
from psstune.study.schema import OptimizerChoice
from psstune.study.settings import Settings
from psstune.study.settings_reader import is_called
from psstune.tuning.one_search import one_search, prepare
from psstune.tuning.searcher import Searcher

CONVENTIONAL = "conventional"


def with_design(setup: Setup, source: SettingsSource, workers: Workers) -> Setup:
    return setup.with_settings(_conventional(setup, workers) if is_called(source, CONVENTIONAL) else source)


def _conventional(setup: Setup, workers: Workers) -> Settings:
    """Give the classical design. Its gains come from the root locus, whatever the study's objective."""
    study = setup.study if setup.study.goal.has_target else setup.study.with_target(WEAK_DAMPING)
    goal = study.goal if study.goal.is_on_modes else study.goal.model_copy(update={"objective": "margin"})
    formulation = Formulation(replace(setup, study=study.model_copy(update={"goal": goal})), workers, True)
    prepare(formulation)
    searcher = Searcher(
        resolve_optimizer(study, CONVENTIONAL)[1], OptimizerChoice(), goal, workers, Journal()
    )
    return one_search(formulation, searcher, None)[0].settings
