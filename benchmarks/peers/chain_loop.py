"""The paper's Euler chain, one member at a time. Gives the peak outflow and the storage at the end."""

import numba
import numpy as np


@numba.njit
def scalar_numba(k, delay, cohort, h, steps):
    top, stored = np.zeros(len(delay)), np.empty(len(delay))
    r = np.empty(k)
    for member in range(len(delay)):
        r[:] = 0.0
        r[0] = cohort * k / delay[member]
        passing = h * k / delay[member]
        for _ in range(steps):
            upstream = 0.0
            for stage in range(k):
                old = r[stage]
                r[stage] = old + passing * (upstream - old)
                upstream = old
            top[member] = max(top[member], r[k - 1])
        stored[member] = r.sum() * delay[member] / k
    return top, stored
