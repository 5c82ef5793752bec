//! Recognising geometry columns, comparing their coordinate systems, and converting them to WKB.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, BinaryArray};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use parquet::basic::LogicalType;
use rodent_geo::Crs;
pub use rodent_geo::{is_geometry, wkb_field as stored_field};
use serde_json::Value;

use super::LON_LAT;
use crate::error::{At, Result};

const EXTENSION_METADATA: &str = "ARROW:extension:metadata";

/// `field` as a column of WKB in the system `crs`. The rest of its extension metadata is kept.
pub fn declare(field: Field, crs: Option<&str>) -> Result<Field> {
    let edges = edges(&field);
    let field = match field.data_type() {
        DataType::LargeBinary | DataType::BinaryView => field,
        _ => field.with_data_type(DataType::Binary),
    };
    let field = rodent_geo::as_geometry(field, crs.map(Crs::new).as_ref());
    Ok(with_edges(field, edges))
}

/// `field` as a geometry, if `logical` is Parquet's GEOMETRY or GEOGRAPHY.
pub fn from_logical_type(field: &Field, logical: &LogicalType, file: &Schema) -> Option<Field> {
    let (crs, edges) = match logical {
        LogicalType::Geometry(geometry) => (geometry.crs.as_deref(), None),
        LogicalType::Geography(geography) => {
            let algorithm = geography.algorithm().map(|edges| format!("{edges:?}"));
            (geography.crs.as_deref(), algorithm)
        }
        _ => return None,
    };
    let crs = match crs.filter(|crs| !crs.is_empty()).unwrap_or(LON_LAT) {
        "srid:0" => None,
        // A long definition may be kept among the file's metadata, under a key of its own.
        crs => {
            let stored = crs
                .strip_prefix("projjson:")
                .and_then(|key| file.metadata().get(key));
            Some(stored.map_or(crs, String::as_str))
        }
    };
    let field = declare(field.clone(), crs).ok()?;
    Some(with_edges(field, edges.map(|edges| edges.to_lowercase())))
}

/// `schema` with its GeoParquet metadata, if it has any, moved to the columns that it describes.
pub fn apply_geoparquet(schema: &SchemaRef) -> Result<SchemaRef> {
    Ok(match schema.metadata().get(rodent_geo::GEOPARQUET_KEY) {
        Some(geo) => Arc::new(rodent_geo::apply_geoparquet(schema, geo)?),
        None => Arc::clone(schema),
    })
}

/// The coordinate reference system of a geometry column, if it states one.
pub fn crs_name(field: &Field) -> Option<String> {
    rodent_geo::crs_of(field).map(|crs| crs.to_string())
}

/// The systems of two geometries, or of two with the same path in `a` and `b`, that differ.
pub fn clash(a: &Field, b: &Field) -> Option<(String, String)> {
    if rodent_geo::check_same_crs(a, b).is_err() {
        return crs_name(a).zip(crs_name(b));
    }
    match (a.data_type(), b.data_type()) {
        (DataType::Struct(ours), DataType::Struct(theirs)) if ours != theirs => {
            let mut ours = ours.iter();
            ours.find_map(|field| clash(field, theirs.find(field.name())?.1))
        }
        (ours, theirs) => clash(item(ours)?, item(theirs)?),
    }
}

fn item(container: &DataType) -> Option<&Field> {
    use DataType::{FixedSizeList, LargeList, LargeListView, List, ListView, Map};
    match container {
        List(item) | LargeList(item) | ListView(item) | LargeListView(item) => Some(item),
        FixedSizeList(item, _) | Map(item, _) => Some(item),
        _ => None,
    }
}

/// The WKB of a geometry in WKT, or of a GeoJSON geometry object.
pub fn parse(text: &str) -> Result<Vec<u8>> {
    Ok(match text.starts_with('{') {
        true => rodent_geo::geojson_to_wkb(text)?,
        false => rodent_geo::parse_wkt(text)?,
    })
}

/// The values of a file's column `own` as WKB. Bytes that the file does not call WKB are checked.
pub fn to_wkb(values: &ArrayRef, own: &Field) -> Result<ArrayRef> {
    if rodent_geo::is_geoarrow(own) {
        return Ok(rodent_geo::to_wkb(values, own)?);
    }
    if holds_text(own.data_type()) {
        let texts = cast(values, &DataType::Utf8View).at(own.name())?;
        let parsed = texts
            .as_string_view()
            .iter()
            .map(|text| text.map(parse).transpose());
        return Ok(Arc::new(parsed.collect::<Result<BinaryArray>>()?));
    }
    let binary = Field::new(own.name(), DataType::Binary, true);
    let values = rodent_schema::conform(values, &binary).at("the column is neither WKT nor WKB")?;
    let mut geometries = values.as_binary::<i32>().iter().flatten();
    geometries.try_for_each(rodent_geo::validate_wkb)?;
    Ok(values)
}

fn holds_text(data_type: &DataType) -> bool {
    match data_type {
        DataType::Dictionary(_, values) => values.is_string(),
        other => other.is_string(),
    }
}

fn extension_metadata(field: &Field) -> Option<Value> {
    serde_json::from_str(field.extension_type_metadata()?).ok()
}

/// How the edges between vertices run, if they are not straight lines in the plane.
fn edges(field: &Field) -> Option<String> {
    Some(extension_metadata(field)?.get("edges")?.as_str()?.into())
}

fn with_edges(mut field: Field, edges: Option<String>) -> Field {
    if let (Some(edges), Some(Value::Object(mut metadata))) = (edges, extension_metadata(&field)) {
        metadata.insert("edges".into(), edges.into());
        let text = Value::Object(metadata).to_string();
        field.metadata_mut().insert(EXTENSION_METADATA.into(), text);
    }
    field
}
