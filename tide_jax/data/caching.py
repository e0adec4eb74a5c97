"""Decode the files of a set of small images only once."""

from tide_jax.data.images import Pixels
from tide_jax.data.sampling import sample_images
from tide_jax.data.sources import Source

_MAX_IMAGE_BYTES = 64 * 64 * 3
_MAX_SET_BYTES = 256 * 2**20


def cache_if_small(source: Source) -> Source:
    """Keep a source's images as they are decoded, if they are small and fit in 256 MiB."""
    if source.in_memory:
        return source
    allowance = min(_MAX_IMAGE_BYTES, _MAX_SET_BYTES // len(source))
    if all(image.nbytes <= allowance for image in sample_images(source, 16)):
        return _CachedSource(source, allowance)
    return source


class _CachedSource(Source):
    in_memory = True

    def __init__(self, source: Source, max_image_bytes: int) -> None:
        self._source, self._max_image_bytes = source, max_image_bytes
        self._examples: dict[int, tuple[Pixels, int]] = {}
        self.labels = source.labels

    def __len__(self) -> int:
        return len(self._source)

    def __getitem__(self, index: int) -> tuple[Pixels, int]:
        example = self._examples.get(index) or self._source[index]
        if example[0].nbytes <= self._max_image_bytes:
            self._examples[index] = example
        return example
