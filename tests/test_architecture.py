"""Imports point one way, as docs/architecture.md says."""

import ast
from collections import Counter
from pathlib import Path

import pytest

import lcu_cirq as lcu

PACKAGE = Path(lcu.__file__).parent
# From the bottom up: a room may import those before it.
ROOMS = [
    *(
        "checks",
        "digest",
        "progress",
        "operators",
        "problems",
        "formats",
        "simulator",
        "mps",
        "integrator",
    ),
    *("circuits", "rounds", "engine", "compiler", "mitigation", "backends"),
    *("exact", "store", "estimator", "levels", "run", "energy"),
    *("studies", "jobs", "plots", "cli"),
]
CIRCUIT_ROOMS = ROOMS[ROOMS.index("simulator") : ROOMS.index("exact")]


def imports(room):
    for path in [*PACKAGE.glob(f"{room}.py"), *PACKAGE.glob(f"{room}/*.py")]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("room", ROOMS)
def test_imports_point_one_way(room):
    found = list(imports(room))
    inside = {name for parts in found if parts[0] == "lcu_cirq" for name in parts[1:2]}
    allowed = {*ROOMS[: ROOMS.index(room) + 1], "__version__"}
    assert inside <= allowed
    assert room not in CIRCUIT_ROOMS or not any("dense" in parts for parts in found)
    outside = {parts[0] for parts in found}
    assert ("cirq_google" in outside) == (room == "engine")
    assert room != "integrator" or "cirq" not in outside


def test_every_folder_is_a_room():
    folders = {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    assert folders <= {*ROOMS, "hardware_configs"}


def test_every_public_name_loads_and_is_in_the_manual():
    manual = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    for name in lcu.__all__:
        assert getattr(lcu, name).__doc__
        assert f"`{name}" in manual


def test_no_file_or_class_is_named_twice():
    paths = [path for path in PACKAGE.rglob("*.py") if path.stem != "__init__"]
    names = Counter(path.name for path in paths)
    for path in paths:
        body = ast.parse(path.read_text(encoding="utf-8")).body
        names.update(node.name for node in body if isinstance(node, ast.ClassDef))
    assert not [name for name, count in names.items() if count > 1 and name[0] != "_"]
