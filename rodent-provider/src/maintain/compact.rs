//! Compaction: merging small segments and dropping deleted rows.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::execution::SessionState;
use datafusion::prelude::SessionContext;
use rodent_format::table::{Segment, Snapshot};

use super::rewrite::{Rewritten, despite_conflicts, rewrite};
use crate::error::Lift;
use crate::limits;
use crate::render::Blueprint;
use crate::store::Sizes;
use crate::table::{RodentTable, TableOptions};
use crate::write::{Transaction, define};

impl RodentTable {
    /// Merges neighbouring small segments, drops deleted rows, and brings prejoined columns up to
    /// date. What it rewrites takes the table's current layout. Reads and writes go on meanwhile.
    ///
    /// # Errors
    /// If the store fails, or other writers keep deleting from the segments being rewritten.
    pub async fn compact(&self, ctx: &SessionContext) -> Result<Rewritten> {
        self.compact_in(&ctx.state()).await
    }

    pub(crate) async fn compact_in(&self, state: &SessionState) -> Result<Rewritten> {
        let table = self.writable(state)?;
        let start = table.files().latest().await.lift()?;
        // Keeping to these, it ends even while others append.
        let eligible: HashSet<_> = start.segments().map(|segment| segment.file()).collect();
        let compact_one = || async {
            let base = table.files().latest().await.lift()?;
            let (_, blueprint) = define(
                state,
                table,
                base.definition().clone(),
                &TableOptions::new(),
            )
            .await?;
            let Some(stretch) = first_stretch(&base, &blueprint, &eligible) else {
                return Ok(None);
            };
            let mut transaction =
                Transaction::begin(state, table, Some(Arc::clone(&base)), "compact").await?;
            transaction
                .change()
                .explain(format!("{} segments", stretch.len()));
            rewrite(transaction, table, &base, &blueprint, &stretch)
                .await
                .map(Some)
        };
        let mut total = Rewritten::nothing(&start);
        while let Some(rewritten) = despite_conflicts(table, compact_one).await? {
            total += rewritten;
        }
        Ok(total)
    }
}

/// The first stretch of neighbours that is worth rewriting. Only neighbours are merged, so that
/// rows stay in the order of their arrival.
fn first_stretch(
    base: &Snapshot,
    blueprint: &Blueprint,
    eligible: &HashSet<&str>,
) -> Option<Vec<Arc<Segment>>> {
    let most_rows = Sizes::of(base.definition()).segment_rows();
    let small = |segment: &Segment| {
        2 * segment.bytes() < limits::SEGMENT_BYTES && 2 * (segment.rows() as usize) <= most_rows
    };
    let stale = |segment: &Segment| {
        let (stored, current) = (base.rendering(segment), blueprint.rendering());
        segment.deleted_rows() > 0
            || (stored.layout() == current.layout() && stored.prejoins() != current.prejoins())
    };
    let wanted =
        |segment: &Segment| eligible.contains(segment.file()) && (small(segment) || stale(segment));
    let segments: Vec<_> = base.segments().cloned().collect();
    let mut stretches = segments.split(|segment| !wanted(segment));
    stretches
        .find(|stretch| stretch.len() > 1 || stretch.iter().any(|segment| stale(segment)))
        .map(<[_]>::to_vec)
}
