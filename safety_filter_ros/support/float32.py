"""A compiled float32 that stays float32 among Python's floats, as a tensor does.

Numba's own float32 widens at the first literal or limit that it meets, which halves the lanes of a
vector. With this one the models' arithmetic needs no casts. Without Numba it is a plain float.
"""

import operator
from collections.abc import Callable
from typing import Any

from safety_filter_ros.support.jit import AVAILABLE


def narrow(value: Any) -> Any:
    return value


def stored(value: Any) -> Any:
    """A `narrow`, or any number, as an ordinary float32 that an array can store."""
    return value


if AVAILABLE:
    from llvmlite import ir
    from numba import extending, types
    from numba.core.typeconv import Conversion

    class _Narrow(types.Type):
        def unify(self, context: Any, other: types.Type) -> "_Narrow | None":
            return self if isinstance(other, types.Float) else None

        def can_convert_from(self, context: Any, other: types.Type) -> Any:
            return Conversion.safe if isinstance(other, types.Float | types.Integer) else None

    _NARROW = _Narrow("narrow")

    @extending.register_model(_Narrow)
    class _Model(extending.models.PrimitiveModel):
        def __init__(self, manager: Any, kind: _Narrow) -> None:
            super().__init__(manager, kind, ir.FloatType())

    @extending.lower_cast(types.Number, _Narrow)
    def _cast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
        return context.cast(builder, value, source, types.float32)

    def _define(function: Any, arity: int, result: types.Type, emit: Callable[..., Any]) -> None:
        def typer(*kinds: types.Type) -> Any:
            ours = _NARROW in kinds or function in (narrow, stored)
            return result(*[_NARROW] * arity) if ours else None

        # Numba wants named arguments.
        named: Any = (lambda a: typer(a)) if arity == 1 else (lambda a, b: typer(a, b))
        extending.type_callable(function)(lambda context: named)
        extending.lower_builtin(function, *[_Narrow] * arity)(
            lambda context, builder, signature, values: emit(builder, *values)
        )

    def _arithmetic(name: str) -> Callable[..., Any]:
        return lambda builder, *values: getattr(builder, name)(*values, flags=("fast",))

    def _comparison(sign: str) -> Callable[..., Any]:
        return lambda builder, a, b: builder.fcmp_ordered(sign, a, b, flags=("fast",))

    def _absolute(builder: Any, value: Any) -> Any:
        return builder.call(builder.module.declare_intrinsic("llvm.fabs", [value.type]), [value])

    _define(narrow, 1, _NARROW, lambda builder, value: value)
    _define(stored, 1, types.float32, lambda builder, value: value)
    _define(abs, 1, _NARROW, _absolute)
    _define(operator.neg, 1, _NARROW, _arithmetic("fneg"))
    for _name, _code in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
        for _prefix in "", "i":
            _define(getattr(operator, _prefix + _name), 2, _NARROW, _arithmetic(_code))
    for _name, _code in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">=")):
        _define(getattr(operator, _name), 2, types.boolean, _comparison(_code))
