"""`plot`: a result's main figure."""

from matplotlib.figure import Figure

from psstune.base.errors import InputError
from psstune.base.result import Result
from psstune.commands.acceptance import AcceptanceResult
from psstune.commands.margins import MarginsResult
from psstune.commands.modes import ModesResult
from psstune.commands.screen import ScreenResult
from psstune.commands.simulate import SimulationResult
from psstune.records.fit import FitResult
from psstune.records.ringdown import RingdownResult
from psstune.records.validation import ValidateResult
from psstune.report.designs_page import s_plane_of
from psstune.report.figures import comparison, outages, phases, responses, s_plane
from psstune.report.overlays import overlay
from psstune.report.record_figures import record_overlay
from psstune.report.ringdown_figure import ringdown_figure
from psstune.report.unit_figures import acceptance_traces
from psstune.reviewing.acceptance.bench import by_unit
from psstune.reviewing.designs import Designs
from psstune.reviewing.verdict import Review
from psstune.tuning.comparison import CompareResult


def plot(result: Result) -> Figure:
    """Draw a result's main figure. Those of check, init, linearize, sites and reproduce have none."""
    match result:
        case Review():
            return s_plane(result.study.goal, result.scenarios, result.before if result.settings else ())
        case Designs():
            return s_plane_of(result)()
        case AcceptanceResult():
            return acceptance_traces(by_unit(result.tests)[0][2])
        case ModesResult():
            return s_plane(result.goal, result.scenarios)
        case MarginsResult():
            return phases(result.stabilizers)
        case ScreenResult():
            return outages(result)
        case CompareResult():
            return comparison(result)
        case FitResult():
            return record_overlay(result.records[0], result.limit, result.before[0])
        case RingdownResult():
            return ringdown_figure(result)
        case ValidateResult():
            return overlay(result)
        case SimulationResult() if result.disturbances:
            return responses([(each.name, each) for each in result.disturbances])
    raise InputError(f"this {type(result).__name__} has nothing to plot; its table() has the figures")
