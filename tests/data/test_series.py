"""Series and tables of features in files, however they were saved."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tide_jax
from tests.tasks.conftest import small
from tide_jax.cli import main
from tide_jax.config.data import DataConfig
from tide_jax.errors import TideError
from tide_jax.tasks.opening import open_task

RANDOM = np.random.default_rng(0)
LENGTHS = [9, 12, 10, 12, 11, 8]
SERIES = [RANDOM.normal(0, 900, (n, 2)).round(2) for n in LENGTHS]
SERIES[1][4, 0] = np.nan
LABELS = ["-1", "1", "1", "-1", "1", "-1"]
LONG = pd.concat(
    pd.DataFrame(
        {"id": f"s{i}", "time": range(len(x)), "a": x[:, 0], "b": x[:, 1], "label": int(y)}
    )
    for i, (x, y) in enumerate(zip(SERIES, LABELS, strict=True))
)
ARCHIVES = Path(__file__).parents[3] / "shared" / "data" / "series"


def read(path, **options):
    return open_task(DataConfig(name="series", dir=str(path), holdout_share=0, **options))


def assert_holds(task, series=SERIES, labels=LABELS):
    assert [task.info.class_names[x] for x in task.train.labels] == labels
    for index, steps in enumerate(series):
        np.testing.assert_allclose(task.train[index][0], steps)


@pytest.mark.parametrize("stamped", [False, True])
def test_a_ts_file(tmp_path, stamped):
    def channel(values):
        cells = ["?" if np.isnan(x) else str(x) for x in values]
        return ",".join(
            f"(2020-01-01 00:{i:02}:00,{x})" if stamped else x for i, x in enumerate(cells)
        )

    rows = [":".join([*map(channel, x.T), y]) for x, y in zip(SERIES, LABELS, strict=True)]
    lines = ["# A comment", "@problemName P", "@classLabel true -1 1", "@data", *rows]
    (tmp_path / "P_TRAIN.ts").write_text("\r\n".join(lines), encoding="utf-8-sig")
    for path in (tmp_path, tmp_path / "P", tmp_path / "P_TRAIN.ts"):
        assert_holds(read(path))


@pytest.mark.parametrize("padding", ["", "\tNaN"])
def test_the_archives_tsv_has_a_series_in_each_row(tmp_path, padding, caplog):
    rows = [
        "\t".join([y, *map(str, x[:, 0])]) + padding * (12 - len(x))
        for x, y in zip(SERIES, LABELS, strict=True)
    ]
    for split, chosen in (("TRAIN", rows), ("TEST", rows[:2])):
        (tmp_path / f"TestRig_{split}.tsv").write_text("\n".join(chosen))
    assert_holds(task := read(tmp_path), [x[:, :1] for x in SERIES])
    assert len(task.test) == 2 and not caplog.text


@pytest.mark.parametrize(
    "saving",
    [
        {},
        {"index": False, "sep": ";", "decimal": ",", "encoding": "utf-8-sig"},
        {"index": False, "sep": "\t", "encoding": "utf-16", "na_rep": "#N/A"},
        {"index": False, "float_format": "{:,.2f}".format},
        {"sep": ";", "float_format": lambda x: f"{x:_.2f}".replace(".", ",").replace("_", ".")},
    ],
)
def test_a_step_in_each_row_in_any_order(tmp_path, saving):
    LONG.sort_values("time", ascending=False).sort_values("id", kind="stable").to_csv(
        tmp_path / "a.csv", **saving
    )
    assert_holds(task := read(tmp_path))
    assert task.info.columns == ("a", "b")


def test_parquet_and_npz(tmp_path):
    LONG.to_parquet(tmp_path / "long.parquet")
    lists = {name: [x[:, i] for x in SERIES] for i, name in enumerate("ab")}
    pd.DataFrame(lists | {"label": LABELS}).to_parquet(tmp_path / "lists.parquet")
    padded = [np.pad(x, [(0, 12 - len(x)), (0, 0)], constant_values=np.nan) for x in SERIES]
    np.savez(tmp_path / "a.npz", x=padded, y=np.array(LABELS, int))
    for file in tmp_path.iterdir():
        assert_holds(read(file))


def test_a_label_at_each_step(tmp_path):
    LONG.assign(label=LONG["b"] / 7).to_csv(tmp_path / "a.csv")
    task = read(tmp_path)
    assert (task.info.labels_per_tick, task.info.target.name) == (True, "values")
    np.testing.assert_allclose(task.train[0][1][:9], SERIES[0][:, 1] / 7, rtol=1e-6)


def test_features_under_a_title_with_two_values_to_learn(tmp_path):
    text = "Soil samples,,,\n\nph,yield,wet,cost\n6.5,1.5,TRUE,3\n,2.5,FALSE,4\n7,NA,TRUE,5\n,,,\n"
    (tmp_path / "a.csv").write_text(text)
    task = read(tmp_path, label_column="yield, 4")
    np.testing.assert_array_equal(task.train.inputs, [[6.5, 1], [np.nan, 0], [7, 1]])
    np.testing.assert_array_equal(task.train.labels, [[1.5, 3], [2.5, 4], [np.nan, 5]])


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.csv", "a,b,label\n1,2,x\n3,4o,y\n", "line 3, column 'b': '4o' is no number"),
        ("a.csv", 'a,label\n"1,234",x\n5,y\n', "1,234, which may be a thousand times"),
        ("a.csv", "a,label\n1,x\n2,y,3\n", "line 3 has 3 cells"),
        ("a.csv", "id,a,label\n1,1,x\n1,2,x\n,3,y\n2,4,y\n2,5,y\n2,7,y\n", "line 4 has no id"),
        ("a.csv", "", "no rows"),
        ("a.ts", "@classLabel true\n@data\n1,2:3,4:a\n1,2:b\n", "line 4 has 1 channels"),
        ("a.ts", "1,2,3\n", "no .ts file"),
        ("a.ts", "@classLabel false\n@data\n1,2\n", "no labels"),
        ("a.xlsx", "?", "Save it as one of those"),
    ],
)
def test_a_faulty_file_is_named_with_its_line(tmp_path, name, text, words):
    (tmp_path / name).write_text(text)
    with pytest.raises(TideError, match=words):
        read(tmp_path / name)


@pytest.mark.skipif(not ARCHIVES.is_dir(), reason="The archives' files are not here.")
@pytest.mark.parametrize(
    ("name", "sizes", "shape", "classes"),
    [
        ("GunPoint", (50, 150), (150, 1), 2),
        ("BasicMotions", (40, 40), (100, 6), 4),
        ("JapaneseVowels", (270, 370), (26, 12), 9),
        ("DodgerLoopGame", (20, 138), (288, 1), 2),
        ("Covid3Month", (140, 61), (84, 1), 0),
    ],
)
def test_the_archives_sets_have_their_published_sizes(name, sizes, shape, classes):
    task = read(ARCHIVES / name)
    assert (len(task.train), len(task.test)) == sizes
    assert (task.info.input_shape, len(task.info.class_names)) == (shape, classes)


def test_the_commands_take_a_table_and_match_its_columns(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = pd.DataFrame(RANDOM.normal(size=(400, 4)), columns=["ph", "salt", "heat", "wind"])
    frame.assign(label=np.where(frame["ph"] > 0, "acid", "base")).to_csv("soil.csv")
    frame[["wind", "heat", "salt", "ph"]][:100].to_csv("new.csv", index=False)
    changes = {"data__name": "series", "data__dir": "soil.csv", "train__steps": 30}
    tide_jax.train(small(model__kind="feedforward", **changes), "run")

    def tide(words):
        capsys.readouterr()
        assert main([*words.split(), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    assert tide("data soil.csv")["examples"] == {"train": 360, "test": 40}
    assert tide("eval --workdir=run")["top1"] > 0.8
    answers = [row["label"] == "acid" for row in tide("predict --workdir=run new.csv")]
    assert np.mean(answers == (frame["ph"][:100] > 0)) > 0.8


def test_a_fence_and_a_row_of_totals_are_no_examples(tmp_path, capsys):
    (tmp_path / "a.csv").write_text(f"```csv\n{LONG.to_csv(index=False)}Total,,5,6,\n```\n")
    assert_holds(task := read(tmp_path / "a.csv"))
    assert len(task.train) == len(SERIES)
    assert f"Line {len(LONG) + 3} " in capsys.readouterr().err


def test_one_stray_label_does_not_make_every_step_graded(tmp_path):
    labels = np.where(LONG["label"] > 0, "run", "rest").astype(object)
    for stray in ("REST", "run"):
        labels[0] = stray
        LONG.assign(label=labels).to_csv(tmp_path / f"{stray}.csv", index=False)
    assert_holds(
        read(tmp_path / "REST.csv"), labels=["rest" if "-" in x else "run" for x in LABELS]
    )
    with pytest.raises(TideError, match=r"(?s)1 of 6 examples.*label_of=step.*label_of=example"):
        read(tmp_path / "run.csv")


def test_a_column_of_remarks_and_a_row_of_dashes_are_left_out(tmp_path, capsys):
    (tmp_path / "a.csv").write_text("a,note,b,label\n-,-,-,-\n1,,2,x\n3,was late,4,y\n")
    task = read(tmp_path / "a.csv")
    assert [task.train[i][0].tolist() for i in range(len(task.train))] == [[1, 2], [3, 4]]
    assert "left out: column 'note'" in " ".join(capsys.readouterr().err.split())
