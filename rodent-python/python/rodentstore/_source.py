"""Rows from whatever Python holds them in, and their way into a table."""

from __future__ import annotations

import functools
import itertools
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from typing import TYPE_CHECKING, Any

from . import _native, _progress
from ._progress import Progress
from .errors import InvalidError

if TYPE_CHECKING:
    import pyarrow as pa

# A larger batch is handed over in slices, between which progress is told.
SLICE_ROWS = 1 << 20


def _is(data: object, library: str, name: str) -> bool:
    """`isinstance`, without importing a library that the caller has not."""
    return library in sys.modules and isinstance(data, getattr(sys.modules[library], name))


def to_reader(
    data: Any, index: bool | None, existing: Callable[[], pa.Schema | None] = lambda: None
) -> pa.RecordBatchReader:
    """A reader of `data`. `existing` gives the schema of the table that the rows are to join."""
    import pyarrow as pa

    if _is(data, "pandas", "DataFrame"):
        from . import _pandas

        if index is None and any(name is not None for name in data.index.names):
            index = True
        elif index is None and (schema := existing()) is not None:
            # A slice of a frame has an index that the whole frame did not.
            index = _pandas.UNNAMED_INDEX in schema.names
        elif index is None:
            index = not _pandas.has_default_index(data)
        return _pandas.to_reader(data, index)
    if isinstance(data, pa.RecordBatchReader):
        return data
    if _is(data, "polars", "LazyFrame"):
        schema = pa.table(data.clear().collect()).schema
        frames = (pa.table(frame).to_batches() for frame in data.collect_batches())
        return pa.RecordBatchReader.from_batches(schema, itertools.chain.from_iterable(frames))
    if _is(data, "pyarrow.dataset", "Dataset"):
        data = data.scanner()
    if _is(data, "pyarrow.dataset", "Scanner") or type(data).__module__.startswith("rodentstore."):
        return data.to_reader()
    if hasattr(data, "__arrow_c_stream__"):
        try:
            return pa.RecordBatchReader.from_stream(data)
        except pa.ArrowInvalid as error:
            raise InvalidError(
                f"cannot take rows from this {type(data).__name__}: {error}"
            ) from None
    if isinstance(data, Mapping):
        try:
            return pa.table(dict(data)).to_reader()
        except (pa.ArrowException, TypeError, OverflowError) as error:
            raise InvalidError(f"a dict must map names to whole columns: {error}") from None
    if isinstance(data, Iterable) and not isinstance(data, str | bytes):
        # The parts of `read_csv(chunksize=...)` number their rows on from one another.
        stored = functools.cache(lambda: existing() or pa.schema([]))
        return _chained(to_reader(part, index, stored) for part in data)
    raise TypeError(
        f"cannot take rows from a {type(data).__name__}; give a pandas or Polars frame, anything "
        "with __arrow_c_stream__, a dict of columns, or an iterable of those. For files, use load"
    )


def _chained(readers: Iterator[pa.RecordBatchReader]) -> pa.RecordBatchReader:
    import pyarrow as pa

    first = next(readers, None)
    if first is None:
        raise InvalidError("the iterable is empty, so its columns are unknown")

    def batches() -> Iterator[pa.RecordBatch]:
        yield from first
        for number, reader in enumerate(readers, 2):
            if reader.schema != first.schema:
                raise InvalidError(
                    f"part {number} has the columns {_columns(reader.schema)}, and the first has "
                    f"{_columns(first.schema)}; give every part the same"
                )
            yield from reader

    return pa.RecordBatchReader.from_batches(first.schema, batches())


def _columns(schema: pa.Schema) -> str:
    return "(" + ", ".join(f"{field.name} {field.type}" for field in schema) + ")"


def register(session: _native.Session, name: str, rows: pa.RecordBatchReader) -> None:
    """Reads `rows` to their end, and names them. Buffers that are in memory are not copied."""
    schema = rows.schema.remove_metadata()
    batches = [_importable(batch).replace_schema_metadata(None) for batch in rows]
    session.register(name, schema, batches)


def _importable(batch: pa.RecordBatch) -> pa.RecordBatch:
    """`batch`, with a copy that has no offsets of each column whose offsets Rust would misread."""
    import pyarrow as pa

    for at, field in enumerate(batch.schema):
        if _offsets_are_misread(field.type, False):
            batch = batch.set_column(at, field, pa.concat_arrays([batch.column(at)]))
    return batch


def _offsets_are_misread(type: pa.DataType, is_sliced_by_parent: bool) -> bool:
    """arrow-rs 59 applies a parent's offset twice to a struct, and a union's own not at all."""
    import pyarrow as pa

    type = getattr(type, "storage_type", type)
    is_struct = pa.types.is_struct(type)
    if pa.types.is_union(type) or (is_struct and is_sliced_by_parent):
        return True
    slices = is_struct or pa.types.is_fixed_size_list(type)
    return any(_offsets_are_misread(type.field(at).type, slices) for at in range(type.num_fields))


def write(
    writer: _native.Writer,
    rows: pa.RecordBatchReader,
    total: int | None,
    progress: bool | _progress.Reporter,
) -> int:
    """Commits all of `rows` and returns how many they were or, if anything raises, commits none."""
    slices = (
        batch.slice(start, SLICE_ROWS)
        for batch in rows
        for start in range(0, len(batch), SLICE_ROWS)
    )
    with closing(writer), _progress.reporting(progress) as report:
        done = 0
        for batch in slices:
            if not writer.push(_importable(batch)):
                break
            done += len(batch)
            report(Progress("reading", done, total, "rows"))
        report(Progress("writing", 0, None, "rows"))
        count = writer.commit()
        report(Progress("done", count, count, "rows"))
        return count


def length(data: Any) -> int | None:
    """The number of rows, if it is known without reading them."""
    kinds = [("pandas", "DataFrame"), ("polars", "DataFrame"), ("pyarrow", "Table")]
    return len(data) if any(_is(data, *kind) for kind in kinds) else None
