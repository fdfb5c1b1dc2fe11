"""A wheel holds the whole tree. An editable install would hide what is missing."""

import configparser
import inspect
import re
import subprocess
import sys
from pathlib import Path

import lcu_cirq as lcu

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


def test_every_requirement_has_one_lower_bound_for_ci_to_install():
    extras = SETUP["options.extras_require"]
    command = [sys.executable, ROOT / ".ci" / "lowest_pins.py", *extras]
    pins = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert all(re.fullmatch(r"[\w\[\]-]+==[\d.]+(;.*)?", pin) for pin in pins)
    assert {"attrs", "cirq-core", "h5py", "pytest"} <= {pin.partition("==")[0] for pin in pins}
    assert len(set(pins)) == len({pin.partition("==")[0] for pin in pins})


def test_what_a_module_imports_at_once_is_required():
    required = set(re.findall(r"^[\w-]+", SETUP["options"]["install_requires"], re.M))
    sources = "".join(path.read_text("utf-8") for path in ROOT.glob("lcu_cirq/**/*.py"))
    imported = set(re.findall(r"^(?:import|from(?= [\w.]+ import)) (\w+)", sources, re.M))
    outside = imported - sys.stdlib_module_names - {"lcu_cirq"}
    assert "numpy" in outside
    assert {
        "cirq-core" if name == "cirq" else name.replace("_", "-") for name in outside
    } <= required


def test_ci_tries_every_kind_of_problem_on_the_lowest_versions():
    functions = filter(inspect.isfunction, (getattr(lcu, name) for name in lcu.__all__))
    kinds = {f.__name__ for f in functions if "Problem" in str(f.__annotations__.get("return"))}
    tried = re.findall(r"lcu\.(\w+)\(", (ROOT / ".ci" / "every_problem.py").read_text("utf-8"))
    assert "thermal" in kinds
    assert not kinds - set(tried), "Add these to .ci/every_problem.py."
