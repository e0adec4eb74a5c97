"""What every group of options shares: typed fields with limits, and no unknown keys."""

import dataclasses
import math
import os
import types
import typing
from collections.abc import Iterator, Sequence
from typing import Any, dataclass_transform

from tide_jax.config.user_code import is_code
from tide_jax.errors import TideError, suggest


def option(
    default: Any,
    doc: str,
    *,
    least: float | None = None,
    above: float | None = None,
    most: float | None = None,
    below: float | None = None,
    choices: Sequence[Any] = (),
    names_code: bool = False,
) -> Any:
    """Declare an option. Limits on a tuple hold for each of its items.

    One that `names_code` also takes a user's own part, as module:Name.
    """
    limits = {"at least": least, "above": above, "at most": most, "below": below}
    metadata = {
        "doc": doc,
        "limits": {name: bound for name, bound in limits.items() if bound is not None},
        "choices": tuple(choices),
        "names_code": names_code,
    }
    return dataclasses.field(default=default, metadata=metadata)


def subsection(kind: type) -> Any:
    """Declare a group of options inside another."""
    return dataclasses.field(default_factory=kind)


@dataclass_transform(kw_only_default=True)
class Section:
    """A group of options. Subclasses become dataclasses, hashable so that Flax can hold them."""

    __dataclass_fields__: typing.ClassVar[dict[str, dataclasses.Field[Any]]]

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(cls, kw_only=True, unsafe_hash=True)

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in self.__dataclass_fields__:
            keys = [key for key, _, _ in self.options()]
            raise TideError(f"{type(self).__name__} has no key {name}. {suggest(name, keys)}")
        super().__setattr__(name, _plain(value))

    def options(self, prefix: str = "") -> Iterator[tuple[str, dataclasses.Field[Any], Any]]:
        """Yield the dotted key, the declaration and the value of every option below here.

        Args:
            prefix: Is put before each key, as "model." is.
        """
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if isinstance(value, Section):
                yield from value.options(f"{prefix}{field.name}.")
            else:
                yield prefix + field.name, field, value

    def validate(self) -> None:
        """Raise `TideError` for a value of the wrong type, out of range or at odds with another."""
        for key, field, value in self.options():
            _check_option(key, field, value)
        self.check()

    def check(self) -> None:
        """Check the rules that span several options. Overrides call this one first."""
        for field in dataclasses.fields(self):
            if isinstance(section := getattr(self, field.name), Section):
                section.check()


def _plain(value: Any) -> Any:
    """Turn NumPy's numbers into Python's, paths and circuits into text, and lists into tuples."""
    if hasattr(value, "connections") and hasattr(value, "to_json"):
        return value.to_json()
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return tuple(map(_plain, value)) if isinstance(value, list | tuple) else value


def _has_type(value: Any, kind: Any) -> bool:
    parts = typing.get_args(kind)
    if isinstance(kind, types.UnionType):
        return any(_has_type(value, part) for part in parts)
    if typing.get_origin(kind) is tuple:
        return (
            isinstance(value, tuple)
            and (parts[-1] is ... or len(parts) == len(value))
            and all(_has_type(item, parts[0]) for item in value)
        )
    if isinstance(value, bool):
        return kind is bool
    if kind is float:
        return isinstance(value, int | float) and math.isfinite(value)
    return isinstance(value, kind)


def describe_type(kind: Any) -> str:
    """Name an option's type as an error message should."""
    names = {int: "a whole number", float: "a finite number", bool: "true or false", str: "text"}
    return names.get(kind, str(kind))


def _check_option(key: str, field: dataclasses.Field[Any], value: Any) -> None:
    if not field.metadata:
        raise TideError(f"{key} is a group of options: set the keys inside it.")
    if not _has_type(value, field.type):
        raise TideError(f"{key} must be {describe_type(field.type)}, not {value!r}.")
    if value is None or (field.metadata["names_code"] and is_code(value)):
        return
    choices = [str(choice) for choice in field.metadata["choices"]]
    if choices and str(value) not in choices:
        own = " or module:Name" if field.metadata["names_code"] else ""
        raise TideError(
            f"{key} must be one of {', '.join(choices)}{own}, not {value!r}. "
            + suggest(str(value), choices)
        )
    for name, bound in field.metadata["limits"].items():
        for item in value if isinstance(value, tuple) else (value,):
            holds = {
                "at least": item >= bound,
                "above": item > bound,
                "at most": item <= bound,
                "below": item < bound,
            }
            if not holds[name]:
                raise TideError(f"{key} must be {name} {bound}, not {value}.")
