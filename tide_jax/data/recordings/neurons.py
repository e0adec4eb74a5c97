"""What is known of the recorded neurons: their names, cell types, signs, areas and connections."""

import base64
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tide_jax.data.recordings import timed
from tide_jax.data.recordings.session import Session
from tide_jax.errors import TideError

_UNKNOWN = {"", "none", "nan", "na", "unknown", "unidentified", "unclassified"}
_PLAIN = {"e": "E", "exc": "E", "excitatory": "E", "i": "I", "inh": "I", "inhibitory": "I"}
_SIGNS = {
    **dict.fromkeys(("e", "pyr", "pyramidal"), 1),
    **dict.fromkeys(("i", "interneuron", "pv", "pvalb", "sst", "som", "vip"), -1),
}


class Known(NamedTuple):
    """A value for each neuron. An unknown type or area is "", and an unknown sign is 0."""

    names: tuple[str, ...]
    cell_types: tuple[str, ...]
    areas: tuple[str, ...]
    signs: tuple[int, ...]

    def named(self, target: str) -> np.ndarray:
        """Mark the neurons of a cell type, an area or a sign, or the one with this name."""
        wanted = target.lower() if target in self.names else word(target).lower()
        marks = np.any([np.char.lower(x) == wanted for x in self[:3]], 0)
        marks |= np.equal(self.signs, {"e": 1, "i": -1}.get(wanted, 2))
        if not (marks.any() or wanted in ("e", "i")):
            groups = ", ".join(
                dict.fromkeys(["E", "I", *filter(None, self.cell_types + self.areas)])
            )
            raise TideError(
                f"None of the {len(self.names)} neurons is {target!r}. Choose {groups}, or a "
                f"neuron's name, such as {self.names[0]}."
            )
        return marks


def word(value: Any) -> str:
    """Return a type or an area as a population can be called, or "" if it is unknown."""
    text = value.decode() if isinstance(value, bytes) else str(value)
    text = re.sub(r"\W+", "_", text).strip("_")
    if text.lower() in _UNKNOWN:
        return ""
    return _PLAIN.get(text.lower(), text if text[0].isalpha() else f"n{text}")


def gather(
    sessions: Sequence[Session], counts: Sequence[int], signs: Mapping[Any, int] | None
) -> tuple[Known, list[np.ndarray]]:
    """Return the neurons of all sessions, and the numbers of each session's own among them."""
    rows: dict[str, tuple[str, str]] = {}
    numbers = []
    for index, (session, count) in enumerate(zip(sessions, counts, strict=True)):
        given = timed.labels(session.activity) if session.names is None else session.names
        prefix = f"s{index}_" * (len(sessions) > 1 and session.names is None)
        names = map(str, _each(session, range(count) if given is None else given, count, "names"))
        own = [prefix + (x if x[:1].isalpha() else f"n{x}") for x in names]
        if len({x.lower() for x in own}) < count:
            raise TideError(
                f"The {count} neurons have only {len(set(map(str.lower, own)))} different names."
            )
        types = map(word, _each(session, session.cell_types, count, "cell_types"))
        areas = map(word, _each(session, session.areas, count, "areas"))
        for name, *now in zip(own, types, areas, strict=True):
            before = rows.get(name, ("", ""))
            if any(x and y and x != y for x, y in zip(before, now, strict=True)):
                raise TideError(
                    f"The neuron {name} is {before} in one session, and {tuple(now)} in another."
                )
            rows[name] = (before[0] or now[0], before[1] or now[1])
        places = {name: place for place, name in enumerate(rows)}
        numbers.append(np.array([places[name] for name in own]))
    all_types, all_areas = map(_one_spelling, zip(*rows.values(), strict=True))
    return Known(tuple(rows), all_types, all_areas, _signs(all_types, signs or {})), numbers


def absent_connections(connections: Any, known: Known) -> dict[str, Any]:
    """Return the fields of a `RecordedSpec` that say which connections do not exist."""
    if connections is None:
        return {}
    if isinstance(connections, Mapping):
        for pair, exists in connections.items():
            if not (isinstance(pair, tuple) and len(pair) == 2 and exists in (0, 1)):
                raise TideError('Known pathways are (target, source), as in {("E", "E"): False}.')
            for name in pair:
                known.named(name)
        absent = (f"{word(x)}<{word(y)}" for (x, y), exists in connections.items() if not exists)
        return {"absent_pathways": tuple(absent)}
    matrix = np.asarray(connections.toarray() if hasattr(connections, "toarray") else connections)
    if matrix.shape != (len(known.names),) * 2:
        raise TideError(
            f"The connections have the shape {matrix.shape}, and there are {len(known.names)} "
            "neurons. Give a row for each target and a column for each source."
        )
    return {"absent": base64.b64encode(np.packbits(matrix == 0).tobytes()).decode()}


def _each(session: Session, given: Any, count: int, what: str) -> list[Any]:
    values = timed.column(session.activity, given) if isinstance(given, str) else given
    if values is None:
        return [None] * count
    if len(values := list(values)) != count:
        raise TideError(f"There are {len(values)} {what} for {count} neurons. Give one for each.")
    return values


def _one_spelling(words: Sequence[str]) -> tuple[str, ...]:
    first: dict[str, str] = {}
    return tuple(first.setdefault(x.lower(), x) for x in words)


def _signs(cell_types: Sequence[str], given: Mapping[Any, int]) -> tuple[int, ...]:
    if wrong := [x for x in given.values() if x not in (1, -1, 0)]:
        raise TideError(f"A sign is +1, -1, or 0 to let the fit choose; not {wrong[0]!r}.")
    signs = _SIGNS | {"": 0} | {word(name).lower(): int(sign) for name, sign in given.items()}
    for name in (x for x in cell_types if x.lower() not in signs):
        raise TideError(
            f"Is the cell type {name} excitatory or inhibitory? Pass signs={{{name!r}: +1}} or -1, "
            f"or for a file set data.signs={name}:+1. With 0, the fit chooses."
        )
    return tuple(signs[x.lower()] for x in cell_types)
