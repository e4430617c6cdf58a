"""Run the named sections, or all of them."""

import importlib
import sys

from benchmarks.common import hardware

SECTIONS = ("single", "families", "batch", "forecast", "decisions", "reading")

if __name__ == "__main__":
    chosen = sys.argv[1:] or SECTIONS
    if not set(chosen) <= set(SECTIONS):
        sys.exit(f"The sections are {', '.join(SECTIONS)}.")
    print(hardware())
    for name in chosen:
        section = importlib.import_module(f"benchmarks.{name}")
        print(f"\n== {name}: {section.__doc__}", flush=True)
        section.run()
