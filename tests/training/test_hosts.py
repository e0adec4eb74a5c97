import signal
import socket

import jax
import numpy as np
from jax.sharding import Mesh

from tide_jax.runtime import devices
from tide_jax.training import train
from tide_jax.workdir import Workdir


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def test_a_run_moves_from_four_devices_to_two_hosts_to_one_device(
    config, tmp_path, monkeypatch, train_until_signal, start_trainer
):
    moved, single = Workdir(tmp_path / "moved"), Workdir(tmp_path / "single")
    train_until_signal(config, moved.path, signal.SIGTERM, 6)

    job = {
        "JAX_COORDINATOR_ADDRESS": f"127.0.0.1:{free_port()}",
        "JAX_NUM_PROCESSES": "2",
        "JAX_NUM_CPU_DEVICES": "2",
    }
    hosts = [
        start_trainer(moved.path, "--config.train.shard_parameters=true", JAX_PROCESS_ID=i, **job)
        for i in "01"
    ]
    hosts[0].run_until(lambda: moved.read_metrics()[-1]["step"] >= 20)
    hosts[1].terminate()
    assert [host.wait(120) for host in hosts] == [143, 143]
    assert [host.stdout.read() for host in hosts] == [b"", b""]
    assert 20 <= moved.checkpoints.find() < 60

    monkeypatch.setattr(devices, "data_mesh", lambda: Mesh(jax.devices()[:1], ("data",)))
    train(config, moved.path)
    train(config, single.path)
    for row, expected in zip(moved.read_metrics(), single.read_metrics(), strict=True):
        assert row.keys() == expected.keys()
        for key in {"step", "train/loss", "eval/loss", "eval/examples"} & row.keys():
            np.testing.assert_allclose(row[key], expected[key], rtol=1e-3, err_msg=key)
    assert [row["eval/examples"] for row in moved.read_metrics() if "eval/top1" in row] == [101] * 3
