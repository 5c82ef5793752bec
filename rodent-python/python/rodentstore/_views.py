"""Arrow's view types, in which Polars holds text, as types that pyarrow can filter.

pyarrow cannot filter a table that has a view in any column, and DuckDB pushes no filter to one.
"""

from __future__ import annotations

import pyarrow as pa


def without_views(schema: pa.Schema) -> pa.Schema:
    """`schema` with large strings and binaries in place of views, at any depth."""
    return pa.schema(map(_field, schema), schema.metadata)


def _field(field: pa.Field) -> pa.Field:
    return field.with_type(_type(field.type))


def _type(type: pa.DataType) -> pa.DataType:
    types = pa.types
    if types.is_string_view(type):
        return pa.large_string()
    if types.is_binary_view(type):
        return pa.large_binary()
    if types.is_dictionary(type):
        return pa.dictionary(type.index_type, _type(type.value_type), type.ordered)
    if types.is_struct(type):
        return pa.struct(map(_field, type))
    if types.is_map(type):
        return pa.map_(_field(type.key_field), _field(type.item_field), type.keys_sorted)
    if types.is_list(type):
        return pa.list_(_field(type.value_field))
    if types.is_large_list(type):
        return pa.large_list(_field(type.value_field))
    if types.is_fixed_size_list(type):
        return pa.list_(_field(type.value_field), type.list_size)
    return type
