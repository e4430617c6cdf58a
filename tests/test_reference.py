"""Values computed apart from the package, with SciPy and plain sums."""

import json
from pathlib import Path

import numpy as np
import pytest

import binarjax as bj

pytestmark = pytest.mark.filterwarnings("ignore::binarjax.FitWarning")


def entries(name):
    listed = json.loads((Path(__file__).parent / "reference" / f"{name}.json").read_text())
    labels = ["-".join(map(str, [e["model"], *e["options"].values(), e.get("data", "")[:12]])) for e in listed]
    return [pytest.param(entry, id=label) for entry, label in zip(listed, labels, strict=True)]


def model_of(entry):
    return bj.get_model(entry["model"], **entry["options"])


@pytest.mark.parametrize("entry", entries("transitions"))
def test_transitions(entry):
    previous, current, expected = (
        [case[key] for case in entry["cases"]] for key in ("previous", "current", "log_prob")
    )
    found = bj.Process(model_of(entry), entry["params"]).log_transition(previous, current)
    assert np.all(np.abs(found - expected) <= 1e-9 * np.maximum(1, np.abs(expected)))


@pytest.mark.parametrize("entry", entries("fits"))
def test_fits(entry, shared_data):
    fit = bj.fit(model_of(entry), shared_data(entry["data"], entry["columns"]))
    assert fit.converged
    assert fit.llf >= entry["llf"] - 1e-4
    if fit.llf < entry["llf"] + 1e-3:
        assert bool(fit.at_boundary) != entry["interior"]
        for name, expected in entry.get("bse", {}).items():
            assert fit.bse[name] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("entry", entries("forecasts"))
def test_forecasts(entry, shared_data):
    pmf = bj.fit(model_of(entry), shared_data(entry["data"], entry["columns"])).forecast(6).pmf()
    for row in entry["rows"]:
        found = pmf[(pmf["step"] == row["step"]) & (pmf["series"] == row["series"])].head(9)
        np.testing.assert_allclose(found["prob"], row["prob"], rtol=0, atol=1e-5)
        np.testing.assert_allclose(found["se"], row["se"], rtol=0.01)


@pytest.mark.parametrize(
    ("model", "llf", "digits"),
    [
        (bj.BRCMNBINAR(), -2067.63, 2),
        (bj.BRCMNBINAR(l=None), -2054.4, 1),
        (bj.BNBINAR(), -2173.02, 2),
        (bj.BINAR(), -2185.6, 1),
    ],
    ids=repr,
)
def test_flight_likelihoods(model, llf, digits, flights):
    assert round(bj.fit(model, flights).llf, digits) == llf


def test_flight_data_and_estimates(flight_fit):
    counts = bj.datasets.load("flight_cancellations")
    assert counts.shape == (365, 3)
    assert counts.mean().round(2).tolist() == [8.87, 5.10, 8.64]
    assert counts.max().tolist() == [177, 159, 136]
    assert flight_fit.params.round(3).tolist() == [1.318, 1.708, 6.241, 5.663, 3.963]
