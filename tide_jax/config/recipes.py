"""Telling a shipped recipe's values from the user's, so that a run outlives a change of recipe."""

import copy
from typing import Any, NamedTuple

from tide_jax.config.effects import is_free_on_resume
from tide_jax.config.root import Config
from tide_jax.config.user_code import ARGUMENTS
from tide_jax.config.values import chosen_outright, differences, override, set_option

_FORMAT_1_STEPS = {
    **dict.fromkeys(("demo", "ctm_demo", "feedforward_demo", "paper_small"), 800),
    **dict.fromkeys(("ctm_mnist", "ctm_fashion_mnist"), 50_000),
    "ctm_cifar100": 300_000,
    "mnist_fast": 6500,
    "fashion_mnist_fast": 10_500,
    "cifar10_fast": 11_000,
}
"""Workdirs of format 1 do not say whether the user chose their length. These are their recipes'."""
_RESHAPED_SINCE_FORMAT_1 = (
    *("demo", "ctm_demo", "feedforward_demo"),
    *("mnist_fast", "fashion_mnist_fast", "cifar10_fast"),
)


class Origin(NamedTuple):
    """The shipped recipe behind a config ("" for the defaults), and the keys that the user set."""

    recipe: str
    chosen: list[str]


def mark_as_recipe(config: Config, name: str) -> None:
    """Note that all of a config's present values are those of a shipped recipe."""
    vars(config).pop("_chosen", None)
    vars(config).pop("_recipe", None)
    vars(config)["_recipe"] = name, copy.deepcopy(config)


def origin_of(config: Config) -> Origin:
    """Return where a config's values come from."""
    name, recipe = vars(config).get("_recipe", ("", Config()))
    return Origin(name, sorted(chosen_outright(config) | set(differences(recipe, config))))


def earlier_values(stored: Config, then: Origin | None, config: Config) -> dict[str, Any]:
    """Return the stored values that `config` lacks only because its recipe has changed since.

    A value that names code is never taken from a workdir.
    """
    now = origin_of(config)
    if then is None:
        if (stored.model.kind, stored.data.name) != (config.model.kind, config.data.name):
            return {}
        usual_length = stored.train.steps == _FORMAT_1_STEPS.get(now.recipe)
        then = Origin(now.recipe, [] if usual_length else ["train.steps"])
    if then.recipe != now.recipe:
        return {}
    return {
        key: was
        for key, (was, _) in differences(stored, config).items()
        if key not in (*then.chosen, *now.chosen)
        and (key in ("train.steps", "train.epochs") or not is_free_on_resume(key))
        and not (key in ARGUMENTS and ":" in str(was))
    }


def values_to_fine_tune(source: Config, then: Origin | None, config: Config) -> dict[str, Any]:
    """Return the model, loss and optimiser of a run that had an earlier form of the same recipe."""
    if then is None:
        recipe = origin_of(config).recipe
        if recipe not in _RESHAPED_SINCE_FORMAT_1 or source.model.kind != config.model.kind:
            return {}
        then = Origin(recipe, [])
    earlier = earlier_values(source, then, config)
    return {key: was for key, was in earlier.items() if key.startswith(("model", "loss", "optim"))}


def with_recipe_values(config: Config, values: dict[str, Any]) -> Config:
    """Return `config` as it would be if its recipe had these values."""
    name, recipe = vars(config).get("_recipe", ("", Config()))
    changed = override(config, values)
    with_values = copy.deepcopy(recipe)
    for key, value in values.items():
        set_option(with_values, key, value)
    vars(changed).update(_chosen=chosen_outright(config), _recipe=(name, with_values))
    return changed
