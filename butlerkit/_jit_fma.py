"""A fused multiply-add for kernels, whose arithmetic is otherwise compiled as written."""

from typing import Any

from llvmlite.ir import FunctionType
from numba.extending import intrinsic, register_jitable


@intrinsic  # type: ignore[untyped-decorator]
def fma(context: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a·b + c, in one instruction and with one rounding where the processor has that."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kinds = [each.type for each in arguments]
        shape = FunctionType(kinds[0], kinds)
        function = builder.module.declare_intrinsic("llvm.fmuladd", kinds[:1], shape)
        return builder.call(function, arguments)

    real = context.unify_types(a, b, c)
    return real(real, real, real), emit


@register_jitable  # type: ignore[untyped-decorator]
def plus_product(total: complex, a: complex, b: complex) -> complex:
    """Return total + a·b."""
    real = fma(-a.imag, b.imag, fma(a.real, b.real, total.real))
    return complex(real, fma(a.imag, b.real, fma(a.real, b.imag, total.imag)))
