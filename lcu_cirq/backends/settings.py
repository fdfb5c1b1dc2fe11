"""The settings of a user's sampler, noise model or engine, as far as they can be seen."""

import contextlib
import inspect
import re
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import cirq
import numpy as np

from lcu_cirq.digest import digest
from lcu_cirq.simulator.sweep_simulator import SweepSimulator

UNSEEN = "?"
UNSURE = "~"  # Starts the text of what may be a setting, or may be the object's own bookkeeping.
_DEPTH = 4
_MOST_ITEMS = 64
_OBJECTS = cirq.Sampler, cirq.NoiseModel, cirq.Gate
# Seeds and threads leave the distribution of the counts alone, and secrets stay out of a store.
_SKIPPED = re.compile(
    r"seed|^p?rng$|random_state|threads|verbos|token|secret|password|credential|api_?key"
)


def settings(name: str, value: Any, depth: int = 0) -> Iterator[tuple[str, str]]:
    """(label, text) for each setting in `value`. The text is UNSEEN where it cannot be compared."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None:
        return
    if isinstance(value, int | float | complex):
        yield name, repr(int(value) if isinstance(value, float) and value.is_integer() else value)
    elif isinstance(value, str) or (isinstance(value, np.ndarray) and value.dtype != object):
        yield name, f"#{digest(value)}"
    elif isinstance(value, type):
        yield name, value.__qualname__
    elif (text := as_json(value)) is not None:
        yield name, f"#{digest(text)}"
    elif depth > _DEPTH or inspect.isroutine(value):
        yield name, UNSEEN
    elif isinstance(value, Mapping | list | tuple):
        items = value.items() if isinstance(value, Mapping) else enumerate(value)
        # An empty one is as likely to be a log that the run will fill.
        if not 0 < len(value) <= _MOST_ITEMS:
            yield name, UNSEEN
            return
        for key, item in items:
            if not _SKIPPED.search(str(key).lower()):
                yield from settings(f"{name} {key}", item, depth + 1)
    else:
        yield name, type(value).__qualname__
        yield from attributes(name, value, depth)


def as_json(value: Any) -> str | None:
    """Cirq's JSON for a value that has a whole one; else None."""
    if isinstance(value, Mapping | list | tuple):
        return None
    with contextlib.suppress(TypeError, ValueError):
        return cirq.to_json(value, indent=None)
    return None


def is_stock(sampler: Any) -> bool:
    """Whether it is a simulator whose counts depend on nothing but its noise."""
    package = type(sampler).__module__.partition(".")[0]
    return type(sampler) is SweepSimulator or (
        package in ("cirq", "qsimcirq") and hasattr(sampler, "_prng")
    )


def attributes(name: str, value: Any, depth: int = 0) -> Iterator[tuple[str, str]]:
    """What the constructor was given, and any other float, text, gate, noise model or sampler.

    Other whole numbers and flags are UNSURE, and other lists are taken for logs.
    """
    if is_stock(value):
        noise = getattr(value, "noise", None)
        yield from settings(f"{name} noise", None if noise is cirq.NO_NOISE else noise, depth + 1)
        return
    held = _held(value)
    try:
        given = set(inspect.signature(type(value)).parameters)
    except (TypeError, ValueError):
        yield f"{name} contents", UNSEEN
        return
    for key in sorted(given | held.keys()):
        if _SKIPPED.search(key.lower()):
            continue
        if key not in held:
            yield f"{name} {key}", UNSEEN
        elif key in given or isinstance(held[key], (float, str, *_OBJECTS)):
            yield from settings(f"{name} {key}", held[key], depth + 1)
        elif isinstance(held[key], int):
            yield f"{name} {key}", f"{UNSURE}{held[key]!r}"


def _held(value: Any) -> dict[str, Any]:
    """Attributes of the object and its classes, and its methods' closures. No property is run."""
    held: dict[str, Any] = {}
    for kind in reversed(type(value).__mro__):
        for key, item in vars(kind).items():
            if inspect.isfunction(item) and not key.startswith("__"):
                for free, cell in zip(
                    item.__code__.co_freevars, item.__closure__ or (), strict=True
                ):
                    with contextlib.suppress(ValueError):
                        held[free] = cell.cell_contents
            elif inspect.ismemberdescriptor(item):
                held[key] = getattr(value, key, None)
            elif not hasattr(item, "__get__"):
                held[key] = item
    held |= getattr(value, "__dict__", {})
    return {key.lstrip("_"): item for key, item in held.items() if not key.startswith("__")}


def of_engine(engine: Any, config: Any) -> Iterator[tuple[str, str]]:
    """What sets an engine that was handed in apart from the one that `config` describes."""
    held = _held(engine)
    if engine is None or (config.engine and held.get("project_id") == config.engine.project):
        return
    if not isinstance(processors := held.get("processors"), Mapping):
        yield "engine", type(engine).__qualname__
        yield "engine contents", UNSEEN
    elif config.processor in processors:
        held = _held(processors[config.processor])
        if "sampler_for" in held:  # From virtual_engine.
            own = attrs.evolve(
                held["model"].config, shot_budget=config.shot_budget, limits=config.limits
            )
            if own != config:
                yield "engine config", f"#{digest(own)}"
            yield from settings(
                "engine sampler", inspect.getclosurevars(held["sampler_for"]).nonlocals["sampler"]
            )
        else:
            yield from settings("engine sampler", held.get("sampler"))
