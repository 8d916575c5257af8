import pytest

from tests.simulation.in_memory import states_in_memory


@pytest.fixture(autouse=True, scope="module")
def in_memory(request):
    if request.config.getoption("--in-memory"):
        with states_in_memory():
            yield True
    else:
        yield False
