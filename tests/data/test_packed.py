"""Sets in a few files: arrays, tables of pixels, Parquet, IDX and archives."""

import gzip
import io
import json
import lzma
import os
import shutil
import struct
import tarfile
import zipfile

import numpy as np
import pytest
from PIL import Image

from tests.data.samples import assert_holds, folder_config, noise, open_folder, write_classes
from tide_jax.data.storage import archives
from tide_jax.errors import TideError
from tide_jax.tasks import open_test_set

X, Y = noise(6, 8, 8, 1), np.array([0, 1, 2, 0, 1, 2])
COLOUR = noise(6, 8, 8, 3)


def assert_both_splits(data, images=X, labels=Y):
    assert_holds(data.train, images, labels)
    assert_holds(data.test, images[:2], labels[:2])


@pytest.mark.parametrize(
    ("keys", "x", "y"),
    [
        ("x_train y_train x_test y_test", X[..., 0], Y),
        ("train_images train_labels val_images val_labels", X[..., 0], Y[:, None]),
        ("trainX trainY testX testY", X.reshape(6, 64).astype(int), np.eye(3)[Y]),
        ("X_train Y_train X_valid Y_valid", X.transpose(0, 3, 1, 2), np.array(["a", "b", "c"])[Y]),
    ],
)
@pytest.mark.parametrize("form", ["npz", "its folder", "npy"])
def test_arrays(tmp_path, keys, x, y, form):
    arrays = dict(zip(keys.split(), (x, y, x[:2], y[:2]), strict=True))
    if form == "npy":
        for key, array in arrays.items():
            np.save(tmp_path / key, array)
    else:
        np.savez(tmp_path / "set.npz", **arrays)
    assert_both_splits(open_folder(tmp_path / "set.npz" if form == "npz" else tmp_path))


def test_floats_keep_their_values_or_take_a_named_sets_scale(tmp_path):
    np.savez(tmp_path / "a.npz", x_train=X / 255, y_train=Y, x_test=X[:2] / 255, y_test=Y[:2])
    data = open_folder(tmp_path)
    assert data.info.deep and data.info.mean[0] == pytest.approx(X.mean() / 255)
    assert_both_splits(open_folder(tmp_path, name="mnist"))


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"arr_0": X, "arr_1": Y}, "among a.npz arr_0, a.npz arr_1"),
        ({"x": X, "y": Y[:5]}, "5 labels for 6 images"),
        ({"x": X, "y": np.ones((6, 3))}, "several labels"),
        ({"x": np.ones((6, 7)), "y": Y}, "from_arrays"),
        ({"x": X, "y": Y.astype(object)}, "Python objects"),
    ],
)
def test_faulty_arrays(tmp_path, arrays, message):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(TideError, match=message):
        open_folder(tmp_path)


PIXELS = [f"pixel{number}" for number in range(64)]


@pytest.mark.parametrize(
    ("header", "columns", "options"),
    [
        (["label", *PIXELS], lambda x, y: [y, x], {"fmt": "%d"}),
        (["id", *PIXELS, "Class"], lambda x, y: [y + 50, x, y], {"fmt": "%d", "delimiter": ";"}),
        (["label", *map(str, range(64))], lambda x, y: [y, x], {"fmt": "%.1f"}),
        ([], lambda x, y: [y, x], {}),
        (["label", *PIXELS[::-1]], lambda x, y: [y, x[:, ::-1]], {"fmt": "%d"}),
    ],
)
def test_tables_of_pixels(tmp_path, header, columns, options):
    options = {"delimiter": ",", "comments": ""} | options
    for name, count in (("digits_train.csv", 6), ("digits_test.csv.gz", 2)):
        table = np.column_stack(columns(X.reshape(6, 64), Y))[:count]
        np.savetxt(tmp_path / name, table, header=options["delimiter"].join(header), **options)
    assert_both_splits(open_folder(tmp_path))


def test_a_table_of_pixels_without_labels_is_passed_over_and_a_short_row_is_named(tmp_path):
    rows = X.reshape(6, 64)
    options = {"fmt": "%d", "delimiter": ",", "comments": ""}
    np.savetxt(
        tmp_path / "train.csv", np.c_[Y, rows], header=",".join(["label", *PIXELS]), **options
    )
    np.savetxt(tmp_path / "test.csv", rows, header=",".join(PIXELS), **options)
    assert open_folder(tmp_path).test_name == "a held-out share"
    with (tmp_path / "train.csv").open("a") as file:
        file.write("1,2,3\n")
    with pytest.raises(TideError, match="line 8: it is too short"):
        open_folder(tmp_path)


def write_parquet(path, images, labels, names):
    pyarrow = pytest.importorskip("pyarrow")
    from pyarrow import parquet

    def encoded(image):
        Image.fromarray(image).save(file := io.BytesIO(), "png")
        return {"bytes": file.getvalue(), "path": None}

    features = {"img": {"_type": "Image"}, "label": {"names": names, "_type": "ClassLabel"}}
    metadata = {"huggingface": json.dumps({"info": {"features": features}})}
    table = pyarrow.table({"img": list(map(encoded, images)), "label": labels}, metadata=metadata)
    path.parent.mkdir(exist_ok=True)
    parquet.write_table(table, path, row_group_size=2)


def test_parquet_as_hugging_face_writes_it(tmp_path):
    names = ["zebra", "ant", "moth"]
    for shard, rows in enumerate((slice(4), slice(4, 6))):
        write_parquet(tmp_path / f"data/train-{shard}-of-2.parquet", COLOUR[rows], Y[rows], names)
    write_parquet(tmp_path / "data/validation-0-of-1.parquet", COLOUR[:2], Y[:2], names)
    write_parquet(tmp_path / "data/test-0-of-1.parquet", COLOUR, [-1] * 6, names)
    data = open_folder(tmp_path)
    assert data.info.class_names == tuple(names)
    assert_both_splits(data, COLOUR)

    os.truncate(tmp_path / "data/train-1-of-2.parquet", 99)
    with pytest.raises(TideError, match=r"train-1-of-2\.parquet is cut short"):
        open_folder(tmp_path)


def test_imagenet_in_parquet_names_its_classes_in_words(tmp_path):
    names = ["tench, Tinca tinca", *(f"thing {number}" for number in range(999))]
    write_parquet(tmp_path / "train-0.parquet", COLOUR, 400 * Y, names)
    assert_holds(open_folder(tmp_path, name="imagenet", holdout_share=0).train, COLOUR, 400 * Y)


def write_relative(folder, prefix, pack, suffix, wide=False):
    for split, count in (("train", 6), ("test", 2)):
        images = struct.pack(">4I", 0x803, count, 8, 8) + X[:count].tobytes()
        labels = struct.pack(">2I", 0x801, count) + bytes((Y[:count] + 1).tolist())
        if wide:
            labels = (
                struct.pack(">3I", 0xC02, count, 2) + np.c_[Y, -Y][:count].astype(">i4").tobytes()
            )
        (folder / f"{prefix}{split}-images-idx3-ubyte{suffix}").write_bytes(pack(images))
        kind = "idx2-int" if wide else "idx1-ubyte"
        (folder / f"{prefix}{split}-labels-{kind}{suffix}").write_bytes(pack(labels))


def test_the_relatives_of_mnist(tmp_path):
    write_relative(tmp_path, "emnist-letters-", gzip.compress, ".gz")
    (tmp_path / "emnist-letters-mapping.txt").write_text("1 65 97\n2 66 98\n3 67 99\n")
    data = open_folder(tmp_path)
    assert data.info.class_names == ("A", "B", "C")
    assert_both_splits(data, X.swapaxes(1, 2))

    write_relative(tmp_path, "qmnist-", lzma.compress, ".xz", wide=True)
    with pytest.raises(TideError, match="several sets: emnist-letters-, qmnist-"):
        open_folder(tmp_path)
    assert_both_splits(open_folder(tmp_path / "qmnist-train-images-idx3-ubyte.xz"))


@pytest.mark.parametrize("form", ["zip", "tar", "gztar", "bztar", "xztar"])
def test_an_archive_is_read_as_its_folder_would_be(tmp_path, form):
    write_classes(tmp_path / "loose/pets/train", {"cat": 1, "dög": 2})
    write_classes(tmp_path / "loose/pets/test", {"cat": 3})
    archive = shutil.make_archive(tmp_path / "packed/pets", form, tmp_path / "loose")
    for path in (archive, tmp_path / "packed"):
        data = open_folder(path)
        assert (data.info.class_names, len(data.train), len(data.test)) == (("cat", "dög"), 4, 2)
    assert len(list((tmp_path / "packed").iterdir())) == 1

    os.truncate(archive, 3072 if form == "tar" else 200)
    with pytest.raises(TideError, match="cut short or damaged"):
        open_test_set(folder_config(archive), data.info)


def test_archives_for_each_split_with_a_table_beside_them(tmp_path):
    write_classes(tmp_path / "loose", {"train": 1, "test": 2}, count=4)
    for split in ("train", "test"):
        shutil.make_archive(tmp_path / "set" / split, "zip", tmp_path / "loose", split)
    (tmp_path / "set/train.csv").write_text("id,label\n0,a\n1,b\n2,a\n3,b\n")
    outer = shutil.make_archive(tmp_path / "download", "zip", tmp_path / "set")
    assert_holds(open_folder(outer, holdout_share=0).train, np.ones((4, 8, 8, 1)), [0, 1, 0, 1])


@pytest.mark.parametrize("name", ["../../../out.png", "{}/out.png", "a\\..\\..\\out.png"])
def test_nothing_is_unpacked_outside_its_folder(tmp_path, monkeypatch, name):
    monkeypatch.setenv("TIDE_DATA_DIR", str(tmp_path / "cache"))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr(name.format(tmp_path), b"x")
    with pytest.raises(TideError, match="outside its folder"):
        open_folder(tmp_path / "a.zip")
    assert not list(tmp_path.rglob("out.png"))


def test_links_are_left_out(tmp_path):
    with tarfile.open(tmp_path / "a.tar", "w") as tar:
        link = tarfile.TarInfo("cat")
        link.type, link.linkname = tarfile.SYMTYPE, str(tmp_path)
        tar.addfile(link)
        tar.addfile(tarfile.TarInfo("cat/in.png"), io.BytesIO())
    assert (archives.unpack(tmp_path / "a.tar") / "cat/in.png").is_file()
    assert not (tmp_path / "in.png").exists()


@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [
        ("MOST_FILES", 1, "has over 1 files, which is the limit"),
        ("ALWAYS_ALLOWED", 1000, "to 1,000,000 or more, and the limit is 200 times its size"),
    ],
)
def test_an_archive_past_the_limits_is_refused(tmp_path, monkeypatch, limit, value, message):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a", bytes(10**6))
        archive.writestr("b", b"")
    monkeypatch.setattr(archives, limit, value)
    with pytest.raises(TideError, match=f"{message}.*unpack it yourself"):
        open_folder(tmp_path / "a.zip")
