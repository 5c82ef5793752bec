"""What a pyarrow expression reads, and how much of it SQL can apply first.

pyarrow has no way to walk an expression, but it pickles one as an Arrow file: the schema's metadata
lists the nodes in prefix order, and the one row holds the literals and options.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from . import _native, _predicate
from ._predicate import OPPOSITE, Predicate, join

OPERATORS = {
    "equal": "=",
    "not_equal": "<>",
    "less": "<",
    "less_equal": "<=",
    "greater": ">",
    "greater_equal": ">=",
}


@dataclass(frozen=True)
class Call:
    """A function, whose arguments are calls, scalars, columns, or `None` for an unknown column."""

    name: str
    arguments: list[Any]
    options: pa.StructScalar | None


def analyze(expression: pc.Expression, schema: pa.Schema) -> tuple[Predicate, set[str]]:
    """A predicate that keeps every row that `expression` does, and the columns that it needs."""
    columns: set[str] = set()
    try:
        return _rows_where(_parse(expression, schema, columns), True), columns
    except (pa.ArrowException, LookupError, RecursionError, StopIteration):
        # Such as a column given by number, which cannot be pickled.
        return True, set(schema.names)


def _parse(expression: pc.Expression, schema: pa.Schema, columns: set[str]) -> object:
    file = pa.ipc.open_file(expression.__reduce__()[1][0])
    row = file.get_batch(0)
    tokens: Iterator[tuple[str, str]] = iter(
        _native.metadata_pairs(file.schema.serialize().to_pybytes())
    )

    def node(kind: str, value: str) -> object:
        if kind == "literal":
            return row.column(int(value))[0]
        if kind in ("field_ref", "nested_field_ref"):
            path = [value] if kind == "field_ref" else [next(tokens)[1] for _ in range(int(value))]
            columns.add(path[0])
            return _predicate.column(schema, path)
        if kind != "call":
            raise LookupError(kind)
        arguments, options = [], None
        while (token := next(tokens))[0] != "end":
            if token[0] == "options":
                options = row.column(int(token[1]))[0]
            else:
                arguments.append(node(*token))
        return Call(value, arguments, options)

    return node(*next(tokens))


def _rows_where(node: object, truth: bool) -> Predicate:
    """At least the rows for which `node` is `truth`, and so not null."""
    match node:
        case pa.BooleanScalar():
            return node.as_py() is truth
        case _predicate.Column():
            return _predicate.compare(node, "=", pa.scalar(truth), nan_passes=set())
        case Call("invert", [inner]):
            return _rows_where(inner, not truth)
        case Call("and" | "and_kleene" | "or" | "or_kleene" as name, parts):
            word = "AND" if name.startswith("and") == truth else "OR"
            return join(word, [_rows_where(part, truth) for part in parts])
        case Call("if_else", [condition, then, otherwise]):
            branches = [
                join("AND", [_rows_where(condition, taken), _rows_where(branch, truth)])
                for taken, branch in ((True, then), (False, otherwise))
            ]
            return join("OR", branches)
        case Call(name, [left, right]) if name in OPERATORS:
            # NaN fails every comparison but `<>`, so it passes the negation of each of those.
            if truth:
                return _predicate.compare(left, OPERATORS[name], right, nan_passes={"<>"})
            passes = set(OPPOSITE) - {"="}
            return _predicate.compare(left, OPPOSITE[OPERATORS[name]], right, nan_passes=passes)
        case Call("is_valid", [operand]):
            return _predicate.is_null(operand, not truth)
        case Call("is_null", [operand], options) if not _flag(options, "nan_is_null"):
            return _predicate.is_null(operand, truth)
        case Call("is_in", [operand], options) if truth and options is not None:
            return _predicate.is_in(operand, options["value_set"].values)
        case Call("starts_with", [operand], options) if truth and options is not None:
            if not _flag(options, "ignore_case"):
                return _predicate.starts_with(operand, options["pattern"].as_py())
    return True


def _flag(options: pa.StructScalar | None, name: str) -> bool:
    return options is not None and bool(options[name].as_py())
