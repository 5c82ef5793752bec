//! RodentStore's storage algebra: a table's physical layout as one line of text.
//!
//! A [`Layout`] is parsed from text, checked against a schema and lowered to a [`Plan`], which is
//! all that a renderer or a scanner needs to know. This crate does no I/O.
//!
//! ```
//! use arrow::datatypes::{DataType, Field, Schema};
//! use rodent_algebra::{Curve, Layout, Level};
//!
//! let schema = Schema::new(["lat", "lon"].map(|name| Field::new(name, DataType::Float64, false)).to_vec());
//! let layout: Layout = "zorder(grid[lat, lon](T))".parse()?;
//! let plan = layout.plan(&schema, &Default::default())?;
//!
//! let part = &plan.mirrors()[0].partitions()[0].parts()[0];
//! assert!(matches!(part.order().levels(), [Level::Grid(grid)] if grid.curve() == Curve::ZOrder));
//!
//! let typo = Layout::parse("zorder(grid[latt, lon](T))")?.plan(&schema, &Default::default());
//! assert_eq!(
//!     typo.unwrap_err().to_string(),
//!     "unknown column `latt` in the layout; did you mean `lat`?
//!   zorder(grid[latt, lon](T))
//!               ^^^^"
//! );
//! # Ok::<(), rodent_algebra::Error>(())
//! ```
//!
//! [`GridBuilder`] and [`AxesBuilder`] fit a plan's grids and arrays to data.
//! [`Layout::evaluate`] shows what a layout does to a few rows, and is the reference for its meaning.

mod cells;
mod check;
mod compile;
mod edit;
mod error;
mod eval;
mod layout;
pub mod limits;
mod lower;
mod plan;
mod syntax;
mod transform;
mod types;

pub use cells::{Axes, AxesBuilder, Cells, GridBuilder};
pub use error::{Error, Result, Span};
pub use eval::{EvalOptions, Nesting, Value};
pub use layout::Layout;
pub use plan::{
    Array, Codec, Column, Curve, Expression, Grid, Group, Index, IndexKind, Join, Level, Mirror,
    Order, Orientation, Part, Partition, Plan, Selector, SortKey, Source, Stored, Stride,
};
pub use syntax::quote;
