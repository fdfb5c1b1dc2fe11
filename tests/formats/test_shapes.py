"""Files of a common shape are read, doubted or refused for the right reason."""

import io

import cirq
import numpy as np
import pytest

import lcu_cirq as lcu
from tests.formats.samples import QUBITS, TERMS, WRITERS, assert_same, operator, rows

PLAIN = operator({"YZII": -0.75, "IIXI": 1.5, "IIII": 2})
REVERSED = operator({"IZYI": -0.75, "XIII": 1.5, "IIII": 2})


@pytest.mark.parametrize(
    "text",
    [
        "-0.75 Y Z I\n1.5 I I X\n2 I I I",
        "-0.75 Y 0 Z 1\n1.5 X 2\n2.0",
        "(-0.75+0j) Y 0 Z 1 + (1.5+0j) X 2 + (2+0j) I 0",
        "(-0.75+0i) * Y0Z1 + (1.5-0i) * X2 + (2+0i)",
        "term,weight\nYZI,-0.75\nIdentity,2\nIIX,1.5",
        'term,weight,note\nYZI,-0.75,"a\n\nXXX,9"\nIIX,1.5,"see #3"\nIII,2,"b"',
        '{"Y0 Z1": -0.75, "X2": 1.5, "": 2}',
        "2\n+ 1.5 X2\n- 0.75 Y0 Z1",
        "1.5 X2 - 0.75 Y0 Z1 +\n2",
        "Saved on 3.4.2025, at 0.74 Å\nTable 2\nterm,weight\nYZI,-0.75\nIIX,1.5\nIII,2",
    ],
)
def test_a_shape_with_one_meaning_is_read(read, text):
    assert read(text) == PLAIN


@pytest.mark.parametrize("delimiter", " ,;\t")
def test_reads_what_savetxt_writes(read, delimiter):
    file = io.StringIO()
    np.savetxt(file, operator().matrix(QUBITS), delimiter=delimiter, header="H")
    assert_same(read(file.getvalue()), operator(), atol=1e-14)


@pytest.mark.parametrize("name", WRITERS)
def test_clean_files_are_quiet(read, name):
    read(WRITERS[name](TERMS))


@pytest.mark.parametrize(
    "text",
    [
        "2.0 * III\n- 0.75 * YZI\n+ 1.5 * IIX",
        "III\t(2+0j)\nYZI\t(-0.75+0j)\nIIX\t(1.5+0j)\n",
        ",label,coeff\n0,III,(2+0j)\n1,YZI,(-0.75+0j)\n2,IIX,(1.5+0j)\n",
        "# made with Qiskit\nIII,2\nYZI,-0.75\nIIX,1.5",
    ],
)
def test_a_shape_from_qiskit_warns_until_the_order_is_stated(read, text):
    with pytest.warns(lcu.AccuracyWarning, match="Qiskit.*qubit_order"):
        assert read(text) == PLAIN
    assert read(text, qubit_order="cirq") == PLAIN
    assert read(text, qubit_order="qiskit") == REVERSED


@pytest.mark.parametrize(
    "text",
    [
        '{"III": 2, "YZI": -0.75,\n "IIX": 1.5}',
        "{'III': (2+0j), 'YZI': (-0.75+0j), 'IIX': 1.5,}",
        '[["III", 2], ["YZI", -0.75], ["IIX", 1.5]]',
        "III\n(2+0j)\nYZI\n(-0.75+0j)\nIIX\n(1.5+0j)",
        "2\nIII\n-0.75\nYZI\n1.5\nIIX",
    ],
)
def test_pairs_need_their_order(read, text):
    with pytest.raises(ValueError, match=r"which end holds qubit 0.*qubit_order"):
        read(text)
    assert read(text, qubit_order="cirq") == PLAIN
    assert read(text, qubit_order="qiskit") == REVERSED
    with pytest.raises(ValueError, match=r"(?i)line \d"):
        read(text[:-1] if text[-1] in "]}X" else text.rpartition("\n")[0], qubit_order="cirq")


@pytest.mark.parametrize("text", ["0.5 * ZZ\n+ 2.0 * XX", '{"ZZ": 0.5, "XX": 2}'])
def test_an_order_that_changes_nothing_is_not_asked_for(read, text):
    assert read(text) == operator({"ZZII": 0.5, "XXII": 2})


@pytest.mark.parametrize("name", ["csv", "mtx", "lines"])
def test_a_stated_order_reverses_labels_and_matrices(read, name):
    backwards = {label[::-1]: value for label, value in TERMS.items()}
    assert_same(read(WRITERS[name](backwards), qubit_order="qiskit"), operator(), atol=1e-14)


@pytest.mark.parametrize("name", ["qiskit", "openfermion", "cirq"])
def test_qiskits_order_is_not_applied_twice_or_to_indices(read, name):
    assert read(WRITERS[name](TERMS), qubit_order="qiskit") == operator()
    with pytest.raises(ValueError, match="qubit_order must be one of"):
        read(WRITERS[name](TERMS), qubit_order="big")


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("2\n-0.75 Y0 Z1\n1.5 X2", "Line 1 holds only 2"),
        ("# terms\n-0.75 Y0 Z1\n1.5 X2\n2\n", "Line 4 holds only 2"),
        ("Core energy: -3.25 Ha\n2 III\n-0.75 YZI\n1.5 IIX", "Line 1.*-3.25"),
        ("Model\nshift = 4 meV\nterm,weight\nIII,2\nYZI,-0.75\nIIX,1.5", "Line 2.*shift"),
        ("3\nterm,weight\nIII,2\nYZI,-0.75\nIIX,1.5", "Line 1.*'3'"),
    ],
)
def test_a_count_or_a_constant_is_named(read, text, line):
    with pytest.warns(lcu.AccuracyWarning, match=line):
        assert read(text) == PLAIN


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("LiH 4\n0.5 Z0\n2 X1", r"line 1.*\('LiH 4'\).*title"),
        ("0.5 Z0\n−2 Q1  # why\n3 X1", r"line 2.*\('−2 Q1  # why'\)"),
        ("4 4 2\n1 1 0.5\n3 3 2", "Matrix Market without its first line"),
        ("1 0 0 0\n0 1 0 0", "no square matrix"),
        ("1 0\n0", "Line 2.*2 numbers"),
        ('term,weight,note\nXY,1,"a\nb"\nZZ,one,c', "Line 4.*not a number"),
        ("<!DOCTYPE html>", "web page"),
        ("OPENQASM 2.0;", "circuit"),
    ],
)
def test_a_refusal_names_the_cause_and_quotes_the_file(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)


@pytest.mark.parametrize("name", ["csv", "qiskit", "qiskit list", "mtx", "openfermion"])
def test_the_width_of_a_file_counts(read, name):
    h = read(WRITERS[name]({"IIIZ": 1.0}))
    for same in h, -h, cirq.PauliSum() - h, 0.5 * h + h / 2:
        value = lcu.partition_function(same, beta=0.5, energy=-1).exact()
        assert value == pytest.approx(16 * np.cosh(0.5))


def test_what_is_read_prints_and_saves_as_a_plain_sum(read):
    h = read(rows("{dense},{c}")(TERMS))
    assert cirq.read_json(json_text=cirq.to_json(h)) == operator()
    assert repr(h).startswith("cirq.PauliSum(")
