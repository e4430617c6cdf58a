"""Estimate a model, and print the estimates with their standard errors."""

import argparse
from pathlib import Path
from typing import Any

import pandas as pd

from binarjax.cli.data_options import add_data_options, data_and_exog_from, future_exog_from
from binarjax.cli.model_options import add_model_options, model_flags, model_from, widths_from
from binarjax.cli.output import print_json
from binarjax.errors import DataError, ParameterError
from binarjax.io import saved
from binarjax.results.fit import Fit
from binarjax.results.fitting import fit

_ESTIMATION = ("method", "cov_type", "season", "harmonics", "trend")
_RECORDED = ("params", "bse", "llf", "aic", "bic", "nobs", "n_transitions", "converged", "at_boundary", "notes")


def configure(parser: argparse.ArgumentParser) -> None:
    add_fit_options(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> None:
    result = fit_from(args)
    if args.json:
        print_json(fit_record(result))
    else:
        print(result.summary())


def add_fit_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags that `fit_from` reads."""
    add_data_options(parser)
    add_model_options(parser)
    add = parser.add_argument_group("estimation").add_argument
    add("--method", metavar="M", help="cml (default), or yw, cls, wcls or two-step where the model has it")
    add("--cov-type", metavar="C", help="observed (default), expected or sandwich")
    add("--exog", metavar="A,B", help="columns of the file to use as covariates")
    add("--season", type=float, metavar="S", help="the number of rows in a seasonal cycle, such as 12")
    add("--harmonics", type=int, metavar="K", help="how many sine and cosine pairs the season has (default 1)")
    add("--trend", action="store_const", const=True, help="add a log-linear trend")
    add("--save", metavar="F", help="write the fit to this file, which can then stand in for FILE")


def add_future_option(parser: argparse.ArgumentParser) -> None:
    """Add the flag that `future_from` reads."""
    parser.add_argument(
        "--future", metavar="F", help="a file of the covariates' next values (default: FILE's rows after the counts)"
    )


def fit_from(args: argparse.Namespace) -> Fit:
    """Fit the model that the flags name to their file, or load the fit that the file holds."""
    if args.save and Path(args.save).exists() and Path(args.file).exists() and Path(args.save).samefile(args.file):
        raise ParameterError(f"--save would overwrite the input, {args.file}. Give it another name.")
    options = {name: getattr(args, name) for name in _ESTIMATION if getattr(args, name) is not None}
    args.later_exog = None
    if saved.looks_saved(args.file):
        for flag in [*model_flags(args), *options, *(name for name in ("columns", "exog") if getattr(args, name))]:
            raise ParameterError(f"{args.file} is a saved fit, so --{flag.replace('_', '-')} cannot change it.")
        result = saved.load(args.file)
    else:
        data, exog = data_and_exog_from(args, args.exog.split(",") if args.exog else (), widths_from(args))
        if exog is not None:
            # Rows that have covariates and no counts are the future, not a gap.
            end = len(data) - int(data.notna().any(axis=1).to_numpy()[::-1].argmax())
            data, exog, args.later_exog = data.iloc[:end], exog.iloc[:end], exog.iloc[end:]
        result = fit(model_from(args, data), data, exog=exog, **options)
    if args.save:
        result.save(args.save)
    return result


def future_from(args: argparse.Namespace, result: Fit, steps: int) -> pd.DataFrame | None:
    """Return the covariates that a forecast of `steps` needs, if it needs any."""
    names = result._counts.design.exog
    if not names and args.future:
        raise ParameterError("--future gives covariates, but the fit has none. Name them with --exog.")
    if not names:
        return None
    future = future_exog_from(args, args.future, names) if args.future else args.later_exog
    if future is None or len(future) < steps:
        raise DataError(
            f"The forecast needs {steps} future rows of {', '.join(names)}, and has {0 if future is None else len(future)}. "
            "Give them in a file with --future, or in rows of FILE after the last counts."
        )
    return future if isinstance(future.index, pd.DatetimeIndex) else future.iloc[:steps]


def fit_record(result: Fit) -> dict[str, Any]:
    """Return what ``--json`` says of a fit."""
    head = {"model": result.model.name, "options": result.model.options(), "series": result._counts.names}
    return head | {name: getattr(result, name) for name in ("method", *_RECORDED)}
