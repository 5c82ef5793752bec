//! Geometry columns and spatial SQL for Apache DataFusion.
//!
//! A geometry column is a binary column of WKB with GeoArrow's extension metadata, which holds its
//! coordinate reference system ([`Crs`]). [`register`] adds the `ST_` functions to a session, and
//! [`function_bounds`] lets a table prune with them.
//!
//! ```
//! use datafusion::execution::SessionStateBuilder;
//! use datafusion::prelude::SessionContext;
//!
//! # tokio::runtime::Runtime::new()?.block_on(async {
//! let mut state = SessionStateBuilder::new_with_default_features().build();
//! rodent_geo::register(&mut state);
//!
//! let query = "SELECT 1 WHERE ST_Within(ST_Point(1, 2), ST_MakeEnvelope(0, 0, 5, 5))";
//! assert_eq!(SessionContext::from(state).sql(query).await?.count().await?, 1);
//! # Ok::<(), datafusion::error::DataFusionError>(())
//! # })?;
//! # Ok::<(), datafusion::error::DataFusionError>(())
//! ```

mod binary;
mod bounds;
mod column;
mod comparison;
mod crs;
mod envelope;
mod field;
mod functions;
mod geoparquet;
mod guard;
mod join;
mod session;
mod shape;
mod text;

pub use binary::validate_wkb;
pub use bounds::{box_filter, box_side, function_bounds};
pub use crs::Crs;
pub use field::{
    as_geometry, check_same_crs, crs_of, geometry_field, is_geoarrow, is_geometry, to_wkb,
    wkb_field,
};
pub use functions::{BOX_FUNCTIONS, functions};
pub use geoparquet::{GEOPARQUET_KEY, apply_geoparquet, geoparquet_metadata};
pub use join::{SpatialJoins, is_spatial_join};
pub use session::register;
pub use text::{format_wkt, geojson_to_wkb, parse_wkt, wkb_to_wkt, wkt_to_wkb};
