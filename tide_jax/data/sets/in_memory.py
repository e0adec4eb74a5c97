"""Decode the files of a set of small images only once."""

from tide_jax.data.pictures.decoding import Pixels, Reading
from tide_jax.data.sources import Source
from tide_jax.data.splits.sampling import sample_images

_MAX_IMAGE_BYTES = 64 * 64 * 3
_MAX_SET_BYTES = 256 * 2**20
_MAX_SHRUNK_BYTES = 2 * 2**30


def cache_if_small(source: Source, *, shrunk: bool = False) -> Source:
    """Keep a source's images as they are decoded, if they are small and fit in 256 MiB.

    Images that are `shrunk` to be kept may take 2 GiB.
    """
    if source.in_memory:
        return source
    allowance = min(_MAX_IMAGE_BYTES, _MAX_SET_BYTES // len(source))
    allowance = _MAX_SHRUNK_BYTES // len(source) if shrunk else allowance
    cached = _CachedSource(source, allowance)
    return cached if all(x.nbytes <= allowance for x in sample_images(cached, 16)) else source


class _CachedSource(Source):
    in_memory = True

    def __init__(self, source: Source, max_image_bytes: int) -> None:
        self._source, self._max_image_bytes = source, max_image_bytes
        self._examples: dict[int, tuple[Pixels, int]] = {}
        self.labels, self.reading = source.labels, source.reading

    def __len__(self) -> int:
        return len(self._source)

    def __getitem__(self, index: int) -> tuple[Pixels, int]:
        example = self._examples.get(index) or self._source[index]
        if example[0].nbytes <= self._max_image_bytes:
            self._examples[index] = example
        return example

    def read_as(self, reading: Reading) -> Source:
        return self if reading == self.reading else self._source.read_as(reading)

    def key(self, index: int) -> bytes | None:
        return self._source.key(index)

    def checksum(self, index: int) -> int:
        return self._source.checksum(index)
