"""Models by name."""

import inspect
from typing import Any

from binarjax.errors import ParameterError
from binarjax.models.base import Model
from binarjax.models.diagonal import BINAR, BNBINAR, BRCMNBINAR, INAR
from binarjax.models.multinomial import FMAR, FRCMAR
from binarjax.models.paired import BVBAR
from binarjax.models.switching import BVGINAR, BVMIXINAR, BVNGINAR, BVPOINAR, RhoBVGINAR
from binarjax.models.threshold import MRCTMBINAR

_FAMILIES: tuple[tuple[type[Model], ...], ...] = (
    (BRCMNBINAR, BNBINAR, BINAR, INAR),
    (RhoBVGINAR, BVNGINAR, BVGINAR, BVPOINAR, BVMIXINAR),
    (FRCMAR, FMAR, BVBAR),
    (MRCTMBINAR,),
)
MODELS = {kind.name: kind for family in _FAMILIES for kind in family}


def get_model(name: str, **options: Any) -> Model:
    """Build a model from its name.

    Parameters
    ----------
    name : str
        Such as ``"brcmnbinar"``, in any letter case.
    **options
        The arguments of the model's constructor.

    Returns
    -------
    Model

    Raises
    ------
    ParameterError
        If the name or an option is unknown, or a needed option is absent.
    """
    kind = MODELS.get(name.lower()) if isinstance(name, str) else None
    if kind is None:
        raise ParameterError(f"Unknown model {name!r}; choose from {', '.join(MODELS)}.")
    accepted = inspect.signature(kind).parameters
    for option in options.keys() - accepted.keys():
        raise ParameterError(f"{kind.name} has no option {option!r}; it takes {', '.join(accepted) or 'none'}.")
    for option, declared in accepted.items():
        if declared.default is declared.empty and option not in options:
            raise ParameterError(f"{kind.name} needs the option {option!r}.")
    return kind(**options)


def as_model(model: Model | str) -> Model:
    """Accept a model or its name."""
    if isinstance(model, type) and issubclass(model, Model):
        raise ParameterError(f"Pass a model, not its class: {model.__name__}() rather than {model.__name__}.")
    return model if isinstance(model, Model) else get_model(model)
