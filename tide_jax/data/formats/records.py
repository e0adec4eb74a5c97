"""Read the records that TFDS writes, with random access and without TensorFlow."""

import io
import struct
from array import array
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

from tide_jax.data.pictures.decoding import AS_SHOWN, BrokenImageError, Pixels, Reading, decode
from tide_jax.data.sources import Indices, Source
from tide_jax.errors import TideError

_HEADER = struct.Struct("<Q4x")  # A TFRecord is a length and its CRC, then the data and its CRC.
_FOOTER_BYTES = 4


class Records(Protocol):
    """Serialised `tf.train.Example`s."""

    def __len__(self) -> int: ...

    def __getitem__(self, index: int, /) -> bytes: ...


class TFRecords:
    """TFRecord files. They have no index, so one pass over their headers makes it."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._paths = paths
        self._shards, self._offsets = array("i"), array("q")
        for shard, path in enumerate(paths):
            offset, size = 0, path.stat().st_size
            with path.open("rb", buffering=0) as file:
                while offset + _HEADER.size <= size:
                    self._shards.append(shard)
                    self._offsets.append(offset)
                    file.seek(offset)
                    (length,) = _HEADER.unpack(file.read(_HEADER.size))
                    offset += _HEADER.size + length + _FOOTER_BYTES
            if offset != size:
                raise TideError(f"{path} is cut short or damaged. Prepare the set again.")

    def __len__(self) -> int:
        return len(self._offsets)

    def __getitem__(self, index: int) -> bytes:
        with self._paths[self._shards[index]].open("rb") as file:
            file.seek(self._offsets[index])
            (length,) = _HEADER.unpack(file.read(_HEADER.size))
            record, checksum = file.read(length), file.read(_FOOTER_BYTES)
        if checksum != _masked_crc(record):
            raise BrokenImageError(f"Record {index} of {self._paths[0]} fails its checksum.")
        return record


def _masked_crc(content: bytes) -> bytes:
    import google_crc32c

    crc = google_crc32c.value(content)
    return (((crc >> 15 | crc << 17) + 0xA282EAD8) % 2**32).to_bytes(_FOOTER_BYTES, "little")


def parse_example(record: bytes, keys: tuple[str, str]) -> tuple[bytes, int]:
    """Return the encoded image and the label that lie under `keys`."""
    from tensorflow_datasets.proto import tf_example_pb2

    features = tf_example_pb2.Example.FromString(record).features.feature
    return features[keys[0]].bytes_list.value[0], features[keys[1]].int64_list.value[0]


def read_record(
    records: Records, index: int, keys: tuple[str, str], place: str
) -> tuple[bytes, int]:
    """Do as `parse_example` for one of the records, and name it if it is damaged."""
    try:
        return parse_example(records[index], keys)
    except Exception:  # Storage, ArrayRecord and protobuf each fail in their own way.
        raise BrokenImageError(f"Cannot read record {index} of {place}: it is damaged.") from None


class RecordSource(Source):
    """A TFDS split. `new_labels` holds the label to give for each stored one."""

    reading: Reading = AS_SHOWN

    def __init__(
        self, records: Records, keys: tuple[str, str], new_labels: Indices, place: str
    ) -> None:
        self._records, self._keys, self._new_labels, self._place = records, keys, new_labels, place

    def __len__(self) -> int:
        return len(self._records)

    def __getitem__(self, index: int) -> tuple[Pixels, int]:
        index = range(len(self))[index]
        name = f"record {index} of {self._place}"
        image, label = read_record(self._records, index, self._keys, self._place)
        if not 0 <= label < len(self._new_labels):
            raise BrokenImageError(
                f"Cannot use {name}: its label is {label}, not 0 to {len(self._new_labels) - 1}."
            )
        return decode(io.BytesIO(image), name, self.reading), int(self._new_labels[label])
