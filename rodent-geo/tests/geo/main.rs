//! Geometry, through the crate's public API and SQL.

mod bounds;
mod formats;
mod functions;
mod geos;
mod joins;
mod random;
mod session;
