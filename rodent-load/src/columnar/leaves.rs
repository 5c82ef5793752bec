//! Pairs the scalar fields of an Arrow schema, at any depth, with a Parquet file's columns.

use std::sync::Arc;

use arrow::datatypes::DataType::{
    FixedSizeList, LargeList, LargeListView, List, ListView, Map, Struct,
};
use arrow::datatypes::{Field, FieldRef, Schema, SchemaRef};

/// `schema`, which was read from a Parquet file, with each scalar field replaced by what `replace`
/// gives for it. `replace` also gets the number of the file's column that holds the field.
pub fn map_leaves(
    schema: &SchemaRef,
    mut replace: impl FnMut(usize, &Field) -> Option<Field>,
) -> SchemaRef {
    // Parquet numbers its columns depth first, as this visits them.
    let mut leaves = 0..;
    let mut next = |field: &Field| replace(leaves.next()?, field);
    let fields = schema.fields().iter().map(|field| visit(field, &mut next));
    let fields: Vec<_> = fields.collect();
    Arc::new(Schema::new_with_metadata(fields, schema.metadata().clone()))
}

fn visit(field: &FieldRef, replace: &mut dyn FnMut(&Field) -> Option<Field>) -> FieldRef {
    let data_type = match field.data_type() {
        Struct(fields) => Struct(fields.iter().map(|field| visit(field, replace)).collect()),
        List(item) => List(visit(item, replace)),
        LargeList(item) => LargeList(visit(item, replace)),
        ListView(item) => ListView(visit(item, replace)),
        LargeListView(item) => LargeListView(visit(item, replace)),
        FixedSizeList(item, size) => FixedSizeList(visit(item, replace), *size),
        Map(entries, sorted) => Map(visit(entries, replace), *sorted),
        _ => return replace(field).map_or_else(|| Arc::clone(field), Arc::new),
    };
    Arc::new(field.as_ref().clone().with_data_type(data_type))
}
