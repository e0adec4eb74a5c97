import pytest

from tide_jax.analysis.examples import sample
from tide_jax.run import load
from tide_jax.tasks import open_test_set


@pytest.fixture(scope="session")
def run(trained_workdir):
    return load(trained_workdir, overrides={"eval.batch_size": 8})


@pytest.fixture(scope="session")
def examples(run):
    """Two and a half batches."""
    return sample(run, open_test_set(run.config.data, run.info), 20)
