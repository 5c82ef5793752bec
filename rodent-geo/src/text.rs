//! Geometries as text: WKT and GeoJSON.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BinaryArray, StringArray};
use arrow::compute::cast;
use arrow::datatypes::DataType;
use datafusion::common::{DataFusionError, Result, exec_datafusion_err};
use serde_json::value::RawValue;

use crate::binary::{self, MAX_DEPTH, validate_wkb};
use crate::column::WkbColumn;
use crate::guard::guarded;

/// How much of a bad value an error quotes.
const QUOTED_CHARS: usize = 60;

/// The WKB of one geometry in WKT.
pub fn parse_wkt(text: &str) -> Result<Vec<u8>> {
    read_wkt(text).map_err(|cause| unreadable("WKT", text, &cause))
}

/// The WKT of one geometry in WKB.
pub fn format_wkt(wkb: &[u8]) -> Result<String> {
    validate_wkb(wkb)?;
    let failed = |cause: String| exec_datafusion_err!("cannot write a geometry as WKT: {cause}");
    let geometry = wkb::reader::read_wkb(wkb).map_err(|cause| failed(cause.to_string()))?;
    let mut text = String::new();
    guarded("write WKT", || {
        wkt::to_wkt::write_geometry(&mut text, &geometry)
    })?
    .map_err(|cause| failed(cause.to_string()))?;
    Ok(text)
}

/// A `Binary` array of WKB from any array of WKT strings.
pub fn wkt_to_wkb(array: &dyn Array) -> Result<ArrayRef> {
    parse_each(array, parse_wkt)
}

/// A `Utf8` array of WKT from any binary array of WKB.
pub fn wkb_to_wkt(array: &dyn Array) -> Result<ArrayRef> {
    let texts: StringArray = WkbColumn::new(array)?.map(|wkb| format_wkt(wkb).map(Some))?;
    Ok(Arc::new(texts))
}

/// The WKB of the text of a GeoJSON geometry object. A third number in a position is kept as Z, and a
/// fourth as M.
pub fn geojson_to_wkb(json: &str) -> Result<Vec<u8>> {
    // The numbers go to the WKT parser as they were written, because `serde_json` may misread the
    // last bit of one.
    let wkb = geojson_as_wkt(json, 0).and_then(|wkt| read_wkt(&wkt));
    wkb.map_err(|cause| unreadable("a GeoJSON geometry", json, &cause))
}

pub(crate) fn parse_each(
    array: &dyn Array,
    parse: fn(&str) -> Result<Vec<u8>>,
) -> Result<ArrayRef> {
    let texts = cast(array, &DataType::Utf8View)?;
    let parsed = texts
        .as_string_view()
        .iter()
        .map(|text| text.map(parse).transpose());
    Ok(Arc::new(parsed.collect::<Result<BinaryArray>>()?))
}

fn unreadable(notation: &str, text: &str, cause: &str) -> DataFusionError {
    let start: String = text.chars().take(QUOTED_CHARS).collect();
    let more = if start.len() < text.len() { "..." } else { "" };
    exec_datafusion_err!("cannot read `{start}{more}` as {notation}: {cause}")
}

type Step<T> = std::result::Result<T, String>;

fn read_wkt(text: &str) -> Step<Vec<u8>> {
    // The parser recurses without a limit, and ignores whatever follows the geometry.
    let mut depth = 0_usize;
    for (at, byte) in text.bytes().enumerate() {
        match byte {
            b'(' if depth >= MAX_DEPTH => return Err(too_deep()),
            b'(' => depth += 1,
            b')' if depth <= 1 && !text[at + 1..].trim().is_empty() => {
                return Err("there is text after the geometry".to_owned());
            }
            b')' => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    let geometry: wkt::Wkt = text.parse().map_err(str::to_lowercase)?;
    let wkb = binary::write(&geometry).and_then(|wkb| validate_wkb(&wkb).map(|()| wkb));
    wkb.map_err(|_| "its parts do not fit together".to_owned())
}

fn too_deep() -> String {
    format!("it is nested more than {MAX_DEPTH} deep")
}

fn geojson_as_wkt(json: &str, depth: usize) -> Step<String> {
    let object: HashMap<String, &RawValue> =
        serde_json::from_str(json).map_err(|_| "it is not a JSON object")?;
    let member = |name: &str| object.get(name).ok_or(format!("it has no `{name}`"));
    let kind = member("type")?.get().trim_matches('"');
    let nesting = match kind {
        "Point" => 0,
        "MultiPoint" | "LineString" => 1,
        "MultiLineString" | "Polygon" => 2,
        "MultiPolygon" => 3,
        "GeometryCollection" if depth >= MAX_DEPTH => return Err(too_deep()),
        "GeometryCollection" => {
            let members = list(member("geometries")?, |json| {
                geojson_as_wkt(json.get(), depth + 1)
            })?;
            return Ok(format!("{kind} {members}"));
        }
        _ => return Err("its type is not one of the seven geometry types".to_owned()),
    };
    let mut dimensions = None;
    let coordinates = match positions(member("coordinates")?, nesting, &mut dimensions)? {
        nothing if nothing.is_empty() => "EMPTY".to_owned(),
        position if nesting == 0 => format!("({position})"),
        list => list,
    };
    let suffix = match dimensions {
        None | Some(0 | 2) => "",
        Some(3) => "Z",
        Some(4) => "ZM",
        Some(_) => return Err("a position must have two to four numbers".to_owned()),
    };
    Ok(format!("{kind} {suffix} {coordinates}"))
}

/// Lists of positions, `nesting` deep, in WKT's notation.
fn positions(json: &RawValue, nesting: usize, dimensions: &mut Option<usize>) -> Step<String> {
    if nesting > 0 {
        return list(json, |item| positions(item, nesting - 1, dimensions));
    }
    let numbers: Vec<_> = items(json)?.into_iter().map(RawValue::get).collect();
    if numbers.iter().any(|number| number.parse::<f64>().is_err()) {
        return Err("a position holds something other than numbers".to_owned());
    }
    if *dimensions.get_or_insert(numbers.len()) != numbers.len() {
        return Err("its positions differ in length".to_owned());
    }
    Ok(numbers.join(" "))
}

fn list(json: &RawValue, each: impl FnMut(&RawValue) -> Step<String>) -> Step<String> {
    let items = items(json)?
        .into_iter()
        .map(each)
        .collect::<Step<Vec<_>>>()?;
    Ok(match items.is_empty() {
        true => "EMPTY".to_owned(),
        false => format!("({})", items.join(",")),
    })
}

fn items(json: &RawValue) -> Step<Vec<&RawValue>> {
    serde_json::from_str(json.get()).map_err(|_| "an array is missing".to_owned())
}
