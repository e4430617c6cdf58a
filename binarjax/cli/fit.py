"""Estimate a model, and print the estimates with their standard errors."""

import argparse
from typing import Any

from binarjax.cli.data_options import add_data_options, data_from
from binarjax.cli.model_options import add_model_options, model_from
from binarjax.cli.output import print_json
from binarjax.results.fit import Fit
from binarjax.results.fitting import fit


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
    group = parser.add_argument_group("estimation")
    group.add_argument(
        "--method", metavar="M", help="cml (default), or yw, cls, wcls or two-step where the model has it"
    )
    group.add_argument("--cov-type", metavar="C", help="observed (default), expected or sandwich")


def fit_from(args: argparse.Namespace) -> Fit:
    """Fit the model that the flags name to their file."""
    data = data_from(args)
    return fit(model_from(args, data), data, args.method or "cml", cov_type=args.cov_type or "observed")


def fit_record(result: Fit) -> dict[str, Any]:
    """Return what ``--json`` says of a fit."""
    members = (
        "method",
        "params",
        "bse",
        "llf",
        "aic",
        "bic",
        "nobs",
        "n_transitions",
        "converged",
        "at_boundary",
        "notes",
    )
    head = {"model": result.model.name, "options": result.model.options(), "series": result._counts.names}
    return head | {name: getattr(result, name) for name in members}
