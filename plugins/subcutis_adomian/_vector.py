"""One vector instruction for kernels. Their rows are too short for the compiler's own vectorised loops."""

from typing import Any

from subcutis.plugin import kernel

LANES = 8
"""The single-precision numbers in one vector. It holds half as many in double precision."""


@kernel(intrinsic=True)
def add_scaled(typing: Any, out: Any, at: Any, source: Any, start: Any, factor: Any) -> Any:
    """Adds factor × source[start:] to out[at:], for one vector's length, without checking bounds.

    Both arrays are flat and of one type. Callers leave out `typing`.
    """
    from llvmlite import ir
    from numba import types

    lanes = 32 * LANES // out.dtype.bitwidth

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(context.get_value_type(out.dtype), lanes)
        target, origin = (
            builder.bitcast(
                builder.gep(context.make_array(out)(context, builder, array).data, [index]),
                vector.as_pointer(),
            )
            for array, index in (arguments[:2], arguments[2:4])
        )
        first = builder.insert_element(vector(ir.Undefined), arguments[4], ir.IntType(32)(0))
        factors = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), lanes)(None))
        product = builder.fmul(factors, builder.load(origin, align=4), flags=["contract"])
        builder.store(
            builder.fadd(builder.load(target, align=4), product, flags=["contract"]), target, align=4
        )

    return types.void(out, types.intp, out, types.intp, out.dtype), build
