import pytest

from benchmarks.race import one_core


@pytest.fixture
def single_core():
    with one_core():
        yield
