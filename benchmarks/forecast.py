"""Twelve steps ahead, with intervals."""

import jax
import jax.numpy as jnp
import numpy as np

import binarjax as bj
from benchmarks.common import A1, in_new_process, side_by_side

STEPS, M = 12, 40

FLIGHTS = """
import binarjax as bj
from benchmarks.common import seconds
fit = bj.fit("brcmnbinar", bj.datasets.load("flight_cancellations")[["EWR", "LGA"]])
call = lambda: fit.forecast(12).{}
result = dict(first=seconds(call), warm=seconds(call))
"""


@jax.jit
@jax.jacfwd
def dense_slopes(values, row):
    """The paper's route, at its cheapest: one power of P_M by repeated squaring, for the last step alone."""
    matrix = bj.traced.transition_matrix(A1.model, A1.model.named(values), M)
    law = jnp.linalg.matrix_power(matrix, STEPS)[row].reshape(M + 1, M + 1)
    return jnp.concatenate([law.sum(1), law.sum(0)])


def dense_errors(fit, given):
    with jax.enable_x64(True):
        slopes = np.asarray(dense_slopes(fit.params.to_numpy(), given[0] * (M + 1) + given[1]))
    return np.sqrt(np.einsum("ij,jk,ik->i", slopes, fit.cov_params(), slopes))


def run():
    fit, given = bj.fit(A1.model, A1.simulate(336, seed=0)), (6, 10)
    # The dense route frees gigabytes after it returns, and the pause keeps that out of the next call's time.
    ours, dense = side_by_side(lambda: fit.forecast(STEPS, given).pmf(), lambda: dense_errors(fit, given), pause=0.2)
    print(f"A1, marginal: binarjax {1000 * ours:.1f} ms, dense powers {dense:.2f} s, ratio {dense / ours:.0f}")
    for label, call in (("marginal", "pmf()"), ("joint event", "probability(lambda a, b: a + b >= 50)")):
        found = in_new_process(FLIGHTS.format(call))
        print(f"flights, {label}: " + "first {first:.2f} s, warm {warm:.3f} s, peak {peak_gb:.2f} GB".format(**found))
