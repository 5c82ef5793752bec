//! Automatic maintenance: what a writer does for a table just after its own commit.
//!
//! No process has to stay alive for it. Each step is decided from the version that was just
//! committed and is an ordinary commit, so it is safe to kill, and any later writer takes over. A step
//! that fails or loses a race is dropped: the user's write has already succeeded.

use std::ops::Range;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::execution::SessionState;
use rodent_format::table::Snapshot;

use super::dictionary_keys;
use super::rewrite::render_again;
use super::selection::{self, Candidate, Staleness};
use crate::error::Lift;
use crate::store::TableStore;
use crate::table::is_maintained;
use crate::write::{Hold, Transaction, blueprint_of};

/// Follows up on the write that made the version `committed`.
pub async fn after_write(state: &SessionState, table: &Arc<TableStore>, committed: &Arc<Snapshot>) {
    // Boxed, so that a write's future does not hold the state of a second write.
    let work = Box::pin(async {
        let mut version = dictionary_keys::widen_if_needed(state, table, committed).await?;
        if is_maintained(version.definition()) {
            for choose in [selection::due_tier, selection::first_stale] {
                version = step(state, table, version, choose).await?;
            }
        }
        Result::<()>::Ok(())
    });
    if let Err(error) = work.await {
        tracing::info!(%error, "leaving the maintenance of {} to a later write", table.url());
    }
}

/// Rewrites the segments that `choose` picks, if any, and returns the version that follows.
async fn step(
    state: &SessionState,
    table: &Arc<TableStore>,
    base: Arc<Snapshot>,
    choose: fn(&[Candidate]) -> Option<Range<usize>>,
) -> Result<Arc<Snapshot>> {
    // A blueprint takes time to make, and only prejoins need one to be judged by.
    let has_prejoins = base
        .renderings()
        .values()
        .any(|stored| !stored.prejoins().is_empty());
    let blueprint = match has_prejoins {
        true => Some(blueprint_of(state, table, &base).await?),
        false => None,
    };
    let staleness = Staleness {
        current: blueprint.as_ref().map(|blueprint| blueprint.rendering()),
        layouts: true,
        tiny_deletes: false,
    };
    let Some(range) = choose(&staleness.candidates(&base)) else {
        return Ok(base);
    };
    let storage = table.files().storage();
    if Hold::exists(storage).await.lift()? {
        return Ok(base);
    }
    let blueprint = match blueprint {
        Some(blueprint) => blueprint,
        None => blueprint_of(state, table, &base).await?,
    };
    let segments: Vec<_> = base.segments().cloned().collect();
    let mut transaction =
        Transaction::begin(state, table, Some(Arc::clone(&base)), "maintain").await?;
    transaction
        .change()
        .explain(format!("{} segments", range.len()));
    let (transaction, _) =
        render_again(transaction, table, &base, &blueprint, &segments[range]).await?;
    // Rendering took a while, in which a statement may have asked for a hold.
    if Hold::exists(storage).await.unwrap_or(true) {
        transaction.abandon().await;
        return Ok(base);
    }
    transaction.commit().await
}
