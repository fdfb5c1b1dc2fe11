"""MkDocs hooks: the README is the site's home page, and the docstrings are its reference."""

import inspect
import re
from pathlib import Path

import attrs
import griffe
from mkdocs.structure.files import File, Files

import lcu_cirq

ROOT = Path(__file__).parents[1]
MODULES = "integrator.theory", "jobs.status"
# These classes have further documented members, which only the package itself may rely on.
PUBLIC_MEMBERS = {
    **dict.fromkeys(("Backend", "Cost", "DeviceBackend", "Rule", "SamplerBackend"), "false"),
    "Plan": "[cost, batches, expected_stderr, simulation]",
    "Problem": "[exact, real, shape]",
}


def on_files(files: Files, config) -> Files:
    home = (ROOT / "README.md").read_text(encoding="utf-8").replace("](docs/", "](")
    # The site has no copy of the repository's other files, so links to them become plain names.
    home = re.sub(r"\[([^]]*)\]\((?:LICENSE|CITATION\.cff|CONTRIBUTING\.md)\)", r"\1", home)
    names = *sorted(lcu_cirq.__all__, key=str.lower), *MODULES
    reference = "\n\n".join(["# Every name", *map(_entry, names)])
    for page, content in ("index.md", home), ("reference.md", reference):
        files.append(File.generated(config, page, content=content))
    return files


def _entry(name: str) -> str:
    members = PUBLIC_MEMBERS.get(name)
    return f"::: lcu_cirq.{name}" + f"\n    options: {{members: {members}}}" * bool(members)


class Constructors(griffe.Extension):
    """Adds the `__init__` that attrs writes, which reading the source cannot see."""

    def on_class(self, *, cls: griffe.Class, **_) -> None:
        if cls.name not in lcu_cirq.__all__ or "Args:" not in cls.docstring.value:
            return
        if not attrs.has(real := getattr(lcu_cirq, cls.name)):
            return
        parameters = [griffe.Parameter("self")]
        for name, own in inspect.signature(real).parameters.items():
            field = cls.all_members.get(name)
            parameter = griffe.Parameter(name, annotation=getattr(field, "annotation", None))
            parameter.kind = griffe.ParameterKind[own.kind.name.lower()]
            parameter.default = None if own.default is own.empty else repr(own.default)
            parameters.append(parameter)
        constructor = griffe.Function("__init__", parameters=griffe.Parameters(*parameters))
        cls.set_member("__init__", constructor)
