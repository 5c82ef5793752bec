//! Without the feature `geo`, no column is a geometry. Parquet and Arrow files load as they are.

use arrow::array::ArrayRef;
use arrow::datatypes::{Field, Schema, SchemaRef};
use parquet::basic::LogicalType;

use crate::error::{Error, Result};

const MISSING: &str = "geometry needs the Cargo feature `geo` of rodent-load";

pub fn is_geometry(_: &Field) -> bool {
    false
}

pub fn declare(_: Field, _: Option<&str>) -> Result<Field> {
    Err(Error::new(MISSING))
}

pub fn stored_field(own: &Field) -> Field {
    own.clone()
}

pub fn from_logical_type(_: &Field, _: &LogicalType, _: &Schema) -> Option<Field> {
    None
}

pub fn apply_geoparquet(schema: &SchemaRef) -> Result<SchemaRef> {
    Ok(SchemaRef::clone(schema))
}

pub fn crs_name(_: &Field) -> Option<String> {
    None
}

pub fn clash(_: &Field, _: &Field) -> Option<(String, String)> {
    None
}

pub fn parse(_: &str) -> Result<Vec<u8>> {
    Err(Error::new(MISSING))
}

pub fn to_wkb(_: &ArrayRef, _: &Field) -> Result<ArrayRef> {
    Err(Error::new(MISSING))
}
