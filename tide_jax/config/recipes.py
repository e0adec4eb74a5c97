"""Telling a shipped recipe's values from the user's, so that a run outlives a change of recipe."""

import copy
from typing import Any, NamedTuple

from tide_jax.config.effects import is_free_on_resume
from tide_jax.config.root import Config
from tide_jax.config.user_code import ARGUMENTS
from tide_jax.config.values import chosen_outright, differences, override, set_option


class Origin(NamedTuple):
    """The shipped recipe behind a config ("" for the defaults), and the keys that the user set."""

    recipe: str
    chosen: list[str]


def mark_as_recipe(config: Config, name: str) -> None:
    """Note that all of a config's present values are those of a shipped recipe."""
    vars(config).pop("_chosen", None)
    vars(config).pop("_inherited", None)
    vars(config).pop("_recipe", None)
    vars(config)["_recipe"] = name, copy.deepcopy(config)


def origin_of(config: Config) -> Origin:
    """Return where a config's values come from."""
    name, recipe = vars(config).get("_recipe", ("", Config()))
    return Origin(name, sorted(chosen_outright(config) | set(differences(recipe, config))))


def earlier_values(stored: Config, then: Origin, config: Config) -> dict[str, Any]:
    """Return the stored values that `config` lacks only because its recipe has changed since.

    A value that names code is never taken from a workdir.
    """
    now = origin_of(config)
    if then.recipe != now.recipe:
        return {}
    return {
        key: was
        for key, (was, _) in differences(stored, config).items()
        if key not in (*then.chosen, *now.chosen)
        and (key in ("train.steps", "train.epochs") or not is_free_on_resume(key))
        and not (key in ARGUMENTS and ":" in str(was))
    }


def with_recipe_values(config: Config, values: dict[str, Any]) -> Config:
    """Return `config` as it would be if its recipe had these values."""
    name, recipe = vars(config).get("_recipe", ("", Config()))
    changed = override(config, values)
    with_values = copy.deepcopy(recipe)
    for key, value in values.items():
        set_option(with_values, key, value)
    vars(changed).update(_chosen=chosen_outright(config), _recipe=(name, with_values))
    return changed
