"""A vector type for numba: one value for each of `LANES` snapshots, in one SIMD register.

Kernels read like scalar code and do not depend on the compiler's loop vectoriser. `load` and
`store` move a vector on a (rows, LANES) array and a scalar on a (rows,) one, so the same source
serves a factor that a batch shares and one that each snapshot has to itself.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model

from opfcore.interrupts import interruptible
from opfcore.kernels.kernel_cache import kernel_cache

LANES = 8

Function = TypeVar("Function", bound=Callable[..., Any])

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


def _compiler(**options: Any) -> Callable[[Function], Function]:
    # Never all of fastmath: it would let the compiler assume that NaN does not happen.
    fastmath = {"contract", "reassoc"}
    decorator = numba.njit(nogil=True, error_model="numpy", fastmath=fastmath, **options)
    return cast(Callable[[Function], Function], decorator)


def kernel(function: Function) -> Function:
    """Compile a function once for this machine. Other threads may run while it does."""
    dispatcher: Any = _compiler()(function)
    if dispatcher is not function:  # which it is under NUMBA_DISABLE_JIT
        dispatcher._cache = kernel_cache(function)
        # LLVM calls back into Python, where an interrupt is lost.
        dispatcher.compile = interruptible()(dispatcher.compile)
    return cast(Function, dispatcher)


def loop(function: Function) -> Function:
    """Compile a part of a kernel that allocates nothing, and so need not count references."""
    return _compiler(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)(function)


def inlined(function: Function) -> Function:
    """Compile a few lines that go into the loops that call them."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return _compiler(_nrt=False, forceinline=True, **options)(function)


def _intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    return cast(Callable[..., Any], intrinsic(definition))


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _lanes:
        return value
    scalar = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_VECTOR(ir.Undefined), scalar, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)([0] * LANES))


def _row_pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array, row = signature.args[:2]
    data = context.make_array(array)(context, builder, arguments[0]).data
    if array.ndim == 2:
        data = builder.bitcast(data, _VECTOR.as_pointer())
    return builder.gep(data, [context.cast(builder, arguments[1], row, types.intp)])


def _holds_rows(array: Any) -> bool:
    return bool(array.dtype == types.float64 and array.layout == "C" and array.ndim in (1, 2))


@_intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """Return `array[row]`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, arguments), align=8)

    result = _lanes if array.ndim == 2 else types.float64
    return (result(array, row), emit) if _holds_rows(array) else None


@_intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """Set `array[row]`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if array.ndim == 2:
            stored = _as_vector(context, builder, arguments[2], signature.args[2])
        else:
            stored = context.cast(builder, arguments[2], signature.args[2], types.float64)
        builder.store(stored, _row_pointer(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return (types.void(array, row, value), emit) if _holds_rows(array) else None


def _elementwise(build: Callable[[Any, Any, Any], Any]) -> Callable[..., Any]:
    @_intrinsic
    def operation(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pairs = zip(arguments, signature.args, strict=True)
            return build(builder, *(_as_vector(context, builder, *pair) for pair in pairs))

        return _lanes(left, right), emit

    return operation


def _llvm_function(name: str) -> Callable[..., Any]:
    @_intrinsic
    def function(_: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            kind = ir.FunctionType(_VECTOR, [_VECTOR])
            callee = cgutils.get_or_insert_function(builder.module, kind, f"{name}.v{LANES}f64")
            return builder.call(callee, [_as_vector(context, builder, arguments[0], value)])

        return _lanes(value), emit

    return function


def _define_operator(instruction: str, *operators: Any) -> None:
    operation = _elementwise(lambda builder, a, b: getattr(builder, instruction)(a, b))

    def choose(left, right):  # type: ignore[no-untyped-def]  # numba compares the signatures
        return (lambda left, right: operation(left, right)) if _lanes in (left, right) else None

    for python_operator in operators:
        overload(python_operator, jit_options={"fastmath": {"contract"}})(choose)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv)

magnitude = _llvm_function("llvm.fabs")
nearest_whole = _llvm_function("llvm.rint")
square_root = _llvm_function("llvm.sqrt")
larger = _elementwise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
spread = _elementwise(lambda builder, a, _: a)  # spread(x, 0) is x in every lane
