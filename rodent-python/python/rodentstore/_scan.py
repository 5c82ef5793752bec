"""Reading a table: columns, a filter and a limit, as one call of the engine."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, TypeAlias

from . import _native, _sql
from .errors import InvalidError

if TYPE_CHECKING:
    import pyarrow as pa
    import pyarrow.compute as pc

Filter: TypeAlias = "str | pc.Expression | None"
Columns = str | Sequence[str] | None


def pieces(rows: _native.Rows, at_least: int = 1) -> Iterator[pa.Table]:
    """The rows in tables of `at_least` rows, but for the last. Ctrl-C interrupts the wait."""
    while (piece := rows.next(at_least)) is not None:
        yield piece.read_all()


def reader(schema: pa.Schema, tables: Iterator[pa.Table]) -> pa.RecordBatchReader:
    """A reader that raises whatever `tables` raises."""
    import pyarrow as pa

    batches = (batch for table in tables for batch in table.to_batches())
    return pa.RecordBatchReader.from_batches(schema, batches)


class Scan:
    """What the engine is asked for, and what pyarrow then does with the answer."""

    def __init__(
        self,
        table: _native.Table,
        columns: Columns,
        filter: Filter,
        params: _sql.Params | None,
        limit: int | None,
    ) -> None:
        if limit is not None and limit < 0:
            raise InvalidError(f"limit must be 0 or more, not {limit}")
        self._table, self._limit = table, limit
        self._output = self._read = None if columns is None else _sql.names(columns)
        self._residual: pc.Expression | None = None
        self._text: str | None = None
        if filter is None or isinstance(filter, str):
            self._text, self._params = filter, _sql.bind(params)
        elif params is not None:
            raise TypeError("params go with a filter that is SQL text")
        else:
            self._push_down(filter)

    def _push_down(self, filter: pc.Expression) -> None:
        import pyarrow as pa
        import pyarrow.compute as pc

        from . import _arrow_filter, _predicate, _views

        if not isinstance(filter, pc.Expression):
            raise TypeError(
                f"a filter is SQL text or a pyarrow expression, not {type(filter).__name__}; "
                "for a Polars expression, use to_polars().filter(...)"
            )
        schema = self._table.schema()
        predicate, needed = _arrow_filter.analyze(filter, schema)
        self._text, params = _predicate.to_sql(predicate)
        self._params, self._residual = _sql.bind(params), filter
        if self._output is not None:
            unknown = [name for name in self._output if name not in schema.names]
            self._read = [n for n in schema.names if n in needed or n in self._output] + unknown
        try:
            # Otherwise a bad filter would go unnoticed whenever no row is read.
            pa.Table.from_batches([], _views.without_views(schema)).filter(filter)
        except pa.ArrowException as error:
            raise InvalidError(f"cannot apply the filter {filter}: {error}") from None

    def to_arrow(self) -> pa.Table:
        if self._residual is None:
            return self._table.read(self._read, self._text, self._params, self._limit).read_all()
        if self._limit is not None:
            return self.to_reader().read_all()
        return self._finish(self._table.read(self._read, self._text, self._params, None).read_all())

    def to_reader(self) -> pa.RecordBatchReader:
        import pyarrow as pa

        limit = self._limit if self._residual is None else None
        rows = self._table.stream(self._read, self._text, self._params, limit)
        schema = rows.schema()
        if self._residual is None:
            return reader(schema, pieces(rows))
        if self._output is not None:
            schema = pa.schema(map(schema.field, self._output), schema.metadata)
        return reader(schema, self._filtered(rows))

    def _filtered(self, rows: _native.Rows) -> Iterator[pa.Table]:
        left = self._limit
        for piece in map(self._finish, pieces(rows)):
            if left is not None:
                if left <= len(piece):
                    yield piece.slice(0, left)
                    return
                left -= len(piece)
            yield piece

    def _finish(self, rows: pa.Table) -> pa.Table:
        from . import _views

        plain = _views.without_views(rows.schema)
        has_views = plain != rows.schema
        kept = (rows.cast(plain) if has_views else rows).filter(self._residual)
        if self._output is not None:
            rows, kept = rows.select(self._output), kept.select(self._output)
        return kept.cast(rows.schema) if has_views and kept.num_columns else kept
