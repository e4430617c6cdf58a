"""Twelve steps ahead, with intervals."""

from benchmarks.common import in_new_process

FLIGHTS = """
import binarjax as bj
from benchmarks.common import seconds
fit = bj.fit("brcmnbinar", bj.datasets.load("flight_cancellations")[["EWR", "LGA"]])
call = lambda: fit.forecast(12).{}
result = dict(first=seconds(call), warm=seconds(call))
"""


def run():
    for label, call in (("marginal", "pmf()"), ("joint event", "probability(lambda a, b: a + b >= 50)")):
        found = in_new_process(FLIGHTS.format(call))
        print(f"flights, {label}: " + "first {first:.2f} s, warm {warm:.3f} s, peak {peak_gb:.2f} GB".format(**found))
