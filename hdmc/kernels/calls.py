"""Calls from one cached kernel to another, by address.

Numba would copy the callee's code into each caller, and optimise and assemble it again there. That would be half
of the time spent compiling. This uses undocumented parts of Numba; where they are missing, `POSSIBLE` is false.
"""

import inspect
import threading
import zlib
from collections.abc import Callable
from typing import Any

from llvmlite import binding
from numba import types
from numba.extending import lower_builtin, type_callable

from hdmc.kernels.cache import Entry

try:
    from numba.core import cgutils
    from numba.core.base import BaseContext
    from numba.core.callconv import CPUCallConv

    POSSIBLE = hasattr(CPUCallConv, "call_function") and hasattr(BaseContext, "call_internal")
except ImportError:
    POSSIBLE = False

_dispatchers: dict[str, Any] = {}
#: In each thread, the kernels now being compiled, innermost last, each with its entry.
stack = threading.local()


def name_of(function: Callable[..., Any]) -> str:
    return f"{function.__module__}.{function.__name__}"


def make_ready(name: str, arguments: tuple[Any, ...]) -> tuple[str, Any]:
    """Compile or load a callee, and publish its address. Gives the symbol that callers use, and the compiled form."""
    dispatcher, symbol = _dispatchers[name], f"{name}.{zlib.crc32(repr(arguments).encode()):x}"
    if arguments not in dispatcher.overloads:
        dispatcher.compile(arguments)
    compiled = dispatcher.overloads[arguments]
    binding.add_symbol(symbol, compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))
    return symbol, compiled


def _entry_of_caller(context: Any) -> Entry | None:
    """None unless the function being lowered is a cached kernel, whose entry can record what it calls."""
    name, entry = (getattr(stack, "kernels", None) or [("", None)])[-1]
    return entry if name == f"{context.fndesc.modname}.{context.fndesc.qualname}" else None


def by_address(function: Callable[..., Any], dispatcher: Any) -> Callable[..., Any]:
    """What stands for a kernel, in Python and in compiled code."""
    name = name_of(function)
    _dispatchers[name] = dispatcher

    def call(*arguments: Any) -> Any:
        return dispatcher(*arguments)

    @type_callable(call)
    def typing(context: Any) -> Any:
        def result(*arguments: Any) -> Any:
            plain = tuple(map(types.unliteral, arguments))
            return make_ready(name, plain)[1].signature

        result.pysig = inspect.signature(function)  # type: ignore[attr-defined]
        return result

    @lower_builtin(call, types.VarArg(types.Any))
    def lowering(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        symbol, compiled = make_ready(name, tuple(signature.args))
        if not (entry := _entry_of_caller(context)) or not entry.add_callee(symbol, (name, tuple(signature.args))):
            context.add_linking_libs([compiled.library])
            return context.call_internal(builder, compiled.fndesc, signature, values)
        convention, result_type = context.call_conv, signature.return_type
        declared = cgutils.get_or_insert_function(
            builder.module, convention.get_function_type(result_type, signature.args), symbol
        )
        status, result = convention.call_function(builder, declared, result_type, signature.args, values)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    call.__name__, call.__doc__ = function.__name__, function.__doc__
    return call
