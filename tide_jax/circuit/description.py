"""A circuit as JSON text, which is how a config and a workdir hold it.

The text names the classes of the circuit and of its wiring. It holds no code, and reading it
imports none.
"""

import dataclasses
import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from tide_jax.circuit.populations import Population
from tide_jax.circuit.wiring import Wiring
from tide_jax.errors import TideError

_OURS = "tide_jax."


def to_json(circuit: Any, base: type) -> str:
    """Describe a circuit whose class is `base`, or derives from it. Equal ones get equal text."""
    described = _described(base, circuit) | {
        "populations": list(map(_population, circuit.populations)),
        "connections": [[*pair, _entries(x)] for pair, x in circuit.connections.items()],
        "wiring": circuit.wiring and _described(Wiring, circuit.wiring),
    }
    return json.dumps(described, default=_plain, ensure_ascii=False)


def from_json(text: str, base: type) -> Any:
    """Return the circuit that `to_json` described. Its class is `base`, or derives from it."""
    try:
        fields = json.loads(text)
        populations = [Population(**x) for x in fields.pop("populations")]
        sizes = {x.name: x.size for x in populations}
        connections = {
            (target, source): _matrix(x, (sizes[target], sizes[source]))
            for target, source, x in fields.pop("connections")
        }
        wiring = fields.pop("wiring")
        parts = {"populations": populations, "connections": connections, "parent": None}
        return _made(base, fields, wiring=wiring and _made(Wiring, wiring), **parts)
    except TideError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        raise TideError(
            "model.circuit must be a Circuit, or the module:name of one. This text describes "
            f"none ({type(error).__name__}: {error})."
        ) from error


def own_classes(text: str) -> list[str]:
    """Return the user's classes that a description names, as module:Name."""
    return re.findall(r'"class": "([^":]+:[^"]+)"', text)


def _population(population: Population) -> dict[str, Any]:
    fields = dataclasses.asdict(population)
    return {name: x for name, x in fields.items() if x or name not in ("cell_type", "names")}


def _described(base: type, part: Any) -> dict[str, Any]:
    kind, names = type(part), [x.name for x in dataclasses.fields(part)]
    wanted = ("" if kind.__module__.startswith(_OURS) else f"{kind.__module__}:") + kind.__name__
    if _named(base, wanted) is not kind:
        raise TideError(
            f"A later class is also called {kind.__name__}, and a run knows its circuit's classes "
            "only by name. Make the circuit again from the later class, or rename one of them."
        )
    values = {name: getattr(part, name) for name in names if name not in ("parent", "name")}
    return {"class": wanted, **values}


def _made(base: type, fields: dict[str, Any], **parts: Any) -> Any:
    kind = _named(base, fields.pop("class"))
    return kind(**{key: _frozen(value) for key, value in fields.items()}, **parts)


def _named(base: type, wanted: str) -> type:
    module, _, name = wanted.rpartition(":")
    # A class is the same one whether a script defines it or imports it. The latest counts.
    namesakes = [
        kind
        for kind in _family(base)
        if kind.__name__ == name and kind.__module__.startswith(_OURS) == (not module)
    ]
    if not namesakes:
        raise TideError(
            f"The circuit needs the class {wanted}, and importing that would run its code.\n"
            "Import or define it first; or, if you trust it, add --allow-imports or "
            "allow_imports=True."
        )
    return ([x for x in namesakes if x.__module__ == module] or namesakes)[-1]


def _family(kind: Any) -> Iterator[type]:
    yield kind
    for subclass in kind.__subclasses__():
        yield from _family(subclass)


def _entries(connection: Any) -> Any:
    if not np.ndim(connection):
        return connection
    places = np.flatnonzero(connection)
    weights = True if connection.dtype == bool else connection.ravel()[places].tolist()
    return {"places": places.tolist(), "weights": weights}


def _matrix(entries: Any, shape: tuple[int, int]) -> Any:
    if not isinstance(entries, dict):
        return entries
    matrix = np.zeros(shape, bool if entries["weights"] is True else float)
    matrix.flat[entries["places"]] = entries["weights"]
    return matrix


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    raise TideError(
        "A run stores its circuit, so the fields of a circuit or a wiring must be numbers, text or "
        f"tuples of those. One is {type(value).__name__}."
    )


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
