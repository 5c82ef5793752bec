"""The answer to a statement."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from . import _native, _scan

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl
    import pyarrow as pa


class Result:
    """The rows of a statement.

    A query runs each time that its rows are asked for, and sees the tables as they are then. A
    statement that may change something has run already, once.
    """

    def __init__(self, query: _native.Query, keep_alive: object) -> None:
        self._query = query
        self._rows: pa.Table | None = query.read().read_all() if query.has_effects else None
        # A query cannot resolve a path once its session is gone.
        self._keep_alive = keep_alive

    @property
    def schema(self) -> pa.Schema:
        """The names and types of the columns."""
        return self._query.schema() if self._rows is None else self._rows.schema

    def to_arrow(self) -> pa.Table:
        """All the rows."""
        return self._query.read().read_all() if self._rows is None else self._rows

    def to_reader(self) -> pa.RecordBatchReader:
        """The rows as a stream, of which only a few batches are in memory at a time."""
        if self._rows is not None:
            return self._rows.to_reader()
        rows = self._query.stream()
        return _scan.reader(rows.schema(), _scan.pieces(rows))

    def to_pandas(self, **options: Any) -> pd.DataFrame:
        """A frame, or a `GeoDataFrame` if there is geometry. `options` go to pyarrow."""
        from . import _pandas

        # What a table remembers of its frame need not be true of a query's columns.
        return _pandas.from_arrow(self.to_arrow().replace_schema_metadata(None), **options)

    def to_polars(self) -> pl.DataFrame:
        """All the rows, as an eager frame."""
        from . import _polars

        return _polars.frame(self.to_arrow())

    def to_pylist(self) -> list[dict[str, Any]]:
        """A `dict` for each row."""
        return list(self.to_arrow().to_pylist())

    def __arrow_c_stream__(self, requested_schema: object | None = None) -> object:
        return self.to_reader().__arrow_c_stream__(requested_schema)

    def __repr__(self) -> str:
        columns = ", ".join(f"{field.name}: {field.type}" for field in self.schema)
        return f"<rodentstore.Result ({columns})>"
