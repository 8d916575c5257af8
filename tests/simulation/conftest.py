import pytest

from cafetal.kernels.launch import Kernel
from tests.simulation.in_memory import states_in_memory


@pytest.fixture(autouse=True, scope="module")
def in_memory(request):
    if request.config.getoption("--in-memory"):
        with states_in_memory():
            yield True
    else:
        yield False


@pytest.fixture
def launched(monkeypatch):
    """The systems of the kernels that run."""
    systems, run = [], Kernel.run
    monkeypatch.setattr(Kernel, "run", lambda self, *rest: (systems.append(self.system), run(self, *rest)))
    return systems
