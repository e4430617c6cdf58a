"""One fit of scenario A1 with its standard errors, beside the compiled loop and R."""

import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import binarjax as bj
from benchmarks import compiled_loop
from benchmarks.common import A1, ROOT, in_new_process, side_by_side

# The length, the number of different series, and the repeats of each.
CASES = ((100, 9, 7), (336, 9, 7), (10_000, 5, 3))
R_UP_TO = 336

FIRST_CALL = """
import binarjax as bj
from benchmarks.common import A1, seconds
data = A1.simulate(336, seed=0)
result = {"seconds": seconds(lambda: bj.fit(A1.model, data).bse)}
"""


def public_call(data):
    return bj.fit(A1.model, data).bse


def r_seconds(data):
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder) / "counts.csv", data, "%d", ",")
        command = ["Rscript", ROOT / "benchmarks" / "nlm_fit.R", Path(folder) / "counts.csv", "8"]
        return float(subprocess.run(command, capture_output=True, check=True).stdout.split()[0])


def run():
    print(f"first call, with its compilation: {in_new_process(FIRST_CALL)['seconds']:.2f} s")
    print(f"{'length':>10} {'binarjax ms':>12} {'loop ms':>10} {'ratio':>6} {'worst llf gain':>15} {'R nlm ms':>10}")
    for length, count, repeats in CASES:
        series = [A1.simulate(length, seed=seed) for seed in range(count)]
        times = np.array(
            [side_by_side(partial(public_call, x), partial(compiled_loop.fit, x), repeats=repeats) for x in series]
        )
        gain = min(bj.fit(A1.model, x).llf - compiled_loop.fit(x)[0] for x in series)
        in_r = f"{1000 * r_seconds(series[0]):.0f}" if length <= R_UP_TO and shutil.which("Rscript") else "-"
        ours, loop = 1000 * np.median(times, axis=0)
        ratio = np.median(times[:, 1] / times[:, 0])
        print(f"{length:>10,} {ours:>12.1f} {loop:>10.1f} {ratio:>6.1f} {gain:>15.1e} {in_r:>10}")
