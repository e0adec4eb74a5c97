"""Write tests/release/names_X.Y.txt: the names and arguments that this release is first to have.

Run it for each release. The tests then hold every later version to that list.

python scripts/list_names.py
"""

import ast
import importlib
import inspect
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import tide_jax

ROOT = Path(__file__).parents[1]


def with_arguments(name: str, function: Callable[..., Any]) -> str:
    """Return `name(positional, *, keyword)`, or the bare name if there are no arguments."""
    taken = [x for x in inspect.signature(function).parameters.values() if is_public(x.name)]
    names = [x.name for x in taken if x.kind is x.POSITIONAL_OR_KEYWORD]
    if keywords := [x.name for x in taken if x.kind is x.KEYWORD_ONLY]:
        names += ["*", *keywords]
    return f"{name}({', '.join(names)})" if names else name


def is_public(name: str) -> bool:
    """Say whether a user's program might use this name."""
    is_special = name in ("__init__", "__call__")
    return is_special or not (name.startswith("_") or name in ("self", "cls"))


def defined(body: list[ast.stmt]) -> Iterator[tuple[str, ast.stmt]]:
    """Yield the public functions, classes and constants of a module's or a class's source."""
    for node in body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names = [node.name]
        elif isinstance(node, ast.Assign):
            names = [x.id for x in node.targets if isinstance(x, ast.Name)]
        else:
            continue
        yield from ((name, node) for name in names if is_public(name))


def entries(owner: ModuleType | type, body: list[ast.stmt], prefix: str = "") -> Iterator[str]:
    """Yield what a module or a class defines, with the arguments of its functions."""
    for name, node in defined(body):
        found = getattr(owner, name)
        is_function = isinstance(node, ast.FunctionDef) and callable(found)
        yield with_arguments(prefix + name, found) if is_function else prefix + name
        if isinstance(node, ast.ClassDef):
            yield from entries(found, node.body, f"{prefix}{name}.")


def main() -> None:
    version = tide_jax.__version__.rpartition(".")[0]
    output = ROOT / "tests" / "release" / f"names_{version}.txt"
    earlier = {
        (module, entry)
        for path in set(output.parent.glob("names_*.txt")) - {output}
        for module, _, listed in (x.partition(": ") for x in path.read_text().splitlines())
        for entry in listed.split("; ")
    }
    lines = []
    for path in ROOT.glob("tide_jax/**/*.py"):
        name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        if name.endswith("__main__"):
            continue
        module, source = importlib.import_module(name), ast.parse(path.read_text("utf-8"))
        found = dict.fromkeys([*getattr(module, "__all__", ()), *entries(module, source.body)])
        if new := [entry for entry in found if (name, entry) not in earlier]:
            lines.append(f"{name}: {'; '.join(new)}\n")
    output.write_text("".join(sorted(lines)))


if __name__ == "__main__":
    main()
