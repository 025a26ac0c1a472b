"""From LLVM's code to this processor's, and from that to an address that can be called.

Machine code names what it needs from Python, and holds no address, so any process can load it.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from llvmlite import binding, ir

ENTRY = "run"
# The functions of Python's stable C interface, and the objects, that a kernel may name.
_FUNCTIONS = (
    "PyErr_Occurred",
    "PyFloat_AsDouble",
    "PyLong_AsLongLong",
    "PyLong_FromLongLong",
    "PyObject_CallNoArgs",
    "PyObject_CallObject",
    "PyTuple_GetItem",
    "PyTuple_Size",
    "Py_DecRef",
)
_OBJECTS = {"epivsi_None": None, "epivsi_ndarray": np.ndarray}
_ENGINES: list[Any] = []  # which own the loaded code


@cache
def processor() -> tuple[str, str, str]:
    """The platform, the processor's name and its features."""
    features = binding.get_host_cpu_features().flatten()
    return binding.get_process_triple(), binding.get_host_cpu_name(), features


def compile_module(source: ir.Module) -> bytes:
    """An object file."""
    machine = _target_machine()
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
    return machine.emit_object(module)


def load(object_file: bytes) -> int:
    """The address of its `ENTRY`, which stays valid."""
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _target_machine())
    engine.add_object_file(binding.ObjectFileRef.from_data(object_file))
    engine.finalize_object()
    _ENGINES.append(engine)
    return engine.get_function_address(ENTRY)


def _target_machine() -> Any:
    """A new one, because an engine takes it over."""
    _initialise()
    triple, name, features = processor()
    return binding.Target.from_triple(triple).create_target_machine(name, features, jit=True)


@cache
def _initialise() -> None:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    for name in _FUNCTIONS:
        binding.add_symbol(name, ctypes.cast(ctypes.pythonapi[name], ctypes.c_void_p).value)
    for name, value in _OBJECTS.items():
        binding.add_symbol(name, id(value))
