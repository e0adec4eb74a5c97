"""Changing, comparing and storing the values of a config."""

import copy
import dataclasses
import functools
import re
import typing
from collections.abc import Iterator, Mapping
from typing import Any

from absl import flags

from tide_jax.config.root import Config
from tide_jax.config.scope import unused
from tide_jax.config.section import describe_type
from tide_jax.errors import TideError, suggest


def override(config: Config, changes: Mapping[str, Any]) -> Config:
    """Copy a config, with some options changed.

    Args:
        config: The config, which is left as it is.
        changes: New values by dotted key. A value may be text, which is read as it would be in
            `--config.KEY=TEXT`.

    Returns:
        The validated copy.

    Examples:
        >>> override(Config(), {"model.d_sync": "64,32,16"}).model.d_sync
        (64, 32, 16)
    """
    changed = with_values(config, changes)
    idle = unused(config)
    inherit(changed, {k: x for k, x in set_by_user(config).items() if k not in {*idle, *changes}})
    return changed


def inherit(config: Config, values: Mapping[str, Any]) -> None:
    """Count values that have applied as the recipe's own, which a later change may leave idle."""
    vars(config)["_inherited"] = vars(config).get("_inherited", {}) | dict(values)


def with_values(config: Config, changes: Mapping[str, Any]) -> Config:
    """Do as `override` does, but hold what the user had set against the new values too."""
    config = copy.deepcopy(config)
    types = {key: field.type for key, field, _ in config.options()}
    for key, value in changes.items():
        if key not in types:
            raise TideError(_explain_unknown(key, list(types)))
        if isinstance(value, str) and types[key] is not str:
            value = _parse(key, value, types[key])
        set_option(config, key, value)
    config.validate()
    vars(config)["_chosen"] = chosen_outright(config) | set(changes)
    return config


def set_option(config: Config, key: str, value: Any) -> None:
    """Set the option under a dotted key, in place and unchecked."""
    *groups, name = key.split(".")
    setattr(functools.reduce(getattr, groups, config), name, value)


def chosen_outright(config: Config) -> frozenset[str]:
    """Return the keys that `override` has set, even to the values that they had."""
    return vars(config).get("_chosen", frozenset())


def set_by_user(config: Config) -> dict[str, Any]:
    """Return the values that differ from the recipe's, and that the config has not inherited."""
    _, recipe = vars(config).get("_recipe", ("", Config()))
    inherited = vars(config).get("_inherited", {}).items()
    found = {key: now for key, (_, now) in differences(recipe, config).items()}
    return {key: now for key, now in found.items() if (key, now) not in inherited}


def differences(old: Config, new: Config) -> dict[str, tuple[Any, Any]]:
    """List the options in which two configs differ.

    Args:
        old: One config.
        new: The other.

    Returns:
        For each dotted key that differs, its old and its new value.

    Examples:
        >>> differences(Config(), override(Config(), {"model.ticks": 10}))
        {'model.ticks': (50, 10)}
    """
    pairs = zip(old.options(), new.options(), strict=True)
    return {key: (was, now) for (key, _, was), (_, _, now) in pairs if was != now}


def to_dict(config: Config) -> dict[str, Any]:
    """Return the options as nested dictionaries, ready for JSON.

    Args:
        config: The config.
    """
    return dataclasses.asdict(config)


def from_dict(values: Mapping[str, Any]) -> Config:
    """Make a config from nested dictionaries.

    Args:
        values: What `to_dict` gave. Missing options take their defaults.

    Returns:
        The validated config.
    """
    config = with_values(Config(), dict(_flatten(values)))
    vars(config)["_inherited"] = set_by_user(config)  # They do not say which a user chose.
    return config


def _flatten(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in values.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _explain_unknown(key: str, valid: list[str]) -> str:
    if inside := [other for other in valid if other.startswith(f"{key}.")]:
        return f"{key} is a group of options: set a key inside it, such as {inside[0]}."
    namesakes = [other for other in valid if other.split(".")[-1] == key.split(".")[-1]]
    return f"There is no config key {key}. {suggest(key, namesakes or valid)}"


def _parse(key: str, text: str, kind: Any) -> Any:
    if text.lower() in ("none", "null") and type(None) in typing.get_args(kind):
        return None
    if kind == tuple[str, ...]:
        return tuple(re.findall(r"[^\s,()\[\]'\"]+", text))
    from ml_collections import config_flags  # Only a command line needs it.

    registry, argv = flags.FlagValues(), ["tide", f"--config.{key}={text}"]
    try:
        config_flags.DEFINE_config_dataclass(
            "config", Config(), flag_values=registry, sys_argv=argv
        )
        registry(argv)
    except flags.Error as error:
        raise TideError(f"{key} must be {describe_type(kind)}, not {text!r}.") from error
    return functools.reduce(getattr, key.split("."), registry.config)
