"""Files into a table: `rodent load` as a function."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, NamedTuple

from . import _native, _progress, _sql
from ._progress import Progress
from ._session import Location, Session, StorageOptions, locate, pairs
from .errors import InvalidError, LoadWarning


class LoadReport(NamedTuple):
    """What a load did."""

    rows: int
    files: int
    created: bool
    """Whether there was no table before."""
    notes: list[str]
    """What the loader assumed. Each is also issued as a `LoadWarning`."""


def load(
    inputs: Location | Iterable[Location],
    location: Location,
    *,
    layout: str | None = None,
    mode: Literal["create", "append", "overwrite"] = "append",
    evolve: bool = False,
    format: str | None = None,
    types: Mapping[str, str] | None = None,
    exclude: Sequence[str] = (),
    encoding: str | None = None,
    delimiter: str | None = None,
    quoting: Literal["double", "backslash", "none"] | None = None,
    decimal: str | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    nulls: Sequence[str] = (),
    header_line: int | None = None,
    no_header: bool = False,
    names: Sequence[str] = (),
    data_line: int | None = None,
    skip_footer: int | None = None,
    keep_names: bool = False,
    keep_spaces: bool = False,
    progress: bool | _progress.Reporter = False,
    storage_options: StorageOptions | None = None,
    memory_limit: int | None = None,
    **options: str | int | bool,
) -> LoadReport:
    """Creates a table from Parquet, Arrow, CSV or JSON files, or appends to one, in one commit.

    `inputs` are files, folders, globs or URLs. The arguments from `format` to `keep_spaces` are the
    flags of `rodent load`, and each is detected unless it is given: `--date-order dmy` is
    `date_order="dmy"`, and `--type zip=text` is `types={"zip": "text"}`. The rest are as
    for `write`.
    """
    for name, number, least in (
        ("header_line", header_line, 1),
        ("data_line", data_line, 1),
        ("skip_footer", skip_footer, 0),
    ):
        if number is not None and number < least:
            raise InvalidError(f"{name} must be {least} or more, not {number}")
    reading: dict[str, object] = {
        "format": format,
        "types": list((types or {}).items()),
        "exclude": _sql.names(exclude),
        "encoding": encoding,
        "delimiter": delimiter,
        "quoting": quoting,
        "decimal": decimal,
        "date_order": date_order,
        "nulls": _sql.names(nulls),
        "header_line": header_line,
        "no_header": no_header,
        "names": _sql.names(names),
        "data_line": data_line,
        "skip_footer": skip_footer,
        "keep_names": keep_names,
        "keep_spaces": keep_spaces,
    }
    paths = [locate(p) for p in ([inputs] if isinstance(inputs, str | os.PathLike) else inputs)]
    table_options = pairs({"layout": layout, "mode": mode, "evolve": evolve, **options})
    session = Session(storage_options, memory_limit).native
    with _progress.reporting(progress) as report:
        listener = _Listener(report)
        rows, files, created = _native.load(
            session, paths, locate(location), table_options, reading, listener
        )
        report(Progress("done", rows, rows, "rows"))
    return LoadReport(rows, files, created, listener.notes)


class _Listener:
    def __init__(self, report: _progress.Reporter) -> None:
        self._report = report
        self.notes: list[str] = []

    def note(self, text: str) -> None:
        self.notes.append(text)
        warnings.warn(text, LoadWarning, stacklevel=3)

    def progress(self, stage: str, done: int, total: int | None) -> None:
        self._report(Progress(stage, done, total, "bytes"))
