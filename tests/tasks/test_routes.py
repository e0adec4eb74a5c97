"""The labels of routes, their loss, and the files that maps come in."""

import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from tide_jax.config import load_config, override
from tide_jax.errors import TideError
from tide_jax.evaluation.route_files import checked_route, read_map
from tide_jax.models import build_model
from tide_jax.targets.moves import NO_ROUTE, STEPS, Moves, is_right
from tide_jax.tasks import Routes
from tide_jax.tasks.map_files import read_floor
from tide_jax.tasks.routes import as_map, distances, draw_field, label_moves

MAP = "type octile\nheight 3\nwidth 4\nmap\n..@.\n.T@G\n..@S\n"


def flooded(picture):
    """Each pixel's distance, from a flood that grows by a pixel at a time."""
    wet, far = (picture == (0, 255, 0)).all(-1), np.full(picture.shape[:2], -1)
    for step in range(picture.size):
        far[wet & (far < 0)] = step
        wet = ndimage.binary_dilation(wet, mask=picture.any(-1))
    return far


@pytest.mark.parametrize("seed", range(6))
def test_a_move_is_right_if_it_leads_one_step_nearer(seed):
    picture = draw_field(7, np.random.default_rng(seed))
    far, labels = np.pad(flooded(picture), 1, constant_values=-1), label_moves(picture)
    np.testing.assert_array_equal(distances(picture), far[1:-1, 1:-1])
    for y, x in itertools.product(range(7), repeat=2):
        own = far[y + 1, x + 1]
        wanted = [own > 0 and far[y + 1 + v, x + 1 + u] == own - 1 for v, u in STEPS] + [own < 0]
        if picture[y, x].any() and own:
            assert is_right(np.arange(5), labels[y, x]).tolist() == wanted
        else:
            assert labels[y, x] == -1


def test_the_loss_sums_the_right_moves_and_waits_for_the_wave():
    labels = jnp.array(label_moves(as_map(np.ones((2, 2), bool), (1, 1), (0, 0))))[None]
    timed = Moves().at_ticks(labels, jnp.array([2, 3]))
    chances = np.array([0.1, 0.2, 0.3, 0.15, 0.25])
    losses = Moves().loss(jnp.log(jnp.tile(chances, (1, 2, 2, 2, 1))), timed, None)
    # At tick 2 the wave has reached the goal's neighbours, and at tick 3 the far corner.
    np.testing.assert_allclose(np.exp(-losses[0, :, 1, 1]), [0.25, 0.1 + 0.3], rtol=1e-5)
    np.testing.assert_allclose(np.exp(-losses[0, :, 0, 1]), [0.3, 0.3], rtol=1e-5)
    assert (timed[0, :, 0, 0] == -1).all()


def test_timed_labels_cannot_go_with_the_pool():
    with pytest.raises(TideError, match=r"model\.sheet\.pool=0"):
        build_model(override(load_config("routes"), {"model.sheet.pool": 2}), Routes().info)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_map_is_read_as_an_editor_saves_it(tmp_path, encoding):
    (path := tmp_path / "a.map").write_text(MAP.replace("\n", " \r\n") + "\n", encoding)
    assert read_floor(path).astype(int).tolist() == [[1, 1, 0, 1], [1, 0, 0, 1], [1, 1, 0, 1]]


@pytest.mark.parametrize(
    ("text", "ends", "message"),
    [
        (MAP[:-5], ((0, 0), (1, 0)), "2 rows, and its header says 3"),
        (MAP.replace(".T@G", ".T@"), ((0, 0), (1, 0)), "Line 6 .* 3 cells"),
        (MAP.replace("T", "x"), ((0, 0), (1, 0)), "Line 6 .* 'x'"),
        ("", ((0, 0), (1, 0)), "must begin"),
        (MAP, (None, (1, 0)), "--start=X,Y"),
        (MAP, ((2, 0), (1, 0)), "--start=2,0 is not on the floor"),
        (MAP, ((0, 0), (0, 3)), "4 wide and 3 high"),
    ],
)
def test_a_bad_map_or_end_is_refused_with_the_cause(tmp_path, text, ends, message):
    (path := tmp_path / "a.map").write_text(text)
    with pytest.raises(TideError, match=message):
        read_map(path, ends)


def test_the_check_tells_a_shortest_route_from_a_longer_one_and_from_none(tmp_path):
    picture = as_map(np.ones((2, 3), bool), (0, 0), (0, 2))
    Image.fromarray(picture.repeat(5, 0).repeat(5, 1)).save(tmp_path / "open.png")
    found = read_map(tmp_path / "open.png")
    np.testing.assert_array_equal(found.maze, picture)

    def check(*rows):
        return checked_route(found, np.array(rows))[0]

    assert check([3, 3, NO_ROUTE], [0, 0, 0])["route"] == [[0, 0], [1, 0], [2, 0]]
    longer, circling = check([1, 3, NO_ROUTE], [3, 0, 0]), check([3, 2, NO_ROUTE], [0, 0, 0])
    assert (longer["solved"], longer["moves"], longer["shortest"]) == (False, 4, 2)
    assert not circling["solved"] and "failed" in circling["result"]
