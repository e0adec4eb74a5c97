import pytest

from tide_jax.report.scoring import commonest_mistakes
from tide_jax.style import draw_accuracy, panels
from tide_jax.targets.plots import confusion

SUMMARY = {
    "class_names": [f"class {label}" for label in range(1000)],
    "examples_by_class": [0] * 900 + [16] * 100,
    "confusion": [[999, 999, 12], [999, 950, 4]],
}


def test_of_many_classes_the_confused_ones_are_drawn():
    (axes,) = confusion(SUMMARY).axes
    assert [label.get_text() for label in axes.get_yticklabels()][-2:] == ["class 950", "class 999"]
    assert {(x.get_position(), x.get_text()) for x in axes.texts} == {
        ((19, 19), "12"),
        ((18, 19), "4"),
    }
    assert commonest_mistakes(SUMMARY).rows == [("class 999", "class 950", 4)]


@pytest.mark.parametrize("shares", [[1.0, 1.0], [0.9361, 0.9364], [0.0, 0.0]])
def test_a_flat_accuracy_looks_flat(shares):
    _, (axes,) = panels(1)
    draw_accuracy(axes, [1, 2], shares, 1_000_000)
    low, high = axes.get_ylim()
    assert low <= min(shares) <= max(shares) <= high
    assert 0.02 <= high - low < 0.03
