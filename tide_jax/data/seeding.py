"""A batch's random generators, made in one go.

`np.random.default_rng` takes longer than a small example takes to draw, and nearly all of that is
the hashing in its `SeedSequence`. This does the same hashing for a whole batch in arrays.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

_POOL = 4
_INTO_POOL, _OUT_OF_POOL = (0x43B0D7E5, 0x931E8875), (0x8B51F9DD, 0x58F38DED)
_MIX = np.uint32(0xCA01F9DD), np.uint32(0x4973F715)


def generators(first: int, second: int, positions: range) -> list[np.random.Generator]:
    """Return `np.random.default_rng([first, second, position])` for each position."""
    if max(first, second, positions[-1]) >= 2**32:  # Such a number is two words of entropy.
        return [np.random.default_rng([first, second, x]) for x in positions]
    entropy = np.array(np.broadcast_arrays(first, second, positions, 0), np.uint32)
    hashed = _hasher(*_INTO_POOL)
    pool = [hashed(word) for word in entropy]
    for source in range(_POOL):
        for other in (x for x in range(_POOL) if x != source):
            mixed: np.ndarray = _MIX[0] * pool[other] - _MIX[1] * hashed(pool[source])
            pool[other] = mixed ^ mixed >> 16
    hashed = _hasher(*_OUT_OF_POOL)
    words = np.stack([hashed(word) for word in 2 * pool], 1).astype("<u4").view("<u8")
    seeds = (_Seed(x, [first, second, y]) for x, y in zip(words, positions, strict=True))
    return [np.random.Generator(np.random.PCG64(seed)) for seed in seeds]  # type: ignore[arg-type]


def _hasher(constant: int, factor: int) -> Callable[[np.ndarray], np.ndarray]:
    def hashed(words: np.ndarray) -> np.ndarray:
        nonlocal constant
        before, constant = constant, constant * factor % 2**32
        words = (words ^ np.uint32(before)) * np.uint32(constant)
        return words ^ words >> 16

    return hashed


class _Seed(ISpawnableSeedSequence):
    """Has ready the four words that PCG64 asks for, and leaves all else to a `SeedSequence`."""

    def __init__(self, words: np.ndarray, entropy: list[int]) -> None:
        self._words, self.entropy = words, entropy

    @functools.cached_property
    def _sequence(self) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.entropy)

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> np.ndarray:
        is_ready = n_words == _POOL and dtype is np.uint64
        return self._words if is_ready else self._sequence.generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> Any:
        return self._sequence.spawn(n_children)
