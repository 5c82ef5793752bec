//! The SQL that RodentStore adds to DataFusion's.
//!
//! DataFusion's planner refuses `ALTER TABLE`, `OPTIMIZE`, `VERSION AS OF` and their like before a
//! plugin sees them. So [`parse()`] reads the text first, and [`run()`] lowers each such statement to
//! the provider's table functions, and hands the rest to DataFusion. Applications call both through
//! `rodent_provider::sql`.
//!
//! ```
//! # use datafusion::prelude::SessionContext;
//! let state = SessionContext::new().state();
//! let statements = rodent_sql::parse(&state, "OPTIMIZE trips; SELECT * FROM trips")?;
//! assert!(statements[0].datafusion().is_none());
//! assert!(statements[1].datafusion().is_some());
//! # Ok::<(), datafusion::error::DataFusionError>(())
//! ```

mod alteration;
mod assign;
mod depth;
mod dml;
mod guards;
mod install;
mod limits;
mod names;
mod parse;
mod run;
mod statement;
mod syntax;
mod tables;
mod types;
mod uuid;

pub use alteration::{Alteration, IndexKind, IndexRef};
pub use install::install;
pub use parse::{parse, parse_alterations};
pub use run::run;
pub use statement::Statement;
pub use tables::{Description, Tables};
