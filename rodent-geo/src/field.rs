//! Geometry columns in a schema: GeoArrow's extension metadata, and the CRS in it.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef};
use arrow::datatypes::{DataType, Field};
use datafusion::common::{Result, exec_datafusion_err, plan_err};
use geoarrow_array::GeoArrowArray;
use serde_json::{Value, json};

use crate::crs::Crs;
use crate::guard::guarded;
use crate::text::wkt_to_wkb;

const NAME_KEY: &str = "ARROW:extension:name";
const METADATA_KEY: &str = "ARROW:extension:metadata";
pub(crate) const WKB: &str = "geoarrow.wkb";

/// Whether a column holds geometries as WKB, which is how tables store them.
pub fn is_geometry(field: &Field) -> bool {
    field.extension_type_name() == Some(WKB) && is_binary(field.data_type())
}

/// Whether a column holds geometries in any GeoArrow encoding. [`to_wkb`] converts all of them.
pub fn is_geoarrow(field: &Field) -> bool {
    field
        .extension_type_name()
        .is_some_and(|name| name.starts_with("geoarrow."))
}

pub(crate) fn is_binary(data_type: &DataType) -> bool {
    matches!(
        data_type,
        DataType::Binary | DataType::LargeBinary | DataType::BinaryView
    )
}

/// A nullable `Binary` column of geometries.
pub fn geometry_field(name: &str, crs: Option<&Crs>) -> Field {
    as_geometry(Field::new(name, DataType::Binary, true), crs)
}

/// A binary column declared to hold geometries. It keeps its type and its other metadata.
pub fn as_geometry(field: Field, crs: Option<&Crs>) -> Field {
    with_extension(field, WKB, crs, None)
}

pub(crate) fn with_extension(
    mut field: Field,
    name: &str,
    crs: Option<&Crs>,
    edges: Option<&str>,
) -> Field {
    let mut metadata = json!({});
    if let Some(crs) = crs {
        metadata["crs"] = crs.json().clone();
    }
    if let Some(edges) = edges {
        metadata["edges"] = edges.into();
    }
    let entries = [
        (NAME_KEY, name.to_owned()),
        (METADATA_KEY, metadata.to_string()),
    ];
    field
        .metadata_mut()
        .extend(entries.map(|(key, value)| (key.to_owned(), value)));
    field
}

pub(crate) fn extension_metadata(field: &Field) -> Value {
    let text = field
        .extension_type_metadata()
        .filter(|_| is_geoarrow(field));
    text.and_then(|text| serde_json::from_str(text).ok())
        .unwrap_or_default()
}

/// The CRS of a GeoArrow column, if it states one.
pub fn crs_of(field: &Field) -> Option<Crs> {
    Crs::from_json(&extension_metadata(field)["crs"])
}

/// Fails if two columns are in different systems. One that states none goes with any.
pub fn check_same_crs(a: &Field, b: &Field) -> Result<()> {
    if a.extension_type_metadata() == b.extension_type_metadata() {
        return Ok(());
    }
    match crs_of(a).zip(crs_of(b)) {
        Some((a, b)) if a != b => plan_err!(
            "cannot mix geometries in {a} with geometries in {b}; \
             convert one to the other's coordinate reference system first"
        ),
        _ => Ok(()),
    }
}

/// The column that [`to_wkb`] makes of a GeoArrow column. Any other is returned as it is.
pub fn wkb_field(field: &Field) -> Field {
    if !is_geoarrow(field) || is_geometry(field) {
        return field.clone();
    }
    let mut field = field.clone().with_data_type(DataType::Binary);
    field
        .metadata_mut()
        .insert(NAME_KEY.to_owned(), WKB.to_owned());
    field
}

/// The values of a GeoArrow column as WKB. Those of any other column are returned as they are, and
/// WKB is not checked.
pub fn to_wkb(array: &ArrayRef, field: &Field) -> Result<ArrayRef> {
    if !is_geoarrow(field) || is_binary(array.data_type()) {
        return Ok(Arc::clone(array));
    }
    match field.extension_type_name() {
        Some(WKB) => return Ok(arrow::compute::cast(array, &DataType::Binary)?),
        Some("geoarrow.wkt") => return wkt_to_wkb(array),
        _ => {}
    }
    // The CRS plays no part, so a spelling of it that `geoarrow` does not know must not matter.
    let mut bare = field.clone().with_data_type(array.data_type().clone());
    bare.metadata_mut().remove(METADATA_KEY);
    let converted = guarded("convert a GeoArrow column to WKB", || {
        let native = geoarrow_array::array::from_arrow_array(array, &bare)?;
        geoarrow_array::cast::to_wkb::<i32>(&native).map(|wkb| wkb.to_array_ref())
    })?;
    converted.map_err(|cause| {
        exec_datafusion_err!("cannot read the geometries of `{}`: {cause}", field.name())
    })
}
