"""A table as a lazy Polars frame."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import polars as pl
import pyarrow as pa
from polars.io.plugins import register_io_source

from . import _native, _polars_filter, _predicate, _scan, _sql

# Each frame that is handed over has a fixed cost, which this many rows make small.
FRAME_ROWS = 100_000


def frame(rows: pa.Table) -> pl.DataFrame:
    """Arrow's rows in Polars. A stream goes there in one call, and a table array by array."""
    return pl.DataFrame(rows.to_reader())


def lazy(table: Callable[[], _native.Table]) -> pl.LazyFrame:
    """A frame that reads only the columns and chunks that its query needs."""
    schema = table().schema()

    def source(
        columns: list[str] | None, predicate: pl.Expr | None, limit: int | None, size: int | None
    ) -> Iterator[pl.DataFrame]:
        output = schema.names if columns is None else columns
        read, text, params = output, None, None
        if predicate is not None:
            read = list(dict.fromkeys(output + predicate.meta.root_names()))
            # Polars' limit counts rows before the predicate, and SQL's counts them after.
            if limit is None:
                text, params = _predicate.to_sql(_polars_filter.analyze(predicate, schema))
        rows = table().stream(read, text, _sql.bind(params), limit)
        for piece in map(frame, _scan.pieces(rows, size or FRAME_ROWS)):
            kept = piece if predicate is None else piece.filter(predicate)
            yield kept if read == output else kept.select(pl.nth(range(len(output))))

    return register_io_source(source, schema=frame(pa.Table.from_batches([], schema)).schema)
