import os
import platform
import subprocess
import sys

import pytest

SCRIPT = """
import os, sys
from tide_jax.runtime.launch import restart_tuned
restart_tuned()
print(os.environ.get("GLIBC_TUNABLES"), sys.argv[1:])
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="The setting is glibc's.")
@pytest.mark.parametrize(
    ("interpreter", "given", "expected"),
    [
        ([], {}, "glibc.malloc.hugetlb=1"),
        ([], {"GLIBC_TUNABLES": "glibc.malloc.hugetlb=0"}, "glibc.malloc.hugetlb=0"),
        (["-m", "cProfile", "-o", os.devnull], {}, "None"),
    ],
)
def test_only_a_plain_script_restarts(tmp_path, interpreter, given, expected):
    script = tmp_path / "script.py"
    script.write_text(SCRIPT)
    environment = {k: v for k, v in os.environ.items() if k != "GLIBC_TUNABLES"} | given
    command = [sys.executable, *interpreter, script, "a b"]
    assert subprocess.check_output(command, env=environment, text=True) == f"{expected} ['a b']\n"
