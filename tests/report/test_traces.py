import numpy as np
import pytest
from PIL import Image

from tide_jax.report.traces import Trace


@pytest.mark.parametrize(
    ("label", "captions"),
    [
        (1, ["✗ cat 80%", "dog 60%"]),
        (None, ["cat 80%", "dog 60%"]),
        (np.array([-1, 0]), ["cat 80%", "✗ dog 60%"]),
    ],
)
def test_a_caption_marks_an_answer_that_is_known_to_be_wrong(label, captions):
    probabilities = np.array([[0.8, 0.2], [0.4, 0.6]])
    picture = Image.new("L", (1, 1))
    trace = Trace("", picture, label, ("cat", "dog"), probabilities, np.zeros(2), None, [])
    assert [trace.says(tick, 10) for tick in range(2)] == captions
