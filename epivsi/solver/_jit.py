"""Kernels: Python functions that are traced into LLVM's code, compiled, and kept on disk.

The loops are explicit about their SIMD lanes, so LLVM has little to find out. A kernel compiles in
about a tenth of a second, where Numba takes up to four. It is called as a built-in function,
because ctypes' conversions would outlast a small model's step.
"""

import ctypes
import inspect
from collections.abc import Callable, Hashable
from functools import cache, partial, reduce, wraps
from operator import and_
from typing import Any

import numpy as np
from llvmlite import ir

from epivsi.solver._kernel_cache import cached, source_digest
from epivsi.solver._lanes import (
    BUILDER,
    DOUBLE,
    INTEGER,
    POINTER,
    Integer,
    Value,
    as_value,
    declared,
    when,
)
from epivsi.solver._machine_code import ENTRY, compile_module, load
from epivsi.solver._memory import Doubles, type_of

_TAKES_A_TUPLE = 1  # METH_VARARGS
_KEPT: list[Any] = []  # what built-in functions point to without owning it


class _Method(ctypes.Structure):
    """PyMethodDef."""

    _fields_ = (
        ("name", ctypes.c_char_p),
        ("address", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


_built_in = ctypes.PYFUNCTYPE(
    ctypes.py_object, ctypes.POINTER(_Method), ctypes.py_object, ctypes.c_void_p
)(("PyCFunction_NewEx", ctypes.pythonapi))


class Callback:
    """A Python function without arguments, or None. If it raises, so does the kernel."""

    def __init__(self, function: Any) -> None:
        self._function = function

    def __call__(self) -> None:
        with when(~_address(self._function).equals(_object("epivsi_None"))):
            result = _python("PyObject_CallNoArgs", POINTER, self._function)
            _raise_any_error()
            _python("Py_DecRef", ir.VoidType(), result)


def leave(result: Any = 0) -> None:
    """Return an integer, at run time."""
    BUILDER.get().ret(_python("PyLong_FromLongLong", POINTER, as_value(result, INTEGER).code))


def kernel(function: Callable[..., None]) -> Callable[..., Callable[..., int]]:
    """Then `function(**constants)` compiles it once, and returns what takes the arguments.

    The constants are its keyword-only parameters, which are plain Python values during the trace.
    It is kept on disk if they are numbers, texts, enums, have a `fingerprint`, or tuples of those.

    The others are annotated as `Doubles` or `Indices` for a NumPy array, as `Value` for a float, as
    `Integer` or as `Callback`. An array of another type, layout or byte order is copied in, and
    back if it is written to. The caller answers for the arrays' sizes.
    """
    parameters = inspect.signature(function).parameters.values()
    kinds = [p.annotation for p in parameters if p.kind is not p.KEYWORD_ONLY]
    # The source is read at once, before it can change. No file tells what a closure holds.
    name, source = function.__name__, None if function.__closure__ else source_digest(function)

    def build(constants: dict[str, Hashable]) -> bytes:
        """A byte for each argument, which says whether it is written to; then the machine code."""
        module, written = _trace(function, kinds, constants)
        return bytes(i in written for i in range(len(kinds))) + compile_module(module)

    @cache
    @wraps(function)
    def compiled(**constants: Hashable) -> Callable[..., int]:
        code = cached(function.__qualname__, source, constants, partial(build, constants))
        written = [i for i in range(len(kinds)) if code[i]]

        def on_copies(*arguments: Any) -> int:
            copies = [
                np.ascontiguousarray(a, kind.dtype) if issubclass(kind, Doubles) else a
                for a, kind in zip(arguments, kinds, strict=True)
            ]
            if all(copy is a for copy, a in zip(copies, arguments, strict=True)):
                raise TypeError(f"{name} got a read-only array, or one with too few axes.")
            result = run(*copies)
            for i in written:
                arguments[i][...] = copies[i]
            return result

        method = _Method(name.encode(), load(code[len(kinds) :]), _TAKES_A_TUPLE)
        _KEPT.append(method)
        run = _built_in(method, on_copies, None)
        return run

    return compiled


def _trace(
    function: Callable[..., None], kinds: list[Any], constants: dict[str, Hashable]
) -> tuple[ir.Module, list[int]]:
    """A module with `run(on_copies, arguments)`, and which of the arguments that writes to."""
    module = ir.Module(function.__name__)
    run = ir.Function(module, ir.FunctionType(POINTER, [POINTER, POINTER]), ENTRY)
    entry, unpack, check, body = (run.append_basic_block() for _ in range(4))
    token = BUILDER.set(builder := ir.IRBuilder(entry))

    def require(*conditions: Value) -> None:
        with when(~reduce(and_, conditions)):
            builder.ret(_python("PyObject_CallObject", POINTER, *run.args))

    try:
        builder.branch(unpack)
        builder.position_at_end(unpack)
        require(Value(_python("PyTuple_Size", INTEGER, run.args[1])).equals(len(kinds)))
        items = [
            _python("PyTuple_GetItem", POINTER, run.args[1], INTEGER(i)) for i in range(len(kinds))
        ]
        arrays = [i for i, kind in enumerate(kinds) if issubclass(kind, Doubles)]
        require(*(type_of(items[i]).equals(_object("epivsi_ndarray")) for i in arrays))
        arguments = list(map(_unpacked, kinds, items))
        _raise_any_error()
        builder.branch(check)
        builder.position_at_end(body)
        function(*arguments, **constants)
        if not builder.block.is_terminated:
            leave()
        builder.position_at_end(check)  # only now is it known what the arrays must be like
        require(*(arguments[i].usable() for i in arrays))
        for i in arrays:
            arguments[i].read_shape()
        builder.branch(body)
    finally:
        BUILDER.reset(token)
    return module, [i for i in arrays if arguments[i].written]


def _unpacked(kind: Any, argument: Any) -> Any:
    if kind is Value:
        return Value(_python("PyFloat_AsDouble", DOUBLE, argument))
    if kind is Integer:
        return Value(_python("PyLong_AsLongLong", INTEGER, argument))
    return kind(argument)


def _python(name: str, result: Any, *arguments: Any) -> Any:
    """Call a function of Python's stable C interface."""
    function = declared(name, result, [argument.type for argument in arguments])
    return BUILDER.get().call(function, arguments)


def _object(name: str) -> Value:
    """The address of one of Python's objects."""
    module = BUILDER.get().module
    return _address(module.globals.get(name) or ir.GlobalVariable(module, INTEGER, name))


def _raise_any_error() -> None:
    with when(~_address(_python("PyErr_Occurred", POINTER)).equals(0)):
        BUILDER.get().ret(POINTER(None))


def _address(pointer: Any) -> Value:
    return Value(BUILDER.get().ptrtoint(pointer, INTEGER))
