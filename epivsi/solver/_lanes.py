"""Numbers and SIMD vectors inside a `kernel`: arithmetic on them writes LLVM instructions.

Where a number meets a vector, it stands for every lane.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import Any, Self

from llvmlite import ir

REGISTER = 8  # doubles in the widest registers; LLVM splits a vector where they are narrower
DOUBLE, INTEGER, _LANE = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
POINTER = ir.PointerType()
BUILDER: ContextVar[Any] = ContextVar("builder")


def vector(item: Any, width: int) -> Any:
    return item if width == 1 else ir.VectorType(item, width)


def _operator(on_integers: str, on_doubles: str, *leading: str, swap: bool = False) -> Any:
    def apply(self: "Value", other: Any) -> "Value":
        a, b = _alike(other, self) if swap else _alike(self, other)
        if self.item != DOUBLE:
            return Value(getattr(BUILDER.get(), on_integers)(*leading, a, b))
        # Multiplications and additions may fuse; all else is as IEEE has it, so NaN is seen.
        return Value(getattr(BUILDER.get(), on_doubles)(*leading, a, b, flags=["contract"]))

    return apply


class Value:
    """An integer, or `width` doubles or truth values."""

    def __init__(self, code: Any) -> None:
        self._code = code
        self.item = getattr(code.type, "element", code.type)
        self.width: int = getattr(code.type, "count", 1)

    @property
    def code(self) -> Any:
        return self._code

    __add__ = __radd__ = _operator("add", "fadd")
    __mul__ = __rmul__ = _operator("mul", "fmul")
    __sub__, __rsub__ = _operator("sub", "fsub"), _operator("sub", "fsub", swap=True)
    __truediv__, __rtruediv__ = _operator("", "fdiv"), _operator("", "fdiv", swap=True)
    __floordiv__, __mod__ = _operator("udiv", ""), _operator("urem", "")
    __lt__ = _operator("icmp_signed", "fcmp_ordered", "<")
    __le__ = _operator("icmp_signed", "fcmp_ordered", "<=")
    __gt__ = _operator("icmp_signed", "fcmp_ordered", ">")
    __and__, __or__ = _operator("and_", ""), _operator("or_", "")
    equals = _operator("icmp_signed", "fcmp_ordered", "==")

    def __invert__(self) -> "Value":
        return Value(BUILDER.get().not_(self.code))

    def __bool__(self) -> bool:
        raise TypeError("This value is not known until the kernel runs. Use `when` or `where`.")

    def all(self) -> "Value":
        return Value(BUILDER.get().bitcast(self.code, ir.IntType(self.width))).equals(-1)

    def take(self, lanes: Iterable[int], other: "Value | None" = None) -> "Value":
        """These lanes of this vector followed by `other`, which is as wide."""
        builder, lanes = BUILDER.get(), list(lanes)
        a, b = self.code, (self if other is None else other).code
        if self.width == 1:
            a, b = (builder.bitcast(code, ir.VectorType(self.item, 1)) for code in (a, b))
        taken = builder.shuffle_vector(a, b, ir.VectorType(_LANE, len(lanes))(lanes))
        return Value(taken if len(lanes) > 1 else builder.extract_element(taken, _LANE(0)))

    def folded(self, width: int) -> "Value":
        """The sum of its halves, and of theirs, down to that width."""
        if self.width == width:
            return self
        half = self.width // 2
        return (self.take(range(half)) + self.take(range(half, self.width))).folded(width)

    def repeated(self, width: int) -> "Value":
        return self if width == self.width else self.take([0] * width)


class Integer(Value):
    """As the annotation of a kernel's argument: a Python int."""


class Variable(Value):
    """Doubles that may change in a loop. They start at zero."""

    def __init__(self, width: int = 1) -> None:
        zero = vector(DOUBLE, width)(None)
        super().__init__(zero)
        self._place = on_stack(zero.type)
        self.set(0.0)

    @property
    def code(self) -> Any:
        return BUILDER.get().load(self._place, typ=self._code.type)

    def set(self, value: Value | float) -> None:
        code = _alike(Value(self._code), value)[1]
        if code.type != self._code.type:
            raise TypeError(f"Cannot store {code.type} as {self._code.type}.")
        BUILDER.get().store(code, self._place)

    def __iadd__(self, other: Value | float) -> Self:  # type: ignore[misc]
        self.set(self + other)
        return self


def variables(values: Sequence[Value | float], width: int) -> list[Variable]:
    """Variables that start at these values."""
    made = [Variable(width) for _ in values]
    for variable, value in zip(made, values, strict=True):
        variable.set(value)
    return made


def on_stack(kind: Any) -> Any:
    with BUILDER.get().goto_entry_block():
        place = BUILDER.get().alloca(kind)
    place.align = 8 * REGISTER  # so that no load of a register straddles two cache lines
    place.type = POINTER  # llvmlite would give it a typed pointer
    return place


def declared(name: str, result: Any, arguments: Sequence[Any]) -> Any:
    """A function from outside the kernel."""
    module = BUILDER.get().module
    return module.globals.get(name) or ir.Function(module, ir.FunctionType(result, arguments), name)


def as_value(number: Any, item: Any = DOUBLE) -> Value:
    if isinstance(number, Value):
        return number
    return Value(item(float(number) if item == DOUBLE else int(number)))


def _alike(a: Any, b: Any) -> list[Any]:
    item = (a if isinstance(a, Value) else b).item
    pair = as_value(a, item), as_value(b, item)
    width = max(value.width for value in pair)
    return [value.repeated(width).code for value in pair]


def where(condition: Value, a: Value, b: Value | float) -> Value:
    return Value(BUILDER.get().select(condition.code, *_alike(a, b)))


def joined(parts: Sequence[Value]) -> Value:
    """One vector of all the parts, whose number is a power of two."""
    if len(parts) == 1:
        return parts[0]
    a, b = joined(parts[: len(parts) // 2]), joined(parts[len(parts) // 2 :])
    return a.take(range(2 * a.width), b)


def transposed(rows: Sequence[Value]) -> list[Value]:
    """The columns of a square of vectors, by swapping ever larger blocks."""
    rows, size = list(rows), len(rows)
    for block in (1 << bit for bit in range(size.bit_length() - 1)):
        low = [j + (size - block) * bool(j & block) for j in range(size)]
        for i in (i for i in range(size) if not i & block):
            a, b = rows[i], rows[i + block]
            rows[i], rows[i + block] = a.take(low, b), a.take([j + block for j in low], b)
    return rows


def from_libm(name: str) -> Callable[..., Value]:
    """A function of C's mathematical library, lane by lane."""

    def call(*arguments: Value | float) -> Value:
        builder, values = BUILDER.get(), [as_value(argument) for argument in arguments]
        function = declared(name, DOUBLE, [DOUBLE] * len(values))
        function.attributes.add("readnone")  # errno is of no interest, so calls can be shared
        lanes = range(max(value.width for value in values))
        by_lane = ([value.take([i % value.width]).code for value in values] for i in lanes)
        return joined([Value(builder.call(function, lane)) for lane in by_lane])

    return call


def loop(start: Any, stop: Any, step: int = 1) -> Iterator[Any]:
    """`range` at run time: the body is traced once. Python's own `range` unrolls it."""
    builder = BUILDER.get()
    before, (test, body, after) = builder.block, (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    index = builder.phi(INTEGER)
    index.add_incoming(as_value(start, INTEGER).code, before)
    builder.cbranch((Value(index) < stop).code, body, after)
    builder.position_at_end(body)
    yield Value(index)
    index.add_incoming((Value(index) + step).code, builder.block)
    builder.branch(test)
    builder.position_at_end(after)


def when(condition: Value) -> AbstractContextManager[Any]:
    """`if` at run time."""
    return BUILDER.get().if_then(condition.code)
