"""Damaged and crafted files give a TideError: no crash, no hang and no huge allocation."""

import functools
import gzip
import io
import lzma
import pickle
import struct
import tarfile
import tracemalloc
import zipfile

import numpy as np
import pytest
from PIL import Image
from tensorboardX.record_writer import RecordWriter

from tests.data.samples import noise, open_folder
from tide_jax.data.formats import cifar, idx, numpy_files
from tide_jax.data.formats.records import RecordSource, TFRecords
from tide_jax.errors import TideError
from tide_jax.models.ctm.torch_file import read_torch_file
from tide_jax.runtime.pickles import read_pickle


def assert_refused(read, message):
    tracemalloc.start()
    try:
        with pytest.raises(TideError, match=message):
            read()
        assert tracemalloc.get_traced_memory()[1] < 2**26
    finally:
        tracemalloc.stop()


def pickled(value):
    """The instructions that put a value on the stack."""
    return pickle.dumps(value, 2)[2:-1]


def storage(kind="Float", key="0"):
    parts = pickled("storage") + f"ctorch\n{kind}Storage\n".encode() + pickled(key)
    return b"(" + parts + pickled("cpu") + pickled(6) + b"tQ"


def tensor(stored=None, offset=0, shape=(2, 3), strides=(3, 1)):
    arguments = (stored or storage()) + b"".join(map(pickled, (offset, shape, strides)))
    return b"ctorch._utils\n_rebuild_tensor_v2\n(" + arguments + b"tR."


def torch_file(folder, content, values=6):
    with zipfile.ZipFile(folder / "a.pt", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a/data.pkl", content)
        archive.writestr("a/data/0", np.pad(np.arange(6, dtype="f4"), (0, values - 6)).tobytes())
        archive.writestr("a/data/empty", b"")
    return folder / "a.pt"


def read_cifar(folder, content):
    (folder / "test").write_bytes(content)
    names = tuple(map(str, range(100)))
    return cifar.find(folder, names).test(names)


def test_a_tensor_is_a_view_of_its_storage(tmp_path):
    path = torch_file(tmp_path, tensor(offset=1, shape=(2, 2), strides=(1, 3)))
    assert read_torch_file(path).read().tolist() == [[1, 4], [2, 5]]
    path = torch_file(tmp_path, tensor(storage(key="empty"), shape=(0, 3)))
    assert read_torch_file(path).read().shape == (0, 3)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (tensor(storage(key="empty")), "past its storage"),
        (tensor(offset=1), "past its storage"),
        (tensor(shape=(2**20, 2**20), strides=(0, 0)), "past its storage"),
        (tensor(offset=5, strides=(-3, -1)), "no sizes"),
        (tensor(shape=(2.0, 3)), "no sizes"),
        (tensor(pickled(("a.pt", "a/data/0", "O"))), "none of the file's storages"),
        (tensor(storage("Object")), "not of plain numbers"),
        (tensor(storage() + pickled({"dtype": "O"}) + b"b"), "would change"),
    ],
)
def test_a_tensor_outside_the_files_numbers(tmp_path, content, message):
    assert_refused(lambda: read_torch_file(torch_file(tmp_path, content)), message)


def test_a_checkpoint_that_would_grow(tmp_path):
    path = torch_file(tmp_path, tensor(), values=5_000_000)
    assert_refused(lambda: read_torch_file(path), "would grow")


HOSTILE_PICKLES = {
    "a terabyte of bytes": b"\x80\x05\x96" + struct.pack("<Q", 2**40) + b".",
    "a far place in the memo": b"Nr\xff\xff\xff\x7f0.",
    "a deep tuple": b")" + b"\x85" * 5000 + b".",
    "a list that doubles": b"]" + b"q\x00h\x00\x86" * 60 + b".",
    "a list within itself": b"]q\x00h\x00a.",
    "a huge number": pickle.dumps(2**5000),
    "the registry of extensions": b"\x82\x01.",
    "a key without a value": b"}(Nu.",
}


@pytest.mark.parametrize("name", HOSTILE_PICKLES)
def test_a_hostile_pickle(tmp_path, name):
    path = torch_file(tmp_path, HOSTILE_PICKLES[name])
    assert_refused(lambda: read_torch_file(path), "not a whole")
    assert_refused(lambda: read_cifar(tmp_path, HOSTILE_PICKLES[name]), "damaged")


def test_a_key_that_would_take_for_ever_to_hash():
    assert list(read_pickle(b"})" + b"q\x00h\x00\x86" * 60 + b"K\x07s.").values()) == [7]


@pytest.mark.parametrize("protocol", range(6))
def test_plain_values_are_those_of_pythons_own_reader(protocol):
    shared = [1.5, None, True, -(2**70), "é\n"]
    value = {"a": shared, 2: (shared, (), (1,), (1, 2, 3, 4)), None: {"b": list(range(2000))}}
    assert read_pickle(pickle.dumps(value, protocol)) == value


@pytest.mark.parametrize("protocol", range(6))
@pytest.mark.parametrize(("key", "dtype", "order"), [(str, "u1", "C"), (str.encode, ">i4", "F")])
def test_cifar_as_any_python_saves_it(tmp_path, protocol, key, dtype, order):
    rows = noise(2, 3072)
    batch = {key("data"): rows.astype(dtype, order), key("fine_labels"): np.array([7, 99])}
    source = read_cifar(tmp_path, pickle.dumps(batch, protocol))
    np.testing.assert_array_equal(source.inputs.transpose(0, 3, 1, 2).reshape(2, -1), rows)
    assert source.labels.tolist() == [7, 99]


def test_cifar_as_python_2_published_it(tmp_path):
    rows = noise(1, 3072)
    content = (
        b"\x80\x02}q\x01(U\x04dataq\x02cnumpy.core.multiarray\n_reconstruct\nq\x03cnumpy\nndarray\n"
        b"q\x04K\x00\x85U\x01b\x87Rq\x05(K\x01K\x01M\x00\x0c\x86cnumpy\ndtype\nq\x06U\x02u1K\x00K"
        b"\x01\x87Rq\x07(K\x03U\x01|NNNJ\xff\xff\xff\xffJ\xff\xff\xff\xffK\x00tb\x89T\x00\x0c\x00\x00"
        + rows.tobytes()
        + b"tbU\x0bfine_labels]K\x05au."
    )
    images = read_cifar(tmp_path, content).inputs
    np.testing.assert_array_equal(images.transpose(0, 3, 1, 2).reshape(1, -1), rows)


class PointersFromBytes:
    def __reduce__(self):
        return np.ndarray, ((3072,), "O", b"\x01" * 8 * 3072)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (PointersFromBytes(), r"would call numpy\.ndarray"),
        (np.zeros(3072, object), "damaged"),
        (np.zeros(3072, "u1,u1"), "not of plain numbers"),
        (np.full(3072, 256), "0 to 255"),
        ("pixels", "no array"),
    ],
)
def test_cifar_takes_only_plain_numbers(tmp_path, data, message):
    content = pickle.dumps({"data": data, "fine_labels": [0]})
    assert_refused(lambda: read_cifar(tmp_path, content), message)


def test_an_archive_whose_header_asks_for_gigabytes(tmp_path):
    long_name = tarfile.TarInfo("name")
    long_name.type, long_name.size = tarfile.GNUTYPE_LONGNAME, 2**32
    lzma_dictionary = b"\x00" + b"\xff" * 64
    for content in (long_name.tobuf(), lzma_dictionary):
        (tmp_path / "cifar-100-python.tar.gz").write_bytes(content)
        names = tuple(map(str, range(100)))
        assert_refused(functools.partial(cifar.find(tmp_path, names).test, names), "damaged")


def idx_header(*shape):
    return struct.pack(">4I", 0x803, *shape)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (idx_header(0, 2**32 - 1, 2**32 - 1), "damaged"),
        (idx_header(2**31, 28, 28), "damaged"),
        (gzip.compress(idx_header(2**31, 28, 28)), "would grow"),
        (gzip.compress(idx_header(1, 2, 2)) + gzip.compress(bytes(2**20)) * 200, "damaged"),
        (lzma.compress(idx_header(1, 2, 2) + bytes(4), preset=0)[:-9], "damaged"),
    ],
    ids=["empty", "short", "promises much", "has more", "cut"],
)
def test_a_hostile_idx_file(tmp_path, content, message):
    (tmp_path / "a").write_bytes(content)
    assert_refused(lambda: idx.read_idx(tmp_path / "a", 3), message)


def test_no_changed_byte_of_a_tfrecord_gives_another_example(tmp_path):
    from tensorflow_datasets.proto import tf_example_pb2

    Image.fromarray(noise(2, 2)).save(png := io.BytesIO(), "png")
    example, path = tf_example_pb2.Example(), tmp_path / "a.tfrecord"
    example.features.feature["image"].bytes_list.value.append(png.getvalue())
    example.features.feature["label"].int64_list.value.append(1)
    writer = RecordWriter(str(path))
    writer.write(example.SerializeToString())
    writer.close()

    def read():
        return RecordSource(TFRecords([path]), ("image", "label"), np.arange(3), "a")[0]

    assert read()[1] == 1
    content = path.read_bytes()
    for place in (*range(8), *range(12, len(content))):  # The length's own checksum adds nothing.
        path.write_bytes(content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :])
        with pytest.raises(TideError, match="damaged"):
            read()


def test_an_npz_is_measured_before_it_is_unpacked(tmp_path, monkeypatch):
    images = np.broadcast_to(np.uint8(0), (80, 1024, 1024))
    np.savez_compressed(tmp_path / "a.npz", x=images, y=np.arange(80) % 2)
    with monkeypatch.context() as patch:
        patch.setattr("tide_jax.data.storage.archives.ALWAYS_ALLOWED", 2**20)
        assert_refused(lambda: open_folder(tmp_path), r"a\.npz would grow")
    monkeypatch.setattr(numpy_files, "usable_memory", lambda: 2**20)
    assert_refused(lambda: open_folder(tmp_path), r"a\.npz has .* does not fit in memory")


def test_an_npy_header_that_promises_more_than_the_file_has(tmp_path):
    np.save(tmp_path / "y.npy", [0, 1])
    with (tmp_path / "x.npy").open("wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": (2, 2**20, 2**20)}
        np.lib.format.write_array_header_1_0(file, header)
    assert_refused(lambda: open_folder(tmp_path), r"x\.npy is cut short")
