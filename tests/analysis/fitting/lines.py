"""A straight line with synthetic readings, for which likelihoods and posteriors are known exactly."""

import numpy as np
import pandas as pd

DAYS = np.arange(1.0, 9)
LINE = {
    "parameters": {"a": 1, "b": 1, "s": {"default": 1, "above": 0}},
    "states": {"x": {"initial": "a", "rate": "b"}},
    "observe": {"y": {"mean": "x", "sd": "s"}},
}


def lines(a, b, s, random, days=DAYS):
    """A plot for each element of a, b and s."""
    a, b, s = (each[:, None] for each in np.broadcast_arrays(*map(np.atleast_1d, (a, b, s))))
    y = random.normal(a + b * days, s)
    plots = np.repeat([f"p{index}" for index in range(len(y))], len(days))
    return pd.DataFrame({"plot": plots, "day": np.tile(days, len(y)), "y": y.ravel()})


def design(data):
    """Columns for each plot's own a, and then for a shared b."""
    return np.column_stack([*(data["plot"] == each for each in data["plot"].unique()), data["day"]]).astype(
        float
    )
