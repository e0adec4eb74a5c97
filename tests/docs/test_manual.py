"""The manual's Python, the notebooks and the docstrings' examples run as they are written."""

import doctest
import importlib
import inspect
import operator
import re
import runpy
import shutil
from pathlib import Path

import nbformat
import pytest

import tide_jax
from tests.conftest import make_tiny_config
from tide_jax.cli import main
from tide_jax.tasks import generated

ROOT = Path(__file__).parents[2]
PYTHON = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [
    ROOT / "README.md",
    *sorted([*ROOT.glob("docs/*.md"), *ROOT.glob("docs/notebooks/*.ipynb")]),
]


def code_of(page):
    if page.suffix != ".ipynb":
        return PYTHON.findall(page.read_text(encoding="utf-8"))
    notebook = nbformat.read(page, as_version=4)
    nbformat.validate(notebook)
    return [cell.source for cell in notebook.cells if cell.cell_type == "code"]


@pytest.fixture
def with_small_recipes(tmp_path, monkeypatch):
    """Work in an empty folder where `demo` is the tests' tiny config.

    The other recipes that the pages train have few steps and small batches, and generated tasks
    have small test sets.
    """
    monkeypatch.chdir(tmp_path)
    tiny, run_path = make_tiny_config(), runpy.run_path

    def recipe(path):
        if Path(path).stem == "demo":
            return {"get_config": lambda: tide_jax.config.override(tiny, {})}
        config = run_path(path)["get_config"]()
        if Path(path).stem in ("decision", "context", "recorded", "graphs", "spikes"):
            config.train.steps, config.train.eval_examples, config.data.batch_size = 20, 128, 8
        return {"get_config": lambda: config}

    monkeypatch.setattr(runpy, "run_path", recipe)
    monkeypatch.setitem(generated._SIZES, "test", 512)


@pytest.mark.parametrize("page", list(filter(code_of, PAGES)), ids=lambda page: page.name)
def test_a_page_runs_from_top_to_bottom(page, with_small_recipes, trained_workdir):
    shutil.copytree(trained_workdir, "runs/demo")
    names = {"__name__": "__main__"}
    for number, code in enumerate(code_of(page), 1):
        if "model.jax" in code:
            assert main(["export", "--workdir=runs/demo"]) == 0
        exec(compile(code, f"{page.name}, block {number}", "exec"), names)
    if "get_config" in names:
        names["get_config"]().validate()
    for run in (x for x in names.values() if isinstance(x, tide_jax.Run)):
        assert run.step == run.config.train.steps


@pytest.mark.parametrize("page", [x for x in PAGES if x.suffix == ".ipynb"], ids=lambda x: x.name)
def test_a_notebook_is_stored_with_its_figures(page):
    cells = [x for x in nbformat.read(page, as_version=4).cells if x.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert any("image/png" in x.get("data", {}) for cell in cells for x in cell.outputs)


def test_the_examples_in_docstrings_hold(with_small_recipes):
    sources = (x for x in ROOT.glob("tide_jax/**/*.py") if ">>> " in x.read_text(encoding="utf-8"))
    modules = [".".join(x.relative_to(ROOT).with_suffix("").parts) for x in sources]
    results = [doctest.testmod(importlib.import_module(name)) for name in modules]
    assert results
    assert not any(result.failed for result in results)


def test_the_reference_has_each_public_module_and_each_public_name_has_a_docstring():
    listed = re.findall(r"^::: (\S+)", (ROOT / "docs" / "api.md").read_text(), re.MULTILINE)
    public = [getattr(tide_jax, name) for name in tide_jax.__all__]
    modules = [tide_jax, *(x for x in public if isinstance(x, type(tide_jax)))]
    assert sorted(listed) == sorted(module.__name__ for module in modules)
    things = [getattr(module, name) for module in modules for name in module.__all__]
    assert [thing for thing in things if not thing.__doc__] == []


def test_each_public_function_and_method_explains_each_argument():
    public = [getattr(tide_jax, name) for name in tide_jax.__all__]
    modules = [tide_jax, *filter(inspect.ismodule, public)]
    things = [getattr(module, name) for module in modules for name in module.__all__]
    methods = [
        method
        for thing in filter(inspect.isclass, things)
        for name, method in inspect.getmembers(thing, inspect.isroutine)
        if not name.startswith("_") and method.__doc__  # Without one, it overrides another.
    ]
    functions = [x for x in things + methods if inspect.isfunction(x) or inspect.ismethod(x)]
    unexplained = [
        f"{function.__qualname__}({argument})"
        for function in functions
        if function.__module__.startswith("tide_jax")
        for argument in inspect.signature(function).parameters
        if argument != "self" and not re.search(rf"^ +\**{argument}: ", function.__doc__, re.M)
    ]
    assert len(functions) > 100
    assert unexplained == []


def test_each_config_key_in_the_manual_exists():
    pattern = r"(?:--config\.|`)((?:model|loss|optim|data|train|eval)(?:\.[a-z_0-9]+)+)[=` ]"
    keys = set(re.findall(pattern, "".join(x.read_text(encoding="utf-8") for x in PAGES)))
    assert len(keys) > 50
    for key in keys:
        if not key.endswith((".py", ".json", ".csv", ".jax", ".safetensors")):
            operator.attrgetter(key)(tide_jax.Config())
