import itertools
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.data.samples import noise, numbered_source, plain_info, save
from tide_jax.config.data import DataConfig
from tide_jax.data import Batch, FileSource, eval_batches, train_batches
from tide_jax.errors import TideError

INFO = plain_info()


def joined(batches):
    return Batch(*map(np.concatenate, zip(*batches, strict=True)))


def steps(count, *, examples=10, batch_size=4, workers=0, seed=0, **arguments):
    config = DataConfig(
        name="cifar10", random_resized_crop=True, cutout=2, batch_size=batch_size, workers=workers
    )
    with train_batches(numbered_source(examples), INFO, config, seed=seed, **arguments) as batches:
        return list(itertools.islice(batches, count))


def test_each_epoch_has_every_example_once_in_a_new_order():
    batch = joined(steps(5))
    assert [array.dtype for array in batch] == [np.uint8, np.int32, np.bool_]
    assert batch.inputs.shape == (20, 8, 8, 3)
    assert batch.mask.all()
    first, second = batch.labels.reshape(2, 10).tolist()
    assert sorted(first) == sorted(second) == list(range(10))
    assert first != second
    assert joined(steps(5, seed=1)).labels.tolist() != first + second


def test_a_set_smaller_than_a_batch_repeats_with_fresh_augmentation():
    [batch] = steps(1, examples=3, batch_size=9)
    assert np.bincount(batch.labels).tolist() == [3, 3, 3]
    assert len({image.tobytes() for image in batch.inputs}) == 9


@pytest.mark.parametrize(("start", "workers"), [(0, 0), (10**12, 2)])
def test_a_resume_in_mid_epoch_gives_the_same_batches(start, workers):
    unbroken = steps(9, start_step=start)
    np.testing.assert_equal(steps(6, start_step=start + 3, workers=workers), unbroken[3:])


def test_processes_load_slices_of_the_same_global_batch():
    slices = [steps(4, process_index=index, process_count=2) for index in range(2)]
    np.testing.assert_equal([joined(parts) for parts in zip(*slices, strict=True)], steps(4))
    with pytest.raises(TideError, match="multiple of the number of processes"):
        steps(1, process_count=3)


def invert_odd_images(image, index):
    if index % 2:
        image ^= 255
    return image


@pytest.mark.parametrize(("processes", "workers"), [(1, 0), (2, 0), (4, 0), (1, 3)])
def test_evaluation_counts_every_example_once(processes, workers):
    source, config = numbered_source(10), DataConfig(name="cifar10", workers=workers)
    slices = [
        eval_batches(
            source,
            INFO,
            config,
            batch_size=4,
            process_index=index,
            process_count=processes,
            transform=invert_odd_images,
        )
        for index in range(processes)
    ]
    batch = joined(joined(parts) for parts in zip(*slices, strict=True))
    assert batch.mask.tolist() == [True] * 10 + [False] * 2
    assert batch.labels[:10].tolist() == list(range(10))
    np.testing.assert_array_equal(batch.inputs[0:10:2], source.inputs[0::2])
    np.testing.assert_array_equal(batch.inputs[1:10:2], 255 - source.inputs[1::2])


@pytest.fixture
def second_file_broken(tmp_path):
    paths = [save(tmp_path / f"{number}.png", noise(8, 8, 3)) for number in range(4)]
    os.truncate(paths[1], 100)
    return FileSource(zip(paths, range(4), strict=True))


@pytest.mark.parametrize("workers", [0, 1])
def test_a_broken_file_stops_the_run_and_is_named(second_file_broken, workers):
    with pytest.raises(TideError, match=r"^Cannot read .*1\.png: .*\n.*data\.skip_broken=true\.$"):
        list(eval_batches(second_file_broken, INFO, DataConfig(workers=workers), batch_size=2))


def test_on_request_a_broken_file_is_masked_and_counted_once(second_file_broken, caplog):
    config = DataConfig(batch_size=4, skip_broken=True, workers=0)
    with train_batches(second_file_broken, INFO, config, seed=0) as batches:
        for batch in itertools.islice(batches, 3):
            assert sorted(batch.labels[batch.mask]) == [0, 2, 3]
    assert len(batches.skipped) == caplog.text.count("1.png") == 1


TRAINER = """
import multiprocessing, signal, time
from tests.data.samples import numbered_source, plain_info
from tide_jax.config.data import DataConfig
from tide_jax.data import train_batches

signals = set()
for number in (signal.SIGINT, signal.SIGTERM):
    signal.signal(number, lambda number, _: signals.add(number))
batches = train_batches(numbered_source(10), plain_info(), DataConfig(workers=1), seed=0)
while not multiprocessing.active_children():
    time.sleep(0.01)
print("starting", flush=True)
batch = next(batches)
print("running", flush=True)
while len(signals) < 2:
    time.sleep(0.01)
for _ in range(20):
    batch = next(batches)
print("finished")
"""


@pytest.fixture
def trainer():
    with subprocess.Popen(
        [sys.executable, "-c", TRAINER],
        cwd=Path(__file__).parents[2],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        assert process.stdout.readline() == "starting\n"
        yield process
        process.kill()


def test_workers_survive_signals_to_the_group_and_end_quietly(trainer):
    os.killpg(trainer.pid, signal.SIGINT)
    assert trainer.stdout.readline() == "running\n"
    os.killpg(trainer.pid, signal.SIGTERM)
    assert trainer.communicate(timeout=60) == ("finished\n", "")
    assert trainer.returncode == 0


def test_workers_do_not_outlive_a_killed_parent(trainer):
    assert trainer.stdout.readline() == "running\n"
    trainer.kill()
    trainer.communicate(timeout=60)  # Workers hold the pipes open for as long as they live.
