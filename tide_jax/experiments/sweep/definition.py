"""What a sweep trains, as read from a TOML file or from flags."""

import dataclasses
import itertools
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

from flax.traverse_util import flatten_dict

from tide_jax.config import Config
from tide_jax.config.files import SHIPPED, shipped_names
from tide_jax.errors import TideError, suggest
from tide_jax.text import read_text

_SWEEPS = SHIPPED / "sweeps"
_FIELDS = {
    "config": (str, "a config's name or file"),
    "seeds": (list, "a list of whole numbers"),
    "arms": (dict, "a table of arms"),
    "vary": (dict, "a table of keys with lists of values"),
}


class Arm(NamedTuple):
    """One setting under study. Without a `config` of its own it takes the sweep's."""

    name: str
    changes: Mapping[str, Any]
    config: str = ""


@dataclasses.dataclass(frozen=True)
class Sweep:
    """Arms, each trained once for each seed. Without seeds, an arm takes its config's."""

    config: str | Config = ""
    arms: tuple[Arm, ...] = (Arm("", {}),)
    seeds: tuple[int, ...] = ()

    def varying(self, key: str, values: Sequence[Any]) -> Self:
        """Split each arm into one for each value of a config key."""
        if any(key in arm.changes for arm in self.arms):
            raise TideError(f"The sweep already sets {key}, so it cannot vary it as well.")
        arms = tuple(
            Arm(f"{arm.name} {key}={value}".lstrip(), {**arm.changes, key: value}, arm.config)
            for arm, value in itertools.product(self.arms, values)
        )
        return dataclasses.replace(self, arms=arms)


def shipped_sweeps() -> list[str]:
    """Return the names that `load_sweep` knows."""
    return sorted(path.stem for path in _SWEEPS.glob("*.toml"))


def load_sweep(name_or_file: str) -> Sweep:
    """Return a shipped sweep, or the one in a TOML file."""
    names = shipped_sweeps()
    path = Path(name_or_file).expanduser()
    if name_or_file in names:
        path = _SWEEPS / f"{name_or_file}.toml"
    elif not path.is_file():
        raise TideError(
            f"There is no sweep file or name {name_or_file!r}. {suggest(path.stem, names)}\n"
            f"The shipped sweeps are {', '.join(names)}."
        )
    try:
        return _parse(tomllib.loads(read_text(path)), path.parent)
    except TideError as error:
        raise TideError(f"{path}: {error}") from error
    except ValueError as error:
        raise TideError(f"{path} is not TOML, as a sweep must be: {error}") from error


def _parse(fields: dict[str, Any], folder: Path) -> Sweep:
    for name, value in fields.items():
        if name not in _FIELDS:
            raise TideError(f"A sweep has no field {name}. {suggest(name, _FIELDS)}")
        kind, meaning = _FIELDS[name]
        if not isinstance(value, kind):
            raise TideError(f"{name} must be {meaning}, not {value!r}.")

    def config_in(table: dict[str, Any]) -> str:
        name = str(table.pop("config", ""))
        return name if name in ("", *shipped_names()) else str(folder / Path(name).expanduser())

    arms = []
    for name, table in fields.get("arms", {}).items():
        if not isinstance(table, dict):
            raise TideError(f"The arm {name!r} must be a table, such as {{ model.ticks = 5 }}.")
        changes = flatten_dict(table, sep=".")
        arms.append(Arm(name, changes, config_in(changes)))
    sweep = Sweep(config_in(fields), tuple(arms) or Sweep.arms, tuple(fields.get("seeds", ())))
    for key, values in flatten_dict(fields.get("vary", {}), sep=".").items():
        if not (isinstance(values, list) and values):
            raise TideError(f"vary.{key} must be a list of one value or more, not {values!r}.")
        sweep = sweep.varying(key, values)
    return sweep
