"""Finding the picture that a table's id means."""

import os
import re
import unicodedata
from collections.abc import Iterable

from tide_jax.data.pictures.decoding import IMAGE_SUFFIXES


class PictureIndex:
    """Pictures by every ending of their paths, without case, extension or leading zeros."""

    def __init__(self, pictures: Iterable[str], depth: int = 4) -> None:
        self._depth = depth
        self._found: dict[str, str | list[str]] = {}
        for path in pictures:
            for key in self._keys(path):
                if (other := self._found.setdefault(key, path)) is not path:
                    self._found[key] = other = [other] if isinstance(other, str) else other
                    other.append(path)

    def find(self, name: str) -> list[str]:
        """Return the pictures that fit the most of an id, and of those any that it spells out."""
        found = next((self._found[key] for key in self._keys(name) if key in self._found), [])
        if isinstance(found, str):
            return [found]
        file = re.split(r"[/\\]", name)[-1]
        names = {path: path.rpartition(os.sep)[2] for path in found}
        exact = [path for path, own in names.items() if file in (own, _stem(own))]
        return exact or found

    def __contains__(self, name: str) -> bool:
        return self._keys(name)[-1] in self._found

    def _keys(self, path: str) -> list[str]:
        """Return the keys of a path's endings, the longest first."""
        parts = re.split(r"[/\\]+", unicodedata.normalize("NFC", path).casefold())[-self._depth :]
        stem = _stem(parts[-1])
        parts[-1] = stem.lstrip("0") or "0" if stem.isdecimal() else stem
        return ["/".join(parts[start:]) for start in range(len(parts))]


def has_extension(name: str) -> bool:
    """Say whether an id ends as a picture's name does."""
    return _stem(name) != name


def _stem(name: str) -> str:
    stem, dot, suffix = name.rpartition(".")
    return stem if dot + suffix.lower() in IMAGE_SUFFIXES else name
