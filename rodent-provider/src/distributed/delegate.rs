//! The client's part in a write: handing the rendering to a cluster, and checking what comes back.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::common::{Result, internal_err};
use datafusion::execution::SessionState;
use datafusion::prelude::SessionConfig;
use futures::future::BoxFuture;
use prost::Message;
use rodent_algebra::Layout;
use rodent_format::ErrorKind;
use rodent_format::table::Segment;

use super::job::elsewhere;
use super::job::{Receipt, Stretch};
use super::{RenderJob, decode, plain_session};
use crate::error::{Lift, failure};
use crate::limits;
use crate::render::{Blueprint, joined_tables};
use crate::settings::OnCluster;
use crate::store::TableStore;
use crate::write::{Origin, RemoteRenderer};

/// Processes that render segments for a session. The session still commits them.
pub trait Renderers: Send + Sync {
    /// Whether they see the same files at this URL as the session does.
    fn reach(&self, location: &str) -> bool;

    /// Whether they know the query whose rows the session's statement writes, and can run it.
    fn have_query(&self) -> bool;

    /// Has `job` done for all of `rows`, and returns one receipt for each part of them.
    fn render(
        &self,
        state: &SessionState,
        job: RenderJob,
        rows: Rows,
    ) -> BoxFuture<'static, Result<Vec<Vec<u8>>>>;
}

/// The rows of a [`RenderJob`].
#[derive(Debug)]
pub enum Rows {
    /// Those of the statement's query, for [`RenderJob::render`].
    Query,
    /// Those of some of the table's segments, in shares for [`RenderJob::render_stored`].
    Stored(Vec<Vec<u8>>),
}

struct Installed(Arc<dyn Renderers>);

/// Makes the inserts, reorganisations and compactions of a session use `renderers`.
pub fn with_renderers(config: &mut SessionConfig, renderers: Arc<dyn Renderers>) {
    config.set_extension(Arc::new(Installed(renderers)));
    config.set_extension(Arc::new(OnCluster));
    config.set_extension(Arc::new(RemoteRenderer(
        |state, table, blueprint, origin| Box::pin(delegate(state, table, blueprint, origin)),
    )));
}

/// The segments that the session's renderers make of the rows, if it has any that can.
async fn delegate(
    state: &SessionState,
    table: &TableStore,
    blueprint: &Blueprint,
    origin: Origin<'_>,
) -> Result<Option<Vec<Segment>>> {
    let Some(installed) = state.config().get_extension::<Installed>() else {
        return Ok(None);
    };
    let (renderers, partitions) = (&*installed.0, state.config().target_partitions());
    let job = RenderJob {
        location: table.files().storage().url().to_owned(),
        definition: blueprint.definition(),
        table_id: table.files().cached().map(|version| version.table_id()),
    };
    let rows = match origin {
        Origin::Query if renderers.have_query() => Rows::Query,
        Origin::Segments(segments) if !segments.is_empty() => {
            Rows::Stored(shares(segments, job.segment_rows(), partitions))
        }
        _ => return Ok(None),
    };
    if !renderers.reach(&job.location) || !travels(state, table, blueprint, &job, renderers).await {
        return Ok(None);
    }
    let receipts = renderers.render(state, job, rows).await?;
    let segments = accept(&receipts, blueprint, origin)?;
    // A local path, or a bucket's name, may mean another place to the executors.
    match table.files().check_files(&segments).await {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::Damaged) => {
            Err(elsewhere(table.url(), &error))
        }
        checked => checked.lift().map(|()| Some(segments)),
    }
}

/// Whether an executor would make the same blueprint. It would not if the layout uses one of the
/// session's own functions, or prejoins a table that is out of reach or at an earlier version.
async fn travels(
    state: &SessionState,
    table: &TableStore,
    blueprint: &Blueprint,
    job: &RenderJob,
    renderers: &dyn Renderers,
) -> bool {
    let plain = plain_session(&state.task_ctx());
    let alike = async {
        let layout = Layout::parse(job.definition.layout()).lift()?;
        let joined = joined_tables(&plain, &layout, &job.definition).await?;
        let theirs = job.blueprint(&plain, table).await?;
        let reached = joined
            .values()
            .all(|other| renderers.reach(other.location()));
        Result::<_>::Ok(reached && theirs.rendering() == blueprint.rendering())
    };
    alike.await.unwrap_or(false)
}

/// Cuts `segments` into at most `partitions` stretches of about equal size. Each task ends with a
/// segment that is not full, so there are no more tasks than segments' worth of rows.
fn shares(segments: &[Arc<Segment>], segment_rows: usize, partitions: usize) -> Vec<Vec<u8>> {
    let bytes: u64 = segments.iter().map(|segment| segment.bytes()).sum();
    let rows = rows_in(segments.iter().map(AsRef::as_ref));
    let full = (rows / segment_rows as u64).max(bytes / limits::SEGMENT_BYTES);
    let count = full.min(partitions as u64).max(1);
    let (mut stretches, mut before) = (Vec::<Stretch>::new(), 0);
    for segment in segments {
        let middle = u128::from(before + segment.bytes() / 2);
        let position = (middle * u128::from(count) / u128::from(bytes)) as u64;
        before += segment.bytes();
        match stretches.last_mut() {
            Some(last) if last.position == position => last.segments.push(Segment::clone(segment)),
            _ => stretches.push(Stretch {
                position,
                segments: vec![Segment::clone(segment)],
            }),
        }
    }
    stretches.iter().map(Message::encode_to_vec).collect()
}

fn rows_in<'a>(segments: impl Iterator<Item = &'a Segment>) -> u64 {
    segments.map(|segment| u64::from(segment.rows())).sum()
}

fn accept(receipts: &[Vec<u8>], blueprint: &Blueprint, origin: Origin) -> Result<Vec<Segment>> {
    let receipts = receipts.iter().map(|receipt| decode::<Receipt>(receipt));
    let mut receipts = receipts.collect::<Result<Vec<_>>>()?;
    receipts.sort_by_key(|receipt| receipt.position);
    let mut segments = Vec::new();
    for receipt in receipts {
        if receipt.rendering != *blueprint.rendering() {
            let message = "a table that the layout prejoins changed during the write; run it again";
            return Err(failure(ErrorKind::Conflict, message));
        }
        segments.extend(receipt.segments);
    }
    segments.iter().try_for_each(Segment::check).lift()?;

    let files: HashSet<_> = segments.iter().map(Segment::file).collect();
    let complete = match origin {
        Origin::Query => true,
        Origin::Segments(old) => rows_in(old.iter().map(AsRef::as_ref)) == rows_in(segments.iter()),
    };
    if files.len() < segments.len() || !complete {
        return internal_err!("the cluster lost or repeated a task's rows; nothing was changed");
    }
    Ok(segments)
}
