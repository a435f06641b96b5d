"""Simulations beside stock ANDES's, and the ITAE as an objective."""

import time
from pathlib import Path

import andes
import numpy as np
from measuring import header, row, tune

import psstune
from psstune.base import bundled
from psstune.design.setup import set_up
from psstune.simulator.engine.load_models import with_loads_in_config
from psstune.simulator.grid.andes_format import andes_json
from psstune.simulator.time_domain import simulation
from psstune.simulator.time_domain.events import schedule
from psstune.study.schema import Disturbance

_WECC = Path(andes.__file__).parent / "cases" / "wecc"
_FAULT_PU = 0.01  # stock ANDES does not come out of a bolted fault
_STOCK_STEPS_S = (1 / 30, 0.025, 0.02, 0.016, 0.0125, 0.01, 0.008, 0.005)


def _stock(files, bus, step_s):
    """Load a case in stock ANDES and run a fault of 10 s. Give the seconds, the times and the swings."""
    andes.config_logger(50, file=False)
    started = time.perf_counter()
    system = andes.load(
        str(files[0]), addfile=files[1] and str(files[1]), setup=False, no_output=True, default_config=True
    )
    system.add("Fault", {"bus": bus, "tf": 1.0, "tc": 1.1, "xf": _FAULT_PU})
    system.setup()
    system.Toggle.u.v[:] = 0  # the case's own events
    system.PFlow.run()
    config = system.TDS.config
    config.tf, config.tstep, config.no_tqdm, config.criteria = 10, step_s, 1, 0
    if not system.TDS.run():
        raise RuntimeError("stock ANDES did not reach the end")
    seconds, models = (
        time.perf_counter() - started,
        [each for each in system.SynGen.models.values() if each.n],
    )
    speeds = system.dae.ts.x[:, np.concatenate([each.omega.a for each in models])].T
    centre = np.average(speeds, axis=0, weights=np.concatenate([each.M.v for each in models]))
    return seconds, system.dae.ts.t, speeds - centre


def _ours(study, settings, bus, **step):
    started = time.perf_counter()
    case = set_up(psstune.load_study(study)).with_settings(settings).case
    fault = Disturbance(
        name="fault", events=[{"at": 1.0, "fault": str(bus), "cycles": 6, "reactance_pu": _FAULT_PU}], **step
    )
    run = simulation.run(simulation.Request(case, schedule(case, fault), 10, fault.step_s, fault.adapts))
    return time.perf_counter() - started, run.columns["time_s"], np.array(list(run.swings.values()))


def _error(run, fine):
    """The largest in any swing, as a share of the largest swing."""
    expected = np.array([np.interp(run[1], fine[1], each) for each in fine[2]])
    return np.abs(run[2] - expected).max() / np.abs(fine[2]).max()


def _new_england(scratch):
    case = set_up(psstune.load_study("new-england")).with_settings("ga-j").case
    (scratch / "case.json").write_text(andes_json(with_loads_in_config(case)), encoding="utf-8")
    return scratch / "case.json", None


def faults(scratch):
    """Each side is set against its own run at 1 ms. Stock ANDES gets the longest step that keeps 1%."""
    header("A fault of 10 s", "Stock ANDES", "Its step and error", "psstune", "Its error", "Times as quick")
    for name, settings, files, bus in (
        ("new-england", "ga-j", _new_england(scratch), 16),
        ("wecc", None, (_WECC / "wecc.raw", _WECC / "wecc_full.dyr"), 30),
    ):
        fine, step_s = _stock(files, bus, 0.001), _STOCK_STEPS_S[-1]
        step_s = next(
            (each for each in _STOCK_STEPS_S if _error(_stock(files, bus, each), fine) <= 0.01), step_s
        )
        our_fine = _ours(name, settings, bus, step_s=0.001)
        turns = [(_stock(files, bus, step_s), _ours(name, settings, bus)) for _ in range(3)]
        stock, ours = (min(side, key=lambda run: run[0]) for side in zip(*turns, strict=True))
        figures = (
            f"{1e3 * step_s:.3g} ms, {_error(stock, fine):.1%}",
            f"{ours[0]:.2f} s",
            f"{_error(ours, our_fine):.1%}",
        )
        row(f"`{name}`", f"{stock[0]:.2f} s", *figures, f"{stock[0] / ours[0]:.1f}")


def population(scratch):
    study = psstune.load_study("new-england")
    fault = Disturbance(
        name="fault", step_s=0.01, events=[{"at": 1.0, "fault": "16", "cycles": 6, "reactance_pu": _FAULT_PU}]
    )
    problem = psstune.problem(study.model_copy(update={"disturbance": (fault,)}))
    spread = np.exp(0.3 * np.random.default_rng(0).standard_normal((40, len(problem.names))))
    vectors = np.clip(problem.vector(psstune.read_settings("ga-j")) * spread, problem.lower, problem.upper)
    files = _new_england(scratch)
    stock = min(_stock(files, 16, 0.01)[0] for _ in range(2))
    started = time.perf_counter()
    simulated = sum(np.isfinite(each.itae) for each in problem.assess(vectors))
    each = (time.perf_counter() - started) / simulated
    header("New England, at 10 ms", "Time", "Over stock ANDES")
    row("Stock ANDES", f"{stock:.2f} s", 1)
    row(f"One of {simulated} candidates", f"{each:.3f} s", f"{each / stock:.3f}")


def itae(scratch):
    header("Objective", "ITAE, seeds 0 to 4", "Goal met", "Median time")
    text = bundled.studies()["new-england"].read_text(encoding="utf-8")
    for name in ("margin", "itae"):
        (scratch / "study.toml").write_text(text.replace('"margin"', f'"{name}"'), encoding="utf-8")
        runs = [tune(scratch / "study.toml", scratch, "--seed", seed) for seed in range(5)]
        itaes = (run.result["simulation"]["disturbances"][0]["itae"] for run in runs)
        met, seconds = sum(run.result["goal_met"] for run in runs), np.median([run.seconds for run in runs])
        row(f"`{name}`", ", ".join(f"{each:.4f}" for each in itaes), f"{met} of 5", f"{seconds:.0f} s")
