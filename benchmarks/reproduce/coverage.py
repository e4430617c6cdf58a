"""How often 95% intervals hold the truth, in scenario A1."""

import pandas as pd

import binarjax as bj
from benchmarks.reproduce.scenarios import FAN_WANG, seed_of

LENGTHS = (100, 500)
# Forecasts start from one state, near the medians, so that the true probabilities are the same for every series.
GIVEN = (3, 8)
STEPS = (1, 3)
COUNTS = (0, 5)
# The probabilities of small counts owe nothing to the far tail, so a small grid serves.
TOL = 1e-4


def run(reps=None):
    """The coverage of 95% intervals in scenario A1."""
    reps = reps or 1000
    print(pd.DataFrame({n: coverage(FAN_WANG["A1"], n, reps) for n in LENGTHS}).to_string(float_format="%.3f"))


def coverage(process, n, reps):
    """Return the share of all replications whose interval holds the truth. Having no interval is a miss."""
    fits = bj.fit_many(process.model, process.simulate(n, seed_of("coverage", n), paths=reps))
    truth = _probabilities(process.forecast(max(STEPS), GIVEN))["prob"]
    hits = []
    for key in fits.status[fits.status.isin(["ok", "boundary"])].index:
        fit = fits[key]
        limits = pd.concat([fit.conf_int(), _probabilities(fit.forecast(max(STEPS), GIVEN, tol=TOL))])
        hits.append(pd.concat([process.params, truth]).between(limits["lower"], limits["upper"]))
    shares = {"share on a bound": (fits.status == "boundary").mean(), "share failed": 1 - len(hits) / reps}
    return pd.concat([pd.DataFrame(hits).sum() / reps, pd.Series(shares)])


def _probabilities(forecast):
    pmf = forecast.pmf()
    pmf = pmf[pmf["step"].isin(STEPS) & pmf["count"].isin(COUNTS)]
    labels = zip(pmf["series"], pmf["count"], pmf["step"], strict=True)
    return pmf.set_axis([f"P({series} = {count}) at step {step}" for series, count, step in labels])
