"""Random steps in NumPy and in diffrax."""

import numpy as np


def numpy_leaps(members, end, step, susceptible, infected, alpha, beta):
    """Euler-multinomial SIR, drawing for all members at once."""
    random, recovering = np.random.default_rng(1), -np.expm1(-alpha * step)
    S, I = np.full(members, susceptible), np.full(members, infected)
    for _ in range(round(end / step)):
        new = random.binomial(S, -np.expm1(-beta * step * I))
        S, I = S - new, I + new - random.binomial(I, recovering)
    return S


def diffrax_predators(members, end, step):
    """Euler's method in doubles, with the quickest of diffrax's Brownian paths, which fixed steps allow."""
    import diffrax
    import jax
    import jax.numpy as jnp
    import lineax

    jax.config.update("jax_enable_x64", True)

    def rates(t, y, _):
        return y * jnp.stack([0.6 - 0.2 * y[0] - 0.3 * y[1], 0.2 * y[0] - 0.2])

    @jax.jit
    def solve(key):
        """All members as one system, which is quicker than `vmap`."""
        path = diffrax.UnsafeBrownianPath((2, members), key)
        noise = diffrax.ControlTerm(lambda t, y, _: lineax.DiagonalLinearOperator(0.1 * y), path)
        terms, first = diffrax.MultiTerm(diffrax.ODETerm(rates), noise), jnp.ones((2, members))
        solution = diffrax.diffeqsolve(
            terms, diffrax.Euler(), 0, end, step, first, adjoint=diffrax.ForwardMode()
        )
        return solution.ys[-1, 0]

    return lambda: np.asarray(solve(jax.random.key(1)))
