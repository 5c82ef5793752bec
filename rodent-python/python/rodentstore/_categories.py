"""pandas' categoricals. A table keeps a column's values, but not the dictionary that they came in.

So the categories are noted in pandas' metadata when a frame is written, and put back on reading.
"""

from __future__ import annotations

import base64
from typing import Any

import pandas as pd
import pyarrow as pa

# Every version of a table repeats its metadata, so a longer list is left out of it if it can be.
MOST_BYTES = 64 << 10


def note(dtype: pd.CategoricalDtype) -> dict[str, str]:
    """What to add to a column's metadata."""
    sink, batch = pa.BufferOutputStream(), pa.record_batch({"": _to_arrow(dtype.categories)})
    is_implied = not dtype.ordered or dtype.categories.is_monotonic_increasing
    if batch.nbytes > MOST_BYTES and is_implied:
        batch = batch.take(pa.array([], pa.int32()))
    with pa.ipc.new_stream(sink, batch.schema) as writer:
        writer.write_batch(batch)
    return {"categories": base64.b64encode(sink.getvalue()).decode()}


def restore(column: pa.ChunkedArray, notes: dict[str, Any]) -> pd.Categorical:
    """`column` over the categories that were noted, and then any others that it has, sorted."""
    known = pa.array([], column.type.value_type)
    if "categories" in notes:
        known = pa.ipc.open_stream(base64.b64decode(notes["categories"])).read_next_batch()[0]

    def labels(values: pa.Array) -> pd.Index:
        # Intervals and periods are extension types, which a dictionary's values lose in Rust.
        if isinstance(known.type, pa.ExtensionType) and values.type != known.type:
            values = known.type.wrap_array(values.cast(known.type.storage_type))
        return pd.Index(pa.table({"": values}).to_pandas()[""].array)

    if not column.type.value_type.num_fields:
        column = column.unify_dictionaries()
        chunks = [column.combine_chunks()]
    else:
        chunks = column.chunks
    categories = labels(known)
    used = [labels(c.dictionary.take(c.indices.unique().drop_null())).dropna() for c in chunks]
    added = [part[categories.get_indexer(part) < 0] for part in used]
    if any(len(part) for part in added):
        added = added[0].append(added[1:]).unique().sort_values()
        categories = categories.append(added) if len(categories) else added
    codes = [pa.array(categories.get_indexer(labels(c.dictionary))).take(c.indices) for c in chunks]
    return pd.Categorical.from_codes(
        pa.chunked_array(codes, pa.int64()).fill_null(-1).to_numpy(),
        dtype=pd.CategoricalDtype(categories, bool(notes.get("ordered"))),
        validate=False,
    )


def _to_arrow(categories: pd.Index) -> pa.Array:
    values = pa.array(categories)
    return values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values
