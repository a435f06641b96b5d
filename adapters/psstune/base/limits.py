"""Sizes past which input is refused at once. docs/limits.md states them."""

CASE_FILE_BYTES = 200_000_000
STUDY_FILE_BYTES = 5_000_000  # settings files too
STATES = 10_000
SCENARIOS = 1_000
POPULATION = 100_000
SIMULATED_SECONDS = 600
SIMULATION_STEPS = 1_000_000
RUNS = 10_000
WORKERS = 1_024
