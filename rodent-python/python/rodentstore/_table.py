"""Opening, writing and changing a table. Each method is one call of the engine."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

from . import _native, _progress, _source, _sql
from ._readable import Readable
from ._session import Location, Session, StorageOptions, locate, pairs
from ._sql import identifier
from .errors import InvalidError, NotFoundError

if TYPE_CHECKING:
    from datetime import datetime, timedelta

    import pyarrow as pa

Row = dict[str, Any]
Reorganization = Literal["eager", "new_data", "lazy"]


def open(
    location: Location,
    *,
    version: int | None = None,
    timestamp: datetime | str | None = None,
    storage_options: StorageOptions | None = None,
    memory_limit: int | None = None,
) -> Table:
    """Opens the table in a folder or at a URL. Keep it open: it caches the table's metadata.

    Args:
        version: Opens that version, read-only.
        timestamp: Opens the version that was the newest then, read-only. A time without a zone is
            in UTC.
        storage_options: Settings for object stores, such as `aws_region`. They override the
            environment.
        memory_limit: The bytes that changes to the table may hold before they spill to disk.
    """
    time = timestamp if timestamp is None or isinstance(timestamp, str) else timestamp.isoformat()
    options: dict[str, object] = {"version": version, "timestamp": time}
    return Table(locate(location), options, storage_options, memory_limit)


def write(
    location: Location,
    data: Any,
    *,
    layout: str | None = None,
    mode: Literal["create", "append", "overwrite"] = "create",
    evolve: bool = False,
    index: bool | None = None,
    progress: bool | _progress.Reporter = False,
    storage_options: StorageOptions | None = None,
    memory_limit: int | None = None,
    **options: str | int | bool,
) -> Table:
    """Writes rows as a stream, in one commit, and returns the table.

    Args:
        data: A pandas, GeoPandas or Polars frame, anything with `__arrow_c_stream__`, a pyarrow
            Dataset, a dict of columns, or an iterable of those.
        layout: A line of algebra, such as `"hilbert(grid[lat, lon](T))"`.
        mode: What to do if the table exists: fail, add these rows, or replace its rows and columns.
        evolve: Lets an append add columns, widen types and drop `NOT NULL`.
        index: Whether to store a pandas index. By default it is stored unless it is 0, 1, 2...
        progress: `True` to show progress on standard error, or a function that takes a `Progress`.
        storage_options: As for `open`.
        memory_limit: The bytes that the write may hold before it spills to disk.
        **options: Table options by their names in SQL: `chunk_rows`, `segment_rows`, `maintenance`.
    """
    location = locate(location)

    def existing() -> pa.Schema | None:
        try:
            return (
                open(location, storage_options=storage_options).schema if mode == "append" else None
            )
        except NotFoundError:
            return None

    session = Session(storage_options, memory_limit).native
    table_options = pairs({"layout": layout, "mode": mode, "evolve": evolve, **options})
    rows = _source.to_reader(data, index, existing)
    writer = _native.Writer(session, location, rows.schema, table_options)
    _source.write(writer, rows, _source.length(data), progress)
    return open(location, storage_options=storage_options, memory_limit=memory_limit)


class Table(Readable):
    """A table, made by `open` or `write`.

    Unless it was opened at a version, each call sees the newest commit of any process. Threads may
    share it. It can be pickled, with its `storage_options`, and used in a forked child.
    """

    @property
    def version(self) -> int:
        """The number of the version that a read would see."""
        return int(self._current()["version"])

    @property
    def layout(self) -> str:
        """The layout that new rows are given."""
        return str(self._current()["layout"])

    def history(self) -> list[Row]:
        """The versions that vacuum has left, oldest first."""
        return self._call("history")

    def segments(self) -> list[Row]:
        """The `layout`, `rows`, `bytes` and `file` of each segment."""
        return self._call("layout")

    def append(
        self,
        data: Any,
        *,
        evolve: bool = False,
        index: bool | None = None,
        progress: bool | _progress.Reporter = False,
    ) -> int:
        """Adds rows in one commit, and returns how many. The arguments are as for `write`."""
        rows = _source.to_reader(data, index, lambda: self.schema)
        self._handle()
        # A handle on an earlier version passes that on, and so is refused.
        options = pairs({"mode": "append", "evolve": evolve, **self._options})
        writer = _native.Writer(self._session.native, self.location, rows.schema, options)
        return _source.write(writer, rows, _source.length(data), progress)

    def delete(self, filter: str, params: _sql.Params | None = None) -> int:
        """Deletes the rows that pass a SQL condition, and returns how many."""
        return self._change(f"DELETE FROM t WHERE {_condition(filter)}", params)

    def update(
        self, values: Mapping[str, str], filter: str = "true", params: _sql.Params | None = None
    ) -> int:
        """Sets columns to SQL expressions in the rows that pass `filter`, and returns how many."""
        changes = ", ".join(f"{identifier(name)} = ({sql}\n)" for name, sql in values.items())
        return self._change(f"UPDATE t SET {changes} WHERE {_condition(filter)}", params)

    def merge(
        self,
        data: Any,
        on: str | Sequence[str],
        *,
        when_matched: Literal["update", "delete", "ignore"] = "update",
        when_not_matched: Literal["insert", "ignore"] = "insert",
    ) -> int:
        """Merges rows in by the key columns `on`, in one commit, and returns how many changed.

        An update sets the columns that `data` has. For anything else, use `MERGE INTO` in SQL.
        """
        rows = _source.to_reader(data, None, lambda: self.schema)
        source = f"source_{os.urandom(8).hex()}"
        sql = _merge_sql(source, rows.schema.names, _sql.names(on), when_matched, when_not_matched)
        self._handle()
        _source.register(self._session.native, source, rows)
        try:
            return self._change(sql, None)
        finally:
            self._session.native.deregister(source)

    def alter(self, change: str) -> int:
        """Changes the columns, as in `"ADD COLUMN note VARCHAR"`, and returns the new version."""
        return int(self._call("alter", change)[0]["version"])

    def restore(self, version: int) -> int:
        """Brings back an earlier version's rows, columns and layout. Returns the new version."""
        return int(self._call("restore", version)[0]["version"])

    def advise(self, sql: str | None = None) -> list[Row]:
        """Layouts, best first, for the scans so far, or for queries that call the table `t`."""
        return self._call("advise") if sql is None else self._call("advise", sql)

    def adapt(self, mode: Reorganization = "eager") -> Row:
        """Reorganises if the scans so far show that it pays: `changed`, `layout`, `reason`."""
        return self._call("adapt", mode)[0]

    def reorganize(self, layout: str, mode: Reorganization = "eager") -> Row:
        """Changes the layout: of all rows now, of new rows only, or of all in the background."""
        return self._call("reorganize", layout, mode)[0]

    def compact(self, *, budget: int | None = None, full: bool = False) -> Row:
        """Merges small segments and drops deleted rows.

        It rewrites at most `budget` bytes. With `full`, it rewrites the whole table. It gives the
        `version` afterwards, and the `segments`, `rows` and `bytes` that were replaced.
        """
        if budget is not None and budget < 0:
            raise InvalidError(f"budget must be a number of bytes, not {budget}")
        done = self._handle().compact(budget, full)
        return dict(zip(("version", "segments", "rows", "bytes"), done, strict=True))

    def vacuum(
        self, retention: timedelta | str | None = None, *, dry_run: bool = False
    ) -> list[Row]:
        """Deletes and lists the files that nothing has needed for `retention`, or for 7 days."""
        if retention is not None and not isinstance(retention, str):
            retention = f"{round(retention.total_seconds() * 1000)}ms"
        return self._call("vacuum", retention, dry_run)

    def verify(self) -> list[Row]:
        """Checks every checksum, and gives `file`, `ok` and `problem` for each file."""
        return self._call("verify")

    def __repr__(self) -> str:
        given = "".join(f", {k}={v!r}" for k, v in self._options.items() if v is not None)
        return f"rodentstore.open({self.location!r}{given})"

    def _repr_html_(self) -> str:
        from . import _notebook

        return _notebook.page(self.location, self._current(), self.schema)

    def _call(self, function: str, *arguments: str | int | None) -> list[Row]:
        listed = ", ".join(map(_sql.literal, ("t", *arguments)))
        return list(self._run(f"SELECT * FROM rodent_{function}({listed})").to_pylist())

    def _change(self, sql: str, params: _sql.Params | None) -> int:
        return int(self._run(sql, params)[0][0].as_py())

    def _current(self) -> Row:
        """This handle's line of the history."""
        rows = self._run(
            "SELECT version, layout, rows, bytes FROM rodent_history('t') "
            "WHERE coalesce(version = CAST($1 AS BIGINT), true) "
            "AND coalesce(timestamp <= CAST($2 AS TIMESTAMP), true) "
            "ORDER BY version DESC LIMIT 1",
            [self._options.get("version"), self._options.get("timestamp")],
        )
        if len(rows) == 0:
            raise NotFoundError(f"vacuum has removed the version of {self!r}")
        return dict(rows.to_pylist()[0])


def _condition(filter: str) -> str:
    if not isinstance(filter, str):
        raise TypeError(f"this filter must be SQL text, not {type(filter).__name__}")
    # The line break ends any comment at the end of the text.
    return f"({filter}\n)"


def _merge_sql(source: str, columns: list[str], keys: list[str], matched: str, new: str) -> str:
    if not keys or not set(keys) <= set(columns):
        raise InvalidError(f"`on` must name some of the rows' columns {columns}, not {keys}")
    names = [identifier(name) for name in columns]
    changed = [identifier(name) for name in columns if name not in keys] or names
    if_matched = {
        "update": "WHEN MATCHED THEN UPDATE SET " + ", ".join(f"{n} = s.{n}" for n in changed),
        "delete": "WHEN MATCHED THEN DELETE",
        "ignore": "",
    }
    values = ", ".join(f"s.{name}" for name in names)
    if_new = {
        "insert": f"WHEN NOT MATCHED THEN INSERT ({', '.join(names)}) VALUES ({values})",
        "ignore": "",
    }
    if matched not in if_matched or new not in if_new or matched == new:
        raise InvalidError(
            f"when_matched must be one of {list(if_matched)} and when_not_matched one of "
            f"{list(if_new)}, and not both 'ignore'; they are {matched!r} and {new!r}"
        )
    on = " AND ".join(f"t.{key} = s.{key}" for key in map(identifier, keys))
    return f"MERGE INTO t USING {source} AS s ON {on} {if_matched[matched]} {if_new[new]}"
