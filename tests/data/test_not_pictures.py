"""Series and tables of features are never silently taken for pictures, and pictures still are."""

import numpy as np
import pytest
import scipy.ndimage

from tests.data.samples import assert_holds, folder_config, noise, open_folder, plain_info, save
from tide_jax.errors import TideError
from tide_jax.tasks import open_test_set

Y = np.arange(40) % 2
REFUSAL = r"(?s)seems to hold .*{}.*--config=series.*tide_jax\.tasks\.from_arrays"


def normal(*shape):
    return np.random.default_rng(0).normal(size=(len(Y), *shape))


def blurred(*shape):
    return scipy.ndimage.gaussian_filter(normal(*shape), (0, 2, 2))


def as_bytes(values):
    return (255 * (values - values.min()) / np.ptp(values)).astype(np.uint8)


def write_table(path, values, header=(), delimiter=","):
    header = delimiter.join(["label", *header]) if header else ""
    np.savetxt(path, np.c_[Y[: len(values)], values], "%.5g", delimiter, header=header, comments="")
    return path


def write_npz(folder, values):
    np.savez(folder / "a.npz", x_train=values, y_train=Y)
    return folder / "a.npz"


@pytest.mark.parametrize("count", [1, 4, 16, 20])
@pytest.mark.parametrize("name", ["sensor_{}", "x{}"])
@pytest.mark.parametrize("given", ["the file", "its folder", "the file, beside a picture"])
def test_a_table_of_features(tmp_path, count, name, given):
    path = write_table(tmp_path / "a.csv", normal(count), [name.format(i) for i in range(count)])
    if "picture" in given:
        save(tmp_path / "plot.png", noise(8, 8))
    with pytest.raises(TideError, match=REFUSAL.format("features")):
        open_folder(tmp_path if given == "its folder" else path)


@pytest.mark.parametrize("steps", [12, 140, 143, 144, 192])
@pytest.mark.parametrize("form", ["noise", "walks", "padded"])
def test_a_series_in_each_row(tmp_path, steps, form):
    series = normal(steps).cumsum(1) if form == "walks" else normal(steps)
    series[::2, -5:] *= np.nan if form == "padded" else 1
    with pytest.raises(TideError, match=REFUSAL.format("series")):
        open_folder(write_table(tmp_path / "beats_TRAIN.tsv", series, delimiter="\t"))


@pytest.mark.parametrize("shape", [(100, 6), (6, 100), (100, 1), (100, 6, 1), (1, 8, 200), (144,)])
def test_series_in_an_array_until_the_option_says_otherwise(tmp_path, shape, caplog):
    path = write_npz(tmp_path, normal(*shape))
    with pytest.raises(TideError, match=REFUSAL.format("series") + r".*data\.kind=pictures"):
        open_folder(path)
    assert len(open_folder(path, kind="pictures", holdout_share=0).train) == len(Y)
    assert "series" not in caplog.text


def test_a_run_that_took_series_for_pictures_still_opens_them(tmp_path, caplog):
    config = folder_config(write_npz(tmp_path, normal(100, 6)), holdout_share=1)
    assert len(open_test_set(config, plain_info(class_names="01"))) == len(Y)
    assert "may hold series" in caplog.text


@pytest.mark.parametrize(
    "values",
    [
        normal(50, 30),
        normal(32, 32).cumsum(1),
        as_bytes(normal(144).cumsum(1)),
        as_bytes(normal(100, 6)),
        (normal(40, 25) > 1).astype(np.uint8),
        blurred(12, 100),
    ],
)
def test_a_doubtful_array_is_refused_until_its_kind_is_stated(tmp_path, values):
    with pytest.raises(TideError, match=r"from_arrays.*data\.kind=pictures"):
        open_folder(write_npz(tmp_path, values))
    assert open_folder(write_npz(tmp_path, values), kind="pictures").info.kind == "images"


@pytest.mark.parametrize(
    "values",
    [
        blurred(16, 16),
        blurred(20, 30),
        normal(8, 30, 3),
        as_bytes(blurred(32, 128)),
        as_bytes(blurred(16, 16)).reshape(len(Y), -1),
        as_bytes(blurred(16, 16)).reshape(len(Y), -1) / 255,
    ],
)
def test_pictures_are_read_without_a_word(tmp_path, values, caplog):
    open_folder(write_npz(tmp_path, values))
    assert "series" not in caplog.text


@pytest.mark.parametrize("name", ["a_TRAIN.ts", "a.tsf", "a.arff", "a.edf"])
def test_the_formats_of_series(tmp_path, name):
    (tmp_path / name).write_text("@problemName a\n@data\n1,2,3:a\n")
    for path in (tmp_path, tmp_path / name):
        with pytest.raises(TideError, match=REFUSAL.format("series")):
            open_folder(path)


@pytest.mark.parametrize(
    ("values", "seems"), [([0.5, 1.5], "features"), ([[1.0], [2.0]], "series")]
)
def test_parquet_without_pictures(tmp_path, values, seems):
    pyarrow = pytest.importorskip("pyarrow")
    from pyarrow import parquet

    parquet.write_table(pyarrow.table({"x": values, "label": [0, 1]}), tmp_path / "a.parquet")
    with pytest.raises(TideError, match=REFUSAL.format(seems)):
        open_folder(tmp_path)


def test_pixels_without_labels_are_not_called_features(tmp_path, caplog):
    header = ",".join(f"pixel{number}" for number in range(64))
    np.savetxt(tmp_path / "test.csv", noise(4, 64), "%d", ",", header=header, comments="")
    with pytest.raises(TideError, match="Found no data set") as refusal:
        open_folder(tmp_path)
    assert "seems" not in str(refusal.value) and "no column of labels" in caplog.text


def test_a_table_of_pixels_whose_rows_are_longer_than_a_megabyte(tmp_path):
    images = noise(2, 320, 320, 1)
    header = [f"pixel{number}" for number in range(images[0].size)]
    path = write_table(tmp_path / "train.csv", images.reshape(2, -1), header)
    assert_holds(open_folder(path, holdout_share=0, shrink=0).train, images, Y[:2])
