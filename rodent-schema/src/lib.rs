//! The one rule for what enters a table, and the changes that a table's schema can take.
//!
//! A write stores each value exactly, or fails and names the column and the value. Fields are
//! matched by name at every depth. Where a change to the schema would let the value in, the error
//! says which.
//!
//! ```
//! use std::sync::Arc;
//! use arrow::array::{ArrayRef, Int64Array};
//! use arrow::datatypes::{DataType, Field};
//!
//! let column = Field::new("n", DataType::Int32, true);
//! let small: ArrayRef = Arc::new(Int64Array::from(vec![1, 2]));
//! assert_eq!(rodent_schema::conform(&small, &column)?.data_type(), &DataType::Int32);
//!
//! let large: ArrayRef = Arc::new(Int64Array::from(vec![1, 3_000_000_000]));
//! let error = rodent_schema::conform(&large, &column).unwrap_err();
//! assert_eq!(error.row(), Some(1));
//! assert_eq!(error.cure().unwrap().to_string(), "ALTER COLUMN n TYPE BIGINT");
//! # Ok::<(), rodent_schema::Error>(())
//! ```
//!
//! | to | call |
//! |---|---|
//! | Give rows a table's types | [`conform`], or [`assign`] for SQL's `INSERT` and `UPDATE` |
//! | Refuse a write before reading any rows | [`check`] |
//! | Find one schema for several files | [`unite`] |
//! | Make room in a table for new rows | [`changes`], then [`Change::apply`] |
//! | Read values that were stored before a change | [`widens`] and [`widen`] |

mod arrays;
mod cast;
mod change;
mod check;
mod conform;
mod edit;
mod error;
mod evolve;
mod matching;
mod path;
mod sql;
mod types;
mod unite;
mod widening;

pub use arrays::struct_field;
pub use change::Change;
pub use check::{check, check_assign, check_schema};
pub use conform::{assign, assign_batch, conform, conform_batch, widen};
pub use error::{Error, ErrorKind, Result};
pub use evolve::changes;
pub use path::Path;
pub use sql::{identifier, parse_arrow_type, sql_type};
pub use types::widen_dictionary_keys;
pub use unite::{unite, unite_fields};
pub use widening::{widening_can_overflow, widens};
