"""Teaches Numba the values and functions of `lanes.py`, as LLVM vectors or, for one lane, scalars.

Left to itself Numba widens a float32 at the first literal, and vectorises only the simplest loops.
"""

import inspect
import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion

from safety_filter_ros.support import lanes

FLOAT, WORD, LONG = ir.FloatType(), ir.IntType(32), ir.IntType(64)
FAST = ("fast",)


class Lanes(types.Type):
    element: Any
    scalar: Any  # what a number is cast to before it fills the lanes
    accepts: Any = ()

    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"{type(self).__name__}{width}")

    def holding(self, element: Any) -> Any:
        return element if self.width == 1 else ir.VectorType(element, self.width)

    def unify(self, context: Any, other: types.Type) -> "Lanes | None":
        return self if isinstance(other, self.accepts) else None

    def can_convert_from(self, context: Any, other: types.Type) -> Any:
        return Conversion.safe if isinstance(other, self.accepts) else None


class Floats(Lanes):
    element, scalar, accepts = FLOAT, types.float32, (types.Float, types.Integer)


class Words(Lanes):
    element, scalar, accepts = WORD, types.int32, (types.Integer,)


class Mask(Lanes):
    element = ir.IntType(1)


def register(extending: Any) -> None:
    """`extending` is Numba's module of that name, for the CPU or for CUDA."""

    class Model(extending.models.PrimitiveModel):
        def __init__(self, manager: Any, kind: Lanes) -> None:
            super().__init__(manager, kind, kind.holding(kind.element))

    for kind in Floats, Words, Mask:
        extending.register_model(kind)(Model)
    extending.lower_cast(types.Number, Floats)(_fill)
    extending.lower_cast(types.Integer, Words)(_fill)
    _arithmetic(extending)
    _conversions(extending)
    _memory(extending)


def _declare(extending: Any, function: Any, typer: Callable[..., Any]) -> None:
    """`typer` gives the signature for the arguments' types, or None."""
    templates: Any = inspect.getmodule(extending.infer)  # CUDA has its own

    @templates.infer_global(function)
    class Template(templates.AbstractTemplate):
        def generic(self, kinds: tuple[types.Type, ...], keywords: Any) -> Any:
            return typer(*kinds)


def _define(
    extending: Any, function: Any, takes: tuple[Any, ...], typer: Any, emit: Callable[..., Any]
) -> None:
    """`emit` takes the builder and the arguments."""
    _declare(extending, function, typer)
    extending.lower_builtin(function, *takes)(
        lambda context, builder, signature, values: emit(builder, *values)
    )


def _operation(
    extending: Any,
    function: Any,
    arity: int,
    takes: type[Lanes],
    gives: Any,
    emit: Callable[..., Any],
) -> None:
    """An operation on lanes of one kind, where any number may stand in for all but one."""

    def typer(*kinds: types.Type) -> Any:
        ours = next((kind for kind in kinds if isinstance(kind, takes)), None)
        return None if ours is None or len(kinds) != arity else gives(ours.width)(*[ours] * arity)

    _define(extending, function, (takes,) * arity, typer, emit)


def _arithmetic(extending: Any) -> None:
    def instruction(name: str, **options: Any) -> Callable[..., Any]:
        return lambda builder, a, b: getattr(builder, name)(a, b, **options)

    def comparison(sign: str) -> Callable[..., Any]:
        return lambda builder, a, b: builder.fcmp_ordered(sign, a, b, flags=FAST)

    def extreme(sign: str) -> Callable[..., Any]:
        return lambda builder, a, b: builder.select(comparison(sign)(builder, a, b), a, b)

    for name, code in ("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv"):
        for function in getattr(operator, name), getattr(operator, f"i{name}"):
            _operation(extending, function, 2, Floats, Floats, instruction(code, flags=FAST))
    for name, sign in ("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">="):
        _operation(extending, getattr(operator, name), 2, Floats, Mask, comparison(sign))
    for name, code in {"add": "add", "mul": "mul", "xor": "xor", "and_": "and_"}.items():
        _operation(extending, getattr(operator, name), 2, Words, Words, instruction(code))
    _operation(extending, operator.sub, 2, Words, Words, instruction("sub"))
    _operation(extending, operator.rshift, 2, Words, Words, instruction("ashr"))
    _operation(extending, min, 2, Words, Words, _unsigned_least)
    _operation(extending, min, 2, Floats, Floats, extreme("<"))
    _operation(extending, max, 2, Floats, Floats, extreme(">"))
    for function, scalar in (abs, math.fabs), (math.sqrt, math.sqrt):
        _declare(extending, function, lambda kind: kind(kind) if isinstance(kind, Floats) else None)
        extending.lower_builtin(function, Floats)(partial(_elementwise, scalar))
    _operation(extending, operator.neg, 1, Floats, Floats, _negated)
    _operation(extending, lanes.long_product, 2, Words, _two_words, _long_product)
    _operation(extending, lanes.every, 1, Mask, lambda width: types.boolean, _every)
    _define(
        extending,
        lanes.select,
        (Mask, Floats, Floats),
        lambda mask, yes, no: Floats(mask.width)(mask, Floats(mask.width), Floats(mask.width)),
        lambda builder, mask, yes, no: builder.select(mask, yes, no),
    )


def _conversions(extending: Any) -> None:
    def conversion(name: str, element: Any) -> Callable[..., Any]:
        return lambda builder, value: getattr(builder, name)(value, _shaped(value, element))

    def numbering(width: int) -> Callable[..., Any]:
        steps = Words(width).holding(WORD)(list(range(width)) if width > 1 else 0)
        return lambda builder, first: builder.add(first, steps)

    def signature(width: int) -> Callable[..., Any]:
        return lambda first: Words(width)(Words(width))

    _operation(extending, lanes.as_floats, 1, Words, Floats, conversion("sitofp", FLOAT))
    _operation(extending, lanes.truncated, 1, Floats, Words, conversion("fptosi", WORD))
    _operation(extending, lanes.bits_of, 1, Floats, Words, conversion("bitcast", WORD))
    for function, width in (lanes.single, 1), (lanes.wide, lanes.WIDTH):
        _define(extending, function, (Words,), signature(width), numbering(width))
    _define(
        extending,
        lanes.spread,
        (Floats, Words),
        lambda value, like: Floats(like.width)(Floats(like.width), like),
        lambda builder, value, like: value,
    )

    def spread_type(fields: Any, like: Words) -> Any:
        kinds = [Floats(like.width) if isinstance(kind, types.Float) else kind for kind in fields]
        return types.BaseTuple.from_types(kinds, fields.instance_class)(fields, like)

    _declare(extending, lanes.spread_fields, spread_type)

    @extending.lower_builtin(lanes.spread_fields, types.BaseNamedTuple, Words)
    def spread_fields(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = signature.return_type
        fields = zip(
            cgutils.unpack_tuple(builder, values[0]), signature.args[0], result, strict=True
        )
        return context.make_tuple(builder, result, [context.cast(builder, *f) for f in fields])


def _memory(extending: Any) -> None:
    def address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (kind, _, words, *_), (table, row, columns, *_) = signature.args, values
        first = builder.zext(_lane(builder, columns, 0), LONG)
        table = context.make_array(kind)(context, builder, table)
        pointer = cgutils.get_item_pointer(context, builder, kind, table, [row, first])
        return builder.bitcast(pointer, words.holding(FLOAT).as_pointer())

    def is_table(kind: Any) -> bool:
        return kind.dtype == types.float32 and kind.ndim == 2 and kind.layout == "C"

    def load_type(table: Any, row: Any, columns: Words) -> Any:
        return Floats(columns.width)(table, types.intp, columns) if is_table(table) else None

    def store_type(table: Any, row: Any, columns: Words, values: Any) -> Any:
        floats = Floats(columns.width)
        return types.none(table, types.intp, columns, floats) if is_table(table) else None

    def gather_type(values: Any, offset: Any, indices: Words) -> Any:
        kind = {types.float32: Floats, types.int32: Words}[values.dtype]
        return kind(indices.width)(values, types.intp, indices) if values.layout == "C" else None

    _declare(extending, lanes.load, load_type)
    _declare(extending, lanes.store, store_type)
    _declare(extending, lanes.gather, gather_type)

    @extending.lower_builtin(lanes.load, types.Array, types.intp, Words)
    def load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(address(context, builder, signature, values), align=4)

    @extending.lower_builtin(lanes.store, types.Array, types.intp, Words, Floats)
    def store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[-1], address(context, builder, signature, values), align=4)
        return context.get_dummy_value()

    @extending.lower_builtin(lanes.gather, types.Array, types.intp, Words)
    def gather(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (array, offset, indices), kind = values, signature.return_type
        data = context.make_array(signature.args[0])(context, builder, array).data
        first = builder.gep(data, [offset])
        places = (builder.zext(_lane(builder, indices, lane), LONG) for lane in range(kind.width))
        return _joined(builder, kind, [builder.load(builder.gep(first, [at])) for at in places])


def _fill(context: Any, builder: Any, source: Any, target: Lanes, value: Any) -> Any:
    value = context.cast(builder, value, source, target.scalar)
    if target.width == 1:
        return value
    first = _joined(builder, target, [value])
    return builder.shuffle_vector(first, first, target.holding(WORD)(None))


def _joined(builder: Any, kind: Lanes, values: list[Any]) -> Any:
    if kind.width == 1:
        return values[0]
    result = kind.holding(kind.element)(ir.Undefined)
    for lane, value in enumerate(values):
        result = builder.insert_element(result, value, WORD(lane))
    return result


def _width(value: Any) -> int:
    return getattr(value.type, "count", 1)


def _shaped(value: Any, element: Any) -> Any:
    return Lanes(_width(value)).holding(element)


def _lane(builder: Any, value: Any, lane: int) -> Any:
    return builder.extract_element(value, WORD(lane)) if _width(value) > 1 else value


def _elementwise(scalar: Any, context: Any, builder: Any, signature: Any, values: Any) -> Any:
    (value,) = values
    if _width(value) == 1:  # CUDA refuses some of LLVM's intrinsics, and has its own
        return context.get_function(scalar, types.float32(types.float32))(builder, values)
    name = f"llvm.{scalar.__name__}.v{_width(value)}f32"
    kind = ir.FunctionType(value.type, [value.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _negated(builder: Any, value: Any) -> Any:
    return builder.fsub(value.type(None), value, flags=FAST)  # CUDA's older LLVM has no fneg


def _unsigned_least(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.icmp_unsigned("<", first, second), first, second)


def _every(builder: Any, mask: Any) -> Any:
    bits = ir.IntType(_width(mask))
    return builder.icmp_unsigned("==", builder.bitcast(mask, bits), bits(-1))


def _two_words(width: int) -> Any:
    return types.UniTuple(Words(width), 2)


def _long_product(builder: Any, first: Any, second: Any) -> Any:
    longs = _shaped(first, LONG)
    product = builder.mul(builder.zext(first, longs), builder.zext(second, longs))
    shift = longs([32] * _width(first) if _width(first) > 1 else 32)
    high = builder.trunc(builder.lshr(product, shift), first.type)
    return cgutils.pack_array(builder, [high, builder.mul(first, second)])
