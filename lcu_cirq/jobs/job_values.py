"""What TOML has no type for: operators, states, arrays and kernels."""

import functools
import math
from typing import Any

import attrs
import cirq
import numpy as np

from lcu_cirq import checks
from lcu_cirq.formats.npy import read_npy
from lcu_cirq.formats.reader import read_hamiltonian
from lcu_cirq.formats.text import open_file
from lcu_cirq.jobs.job_table import Reader, Table
from lcu_cirq.operators import models
from lcu_cirq.operators.operators import OperatorLike, as_hermitian, as_pauli_sum
from lcu_cirq.operators.origin import QUBIT_ORDERS, Origin, in_stated_order, origin_of, with_origin
from lcu_cirq.operators.terms import pauli_sum_from_terms
from lcu_cirq.problems import kernels
from lcu_cirq.problems.fermi_sea import fermi_sea
from lcu_cirq.problems.foreign_states import in_cirq_order, permuted
from lcu_cirq.problems.kernel import Kernel
from lcu_cirq.problems.starting import starting_state
from lcu_cirq.problems.states import StateLike, is_product_string, read_state

MAX_AMPLITUDES = 2**24
QUOTE_THE_BITSTRING = 'Put a bitstring in quotes, as in state = "0101".'

_NAMED_STATES = ("mixed", "neel", "néel", "singlet_pairs", "hartree_fock")
_FILE_KEYS = ("file", "key", "qubit_order", "frozen", "active", "offset")
_MODELS: dict[str, Any] = {
    "heisenberg": models.heisenberg,
    "hubbard": models.hubbard,
    "xxz": models.xxz,
    "transverse_field_ising": models.transverse_field_ising,
}
_KERNELS: dict[str, Any] = {
    "fourier": kernels.FourierInverse,
    "laplace": kernels.LaplaceInverse,
    "gaussian_filter": kernels.GaussianFilter,
    "boltzmann": kernels.Boltzmann,
    "evolution": kernels.Evolution,
}
_MOST_SQUARED_TERMS = 200  # The square of a larger H has more terms than a trace may.


def hamiltonian(table: Table, hermitian: bool = True) -> cirq.PauliSum:
    """A `model` with its options, a `file` with its `key`, or inline `terms`; plus an `offset`.

    A file or terms may have a `qubit_order`, and a molecule's file `frozen` and `active` orbitals.
    """
    sources = [key for key in ("model", "file", "terms") if key in table]
    if len(sources) != 1:
        if not sources:
            options = ("sites", "delta", "coupling", "field", "u", "hopping", "periodic", "edges")
            table.allow(["model", "terms", *_FILE_KEYS, *options])
        raise table.error("Give exactly one of the keys 'model', 'file' and 'terms'.")
    if "model" in table:
        model = _MODELS[table.choice("model", _MODELS)]
        readers: dict[str, Reader] = dict.fromkeys(("coupling", "field", "u"), numbers)
        readers |= {"hopping": _hopping, "edges": pairs}
        own = _with_n(table) if model is models.hubbard else table
        total = own.call(model, readers, others=["model", "offset"])
    elif "file" in table:
        table.allow(_FILE_KEYS)
        with table.blamed("file"):
            key = table.text("key") if "key" in table else None
            space = {name: table[name] for name in ("frozen", "active") if name in table}
            order = _qubit_order(table)
            total = read_hamiltonian(table.path("file"), key=key, qubit_order=order, **space)
    else:
        table.allow(["terms", "qubit_order", "offset"])
        with table.blamed("terms"):
            total = _written_sum(table, "terms")
            total = as_hermitian("The sum", total) if hermitian else total
        if order := _qubit_order(table):
            total = in_stated_order(total, order)
    if "offset" not in table:
        return total
    with table.blamed():
        return total + pauli_sum_from_terms([({}, checks.real_number("offset", table["offset"]))])


def _hopping(table: Table, key: str) -> Any:
    """As `numbers`, and any of them may be { real = …, imag = … }."""
    value = table[key]
    if isinstance(value, list):
        return [complex_number(table, key, entry) for entry in value]
    if isinstance(value, dict) and value.keys() & {"real", "imag"}:
        return complex_number(table, key, value)
    return numbers(table, key)


def _with_n(table: Table) -> Table:
    """Lets `sites`, as the spin models call it, stand for `n`."""
    if "n" in table:
        return table
    return attrs.evolve(
        table, entries={"n" if k == "sites" else k: table[k] for k in table.entries}
    )


def _qubit_order(table: Table) -> str | None:
    return table.choice("qubit_order", QUBIT_ORDERS) if "qubit_order" in table else None


def operator(table: Table, key: str) -> cirq.PauliSum:
    """Text such as "Z0 Z1", a list of such terms, or a table like that of the Hamiltonian."""
    if isinstance(table[key], dict):
        return hamiltonian(table.table(key), hermitian=False)  # The problem checks an observable.
    return _written_sum(table, key)


def observable(table: Table, key: str, h: Any) -> cirq.PauliSum:
    """An operator, or "H" or "H^2" for the Hamiltonian or its square."""
    text = table[key].replace(" ", "") if isinstance(table[key], str) else None
    if text == "H":
        return h
    if text not in ("H^2", "H**2", "H*H", "H²"):
        return operator(table, key)
    if len(h) > _MOST_SQUARED_TERMS:
        raise ValueError(
            f"H has {len(h):,} terms, and only one of up to {_MOST_SQUARED_TERMS} can be squared."
        )
    return h * h


def observables(table: Table, readers: dict[str, Reader]) -> Table:
    """A problem's table in which a list of `observables` has taken the place of `observable`.

    The list is read with that key's reader, which is then replaced.
    """
    if "observables" not in table:
        return table
    if "observable" in table:
        raise table.error("Give observable, where a list is a sum, or observables, but not both.")
    read = _operators(table, "observables", readers["observable"])
    readers["observable"] = Table.__getitem__
    others = {key: table[key] for key in table.entries if key != "observables"}
    return attrs.evolve(table, entries=others | {"observable": read})


def operator_or_list(table: Table, key: str) -> Any:
    """One operator, or a list with a value for each entry, as `observables` is."""
    is_list = isinstance(table[key], list)
    return _operators(table, key, operator) if is_list else operator(table, key)


def _operators(table: Table, key: str, reader: Reader) -> tuple[Any, ...]:
    given = table[key]
    if not isinstance(given, list) or not given:
        raise table.error(f'{key} must be a list such as ["Z0", "X1"], not {given!r:.80}.')
    entries = {str(place): entry for place, entry in enumerate(given, 1)}
    listed, read = Table(entries, table.file, f"{table.name}.{key}"), []
    for place, entry in entries.items():
        with listed.blamed(place):
            total = reader(listed, place)
        read.append(entry if isinstance(entry, str) else total)  # Text labels its own value.
    return tuple(read)


def _written_sum(table: Table, key: str) -> cirq.PauliSum:
    parts = table[key] if isinstance(table[key], list) else [table[key]]
    if not parts or not all(isinstance(part, str) for part in parts):
        raise ValueError(
            f'{key} must be text such as "0.5 Z0 Z1 - X0", or a list of such terms, '
            f"not {table[key]!r:.80}."
        )
    if "qubit_order" in table:
        # Read as one sum, labels of unequal length are refused: their right ends would differ.
        return as_pauli_sum(key, " + ".join(parts))
    sums = [as_pauli_sum(key, part) for part in parts]
    total = cirq.PauliSum.from_pauli_strings([term for total in sums for term in total])
    return with_origin(total, functools.reduce(Origin.__or__, map(origin_of, sums)))


def state(
    table: Table, key: str, model: Table | None = None, h: OperatorLike | None = None
) -> StateLike:
    """A string of 0, 1, + and -, one of the named states, amplitudes, or a .npy file.

    A table gives any of these as its `value`, with a `qubit_order`. A table of the `kind`
    "fermi_sea" gives that, by default on the graph of the Hamiltonian's table, `model`. One of
    the kind "starting_state" gives that of `h`.
    """
    value = table[key]
    if isinstance(value, dict):
        own = table.table(key)
        if "value" in own or "qubit_order" in own:
            return _ordered_state(own)
        if own.choice("kind", ["fermi_sea", *["starting_state"] * (h is not None)]) == "fermi_sea":
            return _fermi_sea(own, model)
        function = functools.partial(starting_state, h)
        return own.call(function, {"particles": Table.__getitem__}, others=["kind"])
    if isinstance(value, list):
        vector = np.array([complex_number(table, key, entry) for entry in value])
    elif not isinstance(value, str):
        raise ValueError(f"{key} must be text or a list, not {value!r:.80}. {QUOTE_THE_BITSTRING}")
    elif (name := table.text(key).lower()).endswith(".npy"):
        with open_file(table.path(key)) as file:
            vector = read_npy(file, _check_amplitudes)
    elif name == "starting_state" and h is not None:
        return starting_state(h)
    elif name in _NAMED_STATES or is_product_string(name):
        return name
    else:
        raise ValueError(
            f'{key} must be a bitstring such as "0101" or "0+-1", "mixed", "neel", '
            '"singlet_pairs", "hartree_fock", "starting_state", a list of amplitudes, a .npy file '
            f'or {{ kind = "fermi_sea", up = 2, down = 2 }}, not {value!r:.80}.'
        )
    read_state(vector, {})
    return vector


def _fermi_sea(table: Table, model: Table | None) -> cirq.Circuit:
    entries = dict(_with_n(table).entries)
    if model is not None and "model" in model and model.choice("model", _MODELS) == "hubbard":
        graph = _with_n(model).entries
        inherited = ("n",) if "periodic" in table else ("n", "periodic", "edges")
        entries = {key: graph[key] for key in inherited if key in graph} | entries
    return attrs.evolve(table, entries=entries).call(fermi_sea, {"edges": pairs}, others=["kind"])


def _ordered_state(table: Table) -> StateLike:
    table.allow(["value", "qubit_order"])
    step = -1 if table.choice("qubit_order", QUBIT_ORDERS) == "qiskit" else 1
    value = state(table, "value")
    if isinstance(value, np.ndarray):
        return in_cirq_order(permuted(value, range(value.size.bit_length() - 1)[::step]))
    return value[::step] if isinstance(value, str) and is_product_string(value) else value


def _check_amplitudes(shape: tuple[int, ...], *, sparse: bool) -> None:
    if min(shape, default=0) < 0 or math.prod(shape) > MAX_AMPLITUDES:
        raise ValueError(
            f"A state is at most {MAX_AMPLITUDES:,} numbers, but this has the shape {shape}."
        )


def complex_number(table: Table, key: str, value: Any) -> complex:
    """A number, or { real = …, imag = … }."""
    if not isinstance(value, dict):
        return checks.real_number("A number that is not written { real = …, imag = … }", value)
    Table(value, table.file, f"{table.name}.{key}").allow(["real", "imag"])
    return complex(*(checks.real_number(part, value.get(part, 0)) for part in ("real", "imag")))


def numbers(table: Table, key: str) -> Any:
    """A number, a list of numbers, or { start, stop, count } with both ends included."""
    value = table[key]
    if isinstance(value, dict):
        return table.table(key).call(_evenly_spaced)
    if isinstance(value, list):
        return checks.number_array(key, [checks.real_number("Each entry", v) for v in value])
    return checks.real_number(key, value)


def _evenly_spaced(start: float, stop: float, count: int) -> np.ndarray:
    return np.linspace(
        checks.real_number("start", start),
        checks.real_number("stop", stop),
        checks.whole_number("count", count, 2, checks.MAX_ARRAY_SIZE),
    )


def pairs(table: Table, key: str) -> list[tuple[int, int]]:
    """Pairs of whole numbers: the ends of bonds, or the rows and columns of qubits."""
    value = table[key]
    if not isinstance(value, list) or not all(
        isinstance(pair, list) and list(map(type, pair)) == [int, int] for pair in value
    ):
        raise ValueError(f"{key} must be a list of pairs such as [0, 1], not {value!r:.80}.")
    return [(a, b) for a, b in value]


def shots(table: Table, key: str) -> Any:
    return None if table[key] == math.inf else table[key]


def inverse(table: Table, key: str) -> Kernel:
    """The form of an inverse. The problem sets its pole, its η and its gap."""
    form = table.table(key)
    if form.choice("kind", ["fourier", "laplace"]) == "fourier":
        return form.call(kernels.FourierInverse, withheld=["pole", "eta", "gap"], others=["kind"])
    form.allow(["kind"])
    return kernels.LaplaceInverse(eta=1.0)


def factors(table: Table, key: str) -> list[Kernel | cirq.PauliSum]:
    """The factors of a trace: operators, and kernels as tables with a `kind`."""
    if not isinstance(table[key], list):
        raise ValueError(f"{key} must be a list of operators and kernels, not {table[key]!r:.80}.")
    listed = Table({str(n): v for n, v in enumerate(table[key], 1)}, table.file, f"problem.{key}")
    readers = dict.fromkeys(("pole", "energy", "beta", "times"), numbers)
    read = []
    for place, value in listed.entries.items():
        if isinstance(value, dict) and "kind" in value:
            own = listed.table(place)
            read.append(own.call(_KERNELS[own.choice("kind", _KERNELS)], readers, others=["kind"]))
        else:
            read.append(operator(listed, place))
    return read
