//! Interval arithmetic over DataFusion expressions, for many zones at once.
//!
//! A zone is any set of rows, such as a chunk of a table. Given the [`Bounds`] of some columns in
//! each zone, a [`BoundedExpr`] gives bounds on an expression of those columns. For a predicate, they
//! say which zones need not be read. For a sort key, they say which zones to read first.
//!
//! ```
//! use std::sync::Arc;
//!
//! use arrow::array::Float64Array;
//! use arrow::buffer::BooleanBuffer;
//! use arrow::datatypes::{DataType, Field, Schema};
//! use datafusion::prelude::{SessionContext, abs, col, lit};
//! use rodent_bounds::{BoundedExpr, Bounds};
//!
//! let schema = Schema::new(vec![Field::new("lat", DataType::Float64, false)]);
//! let near = abs(col("lat") - lit(37.7)).lt(lit(0.01));
//! let near = SessionContext::new().create_physical_expr(near, &schema.clone().try_into()?)?;
//!
//! let min = Arc::new(Float64Array::from(vec![37.0, 37.6, 37.8]));
//! let max = Arc::new(Float64Array::from(vec![37.6, 37.8, 38.0]));
//! let (none, all) = (BooleanBuffer::new_unset(3), BooleanBuffer::new_set(3));
//! let lat = Bounds::new(Some((min, max)), none, all);
//!
//! let near = BoundedExpr::new(&near, &schema).expect("`abs` can be bounded");
//! let verdicts = near.evaluate(3, &|_| Some(lat.clone()));
//! assert_eq!(verdicts.may_be_true(), vec![false, true, false].into());
//! # Ok::<(), datafusion::error::DataFusionError>(())
//! ```

mod bounds;
mod call;
mod expr;
mod extension;
mod order;
mod regroup;
mod rules;
mod runtime_filter;

pub use bounds::Bounds;
pub use expr::{BoundedExpr, is_pure};
pub use extension::{FunctionBounds, Recognized};
pub use runtime_filter::{RuntimeFilter, RuntimeFilterExpr};
