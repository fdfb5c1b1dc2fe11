"""`help()` is enough to use the package: every public name is documented, and its example runs."""

import doctest
import importlib
import inspect
import re
from pathlib import Path

import pytest
from matplotlib import pyplot

import lcu_cirq as lcu
from lcu_cirq.integrator import theory
from lcu_cirq.jobs import status

PACKAGE = Path(lcu.__file__).parent
PUBLIC = {
    **{name: getattr(lcu, name) for name in lcu.__all__},
    **{f"theory.{name}": getattr(theory, name) for name in theory.__all__},
    "status.status": status.status,
}
# What the manual tells users to call or read, and the example of a name above can show.
MEMBERS = {
    "Status": status.Status,
    "Problem.exact": lcu.Problem.exact,
    "Estimate.interval": lcu.Estimate.interval,
    "Estimate.half_width": lcu.Estimate.half_width,
    "ErrorModel.error": lcu.ErrorModel.error,
    "FourierInverse.for_gap": lcu.FourierInverse.for_gap,
    **{
        f"SweepSimulator.{name}": getattr(lcu.SweepSimulator, name)
        for name in ("run_sweep", "run_counts", "probabilities", "forecast")
    },
}
SECTIONS = ["Args", "Attributes", "Returns", "Yields", "Raises", "Warns", "References", "Examples"]
WITH_EXAMPLES = [
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(PACKAGE.rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]


def sections(thing):
    """The body of each section of a Google-style docstring, by its title."""
    _, *parts = re.split(r"^([A-Z]\w+):\n", inspect.cleandoc(thing.__doc__ or ""), flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def entries(text):
    return set(re.findall(r"^    \**(\w+): \S", text, flags=re.M))


def arguments(thing):
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return set()
    return set(inspect.signature(thing).parameters) - {"self"}


def faults(thing, needs_example=True):
    found = sections(thing)
    named = entries(found.get("Args", ""))
    described = named | entries(found.get("Attributes", ""))
    wanted = {"Examples"} if needs_example else set()
    if not inspect.isclass(thing):
        wanted |= {"Returns"} if thing.__annotations__["return"] not in (None, "None") else set()
        wanted |= {"Raises"} if needs_example and thing is not theory.nyquist_step else set()
    return [
        *(f"{name} is not described" for name in sorted(arguments(thing) - described)),
        *(f"{name} is not an argument" for name in sorted(named - arguments(thing))),
        *(f"{title} is missing" for title in sorted(wanted - set(found))),
        *["the example is not a doctest"] * (">>> " not in found.get("Examples", ">>> ")),
        *[f"the sections are not among {SECTIONS}, in that order"]
        * (list(found) != [title for title in SECTIONS if title in found]),
    ]


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_documents_its_arguments_result_errors_and_use(name):
    assert faults(PUBLIC[name]) == []
    assert PUBLIC[name].__module__ in WITH_EXAMPLES


@pytest.mark.parametrize("name", MEMBERS)
def test_a_member_documents_its_arguments_and_result(name):
    assert faults(MEMBERS[name], needs_example=False) == []


def test_gaps_in_a_docstring_are_found():
    def sloppy(a, b) -> int:
        """Adds.

        Args:
            a: One number.
            c: Another.

        Example:
            sloppy(1, 2)
        """

    assert faults(sloppy)[:5] == [
        "b is not described",
        "c is not an argument",
        *(f"{title} is missing" for title in ("Examples", "Raises", "Returns")),
    ]


@pytest.mark.parametrize("name", [name for name in PUBLIC if inspect.isfunction(PUBLIC[name])])
def test_no_argument_of_a_public_function_is_typed_any(name):
    parameters = inspect.signature(PUBLIC[name]).parameters.values()
    assert not [p.name for p in parameters if str(p.annotation) in ("typing.Any", "Any")]


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_run(module, tmp_path, monkeypatch, offline):
    monkeypatch.chdir(tmp_path)
    result = doctest.testmod(importlib.import_module(module), optionflags=doctest.ELLIPSIS)
    pyplot.close("all")
    assert result.attempted
    assert not result.failed
    assert not list(tmp_path.iterdir())
