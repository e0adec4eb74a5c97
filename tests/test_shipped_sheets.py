"""The shipped sheets, on inputs that are larger than any they were trained on."""

import dataclasses
import io
import json

import jax
import numpy as np
import pytest
from PIL import Image

import tide_jax
from tide_jax.analysis.sizes import scores_by_size
from tide_jax.cli import main
from tide_jax.errors import TideError
from tide_jax.evaluation.export import export_model
from tide_jax.inference.settling import CHECK_EVERY, until_settled
from tide_jax.report.page import render_page
from tide_jax.report.sheet import film, gif, spreading
from tide_jax.tasks.maze_pictures import ROUTE_COLOUR
from tide_jax.tasks.sheet_tasks import marked_maze

BITS = np.random.default_rng(0).integers(2, size=(3, 400))
RAGGED = [BITS[0], BITS[1, :40], BITS[2, :200]]


@pytest.fixture(scope="module")
def parity(tmp_path_factory):
    return tide_jax.load_pretrained(tmp_path_factory.mktemp("parity"), name="sheet_parity")


def test_each_sequence_runs_until_it_has_settled(parity):
    answers = parity.predict(RAGGED)
    for bits, labels in zip(RAGGED, answers.labels, strict=True):
        np.testing.assert_array_equal(labels, bits.cumsum() % 2)
    assert answers.settled.all()
    assert answers.ticks_run[1] < 200 < answers.ticks_run[2] < 400 < answers.ticks_run[0]


def test_a_sheet_goes_on_while_a_signal_travels_that_changes_no_answer(parity):
    params = parity.variables["params"]
    always_even = params | {"classifier": params["classifier"] | {"bias": np.float32([1000, 0])}}
    answers = dataclasses.replace(parity, variables={"params": always_even}).predict(BITS[:1])
    assert not answers.labels.any()
    assert answers.settled[0] and answers.ticks_run[0] >= 400


def test_too_few_ticks_are_reported(parity, capsys):
    answers = parity.predict(RAGGED, ticks=180)
    assert answers.settled.tolist() == [False, True, False]
    assert answers.ticks_run[0] == answers.kept_ticks[-1] == 180
    assert (answers.labels[0] != BITS[0].cumsum() % 2).any()
    assert "2 of 3 examples had not settled" in capsys.readouterr().err


def test_what_a_sheet_cannot_do_is_refused(parity):
    with pytest.raises(TideError, match=r"\(examples, steps\).*x\[None\]"):
        parity.predict(BITS[0])
    with pytest.raises(TideError, match="Token ids"):
        parity.predict(BITS + 1)
    with pytest.raises(TideError, match="stops each example when it has settled"):
        parity.predict(BITS, exit_certainty=0.9)


def test_an_export_settles_without_the_tuned_kernel(parity, tmp_path):
    export_model(parity, tmp_path / "model.jax")
    exported = jax.export.deserialize(bytearray((tmp_path / "model.jax").read_bytes()))
    assert "tide_sheet" not in exported.mlir_module()
    answers = exported.call(BITS[:, :32].astype(np.int32))
    np.testing.assert_array_equal(answers["labels"], BITS[:, :32].cumsum(1) % 2)
    assert answers["settled"].all()


def test_the_command_draws_the_route_on_a_picture(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    maze, route = marked_maze(45, np.random.default_rng(0))
    Image.fromarray(maze.repeat(5, 0).repeat(5, 1)).save("maze.png")
    Image.new("RGB", (30, 30), "white").save("blank.png")
    command = ["predict", "--pretrained=sheet_mazes", "--json"]

    assert not main([*command, "maze.png", "--output=solved.png"])
    (row,) = json.loads(capsys.readouterr().out)
    assert (row["solved"], row["settled"], row["labels"]) == (True, True, route.tolist())
    blue = (np.asarray(Image.open("solved.png"))[2::5, 2::5] == ROUTE_COLOUR).all(-1)
    np.testing.assert_array_equal(blue, route & maze.all(-1))

    for words, reason in {
        "maze.png --output=maze.png": "overwrite the input",
        "maze.png --output=solved.txt": "end in .png",
        "maze.png blank.png --output=solved.png": "must be a folder",
        "blank.png": "Cannot read blank.png as a maze",
    }.items():
        assert main([*command, *words.split()]) == 2
        assert reason in " ".join(capsys.readouterr().err.split())


def test_a_folder_goes_on_past_a_blank_picture_and_loops_are_named(tmp_path, capsys):
    maze, _ = marked_maze(15, np.random.default_rng(0))
    inside = maze[1:-1, 1:-1]
    inside[~inside.any(-1) & ~(np.indices((13, 13)) % 2).all(0)] = 255  # Only pillars are left.
    Image.new("RGB", (30, 30), "white").save(tmp_path / "blank.png")
    Image.fromarray(maze).save(tmp_path / "pillars.png")
    assert not main(["predict", "--pretrained=sheet_mazes", "--json", str(tmp_path)])
    out, said = capsys.readouterr()
    assert [row["path"] for row in json.loads(out)] == [str(tmp_path / "pillars.png")]
    assert "blank.png" in said and "has loops (36)" in said


@pytest.mark.parametrize(("flickering", "swaying", "stops"), [(2, 999, True), (200, 0, False)])
def test_a_few_flickering_places_are_not_waited_for(parity, flickering, swaying, stops):
    rule = until_settled(parity.model.settling_rule, np.ones((1, 4096), bool), np.full(1, 4096), 2)
    look, progress, logits = jax.jit(rule[0]), rule[1], np.zeros((1, 4096, 2), np.float32)
    for check in range(1, 400 // CHECK_EVERY):
        logits = logits.copy()
        logits[0, : flickering + swaying, 0] = (-1) ** check
        logits[0, flickering:, 1] = 5  # These logits move, but their answers stand.
        progress, settled = look(progress, logits, check * CHECK_EVERY)
    assert settled[0] == stops


def test_the_film_ends_at_the_answer(parity):
    shot = film(parity, BITS[1, :40])
    np.testing.assert_array_equal(shot.answers[-1, 0] > 0.5, BITS[1, :40].cumsum() % 2)
    assert shot.excitatory[-1].max() < 0.01 * shot.excitatory[0].max()
    assert Image.open(io.BytesIO(gif(shot))).n_frames > 10
    assert "Thinking" in render_page("", "", {}, [spreading(shot)])


def test_a_longer_sequence_takes_more_ticks_to_be_right(parity):
    short, long = scores_by_size(parity, {40: 3, 400: 3})
    assert short.exact[-1] == long.exact[-1] == 1
    assert short.ticks[short.exact.argmax()] < 100 < 300 < long.ticks[long.exact.argmax()]
