//! Coordinate reference systems: naming one, and telling whether two are the same.

use std::fmt;

use serde_json::Value;

const LON_LAT: &str = "OGC:CRS84";

/// A coordinate reference system, as PROJJSON, WKT or a code such as `EPSG:3857`.
///
/// Two are equal if they have the same code, however each is written. `EPSG:4326` equals `OGC:CRS84`,
/// since GeoArrow and GeoParquet put longitude first in both. It prints as its code, or failing that
/// its name.
#[derive(Clone, Debug)]
pub struct Crs(Value);

impl Crs {
    /// The system that `text` describes. A bare number is an EPSG code.
    pub fn new(text: &str) -> Self {
        let text = text.trim();
        match serde_json::from_str(text) {
            Ok(projjson @ Value::Object(_)) => Self(projjson),
            Ok(Value::Number(code)) => Self(format!("EPSG:{code}").into()),
            _ => Self(text.into()),
        }
    }

    /// Longitude and latitude on WGS 84: the system of GeoJSON, and GeoParquet's default.
    pub fn lon_lat() -> Self {
        Self::new(LON_LAT)
    }

    /// The `crs` member of GeoArrow or GeoParquet metadata.
    pub(crate) fn from_json(value: &Value) -> Option<Self> {
        match value {
            Value::Null => None,
            Value::String(text) if text.trim().is_empty() => None,
            Value::String(text) => Some(Self::new(text)),
            Value::Number(code) => Some(Self::new(&code.to_string())),
            other => Some(
                other["init"]
                    .as_str()
                    .map_or_else(|| Self(other.clone()), Self::new),
            ),
        }
    }

    pub(crate) fn json(&self) -> &Value {
        &self.0
    }

    /// Its EPSG code, if it has one.
    pub(crate) fn srid(&self) -> Option<i32> {
        self.canonical_code()?.strip_prefix("EPSG:")?.parse().ok()
    }

    fn canonical_code(&self) -> Option<String> {
        let code = self.code()?;
        Some(if code == LON_LAT {
            "EPSG:4326".to_owned()
        } else {
            code
        })
    }

    /// Its `AUTHORITY:CODE`, if it states one.
    pub(crate) fn code(&self) -> Option<String> {
        let code = match &self.0 {
            Value::String(text) if text.ends_with(']') => code_in_wkt(text)?,
            Value::String(text) => code_in_identifier(text)?,
            projjson => {
                let id = projjson.get("id").or(projjson["ids"].get(0))?;
                let code = id.get("code")?.to_string();
                format!("{}:{}", id["authority"].as_str()?, code.trim_matches('"'))
            }
        };
        Some(code.to_uppercase())
    }
}

/// The identifier that closes a definition: `...,ID["EPSG",4326]]`. One that is nested deeper names
/// only a part, such as the unit.
fn code_in_wkt(wkt: &str) -> Option<String> {
    let (before, id) = wkt
        .strip_suffix(']')?
        .trim_end()
        .strip_suffix(']')?
        .rsplit_once('[')?;
    let (authority, code) = id.split_once(',')?;
    let is_id = (before.ends_with("ID") || before.ends_with("AUTHORITY")) && !code.contains(']');
    let bare = |word: &str| word.trim().trim_matches('"').to_owned();
    is_id.then(|| format!("{}:{}", bare(authority), bare(code)))
}

/// Reads `EPSG:4326`, `srid:4326`, `urn:ogc:def:crs:EPSG::4326` and the URL of the same shape.
fn code_in_identifier(text: &str) -> Option<String> {
    match text.split([':', '/']).collect::<Vec<_>>()[..] {
        [srid, code] if srid.eq_ignore_ascii_case("srid") => Some(format!("EPSG:{code}")),
        [authority, code] | [.., "def", "crs", authority, _, code] => {
            Some(format!("{authority}:{code}"))
        }
        _ => None,
    }
}

impl PartialEq for Crs {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
            || self
                .canonical_code()
                .is_some_and(|code| Some(code) == other.canonical_code())
    }
}

impl fmt::Display for Crs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = match &self.0 {
            // The first quoted word of WKT is its name.
            Value::String(text) => text.split('"').nth(1).or(Some(text)),
            projjson => projjson["name"].as_str(),
        };
        f.write_str(self.code().as_deref().or(name).unwrap_or("an unnamed CRS"))
    }
}
