import pytest

from lcu_cirq.formats.toml_file import MAX_TOML_BYTES, read_toml


def test_pasted_characters_are_mended_outside_strings_only(tmp_path):
    brackets = "[" * 40
    text = f"# it's {brackets}\r\n[a]\r\nenergy\u00a0= −1e−3\r\nfile = 'h−\u00a0{brackets}'\r\n"
    (tmp_path / "job.toml").write_bytes(text.encode("utf-16"))
    expected = {"a": {"energy": -1e-3, "file": f"h−\u00a0{brackets}"}}
    assert read_toml(tmp_path / "job.toml") == expected


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("kind = “sobol”", "line 2.*smart quotes"),
        ("kind = sobol", "line 2.*in quotes"),
        ("tau = 0,75", "line 2.*no comma"),
        ("tau ＝ 1", "line 2.*FULLWIDTH EQUALS"),
        ('file = "C:\\data\\h.txt"', "line 2.*Windows path"),
        ("seed = 2", "overwrite.*Line 2"),
        ("omega = [1,", "Line 2.*truncated"),
        pytest.param("a = " + "[" * 5000, "limit of 16 at line 2", id="deep array"),
        pytest.param('"a".' * 5000 + "a = 1", "limit of 16 at line 2", id="deep key"),
        pytest.param("#" * MAX_TOML_BYTES, "larger than the limit", id="large"),
    ],
)
def test_refuses(tmp_path, line, cause):
    (tmp_path / "job.toml").write_bytes(f"seed = 1\n{line}\n".encode())
    with pytest.raises(ValueError, match=f"job.toml: .*{cause}"):
        read_toml(tmp_path / "job.toml")


def test_a_pasted_code_fence_is_ignored(tmp_path):
    (path := tmp_path / "job.toml").write_text("```toml\nseed = 1\n```\n")
    assert read_toml(path) == {"seed": 1}
