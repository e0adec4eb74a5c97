import pytest

from tide_jax.text import read_text


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le"])
def test_marked_encodings_and_line_ends(tmp_path, encoding, end):
    path = tmp_path / "saved.txt"
    path.write_bytes(f"\ufeffcafé{end}τ{end}".encode(encoding))
    assert read_text(path) == "café\nτ\n"
