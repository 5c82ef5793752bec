//! RodentStore tables on an Apache DataFusion Ballista cluster.
//!
//! Start a cluster with the `rodent-cluster` command, and [`connect`] a session to it. Its tables
//! and its SQL stay as they are:
//!
//! ```no_run
//! use datafusion::prelude::SessionContext;
//!
//! # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
//! let ctx = SessionContext::new();
//! rodent_provider::install(&ctx)?;
//! rodent_ballista::connect(&ctx, "127.0.0.1:50050").await?;
//!
//! ctx.sql("CREATE EXTERNAL TABLE traces STORED AS RODENT LOCATION 'traces/'").await?;
//! ctx.sql("SELECT cab, count(*) FROM traces WHERE lat > 37.8 GROUP BY cab").await?.show().await?;
//! # Ok(()) }
//! ```
//!
//! ```text
//! client      plans SQL, pins each table's version, sends what the cluster can run, commits
//! scheduler   prunes, and gives each task its share of the chunks
//! executors   read shares, run the query, render segments
//! ```
//!
//! A cluster can require a shared token and TLS; see [`Client`].
//!
//! The repository's `docs/cluster.md` is the manual.

mod client;
mod codec;
mod command;
mod limits;
mod network;
mod node;
mod render;

pub use client::{Client, connect};
pub use command::Command;
