"""The diagonal models' transition probabilities from SciPy and loops, sharing no code with the package."""

import itertools

import numpy as np
from scipy import special, stats


def thinning(model, params, suffix, y, k):
    if model.name == "brcmnbinar":
        m, l = params[f"m{suffix}"], model.l or params["l"]
        return stats.betanbinom.logpmf(k, y + 1, l + 1, m) if m else np.where(k == 0, 0.0, -np.inf)
    alpha = params[f"alpha{suffix}"]
    return (
        stats.nbinom.logpmf(k, y + 1, 1 / (1 + alpha)) if model.name == "bnbinar" else stats.binom.logpmf(k, y, alpha)
    )


def negbin(k, mean, beta):
    return stats.nbinom.logpmf(k, 1 / beta, 1 / (1 + beta * mean)) if beta else stats.poisson.logpmf(k, mean)


def innovation(params, a, b):
    mu1, mu2 = params["mu1"], params["mu2"]
    if "beta" in params:
        return negbin(a + b, mu1 + mu2, params["beta"]) + stats.binom.logpmf(a, a + b, mu1 / (mu1 + mu2))
    phi, w = params["phi"], np.arange(min(a.max(), b.max()) + 1)[:, None, None]
    terms = (
        stats.poisson.logpmf(w, phi) + stats.poisson.logpmf(a - w, mu1 - phi) + stats.poisson.logpmf(b - w, mu2 - phi)
    )
    return special.logsumexp(terms, axis=0)


def log_transition(model, params, y, x):
    a = np.arange(x[0] + 1)
    if model.dim == 1:
        terms = thinning(model, params, "", y[0], x[0] - a) + negbin(a, params["mu"], params.get("beta", 0))
        return special.logsumexp(terms)
    a, b = a[:, None], np.arange(x[1] + 1)[None, :]
    thinned = thinning(model, params, 1, y[0], x[0] - a) + thinning(model, params, 2, y[1], x[1] - b)
    return special.logsumexp(thinned + innovation(params, a, b))


def loglike(model, params, data):
    data = np.asarray(data, float)
    pairs = [(y, x) for y, x in itertools.pairwise(data) if not np.isnan([y, x]).any()]
    return sum(log_transition(model, params, y.astype(int), x.astype(int)) for y, x in pairs)
