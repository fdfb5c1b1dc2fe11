import json

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import lcu_cirq as lcu
from lcu_cirq.circuits.interference import Recipe
from lcu_cirq.digest import digest
from lcu_cirq.store import codec

ARRAYS = arrays.arrays(
    st.sampled_from(["?", "u1", "i8", "f4", "f8", "c16"]),
    arrays.array_shapes(min_dims=0, min_side=0, max_side=3),
)
LEAVES = st.none() | st.booleans() | st.integers() | st.floats() | st.complex_numbers() | st.text()
VALUES = st.recursive(
    LEAVES | ARRAYS,
    lambda inner: st.lists(inner).map(tuple) | st.dictionaries(st.text("abc"), inner),
    max_leaves=10,
)


def round_trip(value):
    text, raw = codec.encode(value)
    json.loads(text, parse_constant=pytest.fail)
    return codec.decode(text, bytes(raw))


@given(VALUES)
def test_values_come_back_to_the_bit(value):
    assert digest(round_trip(value)) == digest(value)


@given(st.permutations(range(3)))
def test_arrays_keep_their_order_in_memory(axes):
    array = np.arange(24.0).reshape(2, 3, 4).transpose(axes)
    back = round_trip(array)
    np.testing.assert_array_equal(back, array)
    assert back.strides == array.strides


def test_numpy_scalars_stay_scalars():
    back = round_trip((np.float64(0.5), np.array(0.5), np.array([1, 2], dtype=">i4")))
    assert [type(item) for item in back] == [np.float64, np.ndarray, np.ndarray]
    assert back[2].tolist() == [1, 2]


def test_a_field_that_a_file_lacks_takes_its_default():
    assert codec.decode('{"$": "recipe", "word": [[]], "steps": 3}', b"") == Recipe(((),), steps=3)


@pytest.mark.parametrize("text", ['{"$": "os.system"}', '{"$": "cost", "joules": 1}'])
def test_unknown_classes_and_fields_are_not_passed_over(text):
    with pytest.raises(codec.UnknownContent):
        codec.decode(text, b"")


def test_only_listed_classes_are_written():
    @attrs.frozen
    class Mine(lcu.Sobol):
        pass

    for value in Mine(16, 1), np.array([None]), {"$": 1}:
        with pytest.raises(ValueError, match="cannot hold"):
            codec.encode(value)


def entry(shape, offset=0, dtype="float64"):
    return {"$": "array", "dtype": dtype, "shape": shape, "offset": offset}


@pytest.mark.parametrize(
    ("plain", "cause"),
    [
        (entry([10**9]), "outside its bytes"),
        (entry([-1]), "impossible shape"),
        (entry([0, 10**30]), "impossible shape"),
        ([entry([2]), entry([2])], "outside its bytes"),
        (json.loads("[" * 40 + "]" * 40), "nested"),
    ],
)
def test_a_file_cannot_ask_for_more_memory_than_it_takes(plain, cause):
    with pytest.raises(ValueError, match=cause):
        codec.decode(json.dumps(plain), bytes(16))
