"""Runs a folder of real PSS/E output through psstune, and scores it. As a script it prints the table."""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import psstune

TRACES = Path(__file__).resolve().parents[2] / "shared" / "psse" / "traces"
LIMITS = {
    **dict.fromkeys(["genrou", "genroe", "gensal", "gensae", "sexs", "esac1a", "tgov1", "hygov"], 0.015),
    **dict.fromkeys(["ieeest-no-filter", "ieeest-with-filter", "stab1", "pss2a", "pss2b"], 0.015),
    "load-constant-current": 0.015,
    "sexs-no-te": 0.03,
    **dict.fromkeys(["exst1", "exac1", "esst1a"], 0.05),
}
COLUMN_LIMITS = {("ieeest-with-filter", "efd_pu:102"): 0.002}


def errors(name, scratch):
    """Each column's largest error, as a share of its largest excursion."""
    folder = TRACES / name
    event = json.loads((folder / "about.json").read_text())["event"]
    theirs = pd.read_csv(folder / "trace.csv")
    if event["kind"] == "trip":
        action = f'trip = "{event["branch"]}"'
    else:
        action = f'vref_step = "{event["generator"]}", size = {event["size"]}'
    study = Path(scratch) / "study.toml"
    study.write_text(
        f"format = 1\n[case]\nfile = '{folder / 'case.raw'}'\ndyr = '{folder / 'case.dyr'}'\n"
        + ('[loads]\np = "current"\nq = "current"\n' if name == "load-constant-current" else "")
        + f'[[disturbance]]\nname = "event"\nduration_s = {theirs.time_s.max()}\n'
        f"events = [{{ at = {event['time']}, {action} }}]\n"
    )
    psstune.simulate(study, out=scratch, workers=1)
    ours = pd.read_csv(Path(scratch) / "event.csv")
    assert ours.time_s.max() == theirs.time_s.max()
    theirs = theirs[abs(theirs.time_s - event["time"]) > 1e-4]
    found = {}
    for column in theirs.columns.drop("time_s"):
        excursion = abs(theirs[column] - theirs[column].iloc[0]).max()
        if excursion > 1e-6 and "-" not in column:  # `simulate` writes no branch flows
            found[column] = (
                abs(np.interp(theirs.time_s, ours.time_s, ours[column]) - theirs[column]).max() / excursion
            )
    return found


if __name__ == "__main__":
    for trace in sys.argv[1:] or LIMITS:
        with tempfile.TemporaryDirectory() as place:
            scores = errors(trace, place)
        worst = max(scores, key=scores.get)
        print(f"| `{trace}` | {scores[worst]:.2%} | `{worst}` | {LIMITS[trace]:.1%} |", flush=True)
