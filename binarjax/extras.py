"""Importing optional packages."""

import importlib
from types import ModuleType


class MissingExtraError(ImportError):
    """An optional package is not installed. The message gives the command that installs it."""


def require(module: str, extra: str) -> ModuleType:
    """Import a module that comes with one of the package's extras."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs {module.partition('.')[0]}, which comes with the extra '{extra}'. "
            f'Install it with: pip install "binarjax[{extra}]" (or, in a clone, pip install ".[{extra}]")'
        ) from error
