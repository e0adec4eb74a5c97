"""Every name of release 0.1 is still importable, and takes its arguments by their old names."""

import functools
import importlib
import inspect
from pathlib import Path

import pytest

LINES = (Path(__file__).parent / "names_0.1.txt").read_text().splitlines()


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


def test_no_name_or_argument_is_lost():
    assert len(LINES) > 150
    assert [fault for line in LINES for fault in faults(line)] == []


def test_a_name_that_never_was_is_still_missing():
    with pytest.raises(ImportError):
        from tide_jax.run import absent  # noqa: F401
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("tide_jax.absent")
