"""Run the command line as ``python -m binarjax``."""

from binarjax.cli.main import launch

if __name__ == "__main__":
    launch()
