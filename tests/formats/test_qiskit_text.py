import pytest

from tests.formats.samples import operator


@pytest.mark.parametrize(
    "text",
    [
        "SparsePauliOp(['IZY', 'XII'],\n  coeffs=[-0.5       +0.j,\n  2.        -0.j])",
        "[('IZY', np.complex128(-0.5+0j)), ('XII', np.complex128(2+0j))]",
        'H = SparsePauliOp.from_list([\n  ("IZY", -0.5),\n  (“XII”, 2),\n])',
    ],
)
def test_qubit_zero_is_rightmost(read, text):
    assert read(text) == operator({"YZII": -0.5, "IIXI": 2})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("SparsePauliOp(['X', 'Z'],\ncoeffs=[1.+0.j, ..., 1.+0.j])", "Line 2.*to_list"),
        ("SparsePauliOp(['X', 'Z'], coeffs=[1.+0.j])", "2 labels but 1 coefficients"),
        ("[('XY', 1),\n('Z', 1)]", "Line 2.*length 1"),
        ("[('XY', [0, 3], 1)]", "Expected a coefficient"),
        ("[('XY', 1)]\n[('ZZ', 1)]", "Line 2.*end of the file"),
    ],
)
def test_refuses(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)
