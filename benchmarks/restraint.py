"""Restrained settings, and what `init` and `tune` make of each public case."""

from pathlib import Path

import andes
from measuring import command, header, least_damping, row, study_of, tune, variant
from planning import CASES

_ANDES = Path(andes.__file__).parent / "cases"
_TWO_AREA = CASES.parent / "modes" / "two-area"
_LEAD_LAG = "K = [0.5, 50]\n" + "".join(f"T{number} = [0.02, 1.5]\n" for number in range(1, 5))
_PAIRS = {
    **{
        name: (_ANDES / name / f"{name}.raw", _ANDES / name / f"{name}_full.dyr")
        for name in ("kundur", "npcc", "wecc")
    },
    "ieee14": (_ANDES / "ieee14/ieee14.raw", _ANDES / "ieee14/ieee14.dyr"),
    "ieee14 ieeevc": (_ANDES / "ieee14/ieee14.raw", _ANDES / "ieee14/ieee14_ieeevc.dyr"),
    "nordic44": (_ANDES / "nordic44/N44_BC.raw", _ANDES / "nordic44/N44_BC.dyr"),
}


def least_gain(scratch):
    header("Case", "Sums of peak gains, seeds 0 to 4", "Goal met", "Longest run")
    for name, files, lines in (
        ("Two-area", (_TWO_AREA / "case.raw", _TWO_AREA / "case.dyr"), ("8-9:1", "7-8:1", "7-8:2")),
        ("`kundur`", _PAIRS["kundur"], ("8-9:1", "7-8:1", "6-7:1")),
    ):
        outages = "".join(f'[[scenario]]\nname = "{line} out"\noutages = ["{line}"]\n' for line in lines)
        rest = (
            f'[[scenario]]\nname = "base"\n{outages}[[stabilizer]]\ngenerators = [1, 2, 3, '
            f"4]\n{_LEAD_LAG}[goal]\n"
            'damping_ratio = 0.1\nguard_damping_ratio = 0.1\nprefer = "least_gain"\nphase_deg = [-30, 30]\n'
        )
        runs = [tune(study_of(scratch, *files, rest), scratch, "--seed", seed) for seed in range(5)]
        sums = [f"{sum(each['peak_gain'] for each in run.result['stabilizers']):,.1f}" for run in runs]
        row(
            name,
            "; ".join(sums),
            f"{sum(run.result['goal_met'] for run in runs)} of 5",
            f"{max(run.seconds for run in runs):.0f} s",
        )
    run = tune(variant("new-england", scratch, 'damping_ratio = 0.1\nprefer = "fewest"'), scratch)
    print(
        f"\n`fewest` on New England: {len(run.result['settings'])} stabilizers, goal met "
        f"{run.result['goal_met']}, {run.seconds:.0f} s."
    )


def _shared_pairs(large):
    for folder in sorted(CASES.iterdir()):
        if (folder.name in ("activsg2000", "texas7k")) == large:
            dyrs = sorted(folder.glob("*.dyr"))
            for dyr in dyrs:
                yield (
                    f"{folder.name} {dyr.stem}" if dyrs[1:] else folder.name,
                    (next(folder.glob("*.raw")), dyr),
                )


def first_studies(scratch, pairs=None, options=()):
    header(
        "Case", "Least damping before", "After", "Goal", "Changed", "Left alone", "Outside the phase limits"
    )
    for name, (raw, dyr) in pairs or [*_PAIRS.items(), *_shared_pairs(large=False)]:
        command("init", raw, "--dyr", dyr, "--out", scratch / "study.toml", "--overwrite")
        result = tune(scratch / "study.toml", scratch, *options).result
        phases = [each for each in result["warnings"] if "the phase limits" in each]
        row(
            f"`{name}`",
            *(f"{least_damping(result[side]):.3f}" for side in ("before", "scenarios")),
            "met" if result["goal_met"] else "missed",
            len(result["settings"]) - len(result["unchanged"]),
            len(result["left_out"]) + len(result["unchanged"]),
            f"{len(phases)}, named" if phases else 0,
        )


def large_first_studies(scratch):
    first_studies(scratch, list(_shared_pairs(large=True)), ("--max-evaluations", 200))
