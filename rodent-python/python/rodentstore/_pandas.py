"""To and from pandas and GeoPandas, keeping what Arrow's types alone would lose."""

from __future__ import annotations

import contextlib
import importlib.util
import json
import re
import sys
from collections.abc import Iterator
from typing import Any

import pandas as pd
import pyarrow as pa

from . import _categories
from .errors import InvalidError

# This registers the Arrow types of periods and intervals, as `read_parquet` does.
with contextlib.suppress(ImportError):
    importlib.import_module("pandas.core.arrays.arrow.extension_types")

UNNAMED_INDEX = "__index_level_0__"
# A frame is converted this many rows at a time, so that it is never in memory twice.
SLICE_ROWS = 1 << 18


def has_default_index(frame: pd.DataFrame) -> bool:
    """Whether the index only numbers the rows."""
    return isinstance(frame.index, pd.RangeIndex) and frame.index.equals(pd.RangeIndex(len(frame)))


def to_reader(frame: pd.DataFrame, index: bool) -> pa.RecordBatchReader:
    """A frame's rows. An index is stored as columns, since a layout may reorder the rows."""
    if any(dtype.name == "geometry" for dtype in frame.dtypes):
        frame = sys.modules["geopandas"].GeoDataFrame(frame)
        with _naming_the_column(frame):
            whole = pa.table(frame.to_arrow(index=index, geometry_encoding="WKB"))
        schema = _annotated(whole.schema, frame, active_geometry=frame.active_geometry_name)
        return whole.cast(schema).to_reader()

    with _naming_the_column(frame):
        plain = pa.Schema.from_pandas(frame, preserve_index=index)
    schema = _annotated(plain, frame)

    def batches() -> Iterator[pa.RecordBatch]:
        for start in range(0, len(frame), SLICE_ROWS):
            part = frame.iloc[start : start + SLICE_ROWS]
            arrays = [
                pa.array(values, field.type, from_pandas=True)
                for values, field in zip(_columns(part), plain, strict=False)
            ]
            yield from pa.Table.from_arrays(arrays, schema=schema).to_batches()

    return pa.RecordBatchReader.from_batches(schema, batches())


def index_columns(schema: pa.Schema) -> list[str]:
    """The columns that hold a frame's index."""
    listed = (schema.pandas_metadata or {}).get("index_columns", [])
    return [name for name in listed if isinstance(name, str) and name in schema.names]


def from_arrow(rows: pa.Table, **options: Any) -> pd.DataFrame:
    """A frame, which is a `GeoDataFrame` if there is geometry and GeoPandas is installed."""
    notes, index = rows.schema.pandas_metadata or {}, index_columns(rows.schema)
    categoricals = {}
    for column in notes.get("columns", []):
        at = rows.schema.get_field_index(column.get("field_name") or "")
        if at < 0:
            continue
        field = rows.field(at)
        if column["pandas_type"] == "categorical" and pa.types.is_dictionary(field.type):
            categoricals[field.name] = _categories.restore(rows.column(at), column["metadata"])
            # A cheap stand-in keeps the column's place.
            rows = rows.set_column(at, field.name, pa.repeat(False, len(rows)))
            column.update(pandas_type="bool", numpy_type="bool", metadata=None)
        elif re.fullmatch(r"(U?Int|Float)\d+", column["numpy_type"]):
            column["numpy_type"] = _nullable_dtype(field.type)
    if notes:
        # A range describes the rows in the order in which they were written, and no other.
        notes["index_columns"] = index
        rows = rows.replace_schema_metadata({"pandas": json.dumps(notes)})

    names = [name for name in rows.schema.names if name not in index]
    # Index columns go last, because GeoPandas puts each geometry back by its position.
    frame = _convert(rows.select(names + index) if index else rows, notes, options)
    for name, values in categoricals.items():
        if name in index:
            levels = list(_levels(frame))
            levels[index.index(name)] = pd.CategoricalIndex(
                values, name=frame.index.names[index.index(name)]
            )
            frame.index = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else levels[0]
        else:
            frame.isetitem(names.index(name), values)
    return frame


def _convert(rows: pa.Table, notes: dict[str, Any], options: dict[str, Any]) -> pd.DataFrame:
    geometries = [field.name for field in rows.schema if _is_geometry(field)]
    if not geometries or importlib.util.find_spec("geopandas") is None:
        return rows.to_pandas(**options)
    import geopandas

    active = notes.get("active_geometry")
    return geopandas.GeoDataFrame.from_arrow(
        rows, geometry=active if active in geometries else None, to_pandas_kwargs=options
    )


def _is_geometry(field: pa.Field) -> bool:
    name = (field.metadata or {}).get(b"ARROW:extension:name", b"").decode()
    name = getattr(field.type, "extension_name", name)
    return name.startswith("geoarrow.") and name not in ("geoarrow.box", "geoarrow.wkt")


def _nullable_dtype(type: pa.DataType) -> str:
    """The dtype for a column that was written from a nullable one, and may since have widened."""
    if pa.types.is_integer(type):
        return f"{'U' if pa.types.is_unsigned_integer(type) else ''}Int{type.bit_width}"
    return f"Float{type.bit_width}" if pa.types.is_floating(type) else "object"


def _levels(frame: pd.DataFrame) -> Iterator[pd.Index]:
    return map(frame.index.get_level_values, range(frame.index.nlevels))


def _columns(frame: pd.DataFrame) -> Iterator[pd.Series | pd.Index]:
    """The columns and then the index, which is the order of pyarrow's fields."""
    yield from (values for _, values in frame.items())
    yield from _levels(frame)


@contextlib.contextmanager
def _naming_the_column(frame: pd.DataFrame) -> Iterator[None]:
    """pyarrow does not always say which column it cannot convert."""
    errors = (pa.ArrowException, ValueError, OverflowError)
    try:
        yield
    except errors as error:
        for values in _columns(frame):
            try:
                if values.dtype.name != "geometry":
                    pa.array(values, from_pandas=True)
            except errors as cause:
                raise InvalidError(f"cannot store the column `{values.name}`: {cause}") from None
        raise InvalidError(f"cannot store the frame: {error}") from None


def _annotated(schema: pa.Schema, frame: pd.DataFrame, **more: object) -> pa.Schema:
    notes = schema.pandas_metadata
    for column, values in zip(notes["columns"], _columns(frame.iloc[:0]), strict=False):
        if isinstance(values.dtype, pd.CategoricalDtype):
            column["metadata"] |= _categories.note(values.dtype)
    # Without the index, pyarrow also leaves out what kind of labels the columns have.
    labelled = pa.Schema.from_pandas(pd.DataFrame(columns=frame.columns, dtype=bool))
    notes["column_indexes"] = labelled.pandas_metadata["column_indexes"]
    return pa.schema(map(_roomy, schema), {**schema.metadata, b"pandas": json.dumps(notes | more)})


def _roomy(field: pa.Field) -> pa.Field:
    """pandas gives a categorical the narrowest keys, which later rows may outgrow."""
    type = field.type
    if not pa.types.is_dictionary(type) or type.index_type.bit_width >= 32:
        return field
    return field.with_type(pa.dictionary(pa.int32(), type.value_type, type.ordered))
