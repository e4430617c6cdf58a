"""Count time series that move together: fast likelihood, standard errors and forecast intervals, in JAX."""

from binarjax import datasets, traced
from binarjax.errors import DataError, FitWarning, ParameterError
from binarjax.io.cache import enable_cache
from binarjax.models.base import Model
from binarjax.models.diagonal import BINAR, BNBINAR, BRCMNBINAR, INAR
from binarjax.models.registry import get_model
from binarjax.results.fit import Fit
from binarjax.results.fitting import fit
from binarjax.results.forecast import Forecast
from binarjax.results.process import Process

__version__ = "0.1.0"

__all__ = [
    "BINAR",
    "BNBINAR",
    "BRCMNBINAR",
    "INAR",
    "DataError",
    "Fit",
    "FitWarning",
    "Forecast",
    "Model",
    "ParameterError",
    "Process",
    "datasets",
    "enable_cache",
    "fit",
    "get_model",
    "traced",
]
