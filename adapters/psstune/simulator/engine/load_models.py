"""Gives each load of a case its model in the dynamics."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from psstune.simulator.engine.system import System
from psstune.simulator.grid.case import Case, Row, in_service, named_bus
from psstune.simulator.models.loads import LOAD_DEVICES, LoadModel, LoadShares

_ADMITTANCE = {"admittance": 1.0}
_ANDES_OPTIONS = {"power": "{0}2{0}", "current": "{0}2i", "admittance": "{0}2z"}  # such as p2p, of its PQ


def _shares(case: Case, side: str) -> Mapping[str, float]:
    """The study's; or else those that a case in ANDES's format sets for itself."""
    options = case.config.get("PQ", {})
    own = {
        kind: options.get(name.format(side), _ADMITTANCE.get(kind, 0))
        for kind, name in _ANDES_OPTIONS.items()
    }
    return getattr(case.loads, side) or {kind: share for kind, share in own.items() if share}


def states_load_model(case: Case) -> bool:
    """Tell whether the study, or a case in ANDES's format, says how the loads follow the voltage."""
    options = {name.format(side) for name in _ANDES_OPTIONS.values() for side in "pq"}
    return bool(case.loads.p or case.loads.q or options & case.config.get("PQ", {}).keys())


def with_loads_in_config(case: Case) -> Case:
    """The case with the study's load model as ANDES's own options, so that a file of it keeps that."""
    if not (case.loads.p or case.loads.q):
        return case
    options = {
        name.format(side): _shares(case, side).get(kind, 0) / sum(_shares(case, side).values())
        for side in "pq"
        for kind, name in _ANDES_OPTIONS.items()
    }
    return replace(case, config=case.config | {"PQ": case.config.get("PQ", {}) | options})


def _loads_with_own_model(case: Case) -> tuple[str, set[Any]]:
    if case.follows_psse:
        return "the dyr file's IEEL records", {
            row["idx"] for _, row in case.rows("PQ") if "_model" in row and in_service(row)
        }
    return "the case's own models", {row["pq"] for _, row in case.rows("ZIP", "FLoad") if in_service(row)}


def load_description(case: Case) -> str:
    """Such as "P as current, Q as admittance"."""

    def words(shares: Mapping[str, float]) -> str:
        return " + ".join(kind if share == 1 else f"{share:.4g} {kind}" for kind, share in shares.items())

    general = f"P as {words(_shares(case, 'p'))}, Q as {words(_shares(case, 'q'))}"
    source, own = _loads_with_own_model(case)
    if not own:
        return general
    others = any(row["idx"] not in own and in_service(row) for _, row in case.rows("PQ"))
    return f"{len(own)} by {source}, and the others with {general}" if others else f"all by {source}"


def _general_model(case: Case) -> LoadShares:
    return LoadShares(_shares(case, "p"), _shares(case, "q"))


def _device(name: str, bus: Any, model: LoadModel | LoadShares) -> tuple[str, Row]:
    kind, parameters = model.device()
    return kind, {"idx": name, "bus": bus, **parameters}


def step_load(case: Case, bus: Any) -> tuple[str, Row]:
    """A load of no size yet, which follows the voltage as the bus's own does."""
    own = (row["_model"] for _, row in case.rows("PQ") if named_bus(row) == bus and "_model" in row)
    return _device(f"step {bus}", bus, next(own, _general_model(case)))


def with_load_models(case: Case) -> Case:
    """With a device for each load that ANDES's PQ does not stand for as it is. `case` is live."""
    general, (_, own) = _general_model(case), _loads_with_own_model(case)
    is_asked_for = bool(case.loads.p or case.loads.q)

    def devices() -> Iterator[tuple[str, Row]]:
        for _, load in case.rows("PQ"):
            model = load.get("_model", general if is_asked_for and load["idx"] not in own else None)
            if model and not model.is_admittance:
                kind, row = _device(f"model of {load['idx']}", load["bus"], model)
                yield kind, row | {"_load": load["idx"]}

    if is_asked_for:  # so that the loads that are left are admittances
        options = {key: value for key, value in case.config.get("PQ", {}).items() if key[1] != "2"}
        case = replace(case, config=case.config | {"PQ": options})
    return case.edited(added=list(devices()))


def hand_over_loads(case: Case, system: System) -> None:
    """After the power flow, each such device takes over what its load drew there."""
    static = system.PQ
    for model, row in case.rows(*LOAD_DEVICES):
        if "_load" in row:
            dynamic, old = system.models[model], static.idx2uid(row["_load"])
            new = dynamic.idx2uid(row["idx"])
            dynamic.p0.v[new], dynamic.q0.v[new] = static.a.e[old], static.v.e[old]
            static.u.v[old] = static.ue.v[old] = 0
