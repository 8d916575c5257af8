"""Bayesian fits: from priors and the likelihood to draws from the posterior."""
