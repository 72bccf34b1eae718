"""Short vectors and raw pointers for numba.

The loop vectoriser gives up on loops with this many streams, so the kernels state their
vectors. They are generic LLVM vectors, which it lowers to whatever the processor has.
"""

import operator
import platform
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic as _numba_intrinsic
from numba.extending import lower_builtin, models, register_model, type_callable

from densescale_xr.kernels.internals import (
    BYTE_POINTER,
    declare_function,
    processor_features,
    stack_slot,
)

intrinsic: Callable[..., Any] = _numba_intrinsic  # callers leave out the first argument

LANES = 16 if "+avx512f" in processor_features() else 8
MOST_LANES = 16  # arrays are laid out for this many, and so alike on every machine
_I32 = ir.IntType(32)
_CONTRACT = ("contract", "nsz")
_FLUSH_DENORMALS = 0x8040


class Vector(types.Type):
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
    first = builder.insert_element(empty, context.cast(builder, value, kind, vector.dtype), _I32(0))
    return builder.shuffle_vector(
        first, empty, ir.Constant(ir.VectorType(_I32, vector.lanes), None)
    )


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


def larger(a: Any, b: Any) -> Any:
    """The maximum in each lane, or `b` where `a` is NaN; exists only in compiled code."""
    raise NotImplementedError


def smaller(a: Any, b: Any) -> Any:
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


def _call(builder: Any, name: str, result: Any, *args: Any, **flags: Any) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(declare_function(builder.module, kind, name), args, **flags)


def _suffix(vector: Vector) -> str:
    return f"v{vector.lanes}{vector.dtype.name[0]}{vector.dtype.bitwidth}"


@intrinsic
def root(typing: Any, vector: Any) -> Any:
    name = f"llvm.sqrt.{_suffix(vector)}"
    return vector(vector), lambda context, code, _, args: _call(code, name, args[0].type, args[0])


@intrinsic
def summed(typing: Any, vector: Any) -> Any:
    """Over the lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        name, number = f"llvm.vector.reduce.fadd.{_suffix(vector)}", args[0].type.element
        return _call(builder, name, number, number(0), args[0], fastmath=("reassoc", "nsz"))

    return vector.dtype(vector), emit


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
def stored_as(typing: Any, base: Any, vector: Any) -> Any:
    """A float64 vector in the precision of what `base` points to."""
    result = Vector(base.dtype, vector.lanes)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        same = vector == result
        return args[1] if same else builder.fptrunc(args[1], context.get_value_type(result))

    return result(base, vector), emit


@intrinsic
def lane_numbers(typing: Any) -> Any:
    """0, 1, 2, ... as an index."""
    numbers = ir.Constant(ir.VectorType(_I32, LANES), list(range(LANES)))
    return Vector(types.int32, LANES)(), lambda *_: numbers


@intrinsic
def pointer(typing: Any, array: Any) -> Any:
    """The first element's address. Pointers cost no reference counts in calls.

    numba frees a kernel's own array after its last mention, whatever points to it. So take the
    pointer within the loop that uses it.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_array(array)(context, builder, args[0]).data

    return types.CPointer(array.dtype)(array), emit


@intrinsic
def at(typing: Any, base: Any, offset: Any) -> Any:
    """The pointer `offset` elements further on."""
    return base(base, types.intp), lambda context, code, _, args: code.gep(args[0], [args[1]])


def _loader(lanes_of: Callable[[Any], int]) -> Any:
    @intrinsic
    def load(typing: Any, base: Any, offset: Any) -> Any:
        vector = Vector(base.dtype, lanes_of(base.dtype))

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            kind = context.get_value_type(vector)
            address = builder.bitcast(builder.gep(args[0], [args[1]]), kind.as_pointer())
            return builder.load(address, align=1, typ=kind)

        return vector(base, types.intp), emit

    return load


load = _loader(lambda dtype: LANES)
load1, load4, load8, load32 = (_loader(lambda dtype, n=n: n) for n in (1, 4, 8, 32))  # type: ignore[misc]
# By size: a cache line, two registers, and enough independent sums to hide their latency.
load_line = _loader(lambda dtype: 512 // dtype.bitwidth)
load_pair = _loader(lambda dtype: 64 * LANES // dtype.bitwidth)
load_block = _loader(lambda dtype: 2048 // dtype.bitwidth)


@intrinsic
def lanes_in(typing: Any, vector: Any) -> Any:
    """A constant, so a load that only serves to ask for it is never made."""
    return types.intp(vector), lambda context, *_: context.get_constant(types.intp, vector.lanes)


@intrinsic
def gather(typing: Any, base: Any, offsets: Any) -> Any:
    """base[offsets], a lane at a time."""
    vector = Vector(base.dtype, offsets.lanes)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = context.get_value_type(vector)
        if LANES < MOST_LANES or base.dtype != types.float32:
            # Without fast gathers, LLVM takes the offsets apart anew for each base.
            result = kind(ir.Undefined)
            for k in map(_I32, range(vector.lanes)):
                address = builder.gep(args[0], [builder.extract_element(args[1], k)])
                result = builder.insert_element(result, builder.load(address), k)
            return result
        addresses = builder.gep(args[0], [_I32(0)])
        # llvmlite checks for scalar indices, and knows no vector of addresses.
        addresses.indices, addresses.type = [args[1]], ir.VectorType(addresses.type, vector.lanes)
        every = ir.Constant(ir.VectorType(ir.IntType(1), vector.lanes), [1] * vector.lanes)
        name = f"llvm.masked.gather.{_suffix(vector)}.v{vector.lanes}p0"
        return _call(builder, name, kind, addresses, _I32(4), every, kind(ir.Undefined))

    return vector(base, offsets), emit


@intrinsic
def store(typing: Any, base: Any, offset: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = builder.bitcast(builder.gep(args[0], [args[1]]), args[2].type.as_pointer())
        builder.store(args[2], address, align=1)

    return (types.void(base, types.intp, vector), emit) if base.dtype == vector.dtype else None


@intrinsic
def splat(typing: Any, number: Any) -> Any:
    """A float32 vector with `number` in every lane."""
    result = Vector(types.float32, LANES)
    return result(number), lambda context, code, _, a: _as_vector(
        context, code, a[0], number, result
    )


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    return chosen(mask, chosen, otherwise), lambda context, code, _, args: code.select(*args)


@intrinsic
def lane(typing: Any, vector: Any, index: Any) -> Any:
    signature = vector.dtype(vector, types.int32)
    return signature, lambda context, code, _, args: code.extract_element(*args)


@intrinsic
def prefetch(typing: Any, base: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = builder.bitcast(builder.gep(args[0], [args[1]]), BYTE_POINTER)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, _I32(0), _I32(2), _I32(1))

    return types.void(base, types.intp), emit


def _swap_float_mode(builder: Any, change: Callable[[Any], Any]) -> Any:
    # Only x86 is slow on denormals, and every x86-64 has this control register.
    if platform.machine().lower() not in ("x86_64", "amd64"):
        return _I32(0)
    slot = stack_slot(builder, _I32)
    address = builder.bitcast(slot, BYTE_POINTER)
    _call(builder, "llvm.x86.sse.stmxcsr", ir.VoidType(), address)
    before = builder.load(slot)
    builder.store(change(before), slot)
    _call(builder, "llvm.x86.sse.ldmxcsr", ir.VoidType(), address)
    return before


@intrinsic
def flush_denormals(typing: Any) -> Any:
    """Treat denormals as zero on this thread. Returns the mode for `restore_denormals`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _swap_float_mode(builder, lambda mode: builder.or_(mode, _I32(_FLUSH_DENORMALS)))

    return types.int32(), emit


@intrinsic
def restore_denormals(typing: Any, mode: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        _swap_float_mode(builder, lambda _: args[0])

    return types.void(types.int32), emit
