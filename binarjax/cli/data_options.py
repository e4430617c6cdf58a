"""The flags that say how to read a file of counts."""

import argparse

import pandas as pd

from binarjax.io.reader import read_counts, read_panel


def add_data_options(parser: argparse.ArgumentParser) -> None:
    """Add the file and the flags that `data_from` reads."""
    parser.add_argument("file", metavar="FILE", help="a CSV file with a column for each series")
    group = parser.add_argument_group("reading the file")
    group.add_argument("--columns", metavar="A,B", help="the series to use, by name")
    group.add_argument("--time", metavar="COLUMN", help="the column of dates")


def data_from(args: argparse.Namespace) -> pd.DataFrame:
    """Read the counts that the flags name."""
    return read_counts(args.file, args.columns.split(",") if args.columns else None)


def panel_from(args: argparse.Namespace) -> pd.DataFrame:
    """Read the long table that `args.by` splits. ``attrs["by"]`` and ``attrs["time"]`` (or None) name its keys."""
    return read_panel(args.file, args.by, args.columns.split(",") if args.columns else None, args.time)
