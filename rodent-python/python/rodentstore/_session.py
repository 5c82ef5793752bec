"""Starting the engine's sessions, and winding them up when Python exits."""

from __future__ import annotations

import atexit
import os
import warnings
import weakref
from collections.abc import Mapping

from . import _native
from .errors import InvalidError, RodentError

Location = str | os.PathLike[str]
StorageOptions = Mapping[str, str | int | bool]


class Session:
    """The object stores, the memory pool and the named tables of one table or connection."""

    def __init__(
        self,
        storage_options: StorageOptions | None,
        memory_limit: int | None = None,
        read_only: bool = False,
    ) -> None:
        if memory_limit is not None and memory_limit <= 0:
            raise InvalidError(f"memory_limit must be a number of bytes, not {memory_limit}")
        self.native = _native.Session(pairs(storage_options or {}), memory_limit, read_only)
        _OPEN.add(self)


def pairs(options: Mapping[str, object]) -> list[tuple[str, str]]:
    """The options that are given, as SQL would spell them."""
    return [
        (key, str(value).lower() if isinstance(value, bool) else str(value))
        for key, value in options.items()
        if value is not None
    ]


def locate(location: Location) -> str:
    """A path or a URL as text."""
    text = os.fsdecode(location)
    return os.path.expanduser(text) if text.startswith("~/") else text


_OPEN: weakref.WeakSet[Session] = weakref.WeakSet()


@atexit.register
def _finish() -> None:
    """Saves the scans that were recorded for the advisor, as the shell does when it exits."""
    for session in list(_OPEN):
        try:
            session.native.finish()
        except RodentError as error:
            warnings.warn(f"a lazy reorganisation was left for later: {error}", stacklevel=1)
