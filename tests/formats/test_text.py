import pytest

from lcu_cirq.formats.text import read_text


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_decodes(tmp_path, encoding, newline):
    (tmp_path / "f").write_bytes(f"τ = 1{newline}two{newline}".encode(encoding))
    assert read_text(tmp_path / "f", max_bytes=100) == "τ = 1\ntwo\n"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("one\r\n0.7 Å\n".encode("cp1252"), "0xc5 on line 2.*save it as UTF-8"),
        ("one".encode("utf-16")[:-1], "truncated"),
        (b"one\0\0\0\0", "NUL"),
        (b"x" * 21, "limit of 20 bytes"),
    ],
)
def test_refuses_content(tmp_path, content, cause):
    (tmp_path / "f").write_bytes(content)
    with pytest.raises(ValueError, match=cause):
        read_text(tmp_path / "f", max_bytes=20)


@pytest.mark.parametrize(("name", "cause"), [("absent", "absent: No such file"), ("", "folder")])
def test_refuses_paths(tmp_path, name, cause):
    with pytest.raises(ValueError, match=cause):
        read_text(tmp_path / name, max_bytes=20)
