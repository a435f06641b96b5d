"""What one candidate costs."""

import statistics
import time

import andes
import numpy as np
from measuring import header, row
from threadpoolctl import threadpool_limits

import psstune
from psstune.design.setup import set_up
from psstune.simulator.grid.andes_format import andes_json
from psstune.simulator.grid.scenario import apply_scenario

_ST2CUT_NAMES = {"K": "K1", "T1": "T5", "T2": "T6", "T3": "T7", "T4": "T8"}


def _live_andes(problem, scratch):
    """The plain way: four stock ANDES systems, altered and put through EIG for each candidate."""
    setup = set_up(psstune.load_study("new-england"))
    case, systems = setup.with_settings("ga-j").case, []
    andes.config_logger(50, file=False)
    for scenario in setup.study.scenario:
        (scratch / "case.json").write_text(andes_json(apply_scenario(case, scenario)), encoding="utf-8")
        options = {"default_config": True, "no_output": True, "pycode_path": str(scratch / "pycode")}
        systems.append(system := andes.load(str(scratch / "case.json"), **options))
        system.PFlow.run()
        system.EIG.run()

    def evaluate(vector):
        for system in systems:
            for name, value in zip(problem.names, vector, strict=True):
                parameter, generator = name.split(":")
                system.ST2CUT.set(_ST2CUT_NAMES[parameter], f"PSS {generator}", value, base="device")
            system.j_update(system.exist.pflow_tds)
            system.EIG.run()

    return evaluate


def candidate(scratch):
    problem, rng = psstune.problem("new-england"), np.random.default_rng(0)
    vectors = rng.uniform(problem.lower, problem.upper, (40, len(problem.lower)))
    matrices = rng.standard_normal((4, 67, 67))
    ways = {
        "`numpy.linalg.eigvals` on four random 67 × 67 matrices": lambda _: [
            np.linalg.eigvals(a) for a in matrices
        ],
        "Altering live ANDES systems, and EIG": _live_andes(problem, scratch),
        "psstune": problem.evaluate,
        "psstune, with the gradient": problem.gradient,
    }
    times = {name: [] for name in ways}
    with threadpool_limits(1):
        for _ in range(7):  # in turns, so that a slow spell hits all alike
            for name, evaluate in ways.items():
                started = time.perf_counter()
                for vector in vectors:
                    evaluate(vector)
                times[name].append((time.perf_counter() - started) / len(vectors))
    medians = {name: statistics.median(each) for name, each in times.items()}
    bare, live = list(medians.values())[:2]
    header("One New England candidate", "Time", "Over bare eigenvalues", "Over live ANDES")
    for name, seconds in medians.items():
        row(name, f"{1e3 * seconds:.1f} ms", f"{seconds / bare:.2f}", f"{seconds / live:.3f}")
