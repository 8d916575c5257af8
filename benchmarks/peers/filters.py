"""Two models for pypomp's particle filter, in its own single precision and with its quick approximate
draws."""

import numpy as np


def _filter(readings, step, states, rinit, rproc, dmeas, particles, runs):
    """Gives a function that filters, and gives the runs' log-likelihoods. `H` is emptied at each reading."""
    import jax
    import pypomp

    jax.config.update("jax_enable_x64", False)
    model = pypomp.Pomp(
        ys=readings.set_index("time").astype(float),
        theta=pypomp.PompParameters({"unused": 1.0}),
        statenames=states,
        t0=0.0,
        rinit=rinit,
        rproc=rproc,
        dmeas=dmeas,
        nstep=round(np.diff(readings.time)[0] / step),
        accumvars=("H",),
    )

    def run():
        model.pfilter(J=particles, reps=runs, key=jax.random.key(1))
        return np.ravel(model.results_history[-1].logLiks)

    return run


def measles(readings, particles, runs):
    import jax
    import jax.numpy as jnp
    from pypomp.random import fast_binomial

    def rinit(theta_, key, covars, t0):
        return {"S": 22000.0, "I": 10.0, "H": 0.0}

    def rproc(X_, theta_, key, covars, t, dt):
        first, second = jax.random.split(key)
        caught = fast_binomial(first, X_["S"], -jnp.expm1(-0.55 / 38000 * X_["I"] * dt))
        recovered = fast_binomial(second, X_["I"], -jnp.expm1(-0.28 * dt))
        return {"S": X_["S"] - caught, "I": X_["I"] + caught - recovered, "H": X_["H"] + recovered}

    def dmeas(Y_, X_, theta_, covars, t):
        return jax.scipy.stats.nbinom.logpmf(Y_["y"], 10, 10 / (10.1 + 0.06 * X_["H"]))

    return _filter(readings, 1, ["S", "I", "H"], rinit, rproc, dmeas, particles, runs)


def cholera(readings, particles, runs):
    import jax
    import jax.numpy as jnp

    def rinit(theta_, key, covars, t0):
        return {"I": 0.01, "R1": 0.1, "R2": 0.1, "R3": 0.1, "H": 0.0}

    def rproc(X_, theta_, key, covars, t, dt):
        I, R1, R2, R3 = (X_[name] for name in ("I", "R1", "R2", "R3"))
        S, season = 1 - I - R1 - R2 - R3, 1 + 0.3 * jnp.cos(2 * np.pi / 12 * t)
        noise = 0.15 * S * I * jnp.sqrt(dt) * jax.random.normal(key)
        return {
            "I": I + ((2.4 * season * I + 0.001) * S - 1.5 * I) * dt + noise,
            "R1": R1 + (1.5 * I - 0.3 * R1) * dt,
            "R2": R2 + 0.3 * (R1 - R2) * dt,
            "R3": R3 + 0.3 * (R2 - R3) * dt,
            "H": X_["H"] + 1e4 * I * dt,
        }

    def dmeas(Y_, X_, theta_, covars, t):
        return jax.scipy.stats.norm.logpdf(Y_["y"], X_["H"], 0.2 * X_["H"] + 1)

    return _filter(readings, 0.05, ["I", "R1", "R2", "R3", "H"], rinit, rproc, dmeas, particles, runs)
