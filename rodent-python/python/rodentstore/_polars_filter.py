"""How much of a Polars predicate SQL can apply first.

Polars shows an expression's tree only as JSON, whose shape may change between its releases. A node
that is not recognised keeps every row, so a change can cost time but not rows.
"""

from __future__ import annotations

import json
from typing import Any

import polars as pl
import pyarrow as pa

from . import _predicate
from ._predicate import OPPOSITE, Predicate, join

OPERATORS = {"Eq": "=", "NotEq": "<>", "Lt": "<", "LtEq": "<=", "Gt": ">", "GtEq": ">="}
RANGES = {"Both": (">=", "<="), "Left": (">=", "<"), "Right": (">", "<="), "None": (">", "<")}
UNITS = {"Milliseconds": "ms", "Microseconds": "us", "Nanoseconds": "ns"}
PLAIN_TYPES = {
    "Boolean": pa.bool_(),
    "String": pa.string(),
    "Date": pa.date32(),
    "Time": pa.time64("ns"),
    "Float32": pa.float32(),
    "Float64": pa.float64(),
    **{f"Int{bits}": pa.int64() for bits in (8, 16, 32, 64)},
    **{f"UInt{bits}": pa.uint64() for bits in (8, 16, 32, 64)},
}
# Polars holds NaN to be greater than every number.
NAN_PASSES = {"<>", ">", ">="}


def analyze(expression: pl.Expr, schema: pa.Schema) -> Predicate:
    """A predicate that keeps every row that `expression` does."""
    try:
        return _rows_where(json.loads(expression.meta.serialize(format="json")), True, schema)
    except (pl.exceptions.PolarsError, pa.ArrowException, ValueError, TypeError, RecursionError):
        return True


def _rows_where(node: Any, truth: bool, schema: pa.Schema) -> Predicate:
    """At least the rows for which `node` is `truth`, and so not null."""

    def compare(left: Any, operator: str, right: Any) -> Predicate:
        operator = operator if truth else OPPOSITE[operator]
        left, right = _operand(left, schema), _operand(right, schema)
        return _predicate.compare(left, operator, right, nan_passes=NAN_PASSES)

    both, either = ("AND", "OR") if truth else ("OR", "AND")
    match node:
        case {"Column": _}:
            return compare(node, "=", {"Literal": {"Scalar": {"Boolean": True}}})
        case {"BinaryExpr": {"left": left, "op": str(op), "right": right}}:
            if op in OPERATORS:
                return compare(left, OPERATORS[op], right)
            if op in ("And", "LogicalAnd", "Or", "LogicalOr"):
                parts = [_rows_where(side, truth, schema) for side in (left, right)]
                return join(both if op.endswith("And") else either, parts)
        case {"Function": {"function": function, "input": inputs}}:
            match function, inputs:
                case {"Boolean": "Not"}, [inner]:
                    return _rows_where(inner, not truth, schema)
                case {"Boolean": "IsNull" | "IsNotNull" as test}, [inner]:
                    return _predicate.is_null(_operand(inner, schema), (test == "IsNull") == truth)
                case {"Boolean": {"IsBetween": {"closed": closed}}}, [inner, low, high] if (
                    closed in RANGES
                ):
                    above, below = RANGES[closed]
                    return join(both, [compare(inner, above, low), compare(inner, below, high)])
                case {"Boolean": {"IsIn": _}}, [inner, {"Literal": {"Scalar": {"List": ipc}}}] if (
                    truth
                ):
                    values = pl.read_ipc_stream(bytes(ipc)).to_series().to_arrow()
                    return _predicate.is_in(_operand(inner, schema), values)
                case {"StringExpr": "StartsWith"}, [
                    inner,
                    {"Literal": {"Scalar": {"String": str(prefix)}}},
                ] if truth:
                    return _predicate.starts_with(_operand(inner, schema), prefix)
    return True


def _operand(node: Any, schema: pa.Schema) -> object:
    """A column, a scalar, or `None` for anything else."""
    if path := _path(node):
        return _predicate.column(schema, path)
    match node:
        case {"Literal": {"Scalar": {"Datetime": [int(ticks), unit, zone]}}} if unit in UNITS:
            return pa.scalar(ticks, pa.timestamp(UNITS[unit], "UTC" if zone else None))
        case {"Literal": {"Scalar": {"Duration": [int(ticks), unit]}}} if unit in UNITS:
            return pa.scalar(ticks, pa.duration(UNITS[unit]))
        case {"Literal": {"Scalar": dict(scalar)}} if len(scalar) == 1:
            [(kind, value)] = scalar.items()
            return pa.scalar(value, PLAIN_TYPES[kind]) if kind in PLAIN_TYPES else None
    return None


def _path(node: Any) -> list[str] | None:
    match node:
        case {"Column": str(name)}:
            return [name]
        case {"Function": {"function": {"StructExpr": {"FieldByName": name}}, "input": [inner]}}:
            parent = _path(inner)
            return parent and [*parent, name]
    return None
