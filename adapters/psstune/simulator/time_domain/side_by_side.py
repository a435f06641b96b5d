"""Runs many units, each on its own infinite bus, in one system, which is many times quicker."""

from collections.abc import Sequence
from dataclasses import replace

from psstune.base.errors import InputError
from psstune.simulator.grid.infinite_bus import UNIT
from psstune.simulator.time_domain.recording import Run, Selection
from psstune.simulator.time_domain.simulation import Request, run_together

QUANTITIES = ("p_pu", "q_pu", "terminal_pu", "efd_pu", "pss_pu", "speed_pu", "angle_deg")
_SELECTION = Selection({f"{quantity}:{UNIT}" for quantity in QUANTITIES})
_TOLERANCE = 1e-5


def run_all(requests: Sequence[Request]) -> list[Run | InputError]:
    """Give each run, with the QUANTITIES of its unit. The cases come from `on_infinite_bus`."""
    found: dict[int, Run | InputError] = {}
    kinds = [(each.step_s, each.adapts, each.case.frequency_hz) for each in requests]
    for kind in dict.fromkeys(kinds):
        group = [at for at, own in enumerate(kinds) if own == kind]
        scales = [requests[at].case.base_mva / requests[group[0]].case.base_mva for at in group]
        rebased = [_rebased(requests[at], scale) for at, scale in zip(group, scales, strict=True)]
        for at, scale, run in zip(group, scales, run_together(rebased, _TOLERANCE), strict=True):
            found[at] = run if isinstance(run, InputError) else _on_own_base(run, scale)
    return [found[at] for at in range(len(requests))]


def _rebased(request: Request, scale: float) -> Request:
    """Give the request on a base that is this many times smaller than its unit's rating."""
    case = request.case
    powers = [(row, {key: scale * row[key] for key in ("p0", "q0")}) for _, row in case.rows("StaticGen")]
    config = case.config | {"System": case.config["System"] | {"mva": case.base_mva / scale}}
    switchings = [
        replace(each, change=scale * each.change) if each.kind in ("fault", "ramp") else each
        for each in request.switchings
    ]
    return replace(
        request, case=replace(case.edited(powers), config=config), switchings=switchings, selection=_SELECTION
    )


def _on_own_base(run: Run, scale: float) -> Run:
    powers = {name: run.columns[name] / scale for name in (f"p_pu:{UNIT}", f"q_pu:{UNIT}")}
    return replace(run, columns=run.columns | powers)
