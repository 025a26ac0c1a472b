"""Arrays inside a `kernel`. As in C, indices are not checked against the bounds."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from llvmlite import ir

from epivsi._types import Array
from epivsi.solver._lanes import (
    BUILDER,
    DOUBLE,
    INTEGER,
    POINTER,
    REGISTER,
    Value,
    as_value,
    joined,
    loop,
    on_stack,
    vector,
)

_BYTE, _INT = ir.IntType(8), ir.IntType(32)
_HEAD = ir.ArrayType(ir.IntType(8), object.__basicsize__)
# The structures of NumPy's binary interface, as far as `flags` and `type_num`.
_DESCRIPTOR = ir.LiteralStructType([_HEAD, POINTER, _BYTE, _BYTE, _BYTE, _BYTE, _INT])
_ARRAY = ir.LiteralStructType([_HEAD, POINTER, _INT, POINTER, POINTER, POINTER, POINTER, _INT])
_DATA, _NDIM, _SHAPE, _DTYPE, _FLAGS = 1, 2, 3, 6, 7
_BYTE_ORDER, _TYPE_NUMBER = 4, 6
_SWAPPED = ord(np.dtype(float).newbyteorder().byteorder)
_CONTIGUOUS, _WRITEABLE = 0x1, 0x400


def aligned_zeros(*shape: int) -> Array:
    """An array that starts on a cache line, so that no load of a register straddles two."""
    spare = np.zeros(math.prod(shape) + REGISTER)
    skip = -spare.ctypes.data // spare.itemsize % REGISTER
    return spare[skip : skip + math.prod(shape)].reshape(shape)


def padded(block: Array) -> Array:
    """A copy whose last axis is widened with zeros to a multiple of `REGISTER`."""
    *leading, width = block.shape
    wider = aligned_zeros(*leading, width + -width % REGISTER)
    wider[..., :width] = block
    return wider


def _field(pointer: Any, structure: Any, number: int) -> Any:
    builder = BUILDER.get()
    place = builder.gep(pointer, [_INT(0), _INT(number)], source_etype=structure)
    return builder.load(place, typ=structure.elements[number])


def _word(pointer: Any, i: int) -> Any:
    builder = BUILDER.get()
    return builder.load(builder.gep(pointer, [_INT(i)], source_etype=INTEGER), typ=INTEGER)


def type_of(python_object: Any) -> Value:
    """The address of its type, with which the head of a Python object ends."""
    return Value(_word(python_object, _HEAD.count // 8 - 1))


@dataclass(frozen=True)
class Span:
    """As an array's last index: `width` items from `start`, as one vector."""

    start: Any
    width: int


def spans(count: Value) -> Iterator[Span]:
    """A loop over `count` items, a register at a time, and then over the rest one by one."""
    whole = count - count % REGISTER
    yield from (Span(i, REGISTER) for i in loop(0, whole, REGISTER))
    yield from (Span(i, 1) for i in loop(whole, count))


class Doubles:
    """A C-contiguous array. One index alone counts through all of it, whatever its shape."""

    dtype: ClassVar[Any] = np.dtype(float)
    _item: ClassVar[Any] = DOUBLE

    def __init__(self, array: Any) -> None:
        self._array, self.written = array, False
        self._data = _field(array, _ARRAY, _DATA)
        self._sizes: dict[int, Any] = {}

    def size(self, axis: int = 0) -> Any:
        if axis not in self._sizes:
            self._sizes[axis] = on_stack(INTEGER)
        return Value(BUILDER.get().load(self._sizes[axis], typ=INTEGER))

    def part(self, i: Any) -> "Doubles":
        """`array[i]` of an array with three axes."""
        return _Part(self, i)

    def read_shape(self) -> None:
        """Fill in the sizes that the trace has asked for."""
        builder, shape = BUILDER.get(), _field(self._array, _ARRAY, _SHAPE)
        for axis, place in self._sizes.items():
            builder.store(_word(shape, axis), place)

    def usable(self) -> Value:
        """Whether the argument has the type, layout and axes that the trace took for granted."""
        needed = _CONTIGUOUS | _WRITEABLE * self.written
        flags, ndim, dtype = (_field(self._array, _ARRAY, n) for n in (_FLAGS, _NDIM, _DTYPE))
        right_type = Value(_field(dtype, _DESCRIPTOR, _TYPE_NUMBER)).equals(self.dtype.num)
        right_type &= ~Value(_field(dtype, _DESCRIPTOR, _BYTE_ORDER)).equals(_SWAPPED)
        enough_axes = Value(ndim) > max(self._sizes, default=0)
        return right_type & enough_axes & (Value(flags) & needed).equals(needed)

    def __getitem__(self, index: Any) -> Value:
        address, width = self._address(index)
        kind = vector(self._item, width)
        return Value(BUILDER.get().load(address, align=self.dtype.itemsize, typ=kind))

    def __setitem__(self, index: Any, value: Value | float) -> None:
        self.written = True
        (address, width), value = self._address(index), as_value(value)
        if value.item != self._item or value.width not in (1, width):
            raise TypeError(f"Cannot store {value.code.type} as {vector(self._item, width)}.")
        BUILDER.get().store(value.repeated(width).code, address, align=self.dtype.itemsize)

    def _address(self, index: Any) -> tuple[Any, int]:
        """Where the items begin, and how many they are."""
        *leading, last = index if isinstance(index, tuple) else (index,)
        last, offset = last if isinstance(last, Span) else Span(last, 1), 0
        for axis, i in enumerate(leading):
            offset = (offset + i) * self.size(axis + 1)
        start = as_value(offset + last.start, INTEGER).code
        return BUILDER.get().gep(self._data, [start], True, source_etype=self._item), last.width


class _Part(Doubles):
    def __init__(self, whole: Doubles, i: Any) -> None:
        self._whole, self._i = whole, i

    def size(self, axis: int = 0) -> Any:
        return self._whole.size(axis + 1)

    def __getitem__(self, index: Any) -> Value:
        return self._whole[self._index(index)]

    def __setitem__(self, index: Any, value: Value | float) -> None:
        self._whole[self._index(index)] = value

    def _index(self, index: Any) -> tuple[Any, ...]:
        return (self._i, *index) if isinstance(index, tuple) else (self._i, 0, index)


class Scratch(Doubles):
    """A small array on the stack, which is not initialised."""

    def __init__(self, *shape: int) -> None:
        self._data, self._shape = on_stack(ir.ArrayType(DOUBLE, math.prod(shape))), shape

    def size(self, axis: int = 0) -> int:
        return self._shape[axis]


class Indices(Doubles):
    """An array of unsigned 32-bit integers, to be read one by one."""

    dtype, _item = np.dtype(np.uint32), _INT

    def __getitem__(self, index: Any) -> Value:
        return Value(BUILDER.get().zext(super().__getitem__(index).code, INTEGER))


@dataclass(frozen=True)
class Rows:
    """An array as (nodes, `width`). Item i holds the rows of `nodes` nodes from the i-th."""

    array: Doubles
    width: int
    nodes: int = 1

    def __getitem__(self, i: Any) -> Value:
        return self.array[Span(i * self.width, self.nodes * self.width)]

    def __setitem__(self, i: Any, value: Value) -> None:
        self.array[Span(i * self.width, self.nodes * self.width)] = value

    def gather(self, indices: Indices, entry: Any) -> Value:
        """The rows that `nodes` indices from `entry` name."""
        one = Rows(self.array, self.width)
        return joined([one[indices[entry + node]] for node in range(self.nodes)])
