"""Where a result hands itself to a higher layer: to be plotted, reported, saved or resampled.

Results import none of those layers. The package's root names a provider for each outlet, and it is loaded on first use.
"""

import pkgutil
from typing import Any

PROVIDERS: dict[str, str] = {}


def call(outlet: str, *args: Any) -> Any:
    """Run the provider of an outlet."""
    return pkgutil.resolve_name(PROVIDERS[outlet])(*args)
