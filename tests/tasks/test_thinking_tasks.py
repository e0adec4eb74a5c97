"""Parity and mazes, against their definitions."""

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.ndimage

from tide_jax.config.loss import LossConfig
from tide_jax.tasks import Mazes, Moment, Parity
from tide_jax.tasks.canvas import BLUE, WRONG
from tide_jax.tasks.loss import task_loss, within_reach

STEPS = {0: (-1, 0), 1: (1, 0), 2: (0, -1), 3: (0, 1)}


def place_of(picture, colour):
    (place,) = np.argwhere((picture == colour).all(-1))
    return place


def test_parity_counts_the_ones():
    bits, labels = Parity().test[3]
    assert labels.tolist() == [sum(bits[: i + 1]) % 2 for i in range(16)]


@pytest.mark.parametrize(
    ("task", "identity"), [(Parity(8), bytes), (Mazes(9), lambda x: x.any(-1).tobytes())]
)
def test_the_three_sets_share_nothing(task, identity):
    train = {identity(task.train.training_example(1, i)[0]) for i in range(1500)}
    test, validation = (
        {identity(x[i][0]) for i in range(60)} for x in (task.test, task.validation)
    )
    assert min(map(len, (train, test, validation))) > 10
    assert not (train & test or train & validation or test & validation)


@pytest.mark.parametrize("side", [5, 11, 15])
def test_a_maze_is_a_tree_and_its_route_leads_from_red_to_green(side):
    task = Mazes(side, route_length=side * side)
    for index in range(20):
        picture, route = task.test[index]
        floor, cells = picture.any(-1), (side // 2) ** 2
        assert not (floor[[0, -1]].any() or floor[:, [0, -1]].any())
        assert (scipy.ndimage.label(floor)[1], floor.sum()) == (1, 2 * cells - 1)
        length = task.difficulty(route[None])[0]
        path = place_of(picture, (255, 0, 0)) + np.cumsum([STEPS[x] for x in route[:length]], 0)
        assert floor[tuple(path.T)].all()
        assert len(set(map(tuple, path))) == length
        assert (path[-1] == place_of(picture, (0, 255, 0))).all()
        assert (route[length:] == 4).all()


def test_a_long_route_is_cut():
    whole, cut = (Mazes(11, length).train.training_example(0, 0)[1] for length in (48, 2))
    assert cut.tolist() == whole[:2].tolist()


def test_the_drawn_route_grows_and_stops_at_a_wall():
    task = Mazes()
    picture, route = next(x for i in range(50) if (x := task.test[i])[1][9] != 4)

    def pixels(moves, colour):
        drawn = task.draw(Moment(picture, route, 0, np.eye(5)[moves], None))
        return (np.asarray(drawn) == colour).all(-1).sum()

    short = np.where(np.arange(32) < 4, route, 4)
    assert 0 < 2 * pixels(short, BLUE) < pixels(route, BLUE)
    assert pixels(route, WRONG) == 0 < pixels(np.zeros(32, int), WRONG)


def test_lookahead_grades_a_little_past_the_best_ticks_right_prefix():
    answers = np.array([[[1, 0, 0, 0, 0, 0]], [[1, 1, 1, 0, 1, 1]]])
    logits, labels = jnp.asarray(np.eye(2)[answers]), np.ones((1, 6), int)
    assert within_reach(logits, labels, 2).tolist() == [[1, 1, 1, 1, 1, -1]]
    assert within_reach(logits, labels, 0).tolist() == labels.tolist()


def test_pace_asks_each_tick_for_more_outputs():
    chances = np.array([[0.9, 0.1, 0.2], [0.8, 0.7, 0.3]])
    logits = jnp.log(jnp.stack([1 - chances, chances], -1))[:, None]
    loss = task_loss(logits, np.ones((1, 3), int), LossConfig(anytime=1.0, pace=1.0))
    assert loss[0] == pytest.approx(-(np.log(0.9) + np.log(0.8 * 0.7) / 2) / 2)
