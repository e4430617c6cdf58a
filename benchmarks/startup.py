"""`binarjax fit` on a small file, beside importing JAX and pandas."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import binarjax as bj
from benchmarks.common import side_by_side


def run():
    # Without bytecode the import takes several times as long, which would flatter the ratios.
    usual = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "counts.csv"
        bj.datasets.load("flight_cancellations")[["EWR", "LGA"]].to_csv(file)

        def command(cache):
            program = Path(sys.executable).with_name("binarjax")
            environment = usual | {"BINARJAX_CACHE_DIR": cache}
            subprocess.run([program, "fit", file], env=environment, capture_output=True, check=True)

        imports, first, later = side_by_side(
            lambda: subprocess.run([sys.executable, "-c", "import jax, pandas"], env=usual, check=True),
            lambda: command(tempfile.mkdtemp(dir=folder)),
            lambda: command(str(Path(folder) / "kept")),
            repeats=7,
        )
    print(f"import {imports:.2f} s; first run {first:.2f} s, ratio {first / imports:.2f}; ", end="")
    print(f"later runs {later:.2f} s, ratio {later / imports:.2f}")
