"""`cirq.to_json` of a Pauli sum or string.

`cirq.read_json` would build any Cirq object that a file names, so the few needed are read here.
"""

import json
import re
from typing import Any

import cirq

from lcu_cirq.operators.terms import excerpt, pauli_sum_from_terms

_PAULIS = {"_PauliX": "X", "_PauliY": "Y", "_PauliZ": "Z"}
_FIX = "Save a cirq.PauliSum with cirq.to_json, or write the terms as a table."


def parse_cirq_json(text: str) -> cirq.PauliSum:
    """Reads a `cirq.PauliSum` or `cirq.PauliString` on line qubits."""
    try:
        operator = json.loads(text, object_pairs_hook=_convert)
    except json.JSONDecodeError as error:
        is_last_comma = re.match(r",\s*+[]}]", text[text.rfind(",", 0, error.pos + 1) :])
        raise ValueError(
            f"Invalid JSON at line {error.lineno}, column {error.colno}: {error.msg}. "
            + ("Delete the last comma." if is_last_comma else "Is the file truncated or edited?")
        ) from None
    except RecursionError:
        raise ValueError(f"The JSON nests far deeper than an operator's. {_FIX}") from None
    except KeyError as error:
        if '"cirq_type"' not in text:
            raise ValueError(
                'This JSON is neither from Cirq nor of the form {"XY": 0.5, "ZI": -1}. ' + _FIX
            ) from None
        raise ValueError(f"An object in the JSON lacks the field {error}. {_FIX}") from None
    except (TypeError, OverflowError) as error:
        raise ValueError(f"A value in the JSON has the wrong form ({error}). {_FIX}") from None
    if not isinstance(operator, cirq.PauliSum):
        raise ValueError(f"The JSON holds no Pauli sum. {_FIX}")
    return operator


def _convert(pairs: list[tuple[str, Any]]) -> Any:
    """Turns qubits into indices and gates into letters, from the innermost object outwards."""
    fields = dict(pairs)
    if len(fields) < len(pairs):
        raise ValueError(f"An object in the JSON repeats a field. {_FIX}")
    match kind := fields["cirq_type"]:
        case "LineQubit":
            return fields["x"]
        case "_PauliX" | "_PauliY" | "_PauliZ":
            if (fields.get("exponent", 1), fields.get("global_shift", 0)) != (1, 0):
                raise ValueError(f"The JSON holds a power of a Pauli gate. {_FIX}")
            return _PAULIS[kind]
        case "complex":
            return complex(fields["real"], fields["imag"])
        case "PauliSum":
            return _pauli_sum(fields["items"])
        case "PauliString":
            return _pauli_sum([[fields["qubit_pauli_map"], fields["coefficient"]]])
        case "SingleQubitPauliStringGateOperation":
            return pauli_sum_from_terms([({fields["qubit"]: fields["pauli"]}, 1)])
        case "GridQubit" | "NamedQubit":
            raise ValueError(
                f"The operator acts on {kind}s, which have no index. Save "
                "h.with_qubits(*cirq.LineQubit.range(len(h.qubits))) instead."
            )
    raise ValueError(
        f"The JSON holds a {excerpt(str(kind))}, but only Paulis on LineQubits with numbers for "
        f"coefficients are read. {_FIX}"
    )


def _pauli_sum(items: Any) -> cirq.PauliSum:
    if not isinstance(items, list) or not all(
        isinstance(item, list) and len(item) == 2 and isinstance(item[0], list) for item in items
    ):
        raise TypeError("terms are not pairs of Paulis and a coefficient")
    return pauli_sum_from_terms(items)
