"""Short vectors for numba.

The loop vectoriser gives up on loops with this many streams, so the kernels state their
vectors. They are generic LLVM vectors, which it lowers to whatever the processor has.
"""

import operator
import os
from collections.abc import Callable
from typing import Any, Protocol

from llvmlite import ir
from numba import types
from numba.extending import intrinsic as _numba_intrinsic
from numba.extending import lower_builtin, models, register_model, type_callable

from densescale_xr.jit.internals import declare_function, processor_features

intrinsic: Callable[..., Any] = _numba_intrinsic  # callers leave out the first argument

_NATIVE_LANES = 16 if "+avx512f" in processor_features() else 8
# Either width runs on any processor, so the tests can ask for the other.
LANES = {"8": 8, "16": 16}.get(os.environ.get("DENSESCALE_LANES", ""), _NATIVE_LANES)
MOST_LANES = 16  # arrays are laid out for this many, and so alike on every machine
INT32 = ir.IntType(32)
_CONTRACT = ("contract", "nsz")


class Lanes(Protocol):
    """In annotations: a vector, usually with one point in each lane."""

    def __add__(self, other: "Lanes | float") -> "Lanes": ...
    def __sub__(self, other: "Lanes | float") -> "Lanes": ...
    def __mul__(self, other: "Lanes | float") -> "Lanes": ...
    def __truediv__(self, other: "Lanes | float") -> "Lanes": ...
    def __gt__(self, other: "Lanes | float") -> "Lanes": ...
    def __ge__(self, other: "Lanes | float") -> "Lanes": ...
    def __lt__(self, other: "Lanes | float") -> "Lanes": ...
    def __and__(self, other: "Lanes") -> "Lanes": ...
    def __or__(self, other: "Lanes") -> "Lanes": ...


class Vector(types.Type):
    """The type by which numba knows `Lanes`."""

    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, vector: Vector) -> Any:
    if isinstance(kind, Vector):
        return value
    empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
    number = context.cast(builder, value, kind, vector.dtype)
    zeros = ir.Constant(ir.VectorType(INT32, vector.lanes), None)  # every lane copies the first
    return builder.shuffle_vector(builder.insert_element(empty, number, INT32(0)), empty, zeros)


def _binary(function: Any, emit: Callable[[Any, Any, Any], Any], compares: bool = False) -> None:
    """Teach numba `function` of a vector and either a vector or a number."""

    def typer(a, b):  # type: ignore[no-untyped-def]  # numba matches this signature literally
        if isinstance(a, Vector) and (a == b or isinstance(b, types.Number)):
            return Vector(types.boolean, a.lanes) if compares else a
        return None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector, other = signature.args
        return emit(builder, args[0], _as_vector(context, builder, args[1], other, vector))

    type_callable(function)(lambda context: typer)
    lower_builtin(function, Vector, Vector)(lower)
    lower_builtin(function, Vector, types.Number)(lower)


def larger(a: Lanes, b: Lanes | float) -> Lanes:
    """The maximum in each lane, or `b` where `a` is NaN; exists only in compiled code."""
    raise NotImplementedError


def smaller(a: Lanes, b: Lanes | float) -> Lanes:
    """The minimum, likewise."""
    raise NotImplementedError


def _arithmetic(name: str) -> Callable[[Any, Any, Any], Any]:
    def emit(code: Any, a: Any, b: Any) -> Any:
        if isinstance(a.type.element, ir.IntType):
            return getattr(code, name)(a, b)
        return getattr(code, f"f{name}")(a, b, flags=_CONTRACT)

    return emit


_binary(operator.add, _arithmetic("add"))
_binary(operator.sub, _arithmetic("sub"))
_binary(operator.mul, _arithmetic("mul"))
_binary(operator.truediv, lambda code, a, b: code.fdiv(a, b))
_binary(operator.and_, lambda code, a, b: code.and_(a, b))
_binary(operator.or_, lambda code, a, b: code.or_(a, b))
_binary(operator.gt, lambda code, a, b: code.fcmp_ordered(">", a, b), compares=True)
_binary(operator.ge, lambda code, a, b: code.fcmp_ordered(">=", a, b), compares=True)
_binary(operator.lt, lambda code, a, b: code.fcmp_ordered("<", a, b), compares=True)
_binary(larger, lambda code, a, b: code.select(code.fcmp_ordered(">", a, b), a, b))
_binary(smaller, lambda code, a, b: code.select(code.fcmp_ordered("<", a, b), a, b))


def call_llvm(builder: Any, name: str, result: Any, *args: Any, **flags: Any) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(declare_function(builder.module, kind, name), args, **flags)


def _suffix(vector: Vector) -> str:
    return f"v{vector.lanes}{vector.dtype.name[0]}{vector.dtype.bitwidth}"


@intrinsic
def root(typing: Any, vector: Any) -> Any:
    name = f"llvm.sqrt.{_suffix(vector)}"
    return vector(vector), lambda context, code, _, a: call_llvm(code, name, a[0].type, a[0])


def _reducer(name: str, flags: tuple[str, ...], start: float | None = None) -> Any:
    @intrinsic
    def over_lanes(typing: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            own, number = f"llvm.vector.reduce.{name}.{_suffix(vector)}", args[0].type.element
            given = args if start is None else (number(start), *args)
            return call_llvm(builder, own, number, *given, fastmath=flags)

        return vector.dtype(vector), emit

    return over_lanes


summed = _reducer("fadd", ("reassoc", "nsz"), 0)
greatest = _reducer("fmax", ("nnan", "nsz"))  # of lanes without a NaN


def _converter(dtype: Any, instruction: str) -> Any:
    @intrinsic
    def convert(typing: Any, vector: Any) -> Any:
        result = Vector(dtype, vector.lanes)

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            kind = context.get_value_type(result)
            return args[0] if vector == result else getattr(builder, instruction)(args[0], kind)

        return result(vector), emit

    return convert


narrow = _converter(types.float32, "fptrunc")
index = _converter(types.int32, "fptosi")  # rounds towards zero
far = _converter(types.int64, "sext")  # an index that may grow beyond 2^31
real = _converter(types.float32, "sitofp")
unsigned = _converter(types.int32, "zext")


@intrinsic
def lane_numbers(typing: Any) -> Any:
    """0, 1, 2, ... as an index."""
    numbers = ir.Constant(ir.VectorType(INT32, LANES), list(range(LANES)))
    return Vector(types.int32, LANES)(), lambda *_: numbers


@intrinsic
def lanes_in(typing: Any, vector: Any) -> Any:
    """A constant, so a load that only serves to ask for it is never made."""
    return types.intp(vector), lambda context, *_: context.get_constant(types.intp, vector.lanes)


@intrinsic
def splat(typing: Any, number: Any) -> Any:
    """A float32 vector with `number` in every lane."""
    kind = Vector(types.float32, LANES)
    return kind(number), lambda context, code, _, a: _as_vector(context, code, a[0], number, kind)


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    return chosen(mask, chosen, otherwise), lambda context, code, _, args: code.select(*args)


@intrinsic
def lane(typing: Any, vector: Any, index: Any) -> Any:
    signature = vector.dtype(vector, types.int32)
    return signature, lambda context, code, _, args: code.extract_element(*args)


@intrinsic
def picked(typing: Any, vector: Any, indexes: Any) -> Any:
    """vector[indexes], each of which must name a lane. LLVM makes one permutation of it."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = args[0].type(ir.Undefined)
        for k in map(INT32, range(vector.lanes)):
            value = builder.extract_element(args[0], builder.extract_element(args[1], k))
            result = builder.insert_element(result, value, k)
        return result

    return vector(vector, indexes), emit


@intrinsic
def any_lane(typing: Any, mask: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(args[0], ir.IntType(mask.lanes))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), emit
