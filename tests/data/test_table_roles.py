"""Each column is read on its own, and has the role that its contents allow."""

import json

import numpy as np
import pandas as pd
import pytest

import tide_jax
from tests.tasks.conftest import small
from tide_jax.cli import main
from tide_jax.config.data import DataConfig
from tide_jax.errors import TideError
from tide_jax.tasks.opening import open_task


@pytest.fixture
def read(tmp_path):
    def read(header, rows, holdout_share=0, **options):
        (tmp_path / "t.csv").write_text("\n".join([header, *rows] if header else rows))
        place = str(tmp_path / "t.csv")
        return open_task(
            DataConfig(name="series", dir=place, holdout_share=holdout_share, **options)
        )

    return read


def roles(task):
    return json.loads(task.info.read_by)["roles"]


def inputs(source):
    return [source[i][0] for i in range(len(source))]


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape).round(3)


def test_a_comma_in_one_column_does_not_change_another(read):
    rows = [f"s{i},0.126,{0.64 + i},{'ab'[i % 2]}" for i in range(40)]
    task = read("id,a,b,label", [*rows, '"12,13",0.5,0.25,a'])
    assert task.train[0][0].tolist() == pytest.approx([0.126, 0.64])


def test_an_error_cell_is_a_gap_and_keeps_its_row(read):
    rows = [f"{'#N/A' if i % 4 == 0 else i / 7},{i * i % 13},{'abc'[i % 3]}" for i in range(200)]
    x = np.stack(inputs(read("a,b,label", rows).train))
    assert x.shape == (200, 2) and np.isnan(x).sum(0).tolist() == [50, 0]


def test_a_loggers_nines_are_gaps_unless_they_are_said_to_be_measured(read):
    rows = [f"{-9999 if i % 20 == 0 else x},{i % 2}" for i, x in enumerate(noise(100))]
    assert np.isnan(inputs(read("temp,label", rows).train)).sum() == 5
    assert np.min(inputs(read("temp,label", rows, missing="none").train)) == -9999


@pytest.mark.parametrize("slip", ["Healthy", "healthy.", "\uff48ealthy"])
def test_a_slip_of_typing_makes_no_class(read, slip):
    rows = [
        f"{x},{slip if i == 0 else ['healthy', 'sick'][i % 2]}" for i, x in enumerate(noise(60))
    ]
    assert read("a,label", rows).info.class_names == ("healthy", "sick")


def test_categories_are_features_and_codes_are_not(read):
    tickets = [f"AB {500 + i}" if i % 3 else 9000 + i for i in range(40)]
    rows = [
        f"{i + 1},{i % 2},{['male', 'female'][i % 3 > 0]},{tickets[i]},{x}"
        for i, x in enumerate(noise(40))
    ]
    task = read("PassengerId,Survived,Sex,Ticket,Fare", rows, label_column="Survived")
    assert task.info.columns == ("Sex=female", "Sex=male", "Fare")
    np.testing.assert_allclose(task.train[0][0], [0, 1, noise(40)[0]], rtol=1e-6)


@pytest.mark.parametrize("name", ["PatientID", "Nummer", "k"])
def test_a_running_number_is_no_feature_whatever_its_name(read, name):
    rows = [
        f"{i + 1},{a},{b},{'ill' if i < 50 else 'well'}" for i, (a, b) in enumerate(noise(100, 2))
    ]
    assert read(f"{name},a,b,label", rows).info.columns == ("a", "b")
    stated = read(f"{name},a,b,label", rows, feature_columns=name, drop_columns="b")
    assert stated.info.columns == (name, "a")


@pytest.mark.parametrize("header", ["patient_id,time", "Tier,Zeit", "who,when"])
def test_a_long_table_gives_series_whatever_its_keys_are_called(read, header):
    rows = [f"{i},{t},{100 * i + noise(6)[t]},{'ab'[i % 2]}" for i in range(20) for t in range(6)]
    task = read(f"{header},pulse,label", rows)
    assert task.info.columns == ("pulse",) and len(task.train) == 20
    np.testing.assert_allclose(task.train[3][0][:, 0], 300 + noise(6), rtol=1e-6)


def test_no_subject_is_on_both_sides(read):
    rows = [f"p{i // 4},{i // 4 + x / 100},{'ab'[i // 4 % 2]}" for i, x in enumerate(noise(120))]
    task = read("Proband,a,label", rows, holdout_share=0.2)
    train, test = ({round(float(x[0])) for x in inputs(part)} for part in (task.train, task.test))
    assert len(test) == 6 and not train & test


def test_a_column_that_may_be_a_subject_is_refused_with_both_options(read):
    rows = [f"{3 * (i // 4) % 31},{x},{'ab'[i % 2]}" for i, x in enumerate(noise(120))]
    with pytest.raises(TideError, match=r"(?s)group_column='k'.*feature_columns='k'"):
        read("k,a,label", rows)
    assert read("k,a,label", rows, group_column="k").info.columns == ("a",)
    assert read("k,a,label", rows, feature_columns="k").info.columns == ("k", "a")


def test_a_table_with_one_value_in_each_row(read):
    rows = [
        f"{i},{t},{name},{base + t + i},{'ab'[i % 2]}"
        for i in range(20)
        for name, base in (("temp", 10), ("pressure", 1000))
        for t in range(4)
    ]
    task = read("id,time,variable,value,label", rows)
    assert task.info.columns == ("pressure", "temp") and len(task.train) == 20
    assert task.train[0][0].tolist() == [[1000 + t, 10 + t] for t in range(4)]


@pytest.mark.parametrize("form", ["2024/03/{:02}", "{:02}.03.2024", "{} Mar 2024", "10:{:02}"])
def test_steps_are_put_in_order_of_time(read, form):
    rows = [f"{i},{form.format(d)},{d + 0.5},{'ab'[i % 2]}" for i in range(20) for d in (13, 2, 11)]
    assert read("id,date,pulse,label", rows).train[0][0].ravel().tolist() == [2.5, 11.5, 13.5]


def test_a_step_without_a_row_is_a_gap_and_one_without_a_time_is_refused(read):
    rows = [
        f"{i},{t},{t + 0.5},{'ab'[i % 2]}" for i in range(10) for t in range(6) if (i, t) != (0, 2)
    ]
    assert np.isnan(read("id,time,a,label", rows).train[0][0]).nonzero()[0].tolist() == [2]
    with pytest.raises(TideError, match="line 3, column 'time' has no time"):
        read("id,time,a,label", [rows[0], "0,,1.5,a", *rows[2:]])


def test_the_label_is_the_last_column_unless_the_first_could_be_too(read):
    rows = [f"{18 + i % 30},{20 + i % 17},{900.5 + 37 * i}" for i in range(300)]
    assert roles(read("age,bmi,charges", rows))["charges"] == "label"
    rows = [f"2024-01-01 00:00:{i:02},{i % 7},{int(i % 9 > 5)}" for i in range(60)]
    task = read("timestamp,ankle,odd", rows, holdout_share=0.1)
    assert roles(task) == {"timestamp": "time", "ankle": "feature", "odd": "label"}
    assert task.test_name == "the latest rows"
    with pytest.raises(TideError, match=r"(?s)label_column='ill'.*label_column='sex'"):
        read("ill,a,sex", [f"{i % 2},{x},{'fm'[i % 3 > 0]}" for i, x in enumerate(noise(30))])


def test_features_in_different_units_are_no_series_without_a_header(read):
    x = (1 + noise(200, 10) / 5) * [14, 2, 0.3, 19, 100, 0.01, 2, 0.5, 5, 750]
    task = read("", [",".join(map(str, [*row, i % 2])) for i, row in enumerate(x)])
    assert task.info.axes == ("feature",)
    np.testing.assert_allclose(task.info.std, x.std(0), rtol=1e-2)


def test_whole_numbers_that_may_be_amounts_do_not_train_unasked(read, tmp_path):
    read("a,target", [f"{x},{17 + i % 74}" for i, x in enumerate(noise(3000))])
    config = small(data__name="series", data__dir=str(tmp_path / "t.csv"))
    with pytest.raises(TideError, match=r"data\.target=values"):
        tide_jax.train(config, tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_decimal_marks_in_doubt_are_refused_until_they_are_stated(read):
    rows = [f"{x};{'ab'[i % 2]}" for i, x in enumerate(["987", "1.234", "12.500", "3"])]
    with pytest.raises(TideError, match=r"1\.234.*data\.decimal=point"):
        read("a;label", rows)
    assert np.ravel(inputs(read("a;label", rows, decimal="comma").train)).tolist() == [
        987,
        1234,
        12500,
        3,
    ]


def test_numpys_header_and_a_feature_called_index(read):
    task = read("# index,b,label", [f"{a},{b},{i % 2}" for i, (a, b) in enumerate(noise(20, 2))])
    assert task.info.columns == ("index", "b") and len(task.train) == 20


def test_a_test_file_is_matched_by_name_or_set_aside_without_labels(tmp_path):
    frame = pd.DataFrame(noise(60, 2), columns=["a", "b"]).assign(y=np.arange(60) % 3)
    frame[:40].to_csv(tmp_path / "train.csv", index=False)
    frame[40:][["y", "b", "a"]].to_csv(tmp_path / "test.csv", index=False)
    config = DataConfig(name="series", dir=str(tmp_path))
    np.testing.assert_allclose(inputs(open_task(config).test), frame[40:][["a", "b"]], rtol=1e-6)
    frame[40:][["a", "b"]].to_csv(tmp_path / "test.csv", index=False)
    assert open_task(config).test_name == "a held-out share"


def test_a_panel_in_parquet_is_read_by_its_index(tmp_path):
    index = pd.MultiIndex.from_product([range(8), range(5)], names=["instances", "timepoints"])
    frame = pd.DataFrame({"a": noise(40), "label": np.arange(40) // 5 % 2}, index)
    frame.to_parquet(tmp_path / "a.parquet")
    task = open_task(DataConfig(name="series", dir=str(tmp_path), holdout_share=0))
    np.testing.assert_allclose(inputs(task.train), noise(8, 5, 1), rtol=1e-6)


def test_lists_beside_a_scalar_and_a_label_with_a_comma_in_parquet(tmp_path):
    labels = ["a, b", "c", None, "c", "a, b"]
    frame = pd.DataFrame({"x": list(noise(5, 4)), "age": noise(5), "label": labels})
    frame.to_parquet(tmp_path / "a.parquet")
    task = open_task(DataConfig(name="series", dir=str(tmp_path), holdout_share=0))
    assert task.info.class_names == ("a, b", "c") and len(task.train) == 4
    np.testing.assert_allclose(task.train[1][0].T, [noise(5, 4)[1], [noise(5)[1]] * 4], rtol=1e-6)


def test_a_ts_file_keeps_its_time_stamps_and_its_declared_classes(tmp_path):
    head = "@timeStamps true\n@classLabel true walk none\n@data\n"
    (tmp_path / "a.ts").write_text(head + "(0,1),(1,2),(2,3):(2,30):Walk\n(0,1),(1,2):(0,5):none\n")
    task = open_task(DataConfig(name="series", dir=str(tmp_path), holdout_share=0))
    np.testing.assert_array_equal(task.train[0][0], [[1, np.nan], [2, np.nan], [3, 30]])
    assert [task.info.class_names[x] for x in task.train.labels] == ["walk", "none"]


def test_one_very_long_row_is_refused_with_the_limit(read):
    rows = [f"{i % 2},1,2,3" for i in range(10_000)] + ["0" + ",1" * 100_000]
    with pytest.raises(TideError, match="line 10001"):
        read("", rows)


def test_a_run_reads_new_files_as_it_read_its_own(tmp_path, capsys):
    frame = pd.DataFrame({"no": range(60), "a": noise(60), "site": list("xyz") * 20})
    frame.assign(label=frame["a"] > 0).to_csv(tmp_path / "t.csv", index=False)
    assert main(["data", str(tmp_path / "t.csv"), "--json", f"--output={tmp_path}/a.png"]) == 0
    shown = [(x["name"], x["role"]) for x in json.loads(capsys.readouterr().out)["columns"]]
    assert shown == [("no", "ignored"), ("a", "feature"), ("site", "category"), ("label", "label")]

    table = {"data__name": "series", "data__dir": str(tmp_path / "t.csv")}
    config = small(model__kind="feedforward", train__steps=5, **table)
    run = tide_jax.train(config, tmp_path / "run")
    (tmp_path / "new.csv").write_text("Site;a\nz;1,5\n;\n#N/A;-2\n")
    capsys.readouterr()
    assert main(["predict", f"--workdir={tmp_path}/run", str(tmp_path / "new.csv"), "--json"]) == 0
    answers = [x["probability"] for x in json.loads(capsys.readouterr().out)]
    expected = run.predict(np.array([[1.5, 0, 0, 1], [np.nan, 0, 0, 0], [-2, 0, 0, 0]]))
    np.testing.assert_allclose(answers, expected.probability, rtol=1e-4)
