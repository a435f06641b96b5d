"""Measures psstune beside its baselines, and prints the tables of docs/performance.md and docs/papers.md.

    python benchmarks/run.py [SECTION ...]

Without a section it runs all of them, which takes hours on two cores. Run nothing else meanwhile.
"""

import os
import platform
import sys
import tempfile
from pathlib import Path

import cost
import papers
import planning
import restraint
import scale
import search
import time_domain

import commands
import records

SECTIONS = {
    "commands": commands.every_command,
    "faults": time_domain.faults,
    "population": time_domain.population,
    "itae": time_domain.itae,
    "candidate": cost.candidate,
    "goal": search.to_goal,
    "quality": search.quality,
    "printed": search.against_printed,
    "outages": search.all_outages,
    "weak-modes": planning.weak_modes,
    "screening": planning.screening,
    "large-screening": planning.large_screening,
    "one-unit": planning.one_unit,
    "least-gain": restraint.least_gain,
    "australia": restraint.australia,
    "first-studies": restraint.first_studies,
    "large-first-studies": restraint.large_first_studies,
    "tenfold": scale.tenfold,
    "records": records.million_rows,
    "ringdown": records.ringdown_ranges,
    "papers": papers.studies,
}

if __name__ == "__main__":
    chosen = sys.argv[1:] or list(SECTIONS)
    if unknown := set(chosen) - set(SECTIONS):
        sys.exit(f"Unknown section {', '.join(unknown)}; choose from {', '.join(SECTIONS)}.")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["PSSTUNE_CACHE"] = str(Path(scratch, "cache"))
        for name in chosen:
            print(f"\n## {name}\n", flush=True)
            Path(scratch, name).mkdir()
            SECTIONS[name](Path(scratch, name))
