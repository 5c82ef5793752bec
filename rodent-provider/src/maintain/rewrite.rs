//! Rendering segments again. Compaction and every kind of reorganisation are this one step.

use std::ops::AddAssign;
use std::sync::Arc;

use datafusion::common::Result;
use rodent_format::ErrorKind;
use rodent_format::table::{Segment, Snapshot};

use crate::columns::Columns;
use crate::error::error_kind;
use crate::limits;
use crate::render::Blueprint;
use crate::scan::Scan;
use crate::store::TableStore;
use crate::write::{Hold, Origin, Transaction};

/// What a compaction or a reorganisation did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Rewritten {
    version: u64,
    segments: u64,
    rows: u64,
    bytes: u64,
}

impl Rewritten {
    pub(crate) fn nothing(at: &Snapshot) -> Self {
        Self {
            version: at.version().number(),
            ..Self::default()
        }
    }

    /// The table's version afterwards.
    pub fn version(&self) -> u64 {
        self.version
    }

    /// The segments that were replaced.
    pub fn segments(&self) -> u64 {
        self.segments
    }

    /// Their rows, less the deleted ones.
    pub fn rows(&self) -> u64 {
        self.rows
    }

    /// Their size.
    pub fn bytes(&self) -> u64 {
        self.bytes
    }
}

impl AddAssign for Rewritten {
    fn add_assign(&mut self, later: Self) {
        self.version = later.version;
        self.segments += later.segments;
        self.rows += later.rows;
        self.bytes += later.bytes;
    }
}

/// Replaces `segments` of `base` with their rows as `blueprint` renders them, and commits.
pub async fn rewrite(
    transaction: Transaction<'_>,
    table: &Arc<TableStore>,
    base: &Snapshot,
    blueprint: &Arc<Blueprint>,
    segments: &[Arc<Segment>],
) -> Result<Rewritten> {
    let (transaction, rows) = render_again(transaction, table, base, blueprint, segments).await?;
    let version = transaction.commit().await?.version().number();
    Ok(Rewritten {
        version,
        segments: segments.len() as u64,
        rows,
        bytes: segments.iter().map(|segment| segment.bytes()).sum(),
    })
}

/// The same without the commit. It returns the number of rows.
pub async fn render_again<'a>(
    mut transaction: Transaction<'a>,
    table: &Arc<TableStore>,
    base: &Snapshot,
    blueprint: &Arc<Blueprint>,
    segments: &[Arc<Segment>],
) -> Result<(Transaction<'a>, u64)> {
    segments
        .iter()
        .for_each(|segment| transaction.replace(segment));
    let whole = segments
        .iter()
        .map(|segment| (0, Arc::clone(segment), None));
    let rows = Scan::unfiltered(table, &Columns::of(base.definition()))?.stored(whole.collect());
    transaction
        .render_anywhere(blueprint, Origin::Segments(segments), rows)
        .await
}

/// Runs `attempt` again while other writers get in its way, up to a limit.
pub async fn despite_conflicts<T, F: Future<Output = Result<T>>>(
    table: &TableStore,
    attempt: impl Fn() -> F,
) -> Result<T> {
    let is_conflict = |outcome: &Result<T>| {
        (outcome.as_ref()).is_err_and(|error| error_kind(error) == Some(ErrorKind::Conflict))
    };
    let mut outcome = attempt().await;
    // The other writer may have been automatic maintenance, which can wait.
    let hold = Hold::take_if(is_conflict(&outcome), table).await;
    for conflicts in 0..limits::STATEMENT_RETRIES {
        if !is_conflict(&outcome) {
            break;
        }
        table.files().back_off(conflicts).await;
        outcome = attempt().await;
    }
    hold.release().await;
    outcome
}
