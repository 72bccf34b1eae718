"""Raw pointers for numba, and the moving of vectors to and from them. Nothing checks bounds."""

from collections.abc import Callable
from typing import Any, Protocol

from llvmlite import ir
from numba import types

from densescale_xr.jit.internals import BYTE_POINTER
from densescale_xr.jit.simd import INT32, LANES, Lanes, Vector, call_llvm, intrinsic


class Pointer(Protocol):
    """In annotations: the address of an element, indexed in elements from there."""

    def __getitem__(self, offset: int) -> Any: ...
    def __setitem__(self, offset: int, value: Any) -> None: ...


Loader = Callable[[Pointer, int], Lanes]


def _is_named_tuple(kind: Any) -> bool:
    return isinstance(kind, types.BaseNamedTuple)


def _addressed(kind: Any) -> Any:
    if isinstance(kind, types.Array):
        return types.CPointer(kind.dtype)
    if _is_named_tuple(kind):
        return types.BaseTuple.from_types([_addressed(k) for k in kind], kind.instance_class)
    return kind


def _addresses(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    if _is_named_tuple(kind):
        fields = [(own, builder.extract_value(value, n)) for n, own in enumerate(kind)]
        addresses = [_addresses(context, builder, *field) for field in fields]
        return context.make_tuple(builder, _addressed(kind), addresses)
    return value


@intrinsic
def pointer(typing: Any, given: Any) -> Any:
    """The address of an array's first element; or a named tuple with its arrays so replaced.

    Pointers cost no reference counts in calls. numba frees a kernel's own array after its last
    mention, whatever points to it. So take its pointer within the loop that uses it.
    """
    signature = _addressed(given)(given)
    return signature, lambda context, code, _, args: _addresses(context, code, given, args[0])


@intrinsic
def at(typing: Any, base: Any, offset: Any) -> Any:
    """The pointer `offset` elements further on."""
    return base(base, types.intp), lambda context, code, _, args: code.gep(args[0], [args[1]])


def _load(builder: Any, base: Any, offset: Any, kind: Any) -> Any:
    address = builder.bitcast(builder.gep(base, [offset]), kind.as_pointer())
    return builder.load(address, align=1, typ=kind)


def _loader(lanes_of: Callable[[Any], int]) -> Any:
    @intrinsic
    def load(typing: Any, base: Any, offset: Any) -> Any:
        vector = Vector(base.dtype, lanes_of(base.dtype))

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _load(builder, args[0], args[1], context.get_value_type(vector))

        return vector(base, types.intp), emit

    return load


load = _loader(lambda dtype: LANES)
load1, load4, load8, load32 = (_loader(lambda dtype, n=n: n) for n in (1, 4, 8, 32))  # type: ignore[misc]
load_wide = _loader(lambda dtype: 32 if LANES == 16 else LANES)  # where 32 registers allow
# By size: a cache line, two registers, and enough independent sums to hide their latency.
load_line = _loader(lambda dtype: 512 // dtype.bitwidth)
load_pair = _loader(lambda dtype: 64 * LANES // dtype.bitwidth)
load_block = _loader(lambda dtype: 2048 // dtype.bitwidth)


@intrinsic
def gather(typing: Any, base: Any, offsets: Any) -> Any:
    """base[offsets], a lane at a time. The gather instruction is slower on AMD's processors."""
    vector = Vector(base.dtype, offsets.lanes)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = context.get_value_type(vector)(ir.Undefined)
        for k in map(INT32, range(vector.lanes)):
            address = builder.gep(args[0], [builder.extract_element(args[1], k)])
            result = builder.insert_element(result, builder.load(address), k)
        return result

    return vector(base, offsets), emit


def _shuffled(builder: Any, a: Any, b: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(INT32, len(picks))(picks))


def _joined(builder: Any, pieces: list[Any]) -> Any:
    while len(pieces) > 1:
        both = list(range(2 * pieces[0].type.count))
        pairs = zip(pieces[::2], pieces[1::2], strict=True)
        pieces = [_shuffled(builder, a, b, both) for a, b in pairs]
    return pieces[0]


@intrinsic
def gather_four(typing: Any, base: Any, offsets: Any) -> Any:
    """base[offsets + k] for k = 0 to 3, for about the price of one `gather`: each lane loads its
    four numbers at once, and squares of 4 x 4 are then transposed."""
    lanes, result = offsets.lanes, types.UniTuple(Vector(base.dtype, offsets.lanes), 4)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def mixed(a: Any, b: Any, *picks: int) -> Any:
            """The same picks in each square: 0 to 3 from `a`, and 4 to 7 from `b`."""
            places = [n + k % 4 + k // 4 * lanes for n in range(0, lanes, 4) for k in picks]
            return _shuffled(builder, a, b, places)

        four = ir.VectorType(context.get_value_type(base.dtype), 4)
        places = (builder.extract_element(args[1], INT32(k)) for k in range(lanes))
        rows = [_load(builder, args[0], place, four) for place in places]
        a, b, c, d = (_joined(builder, rows[k::4]) for k in range(4))
        halves = [(mixed(a, b, *p), mixed(c, d, *p)) for p in ((0, 4, 1, 5), (2, 6, 3, 7))]
        columns = [mixed(*half, *p) for half in halves for p in ((0, 1, 4, 5), (2, 3, 6, 7))]
        return context.make_tuple(builder, result, columns)

    return result(base, offsets), emit


@intrinsic
def store(typing: Any, base: Any, offset: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = builder.bitcast(builder.gep(args[0], [args[1]]), args[2].type.as_pointer())
        builder.store(args[2], address, align=1)

    return (types.void(base, types.intp, vector), emit) if base.dtype == vector.dtype else None


@intrinsic
def stored_as(typing: Any, base: Any, vector: Any) -> Any:
    """The vector cut down to the type that `base` points to: fewer digits, or fewer bits."""
    result = Vector(base.dtype, vector.lanes)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        cut = builder.fptrunc if isinstance(base.dtype, types.Float) else builder.trunc
        return args[1] if vector == result else cut(args[1], context.get_value_type(result))

    return result(base, vector), emit


@intrinsic
def prefetch(typing: Any, base: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = builder.bitcast(builder.gep(args[0], [args[1]]), BYTE_POINTER)
        call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), address, INT32(0), INT32(2), INT32(1))

    return types.void(base, types.intp), emit
