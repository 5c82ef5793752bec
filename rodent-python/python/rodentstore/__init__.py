"""RodentStore: tables whose physical layout is one line of algebra.

    import rodentstore as rs

    rs.write("db/fixes", frame, layout="hilbert(grid[lat, lon](T))")
    rs.open("db/fixes").to_pandas(filter="lat BETWEEN 37.76 AND 37.77")
    rs.connect("db").sql("SELECT count(*) FROM fixes WHERE cab = $1", ["abboip"]).to_arrow()

pyarrow, pandas and Polars are imported only when a call needs them.
"""

from ._connection import Connection, connect
from ._load import LoadReport, load
from ._native import VERSION as _VERSION
from ._progress import Progress
from ._result import Result
from ._table import Table, open, write
from .errors import (
    ConflictError,
    DamagedError,
    InternalError,
    InvalidError,
    LoadWarning,
    NotFoundError,
    OutcomeUnknownError,
    RodentError,
    StorageError,
    UnsupportedError,
)

__version__: str = _VERSION

__all__ = [
    "ConflictError",
    "Connection",
    "DamagedError",
    "InternalError",
    "InvalidError",
    "LoadReport",
    "LoadWarning",
    "NotFoundError",
    "OutcomeUnknownError",
    "Progress",
    "Result",
    "RodentError",
    "StorageError",
    "Table",
    "UnsupportedError",
    "connect",
    "load",
    "open",
    "write",
]
