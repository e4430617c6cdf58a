"""The errors and warnings of the package."""


class DataError(ValueError):
    """The counts, or the file that holds them, cannot be used. The message names the cause."""


class ParameterError(ValueError):
    """A parameter, model option or argument is unknown or out of range."""


class FitWarning(UserWarning):
    """A result needs care: it did not converge, lies on a bound, is not identified or lost probability mass."""
