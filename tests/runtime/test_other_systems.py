"""Other systems' rules, put in force on this one."""

import errno
import os
import subprocess
import sys
import textwrap

import pytest

from scripts.check_platform import refusal
from tide_jax.errors import TideError
from tide_jax.workdir import Workdir

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="These emulate the others.")


def run_python(script, *arguments, **environment):
    command = [sys.executable, "-c", textwrap.dedent(script), *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, check=False)
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    return done


@pytest.mark.parametrize(("hard", "workers"), [(1024, 3), (256, 2)])
def test_macos_where_a_semaphore_is_one_of_256_open_files(hard, workers):
    done = run_python(
        """
        import _multiprocessing, multiprocessing, os, resource, sys
        from tide_jax.data.pipeline.prefetching import Prefetcher

        class SemLock(_multiprocessing.SemLock):
            def __init__(self, *_):
                os.open(os.devnull, os.O_RDONLY)

        _multiprocessing.SemLock = SemLock
        resource.setrlimit(resource.RLIMIT_NOFILE, (128, int(sys.argv[1])))
        loader = Prefetcher(abs, range(1000), 3)
        assert [next(loader) for _ in range(3)] == [0, 1, 2]
        print(len(multiprocessing.active_children()))
        loader.close()
        assert resource.getrlimit(resource.RLIMIT_NOFILE)[0] == 128
        """,
        hard,
    )
    assert int(done.stdout) == workers


def test_windows_without_signal_masks_flushed_folders_or_utf8(tmp_path):
    done = run_python(
        """
        import fcntl, os, signal, sys
        del signal.pthread_sigmask, os.sched_getaffinity
        os.process_cpu_count = os.cpu_count  # As Python defines it without the affinity.
        from tests.training.conftest import QUICK
        from tide_jax.cli import main

        def fsync(descriptor, real=os.fsync):
            if fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:
                raise OSError(9, "Bad file descriptor")
            real(descriptor)

        os.fsync = fsync
        changes = QUICK | {"data.workers": 1, "train.eval_every": 60}
        flags = [f"--config.{key}={x}" for key, x in changes.items()]
        assert main(["train", "--config=demo", f"--workdir={sys.argv[1]}", *flags]) == 0
        assert main(["eval", f"--workdir={sys.argv[1]}"]) == 0
        """,
        tmp_path / "ρ",
        PYTHONIOENCODING="cp1252",
    )
    assert b"top-1" in done.stdout.lower()
    assert b"leaked" not in done.stderr
    assert Workdir(tmp_path / "ρ").checkpoints.find("latest") == 60


@pytest.mark.filterwarnings("ignore:flock not supported")
def test_a_disk_without_locks_names_the_marker_that_a_killed_job_left(tmp_path, monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", flock)
    (tmp_path / ".lock").write_text("4242\nanother-host\n")
    with pytest.raises(TideError, match=r"\.lock behind"):
        Workdir(tmp_path).lock()
    (tmp_path / ".lock").unlink()
    Workdir(tmp_path).lock().release()


@pytest.mark.parametrize(
    ("version", "system", "machine", "words"),
    [
        ((3, 10), "Linux", "x86_64", "3.11 to 3.14"),
        ((3, 15), "Linux", "x86_64", "3.11 to 3.14"),
        ((3, 12), "Darwin", "x86_64", "Intel Macs"),
    ],
)
def test_a_platform_without_wheels_is_refused(version, system, machine, words):
    assert words in refusal(version, system, machine)
    assert not refusal((3, 12), system, "arm64")
