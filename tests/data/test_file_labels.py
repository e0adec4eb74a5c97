"""Every reader of files follows the one rule for labels."""

import csv
import io
import json

import numpy as np
import pytest
from PIL import Image

from tests.data.samples import folder_config, open_folder, plain_info, save, write_classes
from tide_jax.data.labels.matching import match_classes
from tide_jax.errors import TideError
from tide_jax.tasks import open_test_set


def picture(number):
    return np.full((8, 8), number, np.uint8)


def write_csv(path, rows):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(rows)


def label_table(folder, labels):
    for number in range(len(labels)):
        save(folder / f"p{number}.png", picture(number))
    write_csv(folder / "a.csv", [("id", "label"), *((f"p{i}", x) for i, x in enumerate(labels))])


def json_lines(folder, labels):
    label_table(folder, labels)
    (folder / "a.csv").unlink()
    lines = (json.dumps({"id": f"p{i}", "label": x}) for i, x in enumerate(labels))
    (folder / "a.jsonl").write_text("\n".join(lines))


def pixel_table(folder, labels):
    header = ["label", *(f"pixel{number}" for number in range(64))]
    write_csv(folder / "a.csv", [header, *([x, *[i] * 64] for i, x in enumerate(labels))])


def npz(folder, labels):
    np.savez(folder / "a.npz", images=[picture(i) for i in range(len(labels))], labels=labels)


def parquet(folder, labels, **options):
    pyarrow = pytest.importorskip("pyarrow")
    from pyarrow.parquet import write_table

    files = [io.BytesIO() for _ in labels]
    for number, file in enumerate(files):
        Image.fromarray(picture(number)).save(file, "png")
    table = pyarrow.table({"image": [x.getvalue() for x in files], "label": labels})
    write_table(table, folder / "a.parquet", **options)


every_reader = pytest.mark.parametrize(
    "write", [label_table, json_lines, pixel_table, npz, parquet]
)


def classes_read(source, info):
    return {int(image[0, 0, 0]): info.class_names[label] for image, label in source}


def read(folder, **options):
    data = open_folder(folder, holdout_share=0, **options)
    return classes_read(data.train, data.info)


@every_reader
@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ([-1, 1, -1, 1], "-1 1 -1 1"),
        (["-1", "+1", "1.0", "-1.0"], "-1 1 1 -1"),
        ([769, 770, 16777217, 769], "769 770 16777217 769"),
        ([0.0, 1.0, np.nan, 1.0], "0 1 _ 1"),
        (["a", "n/a", "b", "", "NULL", "nan", "?", "a"], "a _ b _ _ _ _ a"),
        ([[0, 1, 0], [1, 0, 0], [0, 0, 0], [0, 0, 1]], "1 0 _ 2"),
    ],
)
def test_labels_as_people_code_them(tmp_path, write, labels, expected):
    write(tmp_path, labels)
    assert read(tmp_path) == {i: x for i, x in enumerate(expected.split()) if x != "_"}


@every_reader
@pytest.mark.parametrize("labels", [[0.0, 0.5, 1.0], [0.0, np.inf, 1.0], [[1, 2], [0, 1], [2, 0]]])
def test_what_is_no_class_is_refused(tmp_path, write, labels):
    write(tmp_path, labels)
    with pytest.raises(TideError, match="For several labels"):
        read(tmp_path)


@every_reader
@pytest.mark.parametrize("word", ["NA", "None"])
def test_a_spelling_that_may_be_a_class_is_refused_until_it_is_settled(tmp_path, write, word):
    write(tmp_path, ["EU", word, "SA", word])
    with pytest.raises(TideError, match=f"data.keep_labels='{word}'.*data.missing='{word}'"):
        read(tmp_path)
    assert read(tmp_path, missing=word) == {0: "EU", 2: "SA"}
    assert read(tmp_path, keep_labels=word) == {0: "EU", 1: word, 2: "SA", 3: word}


@pytest.mark.parametrize(
    ("write", "labels", "stored"),
    [
        (label_table, ["None", "mild", "NA"], {0: "None", 1: "mild"}),
        (label_table, ["+1", "-1", "1"], {0: "+1", 1: "-1", 2: "1"}),
        (pixel_table, ["007", "+8", "9.0"], {0: "7", 1: "8", 2: "9"}),
        (npz, ["NA", "EU", "1.0"], {0: "NA", 1: "EU", 2: "1.0"}),
        (parquet, [0.5, 1.0, np.nan], {0: "0.5", 1: "1.0", 2: "nan"}),
        (parquet, [0, -1, 1], {0: "0", 2: "1"}),
    ],
)
def test_a_run_of_release_0_2_keeps_its_classes(tmp_path, write, labels, stored):
    write(tmp_path, labels)
    info = plain_info(class_names=sorted(stored.values()))
    source = open_test_set(folder_config(tmp_path, holdout_share=1), info)
    assert classes_read(source, info) == stored


def test_classes_are_matched_with_their_signs():
    assert match_classes(["-1", "1"], ["+1", "-1"], "a").tolist() == [1, 0]
    with pytest.raises(TideError, match="the class '-1'"):
        match_classes(["-1", "1"], ["0", "1"], "a")


def test_minus_one_among_classes_from_zero_is_pointed_out(tmp_path, caplog):
    npz(tmp_path, [0, 1, 2, -1])
    assert read(tmp_path)[3] == "-1" and "If it means no label" in caplog.text


ONE_HOT = np.eye(3)[[2, 0, 1, 0]]


@pytest.mark.parametrize(
    "labels", [ONE_HOT > 0, ONE_HOT[:, None], ONE_HOT[..., None], ONE_HOT.T, [[2, 0, 1, 0]]]
)
def test_an_array_of_labels_in_any_shape(tmp_path, labels):
    np.savez(tmp_path / "a.npz", images=[picture(i) for i in range(4)], labels=labels)
    assert read(tmp_path) == dict(enumerate("2010"))


@pytest.mark.parametrize("marks", [("1", "0"), ("True", "False"), ("1.0", "")])
@pytest.mark.parametrize("with_pixels", [False, True])
def test_one_hot_columns(tmp_path, marks, with_pixels):
    rows = [["id", "cat", "dog"], ["p0", *marks], ["p1", *marks[::-1]], ["p2", "", ""]]
    if with_pixels:
        pixels = [[f"pixel{number}" for number in range(64)], *([i] * 64 for i in range(3))]
        rows = [x + y for x, y in zip(rows, pixels, strict=True)]
    else:
        label_table(tmp_path, "abc")
    write_csv(tmp_path / "a.csv", rows)
    assert read(tmp_path) == {0: "cat", 1: "dog"}


@pytest.mark.parametrize("write", [label_table, pixel_table])
@pytest.mark.parametrize("lines", [[2], [3], [3, 5], [7]])
def test_an_unclosed_quote_is_refused_with_its_line(tmp_path, write, lines):
    write(tmp_path, ["cat", "dog"] * 3)
    rows = (tmp_path / "a.csv").read_text().splitlines(keepends=True)
    for line in lines:
        rows[line - 1] = rows[line - 1].replace("cat", '"cat').replace("dog", '"dog')
    (tmp_path / "a.csv").write_text("".join(rows))
    with pytest.raises(TideError, match=rf"a\.csv, line {lines[0]}: a quote opens"):
        read(tmp_path)


def test_quotes_in_notes_do_no_harm(tmp_path):
    label_table(tmp_path, "ab")
    write_csv(tmp_path / "a.csv", [("id", "label", "note"), ("p0", "a", 'x\n"y"'), ("p1", "b", "")])
    (tmp_path / "notes.txt").write_text('"Half a quotation\nand more\n')
    assert read(tmp_path) == {0: "a", 1: "b"}


@pytest.mark.parametrize("column", [0, 1])
@pytest.mark.parametrize("place", [0, 30])
def test_a_damaged_parquet_page_names_its_file(tmp_path, column, place):
    parquet(tmp_path, ["cat", "dog"] * 8, write_page_checksum=True)
    from pyarrow.parquet import read_metadata

    chunk = read_metadata(tmp_path / "a.parquet").row_group(0).column(column)
    with (tmp_path / "a.parquet").open("r+b") as file:
        file.seek(chunk.dictionary_page_offset + place)
        file.write(b"\xff" * 8)
    with pytest.raises(TideError, match=r"a\.parquet is cut short or damaged"):
        read(tmp_path)


@pytest.mark.parametrize("folder", ["unknown", "all_classes", "0"])
def test_kerass_unsorted_test_folder_is_no_class(tmp_path, folder, caplog):
    write_classes(tmp_path / "train", {"cat": 1, "dog": 2})
    write_classes(tmp_path / "validation", {"cat": 3, "dog": 4})
    write_classes(tmp_path / "test", {folder: 5})
    data = open_folder(tmp_path)
    for source in (data.test, open_test_set(folder_config(tmp_path), data.info)):
        assert classes_read(source, data.info) == {3: "cat", 4: "dog"}
    assert f"in the folder {folder}," in caplog.text
