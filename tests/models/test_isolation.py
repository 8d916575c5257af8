"""Nothing about an earlier model, or one on another thread, reaches a result."""

import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import cafetal
from cafetal.ir.nodes import node, number

START = {"child": 10, "old": 3000}


def halved(labels):
    model = {
        "dimensions": {"age": labels},
        "states": {"u": {"dims": ["age"], "initial": [START[each] for each in labels], "next": "u / 2"}},
        "terms": {"old": "u['old']"},
    }
    return cafetal.run(
        {"model": model, "time": {"end": 1}, "output": {"summaries": ["old_final", "u_final"]}}
    )


def test_two_models_that_differ_only_in_the_order_of_their_labels():
    for labels in (["child", "old"], ["old", "child"]):
        result = halved(labels)
        assert (result.old_final, result.u_final.sel(age="old")) == (1500, 1500)


def test_threads_that_build_one_expression_get_one_node():
    def build(_):
        return [node("+", number(0.123 + each), number(1e9)) for each in range(3000)]

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            first, *others = pool.map(build, range(4))
    finally:
        sys.setswitchinterval(interval)
    assert all(a is b for other in others for a, b in zip(first, other, strict=True))


def test_a_bare_number_is_a_states_initial_value():
    model = {"states": {"n": 10}, "flows": {"die": {"from": "n", "rate": "0.1 * n"}}}
    assert cafetal.run({"model": model, "time": {"end": 10}}).n_final == pytest.approx(3.678794)
