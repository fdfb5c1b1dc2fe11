"""SIMD arithmetic on whole slots, written as LLVM vectors so that it needs no optimiser's luck.

The type of the memory array sets what a slot holds: real lanes, or the real parts of complex
lanes followed by their imaginary parts. Numba's cache watches only the callers' own files, so save
those after a change here.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

from lcu_cirq.simulator.instructions import SLOT_BYTES

_INDEX = ir.IntType(32)
_intrinsic: Any = extending.intrinsic  # Its annotations count the typing context as an argument.


class _Slot(types.Type):
    def __init__(self, number: Any, size: int = SLOT_BYTES) -> None:
        self.size = size
        self.is_complex = isinstance(number, types.Complex)
        self.bits = number.bitwidth // (2 if self.is_complex else 1)
        self.length = 8 * size // self.bits
        super().__init__(name=f"Slot({number}, {size})")

    @property
    def vector(self) -> Any:
        return ir.VectorType(ir.DoubleType() if self.bits == 64 else ir.FloatType(), self.length)


@register_model(_Slot)
class _SlotModel(models.PrimitiveModel):
    def __init__(self, manager: Any, slot: _Slot) -> None:
        super().__init__(manager, slot, slot.vector)


def _data(context: Any, builder: Any, signature: Any, arguments: Any, element: Any) -> Any:
    """The address of element `arguments[1]` of the array `arguments[0]`, seen as `element`s."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, element.as_pointer()), [index])


def _shuffle(builder: Any, first: Any, second: Any, order: Any) -> Any:
    mask = ir.Constant(ir.VectorType(_INDEX, len(order)), list(order))
    return builder.shuffle_vector(first, second, mask)


def _halves(builder: Any, value: Any) -> list[Any]:
    half = value.type.count // 2
    return [_shuffle(builder, value, value, range(start, start + half)) for start in (0, half)]


def _multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    if c is None:
        return builder.fmul(a, b)
    name = f"llvm.fmuladd.v{a.type.count}{a.type.element.intrinsic_name}"
    function = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(a.type, [a.type] * 3), name
    )
    return builder.call(function, [a, b, c])


def _product(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    a, b, *addend = arguments
    if not signature.return_type.is_complex:
        return _multiply_add(builder, a, b, addend[0] if addend else None)
    (a_re, a_im), (b_re, b_im) = _halves(builder, a), _halves(builder, b)
    re, im = _halves(builder, addend[0]) if addend else (None, None)
    re = _multiply_add(builder, builder.fneg(a_im), b_im, _multiply_add(builder, a_re, b_re, re))
    im = _multiply_add(builder, a_im, b_re, _multiply_add(builder, a_re, b_im, im))
    return _shuffle(builder, re, im, range(a.type.count))


def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    slot = signature.return_type
    address = _data(context, builder, signature, arguments, slot.vector)
    return builder.load(address, align=slot.size)


@_intrinsic
def load(_: Any, memory: Any, index: Any) -> Any:
    return _Slot(memory.dtype)(memory, index), _load


@_intrinsic
def load_half(_: Any, reals: Any, index: Any) -> Any:
    """The real or the imaginary parts of a complex slot. `index` counts halves."""
    return _Slot(reals.dtype, SLOT_BYTES // 2)(reals, index), _load


@_intrinsic
def store(_: Any, memory: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _data(context, builder, signature, arguments, value.vector)
        builder.store(arguments[2], address, align=value.size)
        return context.get_dummy_value()

    return types.void(memory, index, value), generate


@_intrinsic
def splat(_: Any, numbers: Any, index: Any) -> Any:
    """`numbers[index]` in every lane."""
    slot = _Slot(numbers.dtype)
    parts = 2 if slot.is_complex else 1

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        element = ir.VectorType(slot.vector.element, parts)
        number = builder.load(_data(context, builder, signature, arguments, element), align=4)
        order = [lane * parts // slot.length for lane in range(slot.length)]
        return _shuffle(builder, number, number, order)

    return slot(numbers, index), generate


@_intrinsic
def add(_: Any, a: Any, b: Any) -> Any:
    return a(a, b), lambda _context, builder, _signature, arguments: builder.fadd(*arguments)


@_intrinsic
def mul(_: Any, a: Any, b: Any) -> Any:
    return a(a, b), _product


@_intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a × b + c."""
    return a(a, b, c), _product


@_intrinsic
def conjugate(_: Any, a: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if not a.is_complex:
            return arguments[0]
        re, im = _halves(builder, arguments[0])
        return _shuffle(builder, re, builder.fneg(im), range(a.length))

    return a(a), generate
