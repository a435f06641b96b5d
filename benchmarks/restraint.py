"""Restrained settings, and what `tune` makes of each public case."""

from collections import Counter
from pathlib import Path

import andes
from measuring import (
    case_options,
    command,
    forget_plants,
    header,
    least_damping,
    row,
    study_of,
    tune,
    variant,
)
from planning import CASES

from psstune.commands.first_study import NEW_KEYS, goal_table

_ANDES = Path(andes.__file__).parent / "cases"
_TWO_AREA = CASES.parent / "modes" / "two-area"
_LEAD_LAG = "K = [0.5, 50]\n" + "".join(f"T{number} = [0.02, 1.5]\n" for number in range(1, 5))
_PAIRS = {
    **{
        name: (_ANDES / name / f"{name}.raw", _ANDES / name / f"{name}_full.dyr")
        for name in ("kundur", "npcc", "wecc")
    },
    "ieee14": (_ANDES / "ieee14/ieee14.raw", _ANDES / "ieee14/ieee14.dyr"),
    "ieee39": (_ANDES / "ieee39/ieee39_full.xlsx", None),
    "nordic44": (_ANDES / "nordic44/N44_BC.raw", _ANDES / "nordic44/N44_BC.dyr"),
}


def sum_of_peak_gains(result):
    return sum(each["peak_gain"] for each in result["stabilizers"])


def least_gain_studies(scratch):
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
        yield name, study_of(scratch, *files, rest)


def least_gain(scratch):
    header("Case", "Sums of peak gains, seeds 0 to 4", "Goal met", "Longest run")
    for name, study in least_gain_studies(scratch):
        runs = [tune(study, scratch, "--seed", seed) for seed in range(5)]
        sums = [f"{sum_of_peak_gains(run.result):,.1f}" for run in runs]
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


def first_studies(scratch, pairs=None, targets=(0.05, 0.1)):
    header(
        "Case",
        "Target",
        "Before",
        "After",
        "Verdict",
        "Work",
        "Cost",
        "Time",
        "Over one `screen`",
        "Screened afresh",
    )
    for name, (raw, dyr) in pairs or [*_PAIRS.items(), *_shared_pairs(large=False)]:
        case, *options = case_options(raw, dyr)
        forget_plants()
        screening = command("screen", case, *options)
        for target in targets:
            forget_plants()
            run = tune(case, scratch, *options, "--target", target)
            result = run.result
            failed = dict.fromkeys(f"`{each['key']}`" for each in result["checks"] if not each["passed"])
            actions = Counter(each["action"].replace("_", " ") for each in result["work"])
            row(
                f"`{name}`",
                f"{target:.2f}",
                *(f"{result[side]['damping_ratio']:.3f}" for side in ("worst_before", "worst")),
                result["verdict"] + (f": {', '.join(failed)}" if failed else ""),
                ", ".join(f"{action} {count}" for action, count in actions.items()) or "none",
                f"{result['cost']:g}",
                f"{run.seconds:.0f} s",
                f"{run.seconds / screening.seconds:.1f}",
                _screened_afresh(case, scratch / "run/tuned.dyr") if result["work"] and dyr else "",
            )


def _screened_afresh(raw, dyr):
    outages = command("screen", *case_options(raw, dyr), "--json").result["outages"]
    return f"{min(each['damping_ratio'] for each in outages if each['damping_ratio'] is not None):.3f}"


def large_first_studies(scratch):
    first_studies(scratch, [each for each in _shared_pairs(large=True) if each[0] == "activsg2000"], [0.05])


def australia(scratch):
    """Cases 1 to 3 with 14 new stabilizers, beside the published design."""
    folders = [CASES.parent / "modes" / f"australia-case{number}" for number in (1, 2, 3)]
    units = [101, 201, 202, 203, 204, 301, 302, 401, 402, 403, 404, 501, 502, 503]

    def study(dyr, more=""):
        scenarios = "".join(
            f"[[scenario]]\nname = '{each.name}'\nfile = '{each / 'case.raw'}'\ndyr = '{each / dyr}'\n"
            for each in folders
        )
        return study_of(
            scratch, folders[0] / "case.raw", folders[0] / dyr, scenarios + more + goal_table(False, 0.1)
        )

    def show(title, scenarios, stabilizers):
        phase = max(abs(end) for each in stabilizers for end in each["phase_range_deg"])
        gains = [max(each["high_frequency_gain"], each["peak_gain"]) for each in stabilizers]
        falls = max(each["frequency_output_pu"] for each in stabilizers)
        figures = f"±{phase:.0f}°", f"{max(gains):,.0f}", f"{sum(gains):,.0f}", f"{falls:.3f}"
        row(title, f"{least_damping(scenarios):.3f}", *figures)

    header("Design", "Least damping ratio", "Phase", "Highest gain", "Sum of gains", "Frequency output")
    modes, margins = (command(verb, study("case.dyr"), "--json").result for verb in ("modes", "margins"))
    show("Published", modes["scenarios"], margins["stabilizers"])
    keys = NEW_KEYS["PSS2B"].format(gain="[0.5, 50]")
    new = f"[[stabilizer]]\ngenerators = {units}\n{keys}digits = 3\n"
    result = tune(study("no-pss.dyr", new), scratch).result
    show(
        f"psstune, goal {'met' if result['goal_met'] else 'missed'}",
        result["scenarios"],
        result["stabilizers"],
    )
