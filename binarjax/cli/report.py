"""Write one HTML page of findings, data, estimates, checks, a forecast and a comparison of models.

The page is on the best model by AIC, unless a flag for the model or its estimation is given.
"""

import argparse
import sys
import warnings
from pathlib import Path

from binarjax.cli.compare import add_models_option, rivals_from
from binarjax.cli.data_options import add_data_options, data_from
from binarjax.cli.fit import add_fit_options, fit_from
from binarjax.cli.model_options import model_flags
from binarjax.errors import FitWarning, ParameterError
from binarjax.models.base import Model
from binarjax.report.page import check_ready, write_report
from binarjax.results import arguments
from binarjax.results.counts import Counts, as_counts
from binarjax.studies.comparison import Comparison, compare


def configure(parser: argparse.ArgumentParser) -> None:
    add_fit_options(parser)
    parser.add_argument("-o", "--output", default="report.html", metavar="F", help="the page (default report.html)")
    parser.add_argument("--steps", type=int, default=12, metavar="H", help="how far to forecast (default 12)")
    add_models_option(parser)


def run(args: argparse.Namespace) -> None:
    arguments.whole("--steps", args.steps, most=arguments.MAX_STEPS)
    check_ready(args.output)
    if Path(args.output).resolve() == Path(args.file).resolve():
        raise ParameterError(f"The report would overwrite its own data, {args.file}. Give another -o.")
    if _names_a_fit(args):
        fit = fit_from(args)
        with warnings.catch_warnings(action="ignore", category=FitWarning):  # They would be of another model.
            comparison = _compared(args, fit._counts, fit._requested.without_covariates())
    else:
        comparison = _compared(args, as_counts(data_from(args)))
        fit = comparison.best
    print(f"Wrote {write_report(fit, args.output, args.steps, None, comparison)}")


def _names_a_fit(args: argparse.Namespace) -> bool:
    """Tell whether a flag was given that `fit_from` reads and `data_from` does not."""
    fitting, reading = argparse.ArgumentParser(), argparse.ArgumentParser()
    add_fit_options(fitting)
    add_data_options(reading)
    defaults, shared = vars(fitting.parse_args(["FILE"])), vars(reading.parse_args(["FILE"]))
    return bool(model_flags(args)) or any(getattr(args, name) != defaults[name] for name in defaults.keys() - shared)


def _compared(args: argparse.Namespace, counts: Counts, *asked: Model) -> Comparison:
    rivals = list(dict.fromkeys([*rivals_from(args, counts), *asked]))
    print(f"binarjax: fitting {len(rivals)} model{'s' * (len(rivals) > 1)}; a first run compiles each", file=sys.stderr)
    return compare(counts, rivals)
