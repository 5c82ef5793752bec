//! GeoParquet's `geo` metadata: reading it into a schema, and writing it with `COPY`.

use arrow::datatypes::{Field, Schema};
use datafusion::common::{Result, plan_datafusion_err};
use datafusion::config::ConfigOptions;
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::AnalyzerRule;
use serde_json::{Map, Value, json};

use crate::crs::Crs;
use crate::field::{WKB, crs_of, extension_metadata, is_binary, is_geometry, with_extension};

/// The key of GeoParquet's metadata among a Parquet file's.
pub const GEOPARQUET_KEY: &str = "geo";

const NATIVE_ENCODINGS: [&str; 6] = [
    "point",
    "linestring",
    "polygon",
    "multipoint",
    "multilinestring",
    "multipolygon",
];

/// `schema` with GeoArrow metadata on each column that a GeoParquet 1.0 or 1.1 file's `geo` metadata
/// describes. Types are not changed: [`wkb_field`](crate::wkb_field) and [`to_wkb`](crate::to_wkb)
/// convert a native encoding. The schema's own `geo` entry is removed, since its extent would go stale.
pub fn apply_geoparquet(schema: &Schema, geo: &str) -> Result<Schema> {
    let invalid = |cause: String| {
        plan_datafusion_err!("the file's GeoParquet metadata is not valid: {cause}; write it again")
    };
    let geo: Value = serde_json::from_str(geo).map_err(|cause| invalid(cause.to_string()))?;
    let columns = geo["columns"].as_object();
    let columns = columns.ok_or_else(|| invalid("it has no `columns`".to_owned()))?;
    let describe = |field: &Field| {
        let Some(column) = columns.get(field.name()) else {
            return Ok(field.clone());
        };
        let extension = match column["encoding"].as_str().unwrap_or_default() {
            "WKB" if is_binary(field.data_type()) => WKB.to_owned(),
            native if NATIVE_ENCODINGS.contains(&native) && field.data_type().is_nested() => {
                format!("geoarrow.{native}")
            }
            other => {
                let (name, data_type) = (field.name(), field.data_type());
                return Err(invalid(format!(
                    "`{name}` is {data_type}, which cannot have the encoding `{other}`"
                )));
            }
        };
        // No `crs` means longitude and latitude, and a null one means that it is not known.
        let crs = column
            .get("crs")
            .map_or(Some(Crs::lon_lat()), Crs::from_json);
        let crs = crs.or_else(|| crs_of(field));
        let edges = column["edges"].as_str().filter(|&edges| edges != "planar");
        Ok(with_extension(
            field.clone(),
            &extension,
            crs.as_ref(),
            edges,
        ))
    };
    let fields = schema.fields().iter().map(|field| describe(field));
    let mut metadata = schema.metadata().clone();
    metadata.remove(GEOPARQUET_KEY);
    Ok(Schema::new_with_metadata(
        fields.collect::<Result<Vec<_>>>()?,
        metadata,
    ))
}

/// The `geo` metadata for a Parquet file with this schema, or `None` if it has no geometry column.
pub fn geoparquet_metadata(schema: &Schema) -> Option<String> {
    let geometries: Vec<_> = schema
        .fields()
        .iter()
        .filter(|field| is_geometry(field))
        .collect();
    let columns: Map<_, _> = geometries
        .iter()
        .map(|field| (field.name().clone(), describe(field)))
        .collect();
    let primary = geometries.first()?.name();
    Some(json!({"version": "1.1.0", "primary_column": primary, "columns": columns}).to_string())
}

fn describe(field: &Field) -> Value {
    let mut column = json!({"encoding": "WKB", "geometry_types": []});
    match crs_of(field) {
        Some(crs) if crs == Crs::lon_lat() && !crs.json().is_object() => {}
        Some(crs) if crs.json().is_object() => column["crs"] = crs.json().clone(),
        // GeoParquet wants PROJJSON, which only PROJ's database could make of a code. DuckDB refuses a
        // string, and GeoPandas an object with only an `id`. Both accept PROJ's older form.
        crs => {
            column["crs"] = crs
                .and_then(|crs| crs.code())
                .map_or(Value::Null, |code| json!({"init": code}))
        }
    }
    if extension_metadata(field)["edges"].is_string() {
        column["edges"] = "spherical".into();
    }
    column
}

/// Makes `COPY` to Parquet write GeoParquet when there are geometry columns.
#[derive(Debug)]
pub(crate) struct WriteGeoParquet;

impl AnalyzerRule for WriteGeoParquet {
    fn name(&self) -> &str {
        "rodent_write_geoparquet"
    }

    fn analyze(&self, mut plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        if let LogicalPlan::Copy(copy) = &mut plan
            && copy.file_type.get_ext() == "parquet"
            && let Some(geo) = geoparquet_metadata(copy.input.schema().as_arrow())
        {
            copy.options
                .entry(format!("format.metadata::{GEOPARQUET_KEY}"))
                .or_insert(geo);
        }
        Ok(plan)
    }
}
