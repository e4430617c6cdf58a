"""The accelerator path, proved as far as it can be without one: on virtual CPU devices, and lowered for CUDA."""

import os
import re
import subprocess
import sys

import jax
import numpy as np
import pytest

import binarjax as bj
from binarjax.likelihood import devices, evaluate, layout
from binarjax.numerics.transitions import distinct

pytestmark = pytest.mark.filterwarnings("ignore::binarjax.FitWarning")

ON_DEVICES = """
import sys, jax, numpy as np, binarjax as bj
from binarjax.likelihood import devices, evaluate
bj.enable_cache()
devices._forced, devices._WIDTHS, evaluate.run_page = True, (4,), None
used, executable = set(), devices._executable
def watched(*key):
    used.update(executable(*key).output_shardings.device_set)
    return executable(*key)
devices._executable = watched
result = bj.fit_many("binar", list(np.load(sys.argv[1]).values()))
np.savez(sys.argv[2], params=result.params, bse=result.bse, llf=result.llf, devices=len(used))
"""


def test_three_devices_give_what_the_cores_give(light_process, tmp_path):
    series = [light_process.simulate(n, seed=n) * scale for n, scale in [(40, 1), (300, 1), (90, 4), (25, 1), (70, 2)]]
    np.savez(tmp_path / "in.npz", *series)
    command = [sys.executable, "-c", ON_DEVICES, tmp_path / "in.npz", tmp_path / "out.npz"]
    subprocess.run(command, env=os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "3"}, check=True)
    found, expected = np.load(tmp_path / "out.npz"), bj.fit_many("binar", series)
    assert found["devices"] == 3
    np.testing.assert_allclose(found["llf"], expected.llf, rtol=1e-12)
    np.testing.assert_allclose(found["params"], expected.params, rtol=1e-8)
    np.testing.assert_allclose(found["bse"], expected.bse, rtol=1e-7)


def test_calls_are_sized_to_memory(light_process, light_data, monkeypatch):
    model, lanes = light_process.model, np.zeros(20, int)
    series, params = (
        [distinct(light_data[:-1], light_data[1:])],
        np.outer(np.linspace(0.5, 2, 20), light_process.params),
    )
    expected = evaluate.Likelihood(model, series).derivatives(lanes, params)
    monkeypatch.setattr(devices, "_forced", True)
    widest = {}
    for memory in (2**40, 2**28, 1):
        monkeypatch.setattr(devices, "_memory", lambda memory=memory: memory)
        with jax.enable_x64(True):
            widest[memory] = max(devices._widths(model, layout._SHORT, 0))
    assert widest[2**40] == 4096 > widest[2**28] > widest[1] == 16
    for found, wanted in zip(evaluate.Likelihood(model, series).derivatives(lanes, params), expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-10, atol=1e-9)


@pytest.mark.parametrize("model", [bj.BRCMNBINAR(), bj.BVGINAR(), bj.FMAR(7), bj.MRCTMBINAR(1, threshold=2)], ids=repr)
def test_kernels_lower_for_cuda_with_no_call_to_the_host(model, x64):
    function, shapes = devices.kernel(model, layout._SHORT, 0, 16 * jax.local_device_count())
    exported = jax.export.export(function, platforms=["cuda"])(*shapes)
    text = exported.mlir_module()
    assert exported.platforms == ("cuda",)
    assert "stablehlo.while" in text
    assert not re.search(r"callback|stablehlo\.(send|recv|infeed|outfeed|all_reduce|all_gather)", text)
    assert all("shard" in target.lower() or "sdy" in target for target in re.findall(r"custom_call @([\w.]+)", text))
