"""Count time series that move together: fast likelihood, standard errors and forecast intervals, in JAX."""

import importlib
from typing import Any

from binarjax import datasets, traced
from binarjax.errors import DataError, FitWarning, ParameterError
from binarjax.io.cache import enable_cache
from binarjax.models.base import Model
from binarjax.models.diagonal import BINAR, BNBINAR, BRCMNBINAR, INAR
from binarjax.models.multinomial import FMAR, FRCMAR
from binarjax.models.paired import BVBAR
from binarjax.models.registry import get_model
from binarjax.models.switching import BVGINAR, BVMIXINAR, BVNGINAR, BVPOINAR, RhoBVGINAR
from binarjax.models.threshold import MRCTMBINAR
from binarjax.results import outlets
from binarjax.results.fit import Fit
from binarjax.results.fitting import fit
from binarjax.results.forecast import Forecast
from binarjax.results.process import Process

__version__ = "0.1.0"

outlets.PROVIDERS.update(
    bootstrap="binarjax.studies.bootstrap:replicate",
    bootstrap_interval="binarjax.studies.bootstrap:interval",
    save="binarjax.io.saved:save",
    report="binarjax.report.page:write_report",
    plot_diagnostics="binarjax.plots.checks:diagnostics",
    plot_profile="binarjax.plots.checks:profile",
    plot_fan="binarjax.plots.forecasts:fan",
    plot_pmf="binarjax.plots.forecasts:pmf",
    plot_joint="binarjax.plots.forecasts:joint",
    plot_study="binarjax.plots.study:study",
)

_LAZY = {
    "fit_many": "studies.panel",
    "monte_carlo": "studies.monte_carlo",
    "compare": "studies.comparison",
    "backtest": "studies.backtest",
    "describe": "studies.description",
    "plot_series": "plots.series",
    "read_counts": "io.reader",
    "load": "io.saved",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'binarjax' has no attribute {name!r}")
    return getattr(importlib.import_module(f"binarjax.{_LAZY[name]}"), name)


__all__ = [
    "BINAR",
    "BNBINAR",
    "BRCMNBINAR",
    "BVBAR",
    "BVGINAR",
    "BVMIXINAR",
    "BVNGINAR",
    "BVPOINAR",
    "FMAR",
    "FRCMAR",
    "INAR",
    "MRCTMBINAR",
    "DataError",
    "Fit",
    "FitWarning",
    "Forecast",
    "Model",
    "ParameterError",
    "Process",
    "RhoBVGINAR",
    "datasets",
    "enable_cache",
    "fit",
    "get_model",
    "traced",
]
