"""The examples of the README, the docs and the docstrings run as they are printed."""

import contextlib
import doctest
import importlib
import os
import pkgutil
import re
import shlex
from pathlib import Path

import pytest

import binarjax
from binarjax.cli.main import COMMANDS, main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

pytestmark = pytest.mark.filterwarnings("ignore::binarjax.FitWarning")


def examples(page):
    return re.findall(r"^```(python|console)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def run_command(line):
    command, _, target = line.partition(" > ")
    program, *words = shlex.split(command, comments=True)
    with open(target.strip() or "output.txt", "w", encoding="utf-8") as file, contextlib.redirect_stdout(file):
        assert (program, main(words)) == ("binarjax", 0), line


@pytest.mark.skipif(not os.environ.get("BINARJAX_SLOW_TESTS"), reason="slow; .ci/run sets BINARJAX_SLOW_TESTS=1")
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    """A page's blocks share names and files. One that needs a cluster or a download is ``python no-run`` or ``sh``."""
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for language, code in examples(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        for line in code.replace("\\\n", "").splitlines() if language == "console" else ():
            run_command(line)
    assert "bj" in names or any(tmp_path.iterdir())


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_has_help(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert f"usage: binarjax {command}" in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_docstring_examples():
    modules = (importlib.import_module(found.name) for found in pkgutil.walk_packages(binarjax.__path__, "binarjax."))
    results = [doctest.testmod(module) for module in modules]
    assert sum(result.failed for result in results) == 0 < sum(result.attempted for result in results)


def test_the_page_on_a_model_of_ones_own():
    names = {"__name__": "__main__"}
    exec(examples(ROOT / "docs" / "extending.md")[0][1], names)
    assert names["fit"].converged

    class Mistaken(names["PoissonThinning"]):
        def variance(self, alpha, y):
            return 2 * alpha * y

    with pytest.raises(binarjax.ParameterError, match=r"variance is 1\.5, not 3"):
        binarjax.extend.diagonal_model("mistaken", Mistaken())
