import pytest

from tide_jax.text import read_text


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le"])
def test_marked_encodings_and_line_ends(tmp_path, encoding, end):
    path = tmp_path / "saved.txt"
    path.write_bytes(f"\ufeffcafé{end}τ{end}".encode(encoding))
    assert read_text(path) == "café\nτ\n"


@pytest.mark.parametrize("rows", [2, 900])
@pytest.mark.parametrize("label", ["±", "€", "niño", "µV", "—", "猫", "кошка", "cat"])
def test_a_table_keeps_its_labels_in_each_encoding_that_can_hold_them(tmp_path, label, rows):
    text = "".join(f"{row}.png,{label}\n" for row in range(rows))
    western = ["cp1252"] * (label not in ("猫", "кошка"))
    for encoding in ["utf-8", "utf-8-sig", "utf-16", *western]:
        (path := tmp_path / "labels.csv").write_bytes(text.encode(encoding))
        assert read_text(path) == text
