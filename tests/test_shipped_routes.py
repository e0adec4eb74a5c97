"""The shipped `routes`, on maps that are larger than any it was trained on."""

import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import tide_jax
from benchmarks.route_scores import maps_of, score
from tide_jax.cli import main
from tide_jax.errors import TideError
from tide_jax.tasks.maze_pictures import ROUTE_COLOUR
from tide_jax.tasks.routes import as_map

PICTURES = Path(__file__).parents[2] / "shared" / "data" / "mazes" / "pictures"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return tide_jax.load_pretrained(tmp_path_factory.mktemp("routes"), name="routes")


def predict(run, capsys, *arguments):
    assert main(["predict", f"--workdir={run.workdir.path}", "--json", *map(str, arguments)]) == 0
    return json.loads(capsys.readouterr().out)


def test_it_finds_shortest_routes_on_maps_with_loops(run):
    maps = [x for name in ("loops-41", "field-41", "fences-41") for x in maps_of(name, 2, seed=3)]
    solved, settled, _ = score(run, maps)
    assert solved.all() and settled.all()
    assert (run.variables["params"]["w_recurrent"] >= 0).all()


def test_the_start_is_not_seen_and_what_is_walled_off_has_no_route(run):
    floor = np.ones((9, 12), bool)
    floor[:, 5] = False
    near, far = run.predict([as_map(floor, start, (0, 0)) for start in ((8, 2), (8, 9))]).labels
    np.testing.assert_array_equal(near, far)
    assert (near[:, 5:] == 4).all() and np.isin(near[1:, :5], (0, 2)).all()
    with pytest.raises(TideError, match="Map 0 of the inputs has no goal"):
        run.predict(np.ones((1, 9, 9, 3)))


def test_a_folder_is_answered_and_drawn_though_one_file_is_bad(run, tmp_path, capsys):
    (folder := tmp_path / "maps").mkdir()
    header = "type octile\nheight 3\nwidth 5\nmap\n"
    (folder / "a.map").write_text(header + ".@...\n.@.@.\n...@.\n")
    (folder / "b.map").write_text(header + ".@...\n.@.@.\n.@.@.\n")
    (folder / "c.png").write_text("no picture")
    way, none = predict(
        run, capsys, folder, "--start=0,0", "--goal=4,2", f"--output={tmp_path}/out"
    )
    assert (way["solved"], way["moves"], way["route"][:2]) == (True, 10, [[0, 0], [0, 1]])
    assert (none["solved"], none["result"]) == (False, "there is no route")
    drawn = [
        (np.asarray(Image.open(x["output"])) == ROUTE_COLOUR).all(-1).any() for x in (way, none)
    ]
    assert drawn == [True, False]


@pytest.mark.skipif(not PICTURES.is_dir(), reason="The real maze pictures are not here.")
def test_real_pictures_are_solved(run, capsys):
    assert [x["solved"] for x in predict(run, capsys, PICTURES)] == [True] * 6


def test_a_short_run_resumes_is_scored_and_has_a_film_in_its_report(tmp_path):
    changes = {
        "train.steps": 2,
        "optim.warmup_steps": 1,
        "data.maze_side": 5,
        "model.sheet.span": 4,
    }
    changes |= {"data.validation_side": 7, "data.batch_size": 4}
    config = tide_jax.config.override(tide_jax.load_config("routes"), changes)
    tide_jax.train(config, tmp_path)
    run = tide_jax.train(tide_jax.config.override(config, {"train.steps": 3}), tmp_path)
    assert tide_jax.evaluate(run, max_examples=16)["solved"] < 0.9  # It has learned nothing yet.
    assert 'src="data:image/gif' in run.report(indices=[0]).page()


def test_the_tasks_own_score_of_the_shipped_model_is_whole(run):
    assert tide_jax.evaluate(run, max_examples=16)["solved"] == 1
