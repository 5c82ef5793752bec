"""The half of `Table` that reads."""

from __future__ import annotations

import operator
import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from . import _native, _sql
from ._scan import Columns, Filter, Scan
from ._session import Session, StorageOptions, pairs
from .errors import InvalidError, UnsupportedError

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl
    import pyarrow as pa
    import pyarrow.dataset as ds

# datafusion-ffi's structures may change with each major release.
DATAFUSION_MAJOR = "55"


class Readable:
    """A table that is open in a session of its own, where SQL calls it `t`."""

    def __init__(
        self,
        location: str,
        options: dict[str, object],
        storage_options: StorageOptions | None,
        memory_limit: int | None,
    ) -> None:
        self._location, self._options = location, options
        self._storage_options, self._memory_limit = dict(storage_options or {}), memory_limit
        self._open()

    def _open(self) -> None:
        session = Session(self._storage_options, self._memory_limit)
        self._table = _native.Table(session.native, self._location, pairs(self._options))
        self._session, self._location, self._process = session, self._table.location, os.getpid()

    def _handle(self) -> _native.Table:
        """The open table. A forked child cannot use its parent's, and opens it again."""
        if self._process != os.getpid():
            self._open()
        return self._table

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = (self._location, self._options, self._storage_options, self._memory_limit)
        return type(self), arguments

    def _run(self, sql: str, params: _sql.Params | None = None) -> pa.Table:
        self._handle()
        return self._session.native.sql(sql, _sql.bind(params)).read().read_all()

    @property
    def location(self) -> str:
        """The table's URL."""
        return self._location

    @property
    def schema(self) -> pa.Schema:
        """The columns that the table has now."""
        return self._handle().schema()

    def count_rows(self, filter: Filter = None, *, params: _sql.Params | None = None) -> int:
        """How many rows pass `filter`, which is as for `to_arrow`."""
        if filter is None or isinstance(filter, str):
            where = "" if filter is None else f" WHERE ({filter}\n)"
            return int(self._run(f"SELECT count(*) FROM t{where}", params)[0][0].as_py())
        return sum(len(batch) for batch in self.to_reader([], filter, params=params))

    def to_arrow(
        self,
        columns: Columns = None,
        filter: Filter = None,
        limit: int | None = None,
        *,
        params: _sql.Params | None = None,
    ) -> pa.Table:
        """Reads rows into memory, in the order in which they are stored.

        Args:
            columns: The columns' exact names. By default, all of them.
            filter: A SQL condition, such as `"lat > 37.8"`, or a pyarrow expression.
            limit: The most rows to return.
            params: The values of a SQL filter's `$1`, `$2` and so on, or of its `$name`s.
        """
        return Scan(self._handle(), columns, filter, params, limit).to_arrow()

    def to_reader(
        self,
        columns: Columns = None,
        filter: Filter = None,
        limit: int | None = None,
        *,
        params: _sql.Params | None = None,
    ) -> pa.RecordBatchReader:
        """As `to_arrow`, as a stream of which only a few batches are in memory at a time."""
        return Scan(self._handle(), columns, filter, params, limit).to_reader()

    def to_pandas(
        self,
        columns: Columns = None,
        filter: Filter = None,
        limit: int | None = None,
        *,
        params: _sql.Params | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """As `to_arrow`, as a frame with the index and categories that were written.

        It is a `GeoDataFrame` if it has geometry and GeoPandas is installed. `options` go to
        pyarrow's `to_pandas`.
        """
        from . import _pandas

        if columns is not None:
            columns = _sql.names(columns)
            columns += [name for name in _pandas.index_columns(self.schema) if name not in columns]
        return _pandas.from_arrow(self.to_arrow(columns, filter, limit, params=params), **options)

    def to_polars(self) -> pl.LazyFrame:
        """A lazy frame, whose columns, filters and limits are pushed down to the table."""
        from . import _polars

        return _polars.lazy(self._handle)

    def to_dataset(self, filter: Filter = None, *, params: _sql.Params | None = None) -> ds.Dataset:
        """A pyarrow Dataset, through which DuckDB and others push down columns and filters.

        Give as `filter` what the other engine does not push down. For DuckDB that includes `>` and
        `BETWEEN` on floats.
        """
        from . import _dataset

        return _dataset.Dataset(self._handle, filter, params)

    def take(self, positions: Iterable[int], columns: Columns = None) -> pa.Table:
        """The rows at `positions`, in that order. Positions count rows in stored order, from 0."""
        wanted = [operator.index(position) for position in positions]
        if wanted and not 0 <= min(wanted) <= max(wanted) < 1 << 64:
            raise InvalidError(
                f"no row has the position {min(wanted) if min(wanted) < 0 else max(wanted)}"
            )
        names = [] if columns is None else _sql.names(columns)
        rows = self._handle().take(names, wanted).read_all()
        return rows if names or columns is None else rows.select([])

    def __arrow_c_schema__(self) -> object:
        return self.schema.__arrow_c_schema__()

    def __arrow_c_stream__(self, requested_schema: object | None = None) -> object:
        return self.to_reader().__arrow_c_stream__(requested_schema)

    def __datafusion_table_provider__(self, session: Any) -> object:
        """Lets `datafusion.SessionContext.register_table` take the table, for reading."""
        import datafusion

        if datafusion.__version__.split(".")[0] != DATAFUSION_MAJOR:
            raise UnsupportedError(
                f"this rodentstore works with datafusion {DATAFUSION_MAJOR}, not "
                f"{datafusion.__version__}; install that, or register to_dataset()"
            )
        get_codec = getattr(session, "__datafusion_logical_extension_codec__", None)
        return self._handle().provider(session if get_codec is None else get_codec())
