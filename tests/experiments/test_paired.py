"""The paired interval and test, against closed forms and exact coverage."""

import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from tide_jax.experiments.compare.paired import difference_interval, mcnemar_p

Z_SQUARED = 1.959964**2


def test_exact_p_is_twice_the_binomial_tail():
    assert mcnemar_p(1, 7) == mcnemar_p(7, 1) == pytest.approx(2 * (1 + 8) / 2**8)
    assert mcnemar_p(3, 3) == mcnemar_p(0, 0) == 1


@pytest.mark.parametrize("total", [1, 10, 50_000])
def test_models_that_never_differ_still_get_an_interval(total):
    limit = Z_SQUARED / (total + Z_SQUARED)
    assert difference_interval(0, 0, total) == pytest.approx((-limit, limit), rel=1e-5)


@pytest.mark.parametrize("wins", [0, 3, 12])
def test_without_ties_it_is_wilsons_interval(wins):
    wilson = stats.binomtest(wins, 12).proportion_ci(method="wilson")
    assert difference_interval(wins, 12 - wins, 12) == pytest.approx([2 * x - 1 for x in wilson])


@given(st.integers(0, 60), st.integers(0, 60), st.integers(1, 50_000))
def test_it_excludes_zero_when_the_score_test_does(wins, losses, ties):
    total = wins + losses + ties
    low, high = difference_interval(wins, losses, total)
    assert -1 < low < (wins - losses) / total < high < 1
    assert (low > 0 or high < 0) == ((wins - losses) ** 2 > Z_SQUARED * (wins + losses))


@pytest.mark.parametrize(("win", "loss"), [(0.1, 0.02), (0.3, 0.1), (0.05, 0.05)])
def test_coverage_holds_on_thirty_examples(win, loss):
    covered = []
    for wins, losses in itertools.product(range(31), repeat=2):
        if wins + losses <= 30:
            low, high = difference_interval(wins, losses, 30)
            covered += [(wins, losses, 30 - wins - losses)] * (low <= win - loss <= high)
    assert 0.94 < stats.multinomial.pmf(covered, 30, [win, loss, 1 - win - loss]).sum() < 0.995
