import pytest

from tests.formats.samples import operator


@pytest.mark.parametrize(
    "text",
    [
        "Run 7, 2024\n\nPauli string,Coefficient (Ha)\nYZI,-0.5\n,\nIIX,1.25\n",
        "Pauli coefficients\npauli,coefficient\nYZI,-0.5\nIIX,1.25\n",
        "sep=;\ncoeff;term;\n-0,5;YZI;\n1,250;IIX;\n",
        'Term,Wert\n"Y0 Z1","-0,5"\n"X2","1,25"',
        ",label,real,imag,note\n0,yzi,-0.5,0,first\n1,iix,1.25,0.0,\n",
        "YZI,-0.25\nIIX,(1.25+0j)\n#ZZZ,4\nYZI,-0.25\n",
        "Y0 Z1 -0.5\nX2 +1.25\n",
        "My model\n-0.5 Y0*Z1\n1.25 X2\n",
        "| Pauli | Weight |\n| --- | ---: |\n| Y Z I | -5E-1 |\n| I I X | 1.25 |\n",
    ],
)
def test_reads(read, text):
    assert read(text) == operator({"YZII": -0.5, "IIXI": 1.25})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("pauli,coefficient\n", "No terms"),
        ("pauli,coefficient\nXY,1\n\nZZ,", "Line 4.*missing"),
        ("pauli,coefficient\nXY,1\nZZ,1e-", "Line 3.*not a number"),
        ('pauli,coefficient\nXY,1\nZZ,"0.1', "Line 3.*not a number"),
        ("coefficient,pauli\n1,XY\n2,I", "Line 3.*length 1"),
        ("coefficient,pauli\n1,X0\n2,Z", "Line 3.*qubit indices"),
        ("coefficient,pauli\n1,X0\n#N/A,Z0", "Line 3.*not a number"),
        ("coefficient,pauli\n1,X0\n####,Z0", "Line 3.*not a number"),
        ("pauli,coefficient\nXY,-0,5", "Line 2.*decimal commas"),
        ("XY,-0,5", "Line 1.*decimal points"),
        ("pauli,coefficient\nXY,(0.5)", "Line 2.*negative"),
        ("pauli,coefficient\nX1 Y1,1", "Line 2.*twice"),
        ("pauli,coefficient\nX10000,1", "Line 2.*limit"),
        ("pauli,qubits,coefficient\nXY,2 5,1", "Line 1.*'qubits'"),
        ("pauli,value,weight\nXY,2,1", "Line 1.*'weight'"),
        ("pauli,real,imaginary\nXY,2,1", "not Hermitian"),
        ("XY;1.234\nZZ;0,5", "Line 2.*thousands"),
        ("XY\t2\nZZ\t1,234", "Line 2.*thousands"),
        ("XQ,1\nZZ,2", "Line 1.*not a Pauli label"),
        ("XY,one\nZZ,2", "Line 1.*not a number"),
    ],
)
def test_refuses(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)
