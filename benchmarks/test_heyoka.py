"""Adaptive steps against heyoka's Taylor series in batch mode, at matched error."""

import pytest

from benchmarks.matching import JUDGED, cafetal_runner, heyoka_runner
from benchmarks.peers import taylor
from benchmarks.race import CAFETAL, Target, race, size
from benchmarks.sweeps import FIELD_MODELS, SIR

pytestmark = [pytest.mark.solvers, pytest.mark.usefixtures("single_core")]


def against_heyoka(benchmark, sweep, limit, target):
    parameters = sweep.parameters(sweep.run(size(2**17, JUDGED), method="adaptive", tolerance=limit))
    exact = taylor.in_long_doubles(sweep)(parameters[:, :JUDGED])
    runners = {
        CAFETAL: cafetal_runner(sweep, exact, limit),
        "heyoka": heyoka_runner(sweep, parameters, exact, limit),
    }
    title = f"{sweep.title}, {sweep.judged}_final to {limit:.0e}".replace("e-0", "e-")
    race(benchmark, title, runners, [target], warm=False)


@pytest.mark.parametrize(("limit", "least"), size([(1e-6, 5), (1e-10, 4), (1e-13, 1)], [(1e-6, 6)]))
@pytest.mark.parametrize("draws", size(list(SIR), ["escenario_3"]))
def test_sir_against_heyoka(benchmark, draws, limit, least):
    against_heyoka(benchmark, SIR[draws], limit, Target(CAFETAL, "heyoka", least))


@pytest.mark.parametrize("name", size(list(FIELD_MODELS), ["seasonal"]))
def test_field_models(benchmark, name):
    against_heyoka(benchmark, FIELD_MODELS[name], 1e-6, Target(CAFETAL, "heyoka", 1))
    benchmark.extra_info["group"] = {"title": "field models", "size": len(FIELD_MODELS), "least": 3.5}
