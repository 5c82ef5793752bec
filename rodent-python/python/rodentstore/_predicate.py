"""Another library's filter as SQL that keeps at least the rows that the filter keeps.

The SQL only saves reading: the library's own filter is applied to what comes back. So whatever is
in doubt becomes `True`, and where the two disagree, as on NaN, the SQL keeps more.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from ._sql import identifier, literal

OPPOSITE = {"=": "<>", "<>": "=", "<": ">=", "<=": ">", ">": "<=", ">=": "<"}
MIRRORED = {"=": "=", "<>": "<>", "<": ">", "<=": ">=", ">": "<", ">=": "<="}

# A longer list costs more to plan than it is likely to save, so only its range is pushed down.
MOST_LISTED = 1000


@dataclass(frozen=True)
class Column:
    """A column, or a field of a struct."""

    sql: str
    type: pa.DataType
    is_field: bool


@dataclass(frozen=True)
class Comparison:
    """`column operator value`, and if `or_nan` also the rows in which the column is NaN."""

    column: Column
    operator: str
    value: pa.Scalar
    or_nan: bool


@dataclass(frozen=True)
class Membership:
    """`column IN (values)`."""

    column: Column
    values: list[pa.Scalar]


@dataclass(frozen=True)
class Junction:
    """Parts joined by `AND` or `OR`."""

    word: str
    parts: list[Predicate]


# Text is finished SQL.
Predicate = bool | str | Comparison | Membership | Junction


def column(schema: pa.Schema, path: list[str]) -> Column | None:
    """The column at a path of names, if there is one."""
    parent: Any = schema
    for name in path:
        if not isinstance(parent, pa.Schema | pa.StructType) or parent.get_field_index(name) < 0:
            return None
        parent = parent.field(name).type
    fields = "".join(f"[{literal(name)}]" for name in path[1:])
    return Column(identifier(path[0]) + fields, parent, is_field=len(path) > 1)


def join(word: str, parts: Iterable[Predicate]) -> Predicate:
    """The conjunction or disjunction of `parts`, flattened and without constants."""
    neutral = word == "AND"
    kept: list[Predicate] = []
    for part in parts:
        if isinstance(part, Junction) and part.word == word:
            kept += part.parts
        elif not isinstance(part, bool):
            kept.append(part)
        elif part != neutral:
            return part
    if not kept:
        return neutral
    return kept[0] if len(kept) == 1 else Junction(word, kept)


def compare(left: object, operator: str, right: object, *, nan_passes: set[str]) -> Predicate:
    """A column against a scalar. NaN in the column passes the operators in `nan_passes`."""
    if isinstance(right, Column):
        left, operator, right = right, MIRRORED[operator], left
    if not isinstance(left, Column) or not isinstance(right, pa.Scalar):
        return True
    # A library may order a dictionary by its keys.
    if pa.types.is_dictionary(left.type) and operator not in ("=", "<>"):
        return True
    value = _exactly(right, left.type)
    if value is None:
        return True
    or_nan = pa.types.is_floating(left.type) and operator in nan_passes
    return Comparison(left, operator, value, or_nan)


def is_null(operand: object, wanted: bool) -> Predicate:
    """The rows in which a column is null, or those in which it is not."""
    if not isinstance(operand, Column) or _family(operand.type) is None:
        return True
    # DataFusion may find a value in the field of a struct that is null.
    if wanted and operand.is_field:
        return True
    return f"{operand.sql} IS {'' if wanted else 'NOT '}NULL"


def is_in(operand: object, values: pa.Array) -> Predicate:
    """The rows in which a column has one of `values`, null included."""
    # Libraries differ on whether a set that has 0.0 has -0.0.
    if not isinstance(operand, Column) or pa.types.is_floating(operand.type):
        return True
    nulls = values.null_count > 0 and is_null(operand, True)
    values = values.drop_null()
    if len(values) > MOST_LISTED:
        return join("OR", [_within_range(operand, values), nulls])
    exact = [_exactly(value, operand.type) for value in values]
    if any(value is None for value in exact):
        return True
    return join("OR", [bool(exact) and Membership(operand, exact), nulls])


def starts_with(operand: object, prefix: str) -> Predicate:
    """The rows in which a column of text begins with `prefix`."""
    if not isinstance(operand, Column) or _family(operand.type) != "text":
        return True
    return Comparison(operand, "starts_with", pa.scalar(prefix), or_nan=False)


def to_sql(predicate: Predicate) -> tuple[str | None, dict[str, pa.Scalar]]:
    """The text, or `None` if it would keep every row, and its parameters."""
    params: dict[str, pa.Scalar] = {}

    def bound(value: pa.Scalar) -> str:
        name = f"pushed_{len(params)}"
        params[name] = value
        return f"${name}"

    def text(part: Predicate, without_nan: frozenset[str]) -> str:
        match part:
            case Junction(word, parts):
                if word == "AND":
                    # One side of a range rules NaN out for the other, which keeps a box a box.
                    strict = (p for p in parts if isinstance(p, Comparison) and not p.or_nan)
                    without_nan |= {p.column.sql for p in strict}
                return "(" + f" {word} ".join(text(p, without_nan) for p in parts) + ")"
            case Membership(of, values):
                return f"{of.sql} IN ({', '.join(map(bound, values))})"
            case Comparison(of, "starts_with", value):
                return f"starts_with({of.sql}, {bound(value)})"
            case Comparison(of, operator, value, or_nan):
                plain = f"{of.sql} {operator} {bound(value)}"
                if not or_nan or operator == "<>" or of.sql in without_nan:
                    return plain
                # SQL puts NaN beyond the infinity of its own sign. Bounds can rule that out.
                beyond, end = ("<", -math.inf) if ">" in operator else (">", math.inf)
                return f"({plain} OR {of.sql} {beyond} {bound(pa.scalar(end, of.type))})"
        return str(part)

    return (None if predicate is True else text(predicate, frozenset())), params


def _within_range(operand: Column, values: pa.Array) -> Predicate:
    import pyarrow.compute as pc

    try:
        least, most = pc.min_max(values).values()
    except pa.ArrowException:
        return True
    ends = ((">=", least), ("<=", most))
    return join("AND", (compare(operand, *end, nan_passes=set()) for end in ends))


def _family(type: pa.DataType) -> str | None:
    """Types of one family compare alike everywhere. `None` is for those that may not."""
    types = pa.types
    if types.is_dictionary(type):
        return "text" if _family(type.value_type) == "text" else None
    if types.is_timestamp(type):
        return "instant" if type.tz else "timestamp"
    families = {
        "float": (types.is_float64, types.is_float32),
        "integer": (types.is_integer,),
        "text": (types.is_string, types.is_large_string, types.is_string_view),
        "bytes": (types.is_binary, types.is_large_binary, types.is_binary_view),
        "boolean": (types.is_boolean,),
        "date": (types.is_date32,),
        "time": (types.is_time,),
        "duration": (types.is_duration,),
        "decimal": (types.is_decimal,),
    }
    return next((name for name, tests in families.items() if any(t(type) for t in tests)), None)


def _exactly(value: pa.Scalar, type: pa.DataType) -> pa.Scalar | None:
    """`value` for comparing with a column of `type`, unless that would take any rounding."""
    given, wanted = _family(value.type), _family(type)
    if not value.is_valid or wanted is None:
        return None
    if given != wanted and (given, wanted) != ("integer", "float"):
        return None
    if given == "float" and math.isnan(value.as_py()):
        return None
    if value.type == type or (pa.types.is_float32(type) and pa.types.is_float64(value.type)):
        return value
    try:
        if wanted == "text":
            return pa.scalar(value.as_py())
        cast = value.cast(type)
        return cast if cast.cast(value.type).equals(value) else None
    except (pa.ArrowException, UnicodeError):
        return None
