import contextlib
import gzip
import marshal
import pickle

import cirq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lcu_cirq.formats.reader import MAX_TEXT_BYTES, read_hamiltonian
from lcu_cirq.operators.terms import MAX_TERMS
from tests.formats.samples import TERMS, WRITERS, assert_same, operator

SAVED_AS = {
    "clean": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16 crlf": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "unicode minus": lambda text: text.replace("-", "−"),
    "no-break spaces": lambda text: text.replace(" ", "\u00a0"),
    "blank lines": lambda text: "\n" + text.replace("\n", "\n \n") + "\n\n",
    "code fence": lambda text: f"```text\n{text}\n```\n",
}


@pytest.mark.parametrize("saved_as", SAVED_AS)
@pytest.mark.parametrize("name", WRITERS)
def test_every_format_reads_however_it_is_saved(read, name, saved_as):
    result = read(SAVED_AS[saved_as](WRITERS[name](TERMS)))
    assert_same(result, operator(), atol=1e-14 if name == "mtx" else 0)


@pytest.mark.parametrize("case", [str.lower, str.upper])
@pytest.mark.parametrize("name", [name for name in WRITERS if name != "cirq"])
def test_letter_case_does_not_matter(read, name, case):
    assert_same(read(case(WRITERS[name](TERMS))), operator(), atol=1e-14)


@pytest.mark.filterwarnings("ignore:.* laid out like a print from Qiskit")
@pytest.mark.parametrize("name", WRITERS)
@settings(max_examples=15)
@given(
    terms=st.dictionaries(
        st.text("IXYZ", min_size=4, max_size=4),
        st.floats(1e-6, 1e6) | st.floats(-1e6, -1e-6),
        min_size=1,
        max_size=6,
    )
)
def test_round_trip(read, name, terms):
    atol = {"mtx": 1e-14 * max(map(abs, terms.values())), "qiskit": 1e-16}.get(name, 0)
    assert_same(read(WRITERS[name](terms)), operator(terms), atol)


@pytest.mark.parametrize("name", ["qiskit", "qiskit list", "pennylane", "cirq", "mtx"])
def test_formats_with_an_end_refuse_every_cut(read, name):
    text = WRITERS[name](TERMS).rstrip()
    for end in range(1, len(text), 1 + len(text) // 200):
        with pytest.raises(ValueError, match=r"(?i)line \d"):
            read(text[:end])


@pytest.mark.parametrize("name", ["openfermion", "hamlib", "pennylane line"])
def test_a_cut_sum_reads_only_between_terms(read, name):
    text = WRITERS[name](TERMS)
    whole_terms = [operator(dict(list(TERMS.items())[:count])) for count in range(1, 6)]
    for end in range(len(text)):
        with contextlib.suppress(ValueError):
            assert read(text[:end]) in whole_terms


@pytest.mark.filterwarnings("ignore::lcu_cirq.AccuracyWarning")  # Damage may raise any doubt.
@pytest.mark.parametrize("name", WRITERS)
@given(data=st.data())
def test_damage_raises_nothing_but_value_error(read, name, data):
    text = WRITERS[name](TERMS)
    at = data.draw(st.integers(0, len(text)))
    damage = data.draw(st.text('XI0-.,;"[]({ \n', max_size=2))
    with contextlib.suppress(ValueError):
        assert isinstance(read(text[:at] + damage + text[at + 1 :]), cirq.PauliSum)


@pytest.mark.parametrize("name", ["openfermion", "qiskit", "cirq", "csv", "mtx"])
def test_a_non_hermitian_term_is_named(read, name):
    with pytest.raises(ValueError, match="not Hermitian: the term X1 Y3"):
        read(WRITERS[name](TERMS | {"IXIY": 0.5 + 1e-6j}))


def test_imaginary_round_off_and_cancelling_parts_go(read):
    assert read("(2+1e-17j) [Z0] +\n1j [X0] +\n-1j [X0]") == operator({"ZIII": 2})


@pytest.mark.parametrize("name", ["openfermion", "qiskit", "cirq", "csv"])
@pytest.mark.parametrize("value", [float("nan"), float("inf")])
def test_non_finite_coefficients_are_refused(read, name, value):
    with pytest.raises(ValueError, match="finite"):
        read(WRITERS[name](TERMS | {"IXIY": value}))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("# nothing\n", "empty"),
        (str(operator()), "three decimals"),
        (marshal.dumps(("QubitOperator", {((0, "X"),): 1j})), "plain_text=True"),
        (pickle.dumps([1]), "pickle"),
        (gzip.compress(b"X0", mtime=0), "compressed"),
        (b"PK\x03\x04", "zip"),
        ('[["XY", 0.5]]', "which end holds qubit 0"),
    ],
)
def test_other_files_are_refused_with_their_cause(read, content, cause):
    with pytest.raises(ValueError, match=f"operator: .*{cause}"):
        read(content)


@pytest.mark.parametrize("term", ["X0+", "X,1\n", "[('X',1)]"])
def test_too_many_terms_are_refused(read, term):
    with pytest.raises(ValueError, match="limit of 2,000,000 terms"):
        read(term * (MAX_TERMS + 100))


def test_an_oversized_file_is_refused(tmp_path):
    with open(tmp_path / "huge.txt", "wb") as file:
        file.truncate(MAX_TEXT_BYTES + 1)
    with pytest.raises(ValueError, match="larger than the limit"):
        read_hamiltonian(tmp_path / "huge.txt")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('\n// exported\n{"ZZ": 0.5}', "Line 2 is a comment"),
        ('{"ZZ": "0.5"}', "in quotes"),
        ('{"cirq_type": "PauliSum", "items": [],\n}', "last comma"),
    ],
)
def test_json_that_was_edited_by_hand(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)
