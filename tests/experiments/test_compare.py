"""`tide compare`, against the two runs' own predictions."""

import dataclasses
import json
import shutil

import jax
import numpy as np
import pytest
from PIL import Image

from tide_jax.cli import main
from tide_jax.config import override
from tide_jax.errors import TideError
from tide_jax.evaluation.results import ResultFile
from tide_jax.experiments.compare.common_data import open_common_test_set
from tide_jax.experiments.compare.robustness import corruption_grids, robustness_differences
from tide_jax.plots import compared_corruptions, compared_suite
from tide_jax.run import load
from tide_jax.tasks import open_test_set
from tide_jax.workdir import create_workdir


@pytest.fixture
def runs(trained_workdir, tmp_path):
    """A trained run, and one without metrics that has its weights but favours class 0."""
    a = load(shutil.copytree(trained_workdir, tmp_path / "a"))
    variables = jax.tree.map(np.array, a.variables)
    variables["params"]["core"]["head"]["classifier"]["bias"][0] += 1.5
    return a, load(create_workdir(tmp_path / "<b>$x$", a.config, a.info, variables).path)


def store_suite(run, parts, **settings):
    parts = {name: {"top1": top1, "examples": 10} for name, top1 in parts.items()}
    figures = {"suite_dir": None, "top1": np.mean([x["top1"] for x in parts.values()])}
    ResultFile(run, "corruptions", **settings).write(figures | {"parts": parts})


def test_the_figures_follow_from_the_predictions(runs, capsys):
    a, b = runs
    store_suite(a, {"fog/1": 0.5})
    store_suite(b, {"fog/1": 0.25})
    assert main(["compare", str(a.workdir.path), str(b.workdir.path), "--json"]) == 0
    result = json.loads(capsys.readouterr().out)

    source = open_test_set(a.config.data, a.info)
    images, labels = map(np.array, zip(*(source[i] for i in range(len(source))), strict=True))
    first, second = (run.predict(images).labels for run in runs)
    neither, only_b, only_a, both = np.bincount(2 * (first == labels) + (second == labels))
    assert min(only_a, only_b) > 0
    counts = {"both": both, "only_a": only_a, "only_b": only_b, "neither": neither}
    assert result["outcomes"] == counts
    assert result["agreement"] == np.mean(first == second)
    assert result["top1_difference"] == pytest.approx(result["a"]["top1"] - result["b"]["top1"])
    error = 1.96 * (only_a + only_b) ** 0.5 / len(labels)  # Wald's, which is close at this size.
    wald = (only_a - only_b) / len(labels) + np.array([-error, error])
    assert result["top1_interval"] == pytest.approx(wald, abs=error / 4)
    assert result["a"]["train_seconds"] > 0
    assert result["b"]["train_seconds"] is None

    page = (a.workdir.path / "compare-<b>$x$.html").read_text()
    assert "B: &lt;b&gt;$x$" in page
    assert "<b>" not in page
    assert page.count('src="data:image/svg+xml') == page.count("src=") == 4
    assert "<td>top-1, fog</td><td>50.00%</td><td>25.00%</td><td>+25.00</td>" in page


def test_robustness_sets_only_like_against_like(runs):
    a, b = runs
    store_suite(a, {"fog/1": 0.8, "fog/2": 0.6, "fog/3": 0.1, "snow/1": 0.5})
    store_suite(b, {"fog/1": 0.7, "fog/2": 0.3})
    store_suite(b, {"snow/1": 0.9}, max_examples=10)
    (row,) = robustness_differences(a, b)
    assert (row["measure"], row["difference"]) == ("top-1, fog", pytest.approx(0.2))
    assert [bar.get_width() for bar in compared_suite([row]).axes[1].patches] == [pytest.approx(20)]
    (grid,) = corruption_grids(a, b)
    assert (grid["corruptions"], grid["b"]) == (["fog"], [[0.7, 0.3, None, None, None]])
    cells = [[text.get_text() for text in axes.texts] for axes in compared_corruptions(grid).axes]
    assert cells == [["80.0", "60.0"], ["70.0", "30.0"], ["+10.0", "+30.0"]]
    assert not robustness_differences(a, dataclasses.replace(b, variables=a.variables))
    assert not robustness_differences(a, load(b.workdir.path, overrides={"model.ticks": 2}))


def test_other_classes_and_other_images_are_refused(runs, tmp_path):
    a, b = runs
    renamed = dataclasses.replace(b.info, class_names=("Hat", *b.info.class_names[1:]))
    with pytest.raises(TideError, match="'T-shirt/top' against 'Hat'"):
        open_common_test_set(a, dataclasses.replace(b, info=renamed))

    def on_folder(name, shade):
        for label in ("Bag", "Coat"):
            (tmp_path / name / "test" / label).mkdir(parents=True)
            Image.new("L", (28, 28), shade).save(tmp_path / name / "test" / label / "0.png")
        changes = {"data.name": "folder", "data.dir": str(tmp_path / name)}
        return dataclasses.replace(b, config=override(b.config, changes))

    dark, copy, light = on_folder("dark", 9), on_folder("copy", 9), on_folder("light", 99)
    assert list(map(len, open_common_test_set(dark, copy))) == [2, 2]
    with pytest.raises(TideError, match="image 0 differs"):
        open_common_test_set(dark, light)
    with pytest.raises(TideError, match="images against 2"):
        open_common_test_set(a, dark)


@pytest.mark.parametrize("output", ["config.json", "absent/page.html"])
def test_a_bad_place_for_the_page_is_refused(trained_workdir, tmp_path, output, capsys):
    command = ["compare", str(trained_workdir), str(trained_workdir)]
    assert main([*command, f"--output={tmp_path / output}"]) == 2
    assert "--output" in capsys.readouterr().err
