"""The steps of `tune`: choose the units if need be, search, have the result reviewed, and explain it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from psstune.design.goal import ALLOWED_LOSS
from psstune.design.setup import set_up
from psstune.reviewing.examination import Examination
from psstune.reviewing.examiner import Examiner
from psstune.reviewing.verdict import Review, review
from psstune.simulator.models import STABILIZER_MODELS
from psstune.study.schema import Scenario, Study
from psstune.study.settings import Setting, Settings
from psstune.tuning import present
from psstune.tuning.assessment import Assessor
from psstune.tuning.bounds import value_warnings
from psstune.tuning.choosing.chooser import Chooser, settings_of
from psstune.tuning.choosing.options import Option
from psstune.tuning.choosing.work import slow_exciters, why_out_of_reach, work_list
from psstune.tuning.explanation import Explanation, explain
from psstune.tuning.model_check import confirmed_mismatch
from psstune.tuning.result import TuneResult
from psstune.tuning.run import Outcome, Run
from psstune.tuning.searcher import Searcher

PREFER_LEFT_ASIDE = "The search is for the objective, and leaves `prefer` aside."
NOT_SEARCHED = "The values under try_first meet the goal, so there was no search; remove that key for one."


@dataclass(frozen=True)
class Found:
    """Settings that wait for their review."""

    examiner: Examiner  # of the study that has their [[stabilizer]] tables
    settings: Settings
    search: tuple[Run, Outcome] | None = None
    choice: tuple[Chooser, Sequence[Option]] | None = None
    mismatch: float = 0.0
    remarks: Sequence[str] = ()


def searched(
    run: Run, examiner: Examiner, critical: Sequence[Scenario] = (), spared: Collection[str] = ()
) -> Found:
    outcome = run.find(critical, spared)
    designed = outcome.design.settings
    mismatch, remarks = confirmed_mismatch(
        run.formulation, outcome.searched, next(examiner.in_stages(designed, run.formulation.scenarios))
    )
    settings = present.better_settings(run.formulation, examiner, designed)
    remarks += [] if settings == designed else [present.KEPT]
    return Found(examiner, settings, (run, outcome), None, mismatch, remarks)


def tried_first(examiner: Examiner) -> Found | None:
    """Give the values under the study's `try_first`, if they pass every linear check."""
    sites = examiner.setup.sites
    settings = tuple(filter(None, (site.first_try for site in sites)))
    if len(settings) < len(sites) or not any(site.try_first for site in sites):
        return None
    is_met = all(check.passed for check in examiner.examine(settings).checks)
    return Found(examiner, settings, remarks=[NOT_SEARCHED]) if is_met else None


def fewest_searched(run: Run, chooser: Chooser, examiner: Examiner) -> Found:
    """Choose among the study's own stabilizers, and tune those together for the least gain."""
    needed = {unit for option in chooser.choose() for unit in option.plant}
    spared = {site.group for site in examiner.setup.sites if site.can_rest and site.generator not in needed}
    return searched(run, examiner, chooser.in_play, spared)


def chosen_and_searched(chooser: Chooser, searcher: Searcher) -> Found:
    """Choose the work. Its units are tuned together only if the goal asks for it, and if that does better."""
    chosen, study = chooser.choose(), chooser.examiner.setup.study
    examiner = chooser.examiner.for_study(set_up(study_with(study, chosen)))
    found, alone = Found(examiner, settings_of(chosen)), examiner.for_search(settings_of(chosen))
    if any(site.ranges for site in examiner.setup.sites) and _may_gain(alone):
        together = searched(Run(examiner, searcher), examiner, chooser.in_play)
        reached = examiner.for_search(together.settings)
        if _rank(reached, 0) < _rank(alone, ALLOWED_LOSS / 2):
            found, chosen = together, _with_settings(chosen, together)
            if (fewer := chooser.pruned_after(chosen, reached)) != chosen:
                lean = examiner.for_study(set_up(study_with(study, fewer)))
                stages = lean.in_stages(settings_of(fewer), chooser.in_play)
                if all(_rank(each, ALLOWED_LOSS / 4) <= _rank(reached, 0) for each in stages):
                    found, chosen = Found(lean, settings_of(fewer), mismatch=together.mismatch), fewer
        searcher.keep(found.settings)
    return replace(found, choice=(chooser, _with_settings(chosen, found)))


def _with_settings(options: Sequence[Option], found: Found) -> list[Option]:
    """Give the options their final settings, and drop one whose units are as they were."""
    present = {site.generator: site.present for site in found.examiner.setup.sites}
    changed = [each for each in found.settings if each != present[each.generator]]
    options = [
        replace(each, settings=tuple(s for s in changed if s.generator in each.plant)) for each in options
    ]
    return [each for each in options if each.settings]


def _may_gain(found: Examination) -> bool:
    """Tell whether a limit is broken, or the mode that misses the goal is one of the chosen units'."""
    deciding = found.deciding[1].generators if found.deciding and found.margin < 1 else ()
    return found.breaks_a_limit or any(name in found.scope.units for name in deciding)


def _rank(found: Examination, bonus: float) -> tuple[bool, bool, float]:
    is_met = all(each.passed for each in found.checks)
    return not is_met, found.breaks_a_limit, -(found.weakest[1].damping_ratio if found.weakest else 1) - bonus


def study_with(study: Study, options: Sequence[Option]) -> Study:
    """Give the study with a [[stabilizer]] table for each of these, in the place of its [sites]."""
    if not options:
        return study
    tables = study.model_dump(exclude_unset=True, exclude={"sites", *(["scenario"] if study.unit else [])})
    tables |= {
        "stabilizer": [each.table_with_values for each in options],
        "goal": {"prefer": "phase"} | tables["goal"],
    }
    return Study.model_validate(tables, context=STABILIZER_MODELS).located(study.source, study.folder)


def result_of(found: Found, searcher: Searcher, for_report: bool) -> TuneResult:
    sites = {site.generator: site for site in found.examiner.setup.sites}

    def is_tested(setting: Setting) -> bool:
        site = sites[setting.generator]
        return setting != site.present and any(setting.values[gain] for gain in site.gains)

    reviewed = review(
        found.examiner,
        found.settings,
        [each.generator for each in found.settings if is_tested(each)],
        for_report,
    )
    explanation, work, own_objective = Explanation(), None, None
    if found.search:
        run, outcome = found.search
        explanation = explain(run.formulation, outcome, reviewed, run.stops_at_goal)
        if run.objective:
            (assessment,) = Assessor.of(run.formulation).assess(outcome.design.vector[None])
            own_objective = float(run.objective(assessment))
    if found.choice:
        explanation = _with_the_choices_reasons(explanation, found, reviewed)
        work = work_list(*found.choice, reviewed.examination)
    goal = reviewed.study.goal
    warnings = [
        *explanation.findings,
        *([] if goal.is_on_modes or goal.prefer == "margin" else [PREFER_LEFT_ASIDE]),
        *found.remarks,
        *reviewed.warnings,
        *value_warnings(list(sites.values()), found.settings),
    ]
    return TuneResult(
        **vars(replace(reviewed, warnings=list(dict.fromkeys(warnings)))),
        sites=sites,
        explanation=explanation,
        evaluations=searcher.evaluations,
        seconds=0.0,
        history=searcher.history_up_to(reviewed.examination.objective),
        mismatch=found.mismatch,
        work=work,
        own_objective=own_objective,
    )


def _with_the_choices_reasons(explanation: Explanation, found: Found, reviewed: Review) -> Explanation:
    assert found.choice
    examination = reviewed.examination
    if reviewed.margin >= 1 or not examination.deciding:
        return explanation
    mode = examination.deciding[1]
    reasons = why_out_of_reach(found.examiner.setup, *found.choice, mode) or slow_exciters(examination, mode)
    lines = [*reasons, *explanation.lines] or [
        "No further work that was tried lifts it enough to be worth doing."
    ]
    return replace(explanation, lines=lines[:2], findings=[*reasons, *explanation.findings])
