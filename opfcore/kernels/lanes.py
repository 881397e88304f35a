"""A vector type for numba: one value for each of `LANES` snapshots, in one SIMD register.

Kernels read like scalar code and do not depend on the compiler's loop vectoriser. `load` and
`store` move a vector on a (rows, LANES) array and a scalar on a (rows,) one, so the same source
serves a factor that a batch shares and one that each snapshot has to itself. A tile
may be in float32: an operation is then as precise as the finer of its vectors.
"""

import math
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
    def __init__(self, width: int, number: Any = types.float64) -> None:
        super().__init__(name=f"Lanes{width}{number}")
        element = ir.DoubleType() if number == types.float64 else ir.FloatType()
        self.width, self.number, self.vector = width, number, ir.VectorType(element, width)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.vector)


def _lanes_among(*kinds: Any) -> _LanesType | None:
    """Return the type of the vectors, which is the finer one if they differ."""
    vectors = (kind for kind in kinds if isinstance(kind, _LanesType))
    return max(vectors, key=lambda kind: kind.number.bitwidth, default=None)


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, lanes: _LanesType) -> Any:
    if kind == lanes:
        return value
    if isinstance(kind, _LanesType):
        convert = builder.fpext if lanes.number == types.float64 else builder.fptrunc
        return convert(value, lanes.vector)
    scalar = context.cast(builder, value, kind, lanes.number)
    first = builder.insert_element(lanes.vector(ir.Undefined), scalar, _INDEX(0))
    mask = ir.VectorType(_INDEX, lanes.width)([0] * lanes.width)
    return builder.shuffle_vector(first, first, mask)


def _holds_rows(array: Any) -> bool:
    held = types.float64, types.float32
    return bool(array.layout == "C" and array.dtype in held and array.ndim in (1, 2))


def accessors(width: int) -> tuple[Callable[..., Any], ...]:
    """Return `load`, `store` and `spread` for vectors of `width` lanes."""
    lanes = _LanesType(width)

    def row_pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, row = signature.args[:2]
        data = context.make_array(array)(context, builder, arguments[0]).data
        if array.ndim == 2:
            data = builder.bitcast(data, _LanesType(width, array.dtype).vector.as_pointer())
        return builder.gep(data, [context.cast(builder, arguments[1], row, types.intp)])

    @_intrinsic
    def load(_: Any, array: Any, row: Any) -> Any:
        """Return `array[row]`."""

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.load(row_pointer(context, builder, signature, arguments), align=4)

        result = _LanesType(width, array.dtype) if array.ndim == 2 else array.dtype
        return (result(array, row), emit) if _holds_rows(array) else None

    @_intrinsic
    def store(_: Any, array: Any, row: Any, value: Any) -> Any:
        """Set `array[row]`."""

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            if array.ndim == 2:
                stored = _as_vector(
                    context,
                    builder,
                    arguments[2],
                    signature.args[2],
                    _LanesType(width, array.dtype),
                )
            else:
                stored = context.cast(builder, arguments[2], signature.args[2], array.dtype)
            builder.store(stored, row_pointer(context, builder, signature, arguments), align=4)
            return context.get_dummy_value()

        return (types.void(array, row, value), emit) if _holds_rows(array) else None

    @_intrinsic
    def spread(_: Any, value: Any) -> Any:
        """Return a number in every lane."""

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return _as_vector(context, builder, arguments[0], signature.args[0], lanes)

        return lanes(value), emit

    return load, store, spread


def _lane_by_lane(build: Callable[..., Any], *kinds: Any) -> Any:
    """Return the signature and the code of an operation on vectors, or on vectors and numbers."""
    lanes = _lanes_among(*kinds)
    if lanes is None:
        return None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        return build(builder, *(_as_vector(context, builder, *pair, lanes) for pair in pairs))

    return lanes(*kinds), emit


def _binary(build: Callable[[Any, Any, Any], Any]) -> Callable[..., Any]:
    return _intrinsic(lambda _, left, right: _lane_by_lane(build, left, right))


def _llvm_function(name: str) -> Callable[..., Any]:
    def build(builder: Any, value: Any) -> Any:
        kind, full_name = (
            ir.FunctionType(value.type, [value.type]),
            f"{name}.v{value.type.count}f64",
        )
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, full_name), [value]
        )

    return _intrinsic(lambda _, value: _lane_by_lane(build, value))


def _define_operator(instruction: str, *operators: Any) -> None:
    operation = _binary(lambda builder, a, b: getattr(builder, instruction)(a, b))

    def choose(left, right):  # type: ignore[no-untyped-def]  # numba compares the signatures
        return (lambda left, right: operation(left, right)) if _lanes_among(left, right) else None

    for python_operator in operators:
        overload(python_operator, jit_options={"fastmath": {"contract"}})(choose)


@overload(operator.neg)
def _negate(value):  # type: ignore[no-untyped-def]
    return (lambda value: value * -1.0) if _lanes_among(value) else None


@_intrinsic
def if_positive(_: Any, test: Any, then: Any, otherwise: Any) -> Any:
    """Return `then` in the lanes where `test` is above zero, and `otherwise` in the rest."""

    def build(builder: Any, test: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", test, test.type(None)), then, otherwise)

    return _lane_by_lane(build, test, then, otherwise)


@_intrinsic
def in_lane(_: Any, vector: Any, lane: Any) -> Any:
    """Return one lane's number."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return types.float64(vector, lane), emit


@_intrinsic
def any_positive(_: Any, vector: Any) -> Any:
    """Say whether some lane is above zero."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        above = builder.fcmp_ordered(">", arguments[0], arguments[0].type(None))
        bits = builder.bitcast(above, ir.IntType(vector.width))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(vector), emit


@_intrinsic
def take_ticket(_: Any, counter: Any) -> Any:
    """Add one to `counter[0]`, and return what it was. No two threads get the same number."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(counter)(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", data, data.type.pointee(1), "monotonic")

    return counter.dtype(counter), emit


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv)

load, store, spread = accessors(LANES)
magnitude = _llvm_function("llvm.fabs")
nearest_whole = _llvm_function("llvm.rint")
square_root = _llvm_function("llvm.sqrt")
larger = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
smaller = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))

_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(8, -1, -1))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(8, -1, -1))


@inlined
def sine_and_cosine(angle: Any) -> tuple[Any, Any]:
    """Return both, from the series for a quarter of the angle. The C library has no vector sine."""
    quarter = (angle - nearest_whole(angle * (0.5 / math.pi)) * (2 * math.pi)) * 0.25
    square = quarter * quarter
    sine, cosine = _SINE[0] * square + _SINE[1], _COSINE[0] * square + _COSINE[1]
    for term in range(2, len(_SINE)):
        sine, cosine = sine * square + _SINE[term], cosine * square + _COSINE[term]
    sine = sine * quarter
    for _ in range(2):
        sine, cosine = 2.0 * sine * cosine, 1.0 - 2.0 * sine * sine
    return sine, cosine
