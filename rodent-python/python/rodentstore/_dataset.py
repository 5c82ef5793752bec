"""A table as a pyarrow Dataset, through which DuckDB and others push down columns and filters."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NoReturn

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset as ds
import pyarrow.fs

from . import _arrow_filter, _native, _predicate, _scan, _sql, _views

Projection = Sequence[str] | Mapping[str, pc.Expression] | None

CURE = "pyarrow cannot scan a RodentStore dataset by itself; use its scanner() or to_table()"


class Dataset(ds.FileSystemDataset):  # type: ignore[misc]
    """The rows of a table that pass a filter. Each scan reads the table again."""

    def __init__(
        self,
        table: Callable[[], _native.Table],
        filter: _scan.Filter,
        params: _sql.Params | None = None,
    ) -> None:
        # Arrow's C++ cannot call the methods below. Where it is handed this object, it would crash
        # on a bare Dataset and find no rows in an empty one. On a missing file, it raises.
        schema = _views.without_views(table().schema())
        format, files = ds.IpcFileFormat(), pyarrow.fs.LocalFileSystem()
        super().__init__([format.make_fragment(f"/{CURE}", files)], schema, format, files)
        _scan.Scan(table(), [], filter, params, 0).to_arrow()  # A bad filter fails here.
        self._table, self._params = table, params
        self._text = filter if isinstance(filter, str) else None
        self._expression = None if isinstance(filter, str) else filter

    def scanner(
        self, columns: Projection = None, filter: pc.Expression | None = None, **options: Any
    ) -> ds.Scanner:
        """A scanner, which can be read once. Its callers trust it to apply all of `filter`."""
        schema, filter = self.schema, self._and(filter)
        predicate: _predicate.Predicate = True
        needed: set[str] = set()
        if filter is not None:
            predicate, needed = _arrow_filter.analyze(filter, schema)
        if isinstance(columns, Mapping):
            needed = needed.union(*(_arrow_filter.analyze(e, schema)[1] for e in columns.values()))
        elif columns is None or not set(columns) <= set(schema.names):
            needed = set(schema.names)
        else:
            needed |= set(columns)
        read = [name for name in schema.names if name in needed]
        text, params = self._with_own_text(predicate)
        rows = self._table().stream(read, text, _sql.bind(params), None).detach_reader()
        # The table's columns may also have changed since this dataset told its schema.
        promised = pa.schema(map(schema.field, read), schema.metadata)
        if rows.schema != promised:
            rows = rows.cast(promised)
        return ds.Scanner.from_batches(rows, columns=columns, filter=filter, **options)

    def _and(self, filter: pc.Expression | None) -> pc.Expression | None:
        if filter is None or self._expression is None:
            return self._expression if filter is None else filter
        return self._expression & filter

    def _with_own_text(self, predicate: _predicate.Predicate) -> tuple[str | None, _sql.Params]:
        given = self._params or {}
        own = (
            dict(given)
            if isinstance(given, Mapping)
            else {str(n): v for n, v in enumerate(given, 1)}
        )
        text, params = _predicate.to_sql(predicate)
        # The line break ends any comment at the end of the caller's text.
        parts = [f"({part}\n)" for part in (self._text, text) if part is not None]
        return " AND ".join(parts) or None, own | params

    def get_fragments(self, filter: pc.Expression | None = None) -> Iterator[Fragment]:
        """One fragment: a scan divides its own work among the cores."""
        yield Fragment(self)

    def filter(self, expression: pc.Expression) -> Dataset:
        """The rows that also pass `expression`."""
        narrowed = Dataset(self._table, self._text, self._params)
        narrowed._expression = self._and(expression)
        return narrowed

    def to_table(self, columns: Projection = None, filter: Any = None, **options: Any) -> pa.Table:
        return self.scanner(columns, filter, **options).to_table()

    def to_batches(self, columns: Projection = None, filter: Any = None, **options: Any) -> Any:
        return self.scanner(columns, filter, **options).to_batches()

    def head(self, num_rows: int, columns: Projection = None, **options: Any) -> pa.Table:
        return self.scanner(columns, **options).head(num_rows)

    def take(self, indices: Any, columns: Projection = None, **options: Any) -> pa.Table:
        return self.scanner(columns, **options).take(indices)

    def count_rows(self, filter: pc.Expression | None = None, **options: Any) -> int:
        return sum(batch.num_rows for batch in self.to_batches([], filter, **options))

    def sort_by(self, *args: Any, **options: Any) -> ds.Dataset:
        return self._in_memory().sort_by(*args, **options)

    def join(self, right_dataset: ds.Dataset, *args: Any, **options: Any) -> ds.Dataset:
        return self._in_memory().join(_scannable(right_dataset), *args, **options)

    def join_asof(self, right_dataset: ds.Dataset, *args: Any, **options: Any) -> ds.Dataset:
        return self._in_memory().join_asof(_scannable(right_dataset), *args, **options)

    def replace_schema(self, schema: pa.Schema) -> ds.Dataset:
        return self._in_memory().replace_schema(schema)

    def __reduce__(self) -> NoReturn:
        raise TypeError("a RodentStore dataset cannot be pickled; pickle its Table")

    def _in_memory(self) -> ds.Dataset:
        return ds.dataset(self.to_table())


def _scannable(dataset: ds.Dataset) -> ds.Dataset:
    return dataset._in_memory() if isinstance(dataset, Dataset) else dataset


class Fragment:
    """All of a dataset, with the methods that engines call on a fragment."""

    def __init__(self, dataset: Dataset) -> None:
        self._dataset = dataset
        self.physical_schema = dataset.schema
        self.partition_expression = pc.scalar(True)
        self.count_rows, self.head, self.take = dataset.count_rows, dataset.head, dataset.take

    def scanner(self, schema: pa.Schema | None = None, *args: Any, **options: Any) -> ds.Scanner:
        return self._dataset.scanner(*args, **options)

    def to_table(self, *args: Any, **options: Any) -> pa.Table:
        return self.scanner(*args, **options).to_table()

    def to_batches(self, *args: Any, **options: Any) -> Any:
        return self.scanner(*args, **options).to_batches()
