"""Time against length, drawn to docs/speed.png."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from benchmarks import compiled_loop
from benchmarks.common import A1, ROOT, side_by_side
from benchmarks.single import public_call

LENGTHS = (100, 336, 1000, 10_000, 100_000, 1_000_000)


def run():
    series = [A1.simulate(length, seed=0) for length in LENGTHS]
    times = [
        side_by_side(partial(public_call, x), partial(compiled_loop.fit, x), repeats=1 if len(x) > 10**4 else 5)
        for x in series
    ]
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    for label, seconds, colour, marker in zip(
        ("binarjax", "compiled loop"), np.transpose(times), ("#0072B2", "#D55E00"), "os", strict=True
    ):
        axes.loglog(LENGTHS, seconds, color=colour, marker=marker, label=label)
    axes.set(
        xlabel="length of the series", ylabel="seconds for one warm fit", title="Scenario A1, with standard errors"
    )
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    figure.savefig(ROOT / "docs" / "speed.png", dpi=110)
    print("wrote docs/speed.png")
