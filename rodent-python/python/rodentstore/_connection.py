"""SQL over a folder of tables, and over Python's own."""

from __future__ import annotations

import os
from typing import Any

from . import _source, _sql
from ._result import Result
from ._session import Location, Session, StorageOptions, locate
from ._table import Table
from .errors import InvalidError, NotFoundError


def connect(
    warehouse: Location | None = None,
    *,
    storage_options: StorageOptions | None = None,
    memory_limit: int | None = None,
    read_only: bool = False,
) -> Connection:
    """Starts a SQL session, as the `rodent` shell does.

    Args:
        warehouse: A folder or URL whose tables go by their folders' names. A local folder is made
            if it is missing. Without one, a table is named by its path: `FROM 'db/trips'`.
        storage_options: Settings for object stores, such as `aws_region`. They override the
            environment.
        memory_limit: The bytes that sorts, joins and writes may hold before they spill to disk.
        read_only: Refuses every change to a RodentStore table.
    """
    session = Session(storage_options, memory_limit, read_only)
    if warehouse is not None:
        location = locate(warehouse)
        if location and "://" not in location and not os.path.exists(location):
            if read_only:
                raise NotFoundError(f"{location}: there is no such folder to use as a warehouse")
            os.makedirs(location, exist_ok=True)
        session.native.mount(location)
    return Connection(session)


class Connection:
    """A SQL session, made by `connect`. Threads may share it, but a forked child needs its own."""

    def __init__(self, session: Session) -> None:
        self._session: Session | None = session

    def sql(self, text: str, params: _sql.Params | None = None) -> Result:
        """Plans one statement, and runs it at once unless it is only a query.

        Args:
            text: Any statement that the shell takes.
            params: The values of `$1`, `$2` and so on as a list, or of `$name` as a dict. They
                are bound as values, and never become part of the text.
        """
        session = self._open()
        return Result(session.native.sql(text, _sql.bind(params)), session)

    def register(self, name: str, data: Any, *, index: bool | None = None) -> None:
        """Makes `name` stand for a `Table`, or for anything that `write` takes.

        A stream is read to its end and held in memory. As in SQL, `name` is folded to lower case
        unless it is in double quotes. `index` is as for `write`.
        """
        session = self._open().native
        if isinstance(data, Table):
            data._handle().register_in(session, name)
        else:
            _source.register(session, name, _source.to_reader(data, index))

    def unregister(self, name: str) -> None:
        """Forgets a name that `register` gave."""
        if not self._open().native.deregister(name):
            raise NotFoundError(f"no table is registered as `{name}`")

    def close(self) -> None:
        """Saves the scans that were recorded for the advisor, and ends the session."""
        session, self._session = self._session, None
        if session is not None:
            session.native.finish()

    def __enter__(self) -> Connection:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _open(self) -> Session:
        if self._session is None:
            raise InvalidError("the connection is closed; connect again")
        return self._session
