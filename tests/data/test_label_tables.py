"""Labels in tables, however they were saved, and in file names."""

import json

import numpy as np
import pytest

from tests.data.samples import labels_by_shade, open_folder, save, write_classes
from tide_jax.errors import TideError

NAMES = ("café", "dog")
ROWS = [(f"{number:03}", NAMES[number % 2]) for number in range(1, 7)]
ONE_HOT = [(number, "0,1" if label == "dog" else "1,0") for number, label in ROWS]


def write_pictures(folder, numbers=range(1, 7), lift=0):
    for number in numbers:
        save(folder / f"{number:03}.png", np.full((8, 8), number + lift, np.uint8))


def lines(header, row="{},{}", rows=ROWS):
    return "".join(f"{line}\n" for line in (*header, *(row.format(*x) for x in rows)))


def named_labels(data, source):
    return {shade: data.info.class_names[x] for shade, x in labels_by_shade(source).items()}


@pytest.mark.parametrize(
    ("name", "text", "encoding"),
    [
        ("labels.csv", lines(["id,label"], "{}.png,{}"), "utf-8"),
        ("labels.csv", lines(["id,label"]).replace("\n", "\r\n"), "utf-8-sig"),
        ("labels.csv", lines(["id,label"]).replace("\n", "\r"), "cp1252"),
        ("labels.txt", lines(["File\tClass"], "{}.PNG\t{}"), "utf-16"),
        ("labels.tsv", lines(["File\tClass"], "{}\t{}"), "utf-16-le"),
        ("labels.csv", lines(["sep=;", "Bild;Tier"], " {} ; {}\xa0"), "utf-8"),
        ("labels.csv", lines(["Our pets, 2024;;", ";;", "id;label;"], "{};{};\n;;"), "utf-8"),
        ("labels.csv", lines(["id,label"]).replace("\n00", "\n"), "utf-8"),
        ("labels.csv", lines(["id,label"], "{}.0,{}").replace("\n00", "\n"), "utf-8"),
        ("labels.csv", lines(["id,label"], '"=""{}""","{}"'), "utf-8"),
        ("labels.csv", lines(["path,label"], "C:\\me\\images\\{}.jpg,{}"), "utf-8"),
        ("labels.csv", lines([], "{}.png,{}"), "utf-8"),
        ("list.txt", lines([], "images/{}.png {}"), "utf-8"),
        ("boxes.txt", lines([], "{}.png\t{}\t0\t7"), "utf-8"),
        ("meta/a.csv", lines(["label,id,note"], '{1},{0},"a, b"'), "utf-8"),
        (
            "a.csv",
            lines([",id,class"], "{2},{0},{1}", [(*x, 6 - i) for i, x in enumerate(ROWS)]),
            "utf-8",
        ),
        ("a.csv", lines(["id,café,dog"], "{},{}", ONE_HOT), "utf-8"),
        ("a.csv", lines(["id,label"]).replace("005,dog", "005,Dog"), "utf-8"),
        ("images/metadata.jsonl", lines([], '{{"file_name": "{}.png", "label": "{}"}}'), "utf-8"),
    ],
)
def test_a_table_however_it_was_saved(tmp_path, name, text, encoding):
    write_pictures(tmp_path / "images")
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_bytes(text.encode(encoding))
    data = open_folder(tmp_path, holdout_share=0)
    assert named_labels(data, data.train) == {int(number): label for number, label in ROWS}


def test_kaggles_flat_splits_leave_the_unlabelled_test_unscored(tmp_path, caplog):
    write_pictures(tmp_path / "train")
    write_pictures(tmp_path / "test", lift=100)
    (tmp_path / "train.csv").write_text(lines(["id,label"]))
    (tmp_path / "test.csv").write_text(lines(["id"], "{}"))
    (tmp_path / "sample_submission.csv").write_text(lines(["id,label"], "{},dog"))
    data = open_folder(tmp_path)
    assert data.info.class_names == NAMES
    assert sorted([*labels_by_shade(data.train), *labels_by_shade(data.test)]) == [1, 2, 3, 4, 5, 6]
    assert "test has no labels" in caplog.text

    (tmp_path / "test.csv").write_text(lines(["id,label"], "{},dog"))
    data = open_folder(tmp_path)
    assert named_labels(data, data.test) == dict.fromkeys(range(101, 107), "dog")


def test_splits_from_a_column_and_a_table_beside_class_folders(tmp_path):
    write_pictures(tmp_path / "one/images")
    rows = [(*row, "Training" if place < 4 else "Test") for place, row in enumerate(ROWS)]
    (tmp_path / "one/all.csv").write_text(lines(["id,label,split"], "{},{},{}", rows))
    assert labels_by_shade(open_folder(tmp_path / "one").test) == {5: 1, 6: 0}

    write_classes(tmp_path / "two/train", {"café/images": 50, "dog/images": 60})
    write_pictures(tmp_path / "two/val/images", (1, 2))
    (tmp_path / "two/val/val_annotations.txt").write_text(lines([], "{}.png\t{}\t1\t2", ROWS[:2]))
    assert labels_by_shade(open_folder(tmp_path / "two").test) == {1: 1, 2: 0}


def test_columns_that_could_each_be_the_label_need_a_flag(tmp_path):
    write_pictures(tmp_path)
    rows = [(number, label, "xy"[place < 3]) for place, (number, label) in enumerate(ROWS)]
    (tmp_path / "a.csv").write_text(lines(["id,dx,site"], "{},{},{}", rows))
    with pytest.raises(TideError, match=r"id, dx, site.*data\.label_column"):
        open_folder(tmp_path)
    assert open_folder(tmp_path, label_column="Site").info.class_names == ("x", "y")
    assert (
        open_folder(tmp_path / "a.csv", id_column="1", label_column="2").info.class_names == NAMES
    )
    with pytest.raises(TideError, match="no column 'grade'"):
        open_folder(tmp_path, label_column="grade")


def test_folders_and_a_table_that_disagree_need_a_flag(tmp_path):
    write_pictures(tmp_path / "anna", (1, 2, 3, 4))
    write_pictures(tmp_path / "ben", (5, 6, 7, 8))
    (tmp_path / "a.csv").write_text(lines(["id,label"], rows=[*ROWS, (7, "dog"), (8, "café")]))
    with pytest.raises(TideError, match=r"data\.labels=folders or data\.labels=.*a\.csv"):
        open_folder(tmp_path)
    assert open_folder(tmp_path, labels="folders").info.class_names == ("anna", "ben")
    assert open_folder(tmp_path, labels="a.csv").info.class_names == NAMES


def test_what_does_not_match_is_counted(tmp_path, caplog):
    write_pictures(tmp_path, range(2, 9))
    (tmp_path / "a.csv").write_text(lines(["id,label"]))
    assert len(open_folder(tmp_path, holdout_share=0).train) == 5
    assert "'001' on line 2" in caplog.text and "2 pictures have no label" in caplog.text


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", lines(["id,label"]) + "001,café\n", "line 8 labels 001 as 'café'"),
        ("a.csv", lines(["id,label"], "{},0.{}", [(x, x) for x, _ in ROWS]), "no single class"),
        ("a.jsonl", json.dumps({"id": 1, "label": ["a", "b"]}), "no single class"),
        ("a.jsonl", '{"id": 1, "label": 2}\n{', "line 2"),
        ("a.xlsx", "PK\x03\x04", "Save it as CSV"),
        ("a.csv", "id,label\nother,cat\n", "names none of the pictures"),
    ],
)
def test_faulty_tables(tmp_path, name, content, message):
    write_pictures(tmp_path)
    (tmp_path / name).write_text(content)
    with pytest.raises(TideError, match=message):
        open_folder(tmp_path, labels=name)


def test_a_table_without_labels_is_named(tmp_path):
    write_pictures(tmp_path)
    (tmp_path / "labels.csv").write_text("id,label\n")
    with pytest.raises(TideError, match=r"labels\.csv"):
        open_folder(tmp_path)


def test_an_id_that_fits_two_pictures_is_refused(tmp_path):
    for part in ("images_1", "images_2"):
        write_pictures(tmp_path / part)
    (tmp_path / "a.csv").write_text(lines(["id,label"]))
    with pytest.raises(TideError, match="line 2: 001 could be"):
        open_folder(tmp_path)
    (tmp_path / "a.csv").write_text(lines(["id,label"], "images_2/{},{}"))
    assert len(open_folder(tmp_path, holdout_share=0).train) == 6


def test_labels_in_file_names(tmp_path):
    for number in range(4):
        save(
            tmp_path / f"train/{('cat', 'dog')[number % 2]}.{number}.png",
            np.full((8, 8), number, "u1"),
        )
    with pytest.raises(TideError, match=r"data\.label_pattern='(.*)'") as error:
        open_folder(tmp_path)
    write_pictures(tmp_path / "test1")
    data = open_folder(tmp_path, label_pattern=str(error.value).split("'")[1], holdout_share=0)
    assert named_labels(data, data.train) == {0: "cat", 1: "dog", 2: "cat", 3: "dog"}
    with pytest.raises(TideError, match="one group"):
        open_folder(tmp_path, label_pattern="cat|dog")
