"""Makes numba generate machine code once for each kernel, and for nothing else.

Left to itself, numba optimises and assembles every small helper, and does it again inside each function that calls it.
That is about a quarter of the time of a first run. Here a helper stays as unoptimised LLVM IR until a kernel takes it
in, and a kernel that calls another does so by its address. This leans on numba's inner classes, which is why the
project sets an upper bound on numba's version.
"""

import functools
import hashlib
import importlib
from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary

kernels: list[Any] = []
"""The dispatcher of every kernel."""


class _Unoptimised(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class HelperLibrary(_Unoptimised):
    """Holds a helper's IR, and what that calls. It has no machine code."""

    _finalized = False

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        return _WithoutEnvironments(self._codegen)


class _WithoutEnvironments:
    """numba would write a Python environment into a helper's machine code. Helpers use no Python objects."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def set_env(self, name: str, environment: object) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)


class KernelLibrary(_Unoptimised):
    _linking_libraries: list[Any]
    on_load: list[Any]
    """numba calls these before it loads the kernel from its cache."""

    def finalize(self) -> None:
        compiled = {id(each.library): (kernel, each) for kernel in kernels for each in kernel.overloads.values()}
        module, waiting, seen = self._final_module, self._linking_libraries, set()
        helpers, called, self._linking_libraries = [], [], []
        while waiting:
            if id(library := waiting.pop()) in seen:
                continue
            seen.add(id(library))
            if isinstance(library, HelperLibrary):
                helpers += [function.name for function in library.get_defined_functions()]
                module.link_in(library._final_module, preserve=True)
                waiting += library._linking_libraries
            elif id(library) in compiled:
                called.append(compiled[id(library)])
            else:
                self._linking_libraries.append(library)
        for name in helpers:
            module.get_function(name).linkage = "internal"
        for kernel, overload in called:
            function = kernel.py_func
            publish = functools.partial(_publish, function.__module__, function.__name__, overload.signature.args)
            module.get_function(overload.fndesc.llvm_func_name).name = publish()
            self.on_load.append(publish)
        super().finalize()

    def _optimize_final_module(self) -> None:
        """Once. numba's first round is only there to prune reference counts, and kernels have none."""
        options = llvm.create_pipeline_tuning_options(speed_level=2)
        # Loops are short, and vectors are written out. These would only make the code longer, and often slower.
        options.loop_unrolling = options.loop_vectorization = options.slp_vectorization = False
        builder = llvm.create_pass_builder(self._codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)


def _publish(module: str, name: str, argument_types: tuple[Any, ...]) -> str:
    """Load a kernel, and make its address known under a name that is the same in every process."""
    kernel = getattr(importlib.import_module(module), name)
    kernel.compile(argument_types)
    overload = kernel.overloads[argument_types]
    symbol = f"{module}.{name}.{hashlib.sha256(repr(argument_types).encode()).hexdigest()[:16]}".replace(".", "_")
    llvm.add_symbol(symbol, overload.library.get_pointer_to_function(overload.fndesc.llvm_func_name))
    return symbol
