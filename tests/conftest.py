import os
from pathlib import Path

from hypothesis import HealthCheck, settings

# Compiled kernels are shared by all tests and their subprocesses, and kept out of the user's own cache.
os.environ.setdefault("CAFETAL_CACHE", str(Path(__file__).parent.parent / ".pytest_cache" / "kernels"))

settings.register_profile(
    "quick", max_examples=25, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption(
        "--in-memory", action="store_true", help="in tests/simulation, keep all states in memory"
    )
