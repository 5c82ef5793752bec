//! One commit in the making. If a step fails, the files written so far are removed.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::common::{DataFusionError, Result};
use datafusion::execution::SessionState;
use roaring::RoaringBitmap;
use rodent_format::ErrorKind;
use rodent_format::table::{Change, Draft, Segment, Snapshot};

use super::unique;
use crate::batch::Batches;
use crate::columns::Columns;
use crate::error::{Lift, error_kind};
use crate::limits;
use crate::render::{self, Blueprint};
use crate::store::TableStore;

use futures::future::BoxFuture;

/// Where a write's rows come from.
#[derive(Clone, Copy)]
pub enum Origin<'a> {
    Query,
    Segments(&'a [Arc<Segment>]),
}

/// A session's way to have other processes render a write's rows, kept in its configuration. It
/// gives `None` for a write that they cannot do.
pub struct RemoteRenderer(pub Render);

type Render = for<'a> fn(
    &'a SessionState,
    &'a Arc<TableStore>,
    &'a Blueprint,
    Origin<'a>,
) -> BoxFuture<'a, Result<Option<Vec<Segment>>>>;

pub struct Transaction<'a> {
    state: &'a SessionState,
    table: &'a Arc<TableStore>,
    base: Option<Arc<Snapshot>>,
    draft: Draft,
    change: Change,
    added: Vec<Arc<Segment>>,
    /// The coordinates that the added rows may not share.
    arrays: Vec<Columns>,
    /// Whether they may not share them with the table's other rows either.
    adds_to_others: bool,
    deleted: HashMap<String, RoaringBitmap>,
    exclusive: bool,
}

impl<'a> Transaction<'a> {
    pub async fn begin(
        state: &'a SessionState,
        table: &'a Arc<TableStore>,
        base: Option<Arc<Snapshot>>,
        operation: &str,
    ) -> Result<Self> {
        table.check_writable(state)?;
        Ok(Self {
            draft: table.files().draft(base.as_deref()).await.lift()?,
            change: Change::new(operation),
            state,
            table,
            base,
            added: Vec::new(),
            arrays: Vec::new(),
            adds_to_others: true,
            deleted: HashMap::new(),
            exclusive: false,
        })
    }

    /// For what does not bear on rows: the definition, and the history's wording.
    pub fn change(&mut self) -> &mut Change {
        &mut self.change
    }

    pub fn clear(&mut self) {
        self.adds_to_others = false;
        self.change.clear();
    }

    /// Makes it conflict with any other change to the table's rows or columns.
    pub fn exclusive(&mut self) {
        self.exclusive = true;
        self.change.exclusive();
    }

    /// Removes a segment whose rows are rendered again.
    pub fn replace(&mut self, segment: &Arc<Segment>) {
        self.adds_to_others = false;
        self.change.replace(Arc::clone(segment));
    }

    pub fn delete(&mut self, segment: &Segment, rows: RoaringBitmap) {
        self.deleted.insert(segment.file().to_owned(), rows.clone());
        self.change.delete(segment, rows);
    }

    /// Renders `rows`, which have the table's schema, and returns how many there were.
    pub async fn render(
        mut self,
        blueprint: &Arc<Blueprint>,
        rows: Batches,
    ) -> Result<(Self, u64)> {
        match render::render(self.state, blueprint, &self.draft, rows).await {
            Ok(segments) => self.add(blueprint, segments).map(|count| (self, count)),
            Err(error) => Err(self.fail(error).await),
        }
    }

    /// As [`render`](Self::render). If the session has a cluster that can get the same rows from
    /// their `origin`, that renders them, and `rows` goes unread.
    pub async fn render_anywhere(
        mut self,
        blueprint: &Arc<Blueprint>,
        origin: Origin<'_>,
        rows: Batches,
    ) -> Result<(Self, u64)> {
        let Some(remote) = self.state.config().get_extension::<RemoteRenderer>() else {
            return self.render(blueprint, rows).await;
        };
        match remote.0(self.state, self.table, blueprint, origin).await {
            Ok(Some(segments)) => self.add(blueprint, segments).map(|count| (self, count)),
            Ok(None) => self.render(blueprint, rows).await,
            Err(error) => Err(self.fail(error).await),
        }
    }

    /// Adds segments that were rendered from `blueprint`, and returns their rows.
    pub fn add(&mut self, blueprint: &Blueprint, segments: Vec<Segment>) -> Result<u64> {
        let count = segments
            .iter()
            .map(|segment| u64::from(segment.rows()))
            .sum();
        if count > 0 {
            self.arrays = blueprint.coordinates()?;
        }
        self.added.extend(segments.iter().cloned().map(Arc::new));
        self.change.add(blueprint.rendering(), segments);
        Ok(count)
    }

    pub async fn commit(mut self) -> Result<Arc<Snapshot>> {
        match self.try_commit().await {
            Err(error) if error_kind(&error) != Some(ErrorKind::OutcomeUnknown) => {
                Err(self.fail(error).await)
            }
            outcome => outcome,
        }
    }

    /// Gives up, and removes the files written so far.
    pub async fn abandon(self) {
        self.draft.abandon().await;
    }

    async fn fail(self, cause: DataFusionError) -> DataFusionError {
        self.abandon().await;
        cause
    }

    /// A write checks coordinates under the layout that it began with, and a move to an array checks
    /// the rows that it began with. So if they overlap, whichever commits second must not.
    fn guard_new_arrays(&mut self) {
        // Layouts are stored as they print, and a false match costs only a conflict.
        let is_array = |layout: &str| layout.contains("array[");
        if self.adds_to_others && !self.added.is_empty() {
            self.change.refuse_layouts(is_array);
        }
        if let (Some(base), Some(new)) = (&self.base, self.change.definition())
            && base.definition().layout() != new.layout()
            && is_array(new.layout())
        {
            self.change.exclusive();
        }
    }

    async fn try_commit(&mut self) -> Result<Arc<Snapshot>> {
        self.guard_new_arrays();
        // Rows that another writer adds could take the same coordinates, so they mean a new check.
        let checks_others = self.adds_to_others && !self.arrays.is_empty();
        if checks_others {
            self.change.exclusive();
        }
        let retries = checks_others && !self.exclusive && self.deleted.is_empty();
        let (files, mut attempt) = (self.table.files(), 0);
        loop {
            for coordinates in &self.arrays {
                let others = self
                    .base
                    .as_ref()
                    .filter(|_| checks_others)
                    .map(|base| (base, &self.deleted));
                unique::check(self.state, self.table, coordinates, &self.added, others).await?;
            }
            let conflict = match files
                .commit(&self.draft, self.base.as_deref(), &self.change)
                .await
            {
                Err(error)
                    if retries
                        && error.kind() == ErrorKind::Conflict
                        && attempt < 4 * limits::STATEMENT_RETRIES =>
                {
                    error
                }
                outcome => return outcome.lift(),
            };
            files.back_off(attempt).await;
            let latest = files.latest().await.lift()?;
            let base = self.base.as_deref();
            let meant = self.change.definition().or(base.map(Snapshot::definition));
            if meant != Some(latest.definition())
                || base.is_some_and(|base| base.table_id() != latest.table_id())
            {
                return Err(conflict).lift();
            }
            (self.base, attempt) = (Some(latest), attempt + 1);
        }
    }
}
