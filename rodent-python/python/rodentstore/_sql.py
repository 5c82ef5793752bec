"""Python's names and values as SQL's: quoted text, and bound parameters."""

from __future__ import annotations

import operator
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from .errors import InvalidError

if TYPE_CHECKING:
    import pyarrow as pa

Params = Sequence[Any] | Mapping[str, Any]


def identifier(name: str) -> str:
    """A name, exactly as it is spelled."""
    return '"' + name.replace('"', '""') + '"'


def literal(value: str | int | None) -> str:
    """An argument of a table function, where SQL allows no parameter."""
    if value is None:
        return "NULL"
    if not isinstance(value, str):
        return str(value if isinstance(value, bool) else operator.index(value))
    return "'" + value.replace("'", "''") + "'"


def names(columns: str | Sequence[str]) -> list[str]:
    """A list of names, which a lone string stands for too."""
    return [columns] if isinstance(columns, str) else list(columns)


def bind(params: Params | None) -> pa.RecordBatch | None:
    """One row with a column for each parameter: `$1` is named "1", and `$city` is "city"."""
    if isinstance(params, str | bytes):
        raise TypeError("params must be a list or a dict; put a single value in a list")
    if params is None or len(params) == 0:
        return None
    import pyarrow as pa

    pairs = params.items() if isinstance(params, Mapping) else enumerate(params, 1)
    row = {}
    for name, value in pairs:
        try:
            row[str(name)] = pa.repeat(_scalar(value), 1)
        except (pa.ArrowException, OverflowError) as error:
            raise InvalidError(f"cannot bind ${name} to {value!r}: {error}") from None
    return pa.record_batch(row)


def _scalar(value: object) -> pa.Scalar:
    import pyarrow as pa

    if isinstance(value, pa.Scalar):
        return value
    if isinstance(value, int) and value >= 1 << 63:
        return pa.scalar(value, pa.uint64())
    # pyarrow would take a pandas time for a datetime, and drop its nanoseconds.
    if getattr(value, "nanosecond", 0):
        return pa.scalar(value, pa.timestamp("ns", pa.scalar(value).type.tz))
    return pa.scalar(value)
