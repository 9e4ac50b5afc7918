"""Four doubles at a time, for loops too short for the compiler to vectorise.

A fit's matrices have some twenty rows and its peaks span some thirty channels. An automatic vector
loop spends such a length on its set-up and its remainder; these operations need neither. LLVM maps
them to whatever the processor has. They check no bounds: the caller pads its arrays to whole lanes.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from online.kernels.layout import LANES

LANE_NUMBERS = np.arange(float(LANES))
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
_LANES = _LanesType()


def _operation(result: Any, arguments: int) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Make a function that kernels can call, of one that emits its instructions."""

    def define(emit: Callable[..., Any]) -> Callable[..., Any]:
        def typed(*kinds: Any) -> Any:
            def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
                pairs = zip(kinds, values, strict=True)
                plain = [
                    context.make_array(kind)(context, builder, value).data
                    if isinstance(kind, types.Array)
                    else value
                    for kind, value in pairs
                ]
                emitted = emit(builder, *plain)
                return context.get_dummy_value() if result is types.none else emitted

            return result(*kinds), generate

        # Numba takes the number of arguments from the signature.
        forms = (lambda _, a: typed(a), lambda _, a, b: typed(a, b), lambda _, a, b, c: typed(a, b, c))
        return intrinsic(forms[arguments - 1])  # type: ignore[no-any-return]

    return define


def _spread(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    single = builder.insert_element(ir.VectorType(value.type, LANES)(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(single, single, ir.VectorType(ir.IntType(32), LANES)(None))


def _address(builder: Any, data: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


@_operation(_LANES, 1)
def same(builder: Any, value: Any) -> Any:
    """A float in every lane."""
    return _spread(builder, value)


@_operation(_LANES, 2)
def load(builder: Any, row: Any, index: Any) -> Any:
    """The row may be of single precision."""
    if isinstance(row.type.pointee, ir.FloatType):
        singles = ir.VectorType(ir.FloatType(), LANES).as_pointer()
        return builder.fpext(
            builder.load(builder.bitcast(builder.gep(row, [index]), singles), align=4), _VECTOR
        )
    return builder.load(_address(builder, row, index), align=8)


@_operation(_LANES, 3)
def load_before(builder: Any, row: Any, index: Any, last: Any) -> Any:
    """With zeros from `last` on, whatever the row holds there."""
    numbers = ir.VectorType(index.type, LANES)([index.type(lane) for lane in range(LANES)])
    wanted = builder.icmp_signed("<", numbers, _spread(builder, builder.sub(last, index)))
    return builder.select(wanted, builder.load(_address(builder, row, index), align=8), _VECTOR(None))


@_operation(types.none, 3)
def store(builder: Any, row: Any, index: Any, values: Any) -> None:
    builder.store(values, _address(builder, row, index), align=8)


@_operation(_LANES, 2)
def product(builder: Any, first: Any, second: Any) -> Any:
    """Either may be a float."""
    return builder.fmul(_spread(builder, first), _spread(builder, second))


@_operation(_LANES, 3)
def add_product(builder: Any, values: Any, first: Any, second: Any) -> Any:
    term = builder.fmul(_spread(builder, first), _spread(builder, second), flags=["contract"])
    return builder.fadd(values, term, flags=["contract"])


@_operation(types.float64, 1)
def total(builder: Any, values: Any) -> Any:
    kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), _VECTOR])
    add = cgutils.get_or_insert_function(builder.module, kind, f"llvm.vector.reduce.fadd.v{LANES}f64")
    return builder.call(add, [ir.DoubleType()(-0.0), values], fastmath=["reassoc"])
