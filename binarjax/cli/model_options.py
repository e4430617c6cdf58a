"""The flags that choose a model."""

import argparse
from typing import Any

from binarjax.models.base import Model
from binarjax.models.registry import MODELS, get_model

_OPTIONS = ("innovation", "l")


def add_model_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags that `model_from` reads."""
    # An option that is not given stays absent, so that each model keeps its own default.
    group = parser.add_argument_group("model", argument_default=argparse.SUPPRESS)
    group.add_argument("--model", metavar="NAME", help=f"{', '.join(MODELS)} (default: brcmnbinar)")
    group.add_argument("--innovation", metavar="I", help="negbin (default) or poisson")
    group.add_argument(
        "--l", type=_l, metavar="L", help="the tail parameter: a number above 1 (default 5), or 'estimate'"
    )


def model_from(args: argparse.Namespace) -> Model:
    """Build the model that the flags name."""
    options: dict[str, Any] = {name: getattr(args, name) for name in _OPTIONS if name in args}
    return get_model(getattr(args, "model", "brcmnbinar"), **options)


def _l(text: str) -> float | None:
    try:
        return None if text == "estimate" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor 'estimate'") from None
