import contextvars
import threading

import numpy as np
import pytest

import cafetal
from cafetal.api.planning import make_plan
from cafetal.api.sources import find_study
from cafetal.kernels.signals import STOP, Stopped
from tests.helpers import assert_same_values, one_state

#: Members of these take unlike steps and routes: some are stiff, some slide, some have short lags.
MIXED = {
    "states": {
        "x": {"initial": 1, "rate": "speed * (cos(t) - x)"},
        "u": {"initial": 0, "rate": "1 + x - push * (u > 2) - 0.1 * max(u(t - lag), 1)"},
    },
    "terms": {"bell": "exp(-((u - 1) ** 2) * 50)"},
    "parameters": {"speed": 1, "push": 1, "lag": 1},
    "time": {"end": 20},
}


@pytest.mark.parametrize("solver", [pytest.param({}, marks=pytest.mark.slow), {"method": "rk4"}])
def test_a_member_alone_has_the_same_bits_as_among_others(solver):
    fastest = 30 if solver else 1e5
    draws = {
        "speed": {"loguniform": [0.1, fastest]},
        "push": {"uniform": [0, 4]},
        "lag": {"loguniform": [0.003, 5]},
    }
    output = {"summaries": ["u_max", "u_tmax", "bell_mean", "x_time_above"], "thresholds": {"x": 0.2}}
    study = {
        "model": MIXED,
        "members": 40,
        "seed": 1,
        "parameters": draws,
        "solver": {**solver, "check": False},
    }
    study["output"] = {**output, "trajectories": ["u", "bell"]}
    together = cafetal.run(study)
    assert (together.status == 0).all()
    assert_same_values(together, cafetal.run({**study, "batch_size": 1}))


def test_another_thread_can_stop_a_kernel():
    """Left alone, this would take hours."""
    study = {
        "model": one_state("cos(t)"),
        "time": {"end": 1e11, "save_at": []},
        "solver": {"max_steps": 10**12},
    }
    plan, flag, context = make_plan(find_study(study)), np.zeros(1, np.int64), contextvars.copy_context()
    context.run(STOP.set, flag)
    threading.Timer(3, flag.fill, [1]).start()
    with pytest.raises(Stopped):
        context.run(plan.analysis.solve, plan.population.values(0, 1), np.ones(1, bool))
