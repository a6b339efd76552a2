"""Compiles drivers, stages and numeric loops, and loads their machine code.

A stage is vector code, written for llvmlite, Numba's code generator. A driver is a loop on integers that calls stages.
A numeric loop is scalar arithmetic for Numba itself, which is slow to start, and so is imported only on a cache miss.
"""

import contextlib
import ctypes
import functools
import gc
import hashlib
import importlib
import inspect
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite
from llvmlite import binding, ir

from ...._support.errors import using_the_compiler
from ...._support.forking import COMPILER_LOCK
from . import cache
from .record import Record
from .simd import INDEX, Kernel, Shape, Value
from .translator import translate

_addresses: dict[str, int] = {}


class Driver(NamedTuple):
    address: int
    call: Callable[..., int]
    """It releases the GIL."""


@functools.cache
def _processor() -> tuple[str, str]:
    """The name and features to compile for. Numba's variables override them."""
    name, features = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    if features is None:
        try:
            features = "" if name == "generic" else binding.get_host_cpu_features().flatten()
        except RuntimeError:
            features = ""
    return name or binding.get_host_cpu_name(), features


def vector_bytes() -> int:
    """The width of the widest registers; narrower ones are used in pairs."""
    with COMPILER_LOCK, using_the_compiler():
        return 64 if "+avx512bw" in _processor()[1] else 32


def _target_machine() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    name, features = _processor()
    target = binding.Target.from_triple(binding.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "pic" if target.name.startswith("ppc") else "default"
    return target.create_target_machine(name, features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True)


@functools.cache
def _loader() -> Any:
    return binding.create_mcjit_compiler(binding.parse_assembly(""), _target_machine())


@functools.cache
def _fingerprint() -> bytes:
    """All that machine code depends on, besides its description."""
    package = Path(__file__).parents[1]
    files = [
        *sorted(package.rglob("*.py")),
        *sorted(package.parent.glob("*.py")),
    ]  # with the statistics and the histogram
    files += [*sorted(package.parent.glob("peaks/*.py")), *sorted(package.parents[1].glob("_design/*.py"))]  # constants
    sources = b"".join(file.read_bytes() for file in files)
    target = llvmlite.__version__, binding.get_process_triple(), _processor()
    return hashlib.sha256(sources + repr(target).encode()).digest()


def _machine_code(module: Any, name: str) -> bytes:
    """Optimise a module whose one exported function is `name`."""
    for symbol in (*module.functions, *module.global_variables):
        if symbol.name != name and not symbol.is_declaration:
            symbol.linkage = "internal"
    machine = _target_machine()
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    tuning = binding.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization = tuning.slp_vectorization = tuning.loop_unrolling = False
    passes = binding.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    if outside := [each.name for each in module.functions if each.is_declaration and not each.name.startswith("llvm.")]:
        raise RuntimeError(f"{name} calls {', '.join(outside)}, but must run with neither Python nor Numba")
    return machine.emit_object(module)


@functools.cache
def _announce() -> None:
    """Only where someone is waiting at a terminal."""
    if sys.stderr is not None and sys.stderr.isatty():
        print("gpu-sdft: compiling for this processor, which takes a few seconds the first time", file=sys.stderr)


@contextlib.contextmanager
def _compiling() -> Iterator[None]:
    """The compilers make millions of objects, and searching them for cycles is wasted time."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()


def _address(label: str, description: str, generate: Callable[[str], Any]) -> int:
    """Of the function in the module that ``generate(name)`` makes, once for each description."""
    with COMPILER_LOCK:
        if description not in _addresses:
            with using_the_compiler():
                name = f"{label}_{hashlib.sha256(description.encode() + _fingerprint()).hexdigest()[:20]}"
                _addresses[description] = _load(name, generate)
        return _addresses[description]


def _load(name: str, generate: Callable[[str], Any]) -> int:
    if (code := cache.read(name)) is None:
        with _compiling():
            code = _machine_code(generate(name), name)
        cache.write(name, code)
    _loader().add_object_file(binding.ObjectFileRef.from_data(code))
    _loader().finalize_object()
    return _loader().get_function_address(name)


def stage(write: Callable[..., None], record: type[Record], shape: Shape, **options: Any) -> int:
    """The address of the C function that ``write(kernel, *arguments, **options)`` generates.

    It takes the address of a `record`, and then one integer for each of `write`'s positional arguments.
    """

    def generate(name: str) -> Any:
        count = len(inspect.getfullargspec(write).args)
        function = ir.Function(ir.Module(name), ir.FunctionType(ir.VoidType(), [INDEX] * count), name)
        builder = ir.IRBuilder(function.append_basic_block("entry"))
        job, *arguments = (Value(builder, each) for each in function.args)
        write(Kernel(job, record, shape), *arguments, **options)
        builder.ret_void()
        return binding.parse_assembly(str(function.module))

    description = f"{write.__module__}.{write.__name__} {record.__name__} {shape} {options}"
    return _address(write.__name__, description, generate)


@functools.cache
def driver(function: Callable[..., Any]) -> Driver:
    """A function that keeps the rules in translator.py, compiled."""

    def generate(name: str) -> Any:
        _announce()
        return binding.parse_assembly(str(translate(function, name)))

    address = _address(function.__name__, f"{function.__module__}.{function.__name__}", generate)
    signature = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * function.__code__.co_argcount)
    return Driver(address, signature(address))


def numeric_loop(module: str, function: str) -> int:
    """The address of a function from a module of this back end. It takes the four integers that helpers pass."""

    def generate(name: str) -> Any:
        _announce()
        import numba

        from .intrinsics import OPTIONS

        loop = getattr(importlib.import_module(f"..{module}", __package__), function)
        compiled = numba.cfunc(numba.void(*[numba.int64] * 4), **OPTIONS)(loop)
        parsed = binding.parse_assembly(compiled.inspect_llvm())
        parsed.get_function(compiled.native_name).name = name
        return parsed

    return _address(function, f"{module}.{function}", generate)
