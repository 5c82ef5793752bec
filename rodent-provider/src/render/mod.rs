//! Rendering: from a stream of rows and a layout to segment files.
//!
//! ```text
//! intake -> [spool] -> select a partition -> add cell keys -> sort -> cut chunks -> encode -> write
//! ```
//!
//! The first mirror is rendered over the whole input, and is cut into segments as it is written.
//! Each segment's other runs, mirrors and indexes are then rendered from that segment's rows by
//! the same steps. Whatever must be held goes through a [`spool::Spool`], which spills.

mod arrange;
mod blueprint;
mod chunker;
mod copies;
mod dictionary;
mod intake;
mod memory;
mod prejoin;
mod run;
mod sample;
mod segments;
mod sort;
mod spill;
mod spool;

use std::sync::Arc;

use arrow::compute::SortOptions;
use arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::execution::SessionState;
use rodent_format::table::{Draft, Segment};

pub use blueprint::{Blueprint, joined_tables, prejoins_table_at, schemas};

use crate::batch::Batches;
use memory::Memory;

/// Renders `input`, which has the blueprint's table columns, into files of `draft`.
pub async fn render(
    state: &SessionState,
    blueprint: &Arc<Blueprint>,
    draft: &Draft,
    input: Batches,
) -> Result<Vec<Segment>> {
    let memory = Memory::reserve(state)?;
    let joins = prejoin::load(blueprint, &memory).await?;
    let input = intake::intake(Arc::clone(blueprint), joins, &memory, input);
    segments::write(blueprint, &memory, draft, input).await
}

/// `input` with the columns that the blueprint's plan derives, in the plan's order.
pub async fn derived(
    state: &SessionState,
    blueprint: Arc<Blueprint>,
    input: Batches,
) -> Result<Batches> {
    let memory = Memory::reserve(state)?;
    let joins = prejoin::load(&blueprint, &memory).await?;
    Ok(intake::intake(blueprint, joins, &memory, input))
}

/// Sorts `input` by its first `keys` columns, within the memory that a write may use.
pub async fn sorted(
    state: &SessionState,
    schema: SchemaRef,
    keys: usize,
    input: Batches,
) -> Result<Batches> {
    let keys = (0..keys).map(|key| (key, SortOptions::default())).collect();
    sort::sort(&Memory::reserve(state)?, schema, keys, input).await
}
