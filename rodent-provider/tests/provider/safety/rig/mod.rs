//! What these tests stand on: a store to meddle with, child processes, and a counting allocator.

pub mod allocator;
pub mod child;
mod store;

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::catalog::TableProvider;
use datafusion::common::Result;
use datafusion::execution::{SendableRecordBatchStream, SessionState, SessionStateBuilder};
use datafusion::physical_plan::collect;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::prelude::{Expr, SessionConfig, SessionContext};
use futures::TryStreamExt;
use object_store::ObjectStore;
use rodent_provider::{ErrorKind, Plugin, RodentTable, error_kind};

pub use store::{Call, Pause, Reply, meddled, timeout};

use crate::session::Session;

/// A session with the table `t(id, v)`, whose version 1 has the rows `1 10`, `2 20` and `3 30`.
pub async fn three_rows() -> Session {
    let session = Session::new();
    let rows = "SELECT value AS id, value * 10 AS v FROM range(1, 4)";
    session.create("t", rows, "orderby[id](T)", 2).await;
    session
}

/// Another process, as it were, that has opened `t` on `store`.
pub async fn other(store: &Arc<dyn ObjectStore>) -> Session {
    let session = Session::on(Arc::clone(store));
    session.register("t").await;
    session
}

/// The rows of `t`, as a process that has cached nothing finds them, once it has verified them.
pub async fn stored(store: &Arc<dyn ObjectStore>) -> Vec<String> {
    let session = other(store).await;
    let damaged = "SELECT problem FROM rodent_verify('t') WHERE NOT ok";
    assert_eq!(session.rows(damaged).await, [""; 0]);
    session.rows("SELECT * FROM t ORDER BY id").await
}

/// The size of every file in a store.
pub async fn files(store: &Arc<dyn ObjectStore>) -> BTreeMap<String, u64> {
    let listing = store.list(None);
    let sizes = listing.map_ok(|file| (file.location.to_string(), file.size));
    sizes.try_collect().await.unwrap()
}

/// Checks that something failed with this kind of error, and with these words.
#[track_caller]
pub fn assert_fails<T>(result: Result<T>, kind: ErrorKind, words: &str) {
    let error = result.err().expect("it should fail");
    assert_eq!(error_kind(&error), Some(kind), "{error}");
    assert!(error.to_string().contains(words), "{error}");
}

/// A session without DataFusion's functions, which is many times cheaper to make and to clone.
pub fn bare_session(store: Arc<dyn ObjectStore>, plugin: Plugin) -> Session {
    let config = SessionConfig::new().with_target_partitions(1);
    let state = SessionStateBuilder::new().with_config(config).build();
    Session::of(SessionContext::new_with_state(state), store, plugin)
}

/// The rows that pass `filters`, without the cost of planning a query.
pub async fn scan(
    state: &SessionState,
    table: &RodentTable,
    filters: &[Expr],
) -> Result<Vec<RecordBatch>> {
    let plan = table.scan(state, None, filters, None).await?;
    collect(plan, Arc::default()).await
}

pub fn stream_of(batch: RecordBatch) -> SendableRecordBatchStream {
    let schema = batch.schema();
    let batches = futures::stream::iter([Ok(batch)]);
    Box::pin(RecordBatchStreamAdapter::new(schema, batches))
}
