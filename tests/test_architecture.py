"""Imports point one way, as docs/architecture.md says."""

import ast
from pathlib import Path

import pytest

import lcu_cirq as lcu

PACKAGE = Path(lcu.__file__).parent
MAY_IMPORT = {
    "problems": set(),
    "simulator": set(),
    "formats": {"problems"},
    "integrator": {"problems"},
    "circuits": {"problems"},
    "backends": {"problems", "integrator", "circuits", "simulator"},
}
MAY_IMPORT["hardware"] = {*MAY_IMPORT}
MAY_IMPORT["jobs"] = {*MAY_IMPORT}
MAY_IMPORT["studies"] = {*MAY_IMPORT}


def imports(folder):
    for path in (PACKAGE / folder).glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_point_one_way(folder):
    found = list(imports(folder))
    inside = {name for parts in found if parts[0] == "lcu_cirq" for name in parts[1:2]} - {folder}
    assert inside <= MAY_IMPORT[folder]
    outside = {parts[0] for parts in found}
    assert ("cirq_google" in outside) == (folder == "hardware")
    assert folder != "integrator" or "cirq" not in outside


def test_every_public_name_loads_and_is_in_the_manual():
    manual = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    for name in lcu.__all__:
        assert getattr(lcu, name).__doc__
        assert f"`{name}" in manual
