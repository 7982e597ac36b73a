"""Instructions that Numba does not offer, in LLVM's portable form."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

WIDTH = 64


def _changes(typing_context: Any, cells: Any, first: Any) -> Any:
    """A word whose bit k says that cells[first + k] differs from the cell before it.

    It reads cells[first - 1 : first + WIDTH] and checks no bounds.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        vector = ir.VectorType(ir.IntType(8), WIDTH)

        def load(index: Any) -> Any:
            address = builder.bitcast(builder.gep(data, [index]), vector.as_pointer())
            return builder.load(address, align=1)

        before = builder.sub(arguments[1], arguments[1].type(1))
        differs = builder.icmp_unsigned("!=", load(arguments[1]), load(before))
        return builder.bitcast(differs, ir.IntType(WIDTH))

    return types.uint64(cells, types.int64), generate


def _equal_bytes(typing_context: Any, cells: Any, first: Any, byte: Any) -> Any:
    """A word whose bit k says that cells[first + k] is this byte. It checks no bounds."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        vector, lanes = ir.VectorType(ir.IntType(8), WIDTH), ir.VectorType(ir.IntType(32), WIDTH)
        address = builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer())
        one = builder.insert_element(vector(None), arguments[2], ir.IntType(32)(0))
        each = builder.shuffle_vector(one, one, lanes(None))
        equal = builder.icmp_unsigned("==", builder.load(address, align=1), each)
        return builder.bitcast(equal, ir.IntType(WIDTH))

    return types.uint64(cells, types.int64, types.uint8), generate


def _lowest_bit(typing_context: Any, word: Any) -> Any:
    """The position of the lowest set bit, or WIDTH if there is none."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return types.int64(types.uint64), generate


def _count_bits(typing_context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.uint64), generate


def _prefetch(typing_context: Any, values: Any, index: Any) -> Any:
    """Start to bring values[index] into the cache. An index out of bounds does no harm."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), ir.IntType(8).as_pointer())
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, word(0), word(3), word(1)])  # read, keep, data

    return types.void(values, types.int64), generate


changes = intrinsic(_changes)
equal_bytes = intrinsic(_equal_bytes)
lowest_bit = intrinsic(_lowest_bit)
count_bits = intrinsic(_count_bits)
prefetch = intrinsic(_prefetch)
