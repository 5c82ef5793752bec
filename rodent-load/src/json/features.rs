//! GeoJSON: a `FeatureCollection`, or features one after another. Each feature is a row, and each of
//! its properties a column.
//!
//! A collection is one JSON object, which may be far larger than a record can be. So what comes before
//! and after its array of features is read apart, and the features are read as any records are.

use std::borrow::Cow;

use serde_json::value::RawValue;

use super::syntax::{self, Entries};
use crate::error::Result;
use crate::limits;
use crate::text::Blocks;

/// A feature's own members get keys that start with this, so that no property is mistaken for one.
const MEMBER: &str = "$feature.";
pub const GEOMETRY: &str = "$feature.geometry";

/// How a file holds its records.
#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    /// It is not GeoJSON.
    Objects,
    Features,
    /// With the offset of the `[` that opens the features.
    Collection(usize),
}

/// The start of a file that is one object with an array called `features`.
pub struct Header {
    pub shape: Shape,
    pub crs: Option<String>,
    /// Whether it is GeoJSON beyond doubt.
    pub is_certain: bool,
}

impl Header {
    pub fn find(blocks: &mut Blocks) -> Result<Option<Self>> {
        Ok(Self::parse(blocks.peek(limits::FOOTER_BYTES)?.0))
    }

    fn parse(text: &str) -> Option<Self> {
        let (mut rest, mut members) = (text.trim_start().strip_prefix('{')?, Entries::new());
        loop {
            let key = syntax::string(next_value(&mut rest)?).ok()?;
            rest = rest.trim_start().strip_prefix(':')?.trim_start();
            if key == "features" && rest.starts_with('[') {
                break;
            }
            members.push((key, next_value(&mut rest)?));
            rest = rest.trim_start().strip_prefix(',')?;
        }
        // A writer that sorts its keys puts the collection's type last.
        let is_certain = match member(&members, "type") {
            Some(kind) => kind == r#""FeatureCollection""#,
            None => rest.contains(r#""geometry""#) && rest.contains(r#""coordinates""#),
        };
        Some(Self {
            shape: Shape::Collection(text.len() - rest.len()),
            crs: crs(&members),
            is_certain,
        })
    }
}

fn next_value<'a>(rest: &mut &'a str) -> Option<&'a str> {
    let mut values = serde_json::Deserializer::from_str(rest).into_iter::<&RawValue>();
    let value = values.next()?.ok()?.get();
    *rest = &rest[values.byte_offset()..];
    Some(value)
}

fn member<'a>(object: &Entries<'a>, name: &str) -> Option<&'a str> {
    let mut entries = object.iter();
    entries.find_map(|(key, value)| (key == name && *value != "null").then_some(*value))
}

/// The `crs` member, which GeoJSON had before 2016 and GDAL still writes.
fn crs(members: &Entries) -> Option<String> {
    let json = member(members, "crs")?;
    let named = || {
        let properties = syntax::object(member(&syntax::object(json).ok()?, "properties")?).ok()?;
        let name = member(&properties, "name").or(member(&properties, "code"))?;
        Some(syntax::string(name).unwrap_or(name.into()).into_owned())
    };
    Some(named().unwrap_or_else(|| json.into()))
}

/// The system that a collection states after its features. `rest` is what follows their `]`.
pub fn crs_in_trailer(rest: &str) -> serde_json::Result<Option<String>> {
    Ok(crs(&syntax::object(&format!(r#"{{"features":[]{rest}"#))?))
}

/// A feature as a record.
pub fn flatten(feature: Entries<'_>) -> Result<Entries<'_>, &'static str> {
    if member(&feature, "type") != Some(r#""Feature""#) {
        return Err("expected a GeoJSON Feature; --format json reads the file as plain JSON");
    }
    let (mut record, mut geometry) = (Entries::new(), "null");
    for (key, value) in feature {
        match &*key {
            // The box follows from the geometry.
            "type" | "bbox" => {}
            "geometry" => geometry = value,
            "properties" if value == "null" => {}
            "properties" => {
                record.extend(syntax::object(value).map_err(|_| "`properties` is not an object")?);
            }
            "id" => record.push(("$feature.id".into(), value)),
            other => record.push((format!("{MEMBER}{other}").into(), value)),
        }
    }
    record.push((GEOMETRY.into(), geometry));
    Ok(record)
}

/// The name of the column for `key`, one of `all` the keys of a file's flattened features.
pub fn column_name<'a>(key: &'a str, all: &[String]) -> Cow<'a, str> {
    match key.strip_prefix(MEMBER) {
        Some(name) if key != GEOMETRY && all.iter().any(|other| other == name) => {
            format!("feature_{name}").into()
        }
        Some(name) => name.into(),
        None if key == "geometry" => "geometry_property".into(),
        None => key.into(),
    }
}
