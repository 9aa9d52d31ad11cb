"""numba's compiler, without the work that kernels do not need. This halves the time of a first run.

Kernels have no closures, array expressions, reference counts or exceptions. Like `linking`, this leans on numba's inner
classes, and it changes nothing for other users of numba in the same process.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import cgutils, ir, lowering, typed_passes, untyped_passes
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import FunctionPass, PassManager, register_pass
from numba.extending import intrinsic

from pfcore.kernels import lanes, linking, views
from pfcore.lazy import collector_paused


def _extreme(comparison: Callable[[Any, Any], Any]) -> Any:
    """`min` or `max` of two numbers. As in Python, the first stands unless the second beats it."""

    @intrinsic
    def extreme(context: Any, first: Any, second: Any) -> Any:
        kind = context.unify_types(types.unliteral(first), types.unliteral(second))

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            beats = context.get_function(comparison, types.boolean(kind, kind))(builder, arguments[::-1])
            return builder.select(beats, arguments[1], arguments[0])

        return kind(kind, kind), generate

    return extreme


@intrinsic
def _truncated(context: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.cast(builder, arguments[0], number, types.intp)

    return types.intp(number), generate


# numba's own are slow to compile.
_BUILTINS = {
    "range": views.counting,
    "min": _extreme(operator.lt),
    "max": _extreme(operator.gt),
    "int": _truncated,
}


@register_pass(mutates_CFG=False, analysis_only=False)
class _Simplify(FunctionPass):  # type: ignore[misc]
    """Puts in our `_BUILTINS`, and marks constant indices, by which the items of a tuple get their types."""

    _name = "pfcore_simplify"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            constants = {}
            for assignment in block.find_insts(ir.Assign):
                value = assignment.value
                if isinstance(value, ir.Const) and assignment.target.is_temp and type(value.value) is int:
                    constants[assignment.target.name] = value.value
                elif isinstance(value, ir.Global) and value.name in _BUILTINS:
                    assignment.value = ir.Global(f"_{value.name}", _BUILTINS[value.name], value.loc)
                elif isinstance(value, ir.Expr) and value.op == "getitem" and value.index.name in constants:
                    index = constants[value.index.name]
                    assignment.value = ir.Expr.static_getitem(value.value, index, value.index, value.loc)
        return True


class _Typing:
    """numba's typing context, with a memory: inference asks it the same questions many times over."""

    def __init__(self, context: Any) -> None:
        self._context, self._signatures, self._functions = context, dict[Any, Any](), dict[Any, Any]()
        for name in ("resolve_getattr", "resolve_setattr", "resolve_setitem", "resolve_static_getitem"):
            setattr(self, name, functools.cache(getattr(context, name)))

    def resolve_value_type(self, value: Any) -> Any:
        if not callable(value):
            return self._context.resolve_value_type(value)
        if value not in self._functions:
            self._functions[value] = self._context.resolve_value_type(value)
        return self._functions[value]

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        # No function is compiled again for the value of a constant.
        key = function, tuple(map(types.unliteral, arguments))
        if keywords:
            return self._context.resolve_function_type(*key, keywords)
        if key not in self._signatures:
            self._signatures[key] = self._context.resolve_function_type(*key, {})
        return self._signatures[key]

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)


_typing = functools.cache(_Typing)


class _Lower(lowering.Lower):  # type: ignore[misc]
    """Writes less LLVM IR for the commonest operations."""

    def lower_block(self, block: Any) -> None:
        try:
            for statement in block.body:
                self.loc = statement.loc
                self.lower_inst(statement)
        except Exception as error:
            error.add_note(f"At {self.loc}")
            raise

    def incref(self, kind: Any, value: Any) -> None:
        pass

    def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
        if name in self._singly_assigned_vars:
            self._blk_local_varmap[name] = value
        else:
            self.builder.store(value, self.getvar(name))

    def alloca_lltype(self, name: str, kind: Any, datamodel: Any = None) -> Any:
        return cgutils.alloca_once(self.builder, kind, name=name)

    def lower_expr(self, result: Any, expression: Any) -> Any:
        if expression.op == "getattr" and expression.attr in ("real", "imag"):
            kind, number = self.typeof(expression.value.name), self.loadvar(expression.value.name)
            if lanes.is_complex(kind):
                part = self.builder.extract_value(number, int(expression.attr == "imag"))
                return self.context.cast(self.builder, part, lanes.real_part_type(kind), result)
        return super().lower_expr(result, expression)

    def lower_binop(self, result: Any, expression: Any, operation: Any) -> Any:
        signature, operands = self.fndesc.calltypes[expression], (expression.lhs, expression.rhs)
        if lanes.is_complex(signature.return_type) and operation in lanes.ARITHMETIC:
            # A real operand stays real, where numba would make it complex.
            signature = signature.return_type(*(self.typeof(each.name) for each in operands))
            values = [self.loadvar(each.name) for each in operands]
            value = lanes.ARITHMETIC[operation](self.context, self.builder, signature, values)
        else:
            values = [self._cast_var(*each) for each in zip(operands, signature.args, strict=True)]
            value = self.context.get_function(operation, signature)(self.builder, values)
        return self.context.cast(self.builder, value, signature.return_type, result)

    def _lower_call_normal(self, function: Any, expression: Any, signature: Any) -> Any:
        if not isinstance(function, types.Dispatcher):
            return super()._lower_call_normal(function, expression, signature)
        # No kernel raises an exception, so there is no status to check.
        context, builder, callee = self.context, self.builder, function.dispatcher.overloads[signature.args]
        context.add_linking_libs([callee.library])
        declared = context.declare_function(builder.module, callee.fndesc)
        returned, exception = (cgutils.alloca_once(builder, each.type.pointee) for each in declared.args[:2])
        values = self.fold_call_args(function, signature, expression.args, expression.vararg, expression.kws)
        flat = context.get_arg_packer(signature.args).as_arguments(builder, values)
        builder.call(declared, [returned, exception, *flat])
        return context.get_returned_value(builder, signature.return_type, builder.load(returned))

    def setup_function(self, description: Any) -> None:
        super().setup_function(description)
        if not self.flags.no_cpython_wrapper:
            # Its wrapper writes the named tuples, which the kernel takes never to change.
            self.function.attributes.add("noinline")


@register_pass(mutates_CFG=True, analysis_only=False)
class _StripPhis(typed_passes.PreLowerStripPhis):  # type: ignore[misc]
    """Without the analysis of how long variables live, which only reference counts need."""

    _name = "pfcore_strip_phis"

    def run_pass(self, state: Any) -> bool:
        state.func_ir = self._strip_phi_nodes(state.func_ir)
        return True


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name = "pfcore_lowering"
    lowering_class = _Lower


class _PlainCompiler(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        self.state.typingctx = _typing(self.state.typingctx)
        pipeline = PassManager("nopython")
        for step in (
            untyped_passes.TranslateByteCode,
            untyped_passes.FixupArgs,
            _Simplify,
            untyped_passes.ReconstructSSA,
            typed_passes.NopythonTypeInference,
            _StripPhis,
            _Lowering,
            typed_passes.NoPythonBackend,
        ):
            pipeline.add_pass(step)
        pipeline.finalize()
        return [pipeline]


class HelperCompiler(_PlainCompiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = linking.HelperLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class KernelCompiler(_PlainCompiler):
    def compile_extra(self, function: Any) -> Any:
        library = self.state.library = linking.KernelLibrary(self.state.targetctx.codegen(), function.__qualname__)
        library.enable_object_caching()
        library.on_load = self.state.reload_init
        # Compiling makes millions of objects and frees few, so the collector would only search them again and again.
        with collector_paused():
            return super().compile_extra(function)
