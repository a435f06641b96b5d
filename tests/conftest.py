import os

import pytest
from hypothesis import HealthCheck, settings

from psstune.running.blas import one_blas_thread

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=150,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _plain_surroundings(tmp_path_factory):
    """One cache for the whole test run, never the user's, and none of the user's terminal settings."""
    for name in ("COLUMNS", "FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE", "PYTHONWARNINGS"):
        os.environ.pop(name, None)
    os.environ["LOKY_MAX_CPU_COUNT"] = (
        "1"  # the test processes fill the cores; a test can still ask for workers
    )
    base = tmp_path_factory.getbasetemp()
    os.environ["PSSTUNE_CACHE"] = str(
        (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"
    )


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    """As in the product. The test processes would otherwise fight over the cores."""
    with one_blas_thread():
        yield


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
