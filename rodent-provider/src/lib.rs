//! RodentStore for Apache DataFusion: tables whose physical layout is one line of algebra.
//!
//! [`install`] the plugin, and everything is SQL:
//!
//! ```
//! use datafusion::prelude::SessionContext;
//!
//! # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
//! let ctx = SessionContext::new();
//! rodent_provider::install(&ctx)?;
//! # ctx.register_object_store(&"memory://".try_into().unwrap(), std::sync::Arc::new(object_store::memory::InMemory::new()));
//! ctx.sql("COPY (SELECT value % 100 AS x, value / 100 AS y FROM range(10000))
//!          TO 'memory:///points' STORED AS RODENT
//!          OPTIONS ('rodent.layout' 'hilbert(grid[x, y](T))')").await?.collect().await?;
//! ctx.sql("CREATE EXTERNAL TABLE points STORED AS RODENT LOCATION 'memory:///points'").await?;
//!
//! let corner = ctx.sql("SELECT * FROM points WHERE x < 10 AND y < 10").await?;
//! assert_eq!(corner.count().await?, 100);
//! # Ok(()) }
//! ```
//!
//! In Rust, a [`RodentTable`] is a `TableProvider` that can also be written and maintained
//! directly, and its [`Reader`] gives rows by position, by coordinates or in order, without SQL.
//!
//! A layout changes what a query costs, never what it returns. The repository's `docs/` folder has
//! the algebra, a cookbook and the guarantees.

mod access;
mod adapt;
mod advise;
mod batch;
mod catalog;
mod columns;
mod cost;
pub mod describe;
pub mod distributed;
mod dml;
mod error;
mod expression;
mod fields;
mod forward;
mod functions;
mod geometry;
mod limits;
mod maintain;
mod merge;
mod planner;
mod plugin;
mod predicate;
mod provider;
mod render;
mod rewrite;
mod scan;
mod settings;
mod statement;
mod store;
mod table;
mod workload;
mod write;

pub use access::{Cursor, Reader};
pub use adapt::{Adaptation, Adapted, finish};
pub use advise::Advice;
pub use catalog::Warehouse;
pub use cost::Cost;
pub use describe::chunks_read;
pub use error::error_kind;
pub use maintain::{Compaction, Reorganization, Rewritten};
pub use planner::Profile;
pub use plugin::{Plugin, install};
pub use rodent_algebra::Layout;
pub use rodent_format::codec::{Codec, CodecError};
pub use rodent_format::table::{Finding, Version};
pub use rodent_format::{Environment, ErrorKind};
pub use statement::{run_statement, sql};
pub use store::StoreRegistry;
pub use table::{RodentTable, TableOptions, WriteMode};
