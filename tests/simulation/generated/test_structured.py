"""Each method on mixes of structure and chance. CAFETAL_STRUCTURED_MIXES asks for more of them."""

import os

import numpy as np
import pytest

import cafetal
from tests.simulation.generated.structured import StructuredMix

#: The bias of steps of 0.004 at rates under 2, as a fraction of a count.
FIRST_ORDER = 0.005


@pytest.mark.slow
@pytest.mark.filterwarnings("error::cafetal.ResultWarning")
@pytest.mark.parametrize("seed", range(int(os.environ.get("CAFETAL_STRUCTURED_MIXES", 6))))
def test_the_means_are_those_of_the_matrix_exponential(seed):
    mix = StructuredMix(seed)
    ds = cafetal.run(mix.study())
    for name, right in mix.reference().items():
        found, allowed = ds[name], 1e-6 * (abs(right) + 1)
        if "member" in found.dims:
            errors = np.maximum(found.std("member").values, 0.1) / np.sqrt(ds.sizes["member"])
            found, allowed = (
                found.mean("member"),
                5 * errors + FIRST_ORDER * abs(right) * (mix.method != "gillespie"),
            )
        np.testing.assert_array_less(abs(found.values - right), allowed, err_msg=name)
