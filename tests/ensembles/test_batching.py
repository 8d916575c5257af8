"""How members are cut into batches when the study does not say."""

import pytest

from cafetal.api.planning import make_plan
from cafetal.api.sources import find_study


def many_plots(plots, **more):
    state = {"dims": ["plot"], "initial": 1, "rate": "r * u * (1 - u / 1000)"}
    model = {"dimensions": {"plot": plots}, "parameters": {"r": 0.1}, "states": {"u": state}}
    study = {"model": model, "members": 200, "seed": 1, "parameters": {"r": {"uniform": [0.05, 0.15]}}}
    return make_plan(find_study(study | {"output": {"summaries": ["u_final"]}} | more))


@pytest.mark.parametrize("plots", [1500, 3000, 10_000])
def test_batches_of_a_costly_model_leave_no_lane_empty(plots):
    plan = many_plots(plots)
    assert plan.batches > 1 and plan.batch_size % 8 == 0


def test_memory_and_the_study_still_have_the_last_word():
    assert many_plots(10_000, batch_size=3).batch_size == 3
    heavy = many_plots(10_000, output={"trajectories": ["u"]}, time={"end": 99, "save_every": 1})
    assert heavy.batch_size * 10_000 * 100 * 8 <= 2**25
