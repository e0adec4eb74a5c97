"""Every name of each release is still importable, and takes its arguments by their old names."""

import functools
import importlib
import inspect
import sys
import warnings
from pathlib import Path

import pytest

from tide_jax import compat, data, tasks

LINES = [
    line for x in Path(__file__).parent.glob("names_*.txt") for line in x.read_text().splitlines()
]


def parameters(function):
    """Map the names that a function takes to the places of those that are positional."""
    found = inspect.signature(function).parameters
    names = [name for name in found if name not in ("self", "cls")]
    places = {x: i if found[x].kind < found[x].KEYWORD_ONLY else None for i, x in enumerate(names)}
    former = getattr(function, "former_names", {})
    return places | {old: places[new] for old, new in former.items()}


def faults(line):
    module, _, entries = line.partition(":")
    for entry in filter(None, entries.strip().split("; ")):
        name, _, arguments = entry.removesuffix(")").partition("(")
        found = functools.reduce(getattr, name.split("."), importlib.import_module(module))
        positional, _, keywords = (x.replace(",", " ").split() for x in arguments.partition("*"))
        taken = parameters(found) if arguments else {}
        yield from (f"{module}.{name}: {x}" for i, x in enumerate(positional) if taken.get(x) != i)
        yield from (f"{module}.{name}: {x}" for x in keywords if x not in taken)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_no_name_or_argument_is_lost():
    assert len(LINES) > 350
    assert [fault for line in LINES for fault in faults(line)] == []


def test_a_name_that_never_was_is_still_missing():
    with pytest.raises(ImportError):
        from tide_jax.run import absent  # noqa: F401
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("tide_jax.absent")


def test_an_old_name_warns_once_with_the_new_one_and_points_at_its_user(monkeypatch):
    monkeypatch.setattr(compat, "_warned", set())
    monkeypatch.delitem(sys.modules, "tide_jax.console", raising=False)
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        for _ in range(2):
            from tide_jax.console import note  # noqa: F401

            from tide_jax.data import Dataset

            assert Dataset is tasks.Task
            assert data.Batch(images=1, labels=2, mask=3).images == 1
    assert [str(x.message).removesuffix(". The old name still works.") for x in heard] == [
        "tide_jax.console is now tide_jax.runtime.console",
        "tide_jax.data.Dataset is now tide_jax.tasks.Task",
        "The argument images of Batch.__new__ is now inputs",
        "Batch.images is now inputs",
    ]
    assert {(x.filename, x.category) for x in heard} == {(__file__, DeprecationWarning)}
