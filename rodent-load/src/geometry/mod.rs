//! Geometry columns, which are stored as WKB. This is all that the loader asks of `rodent-geo`, so
//! that a build without the feature `geo` can leave that crate out.

#[cfg(not(feature = "geo"))]
mod disabled;
#[cfg(feature = "geo")]
mod enabled;

#[cfg(not(feature = "geo"))]
pub use self::disabled::*;
#[cfg(feature = "geo")]
pub use self::enabled::*;

/// The system of GeoJSON, and of Parquet's geometries where they state none.
pub const LON_LAT: &str = "OGC:CRS84";
