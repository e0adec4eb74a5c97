import dataclasses
import hashlib
import http.server
import importlib.metadata
import os
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.data.samples import assert_holds, noise, write_idx
from tide_jax.config.data import DataConfig
from tide_jax.data.sets.catalogue import MNIST, NAMED_SETS
from tide_jax.errors import TideError
from tide_jax.tasks import open_dataset

IMAGES, LABELS = noise(5, 28, 28, 1), [3, 9, 0, 1, 1]
CONFIG = DataConfig(name="mnist")


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        content = self.server.files[self.path[1:]]
        fault = self.server.faults.pop(0) if self.server.faults else None
        self.send_response(503 if fault == "busy" else 200)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write({"cut": content[:9], "wrong": content[::-1]}.get(fault, content))

    def log_message(self, *args):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Publish a tiny MNIST on loopback. Each item of `faults` spoils one response."""
    write_idx(tmp_path, IMAGES, LABELS, gzipped=True, suffix=".gz")
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
        server.requests, server.faults = [], []
        checksums = {name: hashlib.sha256(data).hexdigest() for name, data in server.files.items()}
        url = f"http://127.0.0.1:{server.server_port}/"
        named = dataclasses.replace(MNIST, url=url, checksums=checksums)
        monkeypatch.setitem(NAMED_SETS, "mnist", named)
        monkeypatch.setattr("pooch.core.time", SimpleNamespace(sleep=lambda _: None))
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


@pytest.fixture
def cache():
    return Path(os.environ["TIDE_DATA_DIR"]) / "mnist"


def test_runs_that_start_together_download_once(server, capsys):
    with ThreadPoolExecutor() as pool:
        for data in pool.map(open_dataset, [CONFIG] * 3):
            assert_holds(data.train, IMAGES, LABELS)
    open_dataset(CONFIG)
    assert len(server.requests) == 4
    printed = capsys.readouterr()
    assert "100%" in printed.err
    assert not printed.out


def test_faults_are_retried(server):
    server.faults = ["busy", "cut", "wrong"]
    assert_holds(open_dataset(CONFIG).train, IMAGES, LABELS)
    assert len(server.requests) == 7


@pytest.mark.parametrize(("fault", "message"), [("wrong", "wrong checksum"), ("cut", "Cannot")])
def test_a_failed_download_leaves_nothing_and_the_next_goes_on(server, cache, fault, message):
    server.faults = [None] + [fault] * 4
    with pytest.raises(TideError, match=message):
        open_dataset(CONFIG)
    assert len(list(cache.glob("[!.]*"))) == 1
    (cache / "tmpk1ll3d_9").write_text("left by a killed download")
    assert_holds(open_dataset(CONFIG).train, IMAGES, LABELS)
    assert {path.name for path in cache.glob("[!.]*")} == set(server.files)
    assert len(server.requests) == 5 + 3


def test_offline_the_advice_works(server, cache, monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}/"
        monkeypatch.setitem(NAMED_SETS, "mnist", dataclasses.replace(NAMED_SETS["mnist"], url=url))
        with pytest.raises(TideError) as error:
            open_dataset(CONFIG)
        assert all(part in str(error.value) for part in (url, str(cache), *server.files))
        for name, content in server.files.items():
            (cache / name).write_bytes(content)
        assert_holds(open_dataset(CONFIG).train, IMAGES, LABELS)


@pytest.mark.parametrize("name", ["mnist", "fashion_mnist", "cifar10", "cifar100"])
def test_addresses_and_checksums_are_those_that_tfds_records(name):
    package = importlib.metadata.distribution("tensorflow-datasets")
    table = package.locate_file(f"tensorflow_datasets/url_checksums/{name}.txt").read_text()
    expected = {row.split()[0]: row.split()[2] for row in table.splitlines()}
    named = NAMED_SETS[name]
    assert {named.url + file: checksum for file, checksum in named.checksums.items()} == expected
