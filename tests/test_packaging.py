"""A wheel holds the whole tree. An editable install would hide what is missing."""

import configparser
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
SETUP = configparser.ConfigParser()
SETUP.read(ROOT / "setup.cfg", encoding="utf-8")


def test_every_package_is_listed():
    folders = {path.parent.relative_to(ROOT) for path in ROOT.glob("lcu_cirq/**/*.py")}
    found = {".".join(folder.parts) for folder in folders} | {"lcu_cirq.hardware_configs"}
    assert set(SETUP["options"]["packages"].split()) == found


def test_the_examples_that_ci_names_exist():
    text = "".join((ROOT / name).read_text("utf-8") for name in (".ci/installed", "Makefile"))
    named = set(re.findall(r"examples/\w+\.\w+", text))
    assert "examples/ground_state.toml" in named
    assert not [name for name in named if not (ROOT / name).exists()]
