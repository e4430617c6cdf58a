"""What the package promises about JAX's state and about compilation."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import pytest

import binarjax as bj


def test_import_changes_no_setting_and_loads_nothing_heavy():
    code = """
import sys, jax
before = dict(jax.config.values)
import binarjax
assert before == {name: jax.config.values[name] for name in before}
heavy = {"optax", "scipy.stats", "scipy.optimize", "statsmodels", "matplotlib", "jinja2", "dask", "tqdm"}
assert not heavy & set(sys.modules), heavy & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_second_fit_of_similar_size_compiles_nothing(flight_fit, caplog):
    series = [flight_fit.process.simulate(n, seed=n).clip(0, 200) for n in (120, 300, 365, 700)]
    with jax.log_compiles():
        fits = [bj.fit(bj.BRCMNBINAR(), data) for data in series]
    assert not caplog.records
    assert all(fit.converged for fit in fits)


def test_float64_is_scoped_to_the_call_in_any_thread(flights, flight_fit):
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(lambda data: bj.fit("brcmnbinar", data).llf, [flights] * 2)) == [flight_fit.llf] * 2
    assert not jax.config.jax_enable_x64


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_the_cache_is_private_or_unused(tmp_path):
    try:
        assert bj.enable_cache(tmp_path / "new").stat().st_mode & 0o777 == 0o700
        (tmp_path / "new").chmod(0o777)
        with pytest.warns(UserWarning, match="other users can write"):
            assert bj.enable_cache(tmp_path / "new") is None
        (tmp_path / "file").touch()
        with pytest.warns(UserWarning, match="cache is off"):
            assert bj.enable_cache(tmp_path / "file") is None
    finally:
        bj.enable_cache()
