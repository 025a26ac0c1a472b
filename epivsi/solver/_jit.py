"""Kernels: Python functions that are traced once into LLVM's code, and compiled in memory.

The loops are explicit about their SIMD lanes, so LLVM has little to find out. A kernel compiles in
about a tenth of a second, where Numba takes up to four, and nothing needs to be kept on disk. It
is called as a built-in function, because ctypes' conversions would outlast a small model's step.
"""

import ctypes
import inspect
from collections.abc import Callable, Hashable
from functools import cache, reduce, wraps
from operator import and_
from typing import Any

import numpy as np
from llvmlite import binding, ir

from epivsi.solver._lanes import BUILDER, DOUBLE, INTEGER, Integer, Value, as_value, when
from epivsi.solver._memory import OBJECT, Doubles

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
        with when(~_address(self._function).equals(id(None))):
            result = _python("PyObject_CallNoArgs", OBJECT, self._function)
            _raise_any_error()
            _python("Py_DecRef", ir.VoidType(), result)


def leave(result: Any = 0) -> None:
    """Return an integer, at run time."""
    BUILDER.get().ret(_python("PyLong_FromLongLong", OBJECT, as_value(result, INTEGER).code))


def kernel(function: Callable[..., None]) -> Callable[..., Callable[..., int]]:
    """Then `function(**constants)` compiles it once, and returns what takes the arguments.

    The constants are its keyword-only parameters, which are plain Python values during the trace.
    The others are annotated as `Doubles` or `Indices` for a NumPy array, as `Value` for a float, as
    `Integer` or as `Callback`. An array of another type, layout or byte order is copied in, and
    back if it is written to. The caller answers for the arrays' sizes.
    """
    parameters = inspect.signature(function).parameters.values()
    kinds = [p.annotation for p in parameters if p.kind is not p.KEYWORD_ONLY]

    @cache
    @wraps(function)
    def compiled(**constants: Hashable) -> Callable[..., int]:
        module, written = _trace(function, kinds, constants)

        def on_copies(*arguments: Any) -> int:
            copies = [
                np.ascontiguousarray(a, kind.dtype) if issubclass(kind, Doubles) else a
                for a, kind in zip(arguments, kinds, strict=True)
            ]
            if all(copy is a for copy, a in zip(copies, arguments, strict=True)):
                raise TypeError(f"{module.name} got a read-only array, or one with too few axes.")
            result = run(*copies)
            for i in written:
                arguments[i][...] = copies[i]
            return result

        engine = _compile(module)
        method = _Method(module.name.encode(), engine.get_function_address("run"), _TAKES_A_TUPLE)
        _KEPT.append((engine, method))
        run = _built_in(method, on_copies, None)
        return run

    return compiled


def _trace(
    function: Callable[..., None], kinds: list[Any], constants: dict[str, Hashable]
) -> tuple[ir.Module, list[int]]:
    """A module with `run(on_copies, arguments)`, and which of the arguments that writes to."""
    module = ir.Module(function.__name__)
    run = ir.Function(module, ir.FunctionType(OBJECT, [OBJECT, OBJECT]), "run")
    entry, unpack, check, body = (run.append_basic_block() for _ in range(4))
    token = BUILDER.set(builder := ir.IRBuilder(entry))

    def require(*conditions: Value) -> None:
        with when(~reduce(and_, conditions)):
            builder.ret(_python("PyObject_CallObject", OBJECT, *run.args))

    try:
        builder.branch(unpack)
        builder.position_at_end(unpack)
        require(Value(_python("PyTuple_Size", INTEGER, run.args[1])).equals(len(kinds)))
        items = [
            _python("PyTuple_GetItem", OBJECT, run.args[1], INTEGER(i)) for i in range(len(kinds))
        ]
        arrays = [i for i, kind in enumerate(kinds) if issubclass(kind, Doubles)]
        require(*(Doubles.is_array(items[i]) for i in arrays))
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


def _compile(source: ir.Module) -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten(), jit=True
    )
    source.triple, source.data_layout = machine.triple, str(machine.target_data)
    module = binding.parse_assembly(str(source))
    module.verify()
    # LLVM's standard pipelines take twice as long, and these loops gain nothing from them.
    passes = binding.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_simplify_cfg_pass()
    passes.add_new_gvn_pass()
    passes.add_instruction_combine_pass()
    passes.run(module, binding.create_pass_builder(machine, binding.PipelineTuningOptions()))
    engine = binding.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    return engine


def _python(name: str, result: Any, *arguments: Any) -> Any:
    """Call a function of Python's stable C interface."""
    builder, address = BUILDER.get(), ctypes.cast(ctypes.pythonapi[name], ctypes.c_void_p).value
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(builder.inttoptr(INTEGER(address), signature.as_pointer()), arguments)


def _raise_any_error() -> None:
    with when(~_address(_python("PyErr_Occurred", OBJECT)).equals(0)):
        BUILDER.get().ret(OBJECT(None))


def _address(pointer: Any) -> Value:
    return Value(BUILDER.get().ptrtoint(pointer, INTEGER))
