//! A handle on a table: opening it, and choosing the version that a statement sees.
//!
//! The handle only reads. Each higher layer adds its own methods to it, beside the code that they
//! call: `write` has `append`, `maintain` has `compact`, and so on.

mod joined;
mod lineage;
mod options;
mod scan;

use std::collections::{BTreeSet, HashMap};
use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use arrow::datatypes::FieldRef;
use datafusion::catalog::Session;
use datafusion::common::{Result, TableReference, plan_err};

use datafusion::execution::SessionState;
use datafusion::logical_expr::Expr;
use datafusion::prelude::SessionContext;

use rodent_format::storage::{Medium, Reads};
use rodent_format::table::Snapshot;
use rodent_format::{ColumnId, ErrorKind};
use tokio::sync::OnceCell;

pub(crate) use joined::Joined;
pub(crate) use lineage::{Path, leftmost, origin, table_of};
pub(crate) use options::is_maintained;
pub use options::{TableOptions, WriteMode};

use crate::columns::Columns;
use crate::error::{Lift, error_kind, failure};
use crate::limits;
use crate::planner::Profile;
use crate::store::TableStore;

/// A RodentStore table. Register it in a `SessionContext`, or use it directly.
///
/// Unless it was opened at a version, each query sees the newest commit of any process. Its schema
/// is the one that the table had when it was opened; a session with the plugin installed looks up
/// the current one for each statement. Clones share their caches.
///
/// ```
/// use std::sync::Arc;
/// use datafusion::prelude::SessionContext;
/// use rodent_provider::{RodentTable, TableOptions};
///
/// # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
/// # let folder = tempfile::tempdir()?;
/// # let location = folder.path().to_str().unwrap();
/// let ctx = SessionContext::new();
/// let rows = ctx.sql("SELECT value AS id FROM range(1000)").await?.execute_stream().await?;
/// let options = TableOptions::new().with_layout("orderby[id DESC](T)");
/// RodentTable::write(&ctx, location, rows, &options).await?;
///
/// ctx.register_table("t", Arc::new(RodentTable::open(&ctx, location).await?))?;
/// assert_eq!(ctx.sql("SELECT * FROM t WHERE id < 10").await?.count().await?, 10);
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct RodentTable {
    store: Arc<TableStore>,
    /// The version whose schema this handle has.
    known: Arc<Snapshot>,
    /// Those columns, then any that a rewritten plan reads.
    columns: Columns,
    view: View,
    /// The other tables whose columns are among those.
    joined: Vec<Arc<Joined>>,
    /// If given, segments of other renderings are left out.
    renderings: Option<Arc<BTreeSet<u64>>>,
    defaults: Arc<HashMap<ColumnId, Expr>>,
    /// Until when `known` counts as the newest version.
    fresh_until: Option<Instant>,
}

/// A version that is looked up when first needed, and then kept.
pub(crate) type Pin = Arc<OnceCell<Arc<Snapshot>>>;

#[derive(Clone)]
enum View {
    Newest,
    /// One version for all of a statement's scans.
    Statement {
        pin: Pin,
        /// Whether the statement changes rows, and so must not be given a stale version.
        writes: bool,
    },
    /// `known`, read-only.
    Fixed,
}

impl RodentTable {
    /// Opens the table at `location`: a local path, or a URL whose store `ctx` has registered.
    ///
    /// # Errors
    /// If there is no table there, or its newest manifest cannot be read.
    pub async fn open(ctx: &SessionContext, location: &str) -> Result<Self> {
        Self::open_in(&ctx.state(), location).await
    }

    /// Opens a table as `options` say: at a version or a time, which makes the handle read-only.
    ///
    /// # Errors
    /// As [`open`](Self::open), if there is no such version, or if `options` give a layout or a
    /// size that the table does not have.
    pub async fn open_with(
        ctx: &SessionContext,
        location: &str,
        options: &TableOptions,
    ) -> Result<Self> {
        options.open(TableStore::at(&ctx.state(), location)?).await
    }

    /// Whether there is a table at `location`.
    ///
    /// # Errors
    /// If the store fails, or the table's newest manifest cannot be read.
    pub async fn exists(ctx: &SessionContext, location: &str) -> Result<bool> {
        Ok(TableStore::at(&ctx.state(), location)?
            .files()
            .find()
            .await
            .lift()?
            .is_some())
    }

    /// The table's URL.
    pub fn location(&self) -> &str {
        self.store.files().storage().url()
    }

    /// Says how fast the table's store is, if its kind does not tell. This sizes reads and prices
    /// mirrors and indexes, for this handle and its clones.
    pub fn set_profile(&self, profile: Profile) {
        self.store.set_profile(profile);
    }

    /// How fast the table's store is taken to be.
    pub fn profile(&self) -> Profile {
        self.store.profile()
    }

    pub(crate) fn new(store: Arc<TableStore>, known: Arc<Snapshot>) -> Self {
        let columns = Columns::of(known.definition());
        Self {
            store,
            known,
            columns,
            view: View::Newest,
            joined: Vec::new(),
            renderings: None,
            defaults: Arc::default(),
            fresh_until: None,
        }
    }

    pub(crate) async fn open_in(session: &dyn Session, location: &str) -> Result<Self> {
        TableOptions::new()
            .open(TableStore::at(session, location)?)
            .await
    }

    /// The table that a session knows by `name`, which is SQL text, if it knows one.
    pub(crate) async fn registered(state: &SessionState, name: &str) -> Result<Option<Self>> {
        let normalized = state.config_options().sql_parser.enable_ident_normalization;
        let reference = TableReference::parse_str_normalized(name, !normalized);
        let Ok(schema) = state.schema_for_ref(reference.clone()) else {
            return Ok(None);
        };
        let Some(provider) = schema.table(reference.table()).await? else {
            return Ok(None);
        };
        match provider.downcast_ref::<Self>() {
            Some(table) => table.current().await.map(Some),
            None => plan_err!(
                "`{name}` is not a RodentStore table; make one with COPY {name} TO '...' STORED AS RODENT"
            ),
        }
    }

    /// The table that `name` names in a session, or else locates.
    pub(crate) async fn named(state: &SessionState, name: &str) -> Result<Self> {
        if let Some(table) = Self::registered(state, name).await? {
            return Ok(table);
        }
        Self::open_in(state, name)
            .await
            .map_err(|error| match error_kind(&error) {
                Some(ErrorKind::NotFound) => {
                    let cause = error.find_root().message();
                    failure(
                        ErrorKind::NotFound,
                        format!("no table is named `{name}`, and {cause}"),
                    )
                }
                _ => error,
            })
    }

    pub(crate) fn store(&self) -> &Arc<TableStore> {
        &self.store
    }

    pub(crate) fn columns(&self) -> &Columns {
        &self.columns
    }

    pub(crate) fn known(&self) -> &Arc<Snapshot> {
        &self.known
    }

    pub(crate) fn joined(&self) -> &[Arc<Joined>] {
        &self.joined
    }

    pub(crate) fn is_fixed(&self) -> bool {
        matches!(self.view, View::Fixed)
    }

    pub(crate) fn writable(&self, session: &dyn Session) -> Result<&Arc<TableStore>> {
        if self.is_fixed() {
            let (url, version) = (self.location(), self.known.version().number());
            return plan_err!(
                "cannot change {url}: it was opened at version {version}, which is read-only"
            );
        }
        self.store.check_writable(session).map(|()| &self.store)
    }

    /// The best guess at [`snapshot`](Self::snapshot) that needs no request.
    pub(crate) fn last_seen(&self) -> Arc<Snapshot> {
        self.store
            .files()
            .cached()
            .filter(|_| !self.is_fixed())
            .unwrap_or_else(|| Arc::clone(&self.known))
    }

    /// The version that a read beginning now should see.
    pub(crate) async fn snapshot(&self) -> Result<Arc<Snapshot>> {
        self.snapshot_within(Duration::ZERO).await
    }

    /// The same for a query that may miss the commits of the last `max_staleness`.
    async fn snapshot_within(&self, max_staleness: Duration) -> Result<Arc<Snapshot>> {
        let (files, is_fresh) = (self.store.files(), |until| Instant::now() < until);
        let newest = |max_staleness| async move {
            match files
                .cached()
                .filter(|_| self.fresh_until.is_some_and(is_fresh))
            {
                Some(cached) => Ok(cached),
                None => files.latest_within(max_staleness).await.lift(),
            }
        };
        match &self.view {
            View::Newest => newest(max_staleness).await,
            View::Statement { pin, writes } => {
                let allowed = if *writes {
                    Duration::ZERO
                } else {
                    max_staleness
                };
                pin.get_or_try_init(|| newest(allowed)).await.cloned()
            }
            View::Fixed => Ok(Arc::clone(&self.known)),
        }
    }

    /// As [`snapshot`](Self::snapshot), checked to have the columns `ids` of this handle.
    pub(crate) async fn snapshot_with(
        &self,
        ids: impl IntoIterator<Item = ColumnId>,
    ) -> Result<Arc<Snapshot>> {
        let snapshot = self.snapshot().await?;
        self.check_columns(&snapshot, ids).map(|()| snapshot)
    }

    /// Fails unless `snapshot` has the columns `ids` as this handle knows them.
    fn check_columns(
        &self,
        snapshot: &Snapshot,
        ids: impl IntoIterator<Item = ColumnId>,
    ) -> Result<()> {
        let (then, now) = (self.known.definition(), snapshot.definition());
        let change = |id| {
            let column = then.fields().node(id).map_or(id, |node| node.column());
            let (old, name) = then.field(column).map(|old| (old, old.name()))?;
            let Some(new) = now.field(column) else {
                return Some(format!("its column `{name}` was dropped"));
            };
            let is_same = (old.data_type(), old.is_nullable())
                == (new.data_type(), new.is_nullable())
                && (then.fields().subtree(column).map(|node| node.id()))
                    .eq(now.fields().subtree(column).map(|node| node.id()));
            (!is_same).then(|| format!("its column `{name}` was altered"))
        };
        let cause = match snapshot.table_id() == self.known.table_id() {
            true if now.has_columns_of(then) => None,
            true => ids.into_iter().find_map(change),
            false => Some("it was replaced by another table".to_owned()),
        };
        cause.map_or(Ok(()), |cause| {
            let url = self.location();
            let message = format!("{url} has changed since it was opened: {cause}; open it again");
            Err(failure(ErrorKind::Conflict, message))
        })
    }

    /// The same table with the schema that it has now.
    pub(crate) async fn current(&self) -> Result<Self> {
        self.current_within(Duration::ZERO).await
    }

    /// The same for a statement that names the table, with the staleness that its session allows.
    pub(crate) async fn looked_up(&self) -> Result<Self> {
        self.current_within(self.store.max_staleness()).await
    }

    /// Where asking the store is slow, a scan that follows at once need not ask again. "At once" is
    /// within the time that this took, in which no commit can both begin and be acknowledged.
    async fn current_within(&self, max_staleness: Duration) -> Result<Self> {
        let ask = async {
            let asked = Instant::now();
            let snapshot = self.snapshot_within(max_staleness).await?;
            Result::<_>::Ok((snapshot, Instant::now(), asked.elapsed()))
        };
        let remote = self.store.files().storage().medium() == Medium::Remote;
        let (answer, ()) = futures::join!(ask, self.warm(remote && !self.store.is_on_cluster()));
        let (snapshot, answered, took) = answer?;
        let fresh_until = (remote && took >= limits::SLOW_REQUEST && max_staleness.is_zero())
            .then(|| answered + took.min(limits::FRESHNESS));
        Ok(Self {
            fresh_until,
            ..self.at(snapshot)
        })
    }

    /// Opens the segments of a table that has few, which saves its first scan a round trip.
    async fn warm(&self, wanted: bool) {
        let (seen, reads) = (self.last_seen(), Reads::default());
        if wanted && seen.version().segments() <= limits::WARMED_SEGMENTS {
            // A scan that needs one of them will meet any error itself.
            futures::future::join_all(
                seen.segments()
                    .map(|segment| self.store.files().open(segment, &reads)),
            )
            .await;
        }
    }

    /// The same table, read-only, at the version that it has now.
    pub(crate) async fn fixed(&self) -> Result<Self> {
        Ok(self.at(self.snapshot().await?).into_fixed())
    }

    pub(crate) fn into_fixed(self) -> Self {
        Self {
            view: View::Fixed,
            ..self
        }
    }

    fn at(&self, known: Arc<Snapshot>) -> Self {
        Self {
            view: self.view.clone(),
            defaults: Arc::clone(&self.defaults),
            ..Self::new(Arc::clone(&self.store), known)
        }
    }

    pub(crate) fn pinned(&self, pin: &Pin, writes: bool) -> Self {
        Self {
            view: if self.is_fixed() {
                View::Fixed
            } else {
                View::Statement {
                    pin: Arc::clone(pin),
                    writes,
                }
            },
            ..self.clone()
        }
    }

    /// The same handle, reading this version.
    pub(crate) fn pinned_at(&self, version: &Arc<Snapshot>) -> Self {
        self.pinned(&Arc::new(OnceCell::from(Arc::clone(version))), false)
    }

    /// The same handle with a column for each field of its structs.
    pub(crate) fn with_fields(&self) -> Self {
        self.clone().with_columns(self.columns.with_all_fields())
    }

    /// The same handle with more columns, which come from `joined` if they are another table's.
    pub(crate) fn widened(&self, more: &[(ColumnId, FieldRef)], joined: Option<Joined>) -> Self {
        let mut table = Self {
            columns: self
                .columns
                .with(more.iter().map(|(id, field)| (*id, field))),
            ..self.clone()
        };
        table.joined.extend(joined.map(Arc::new));
        table
    }

    /// The same handle without the columns of other tables.
    pub(crate) fn unjoined(&self) -> Self {
        let columns = self
            .columns
            .retain(|id| !self.joined.iter().any(|joined| joined.adds(id)));
        Self {
            columns,
            joined: Vec::new(),
            ..self.clone()
        }
    }

    /// The same handle with these columns, which may include hidden ones.
    pub(crate) fn with_columns(self, columns: Columns) -> Self {
        Self { columns, ..self }
    }

    /// The value that `INSERT` gives a column that it does not name.
    pub(crate) fn default_of(&self, column: &str) -> Option<&Expr> {
        let at = self.columns.schema().index_of(column).ok()?;
        self.defaults.get(&self.columns.ids()[at])
    }

    pub(crate) fn with_defaults(self, mut by_name: HashMap<String, Expr>) -> Self {
        let columns = self.columns.iter();
        let defaults = columns.filter_map(|(id, field)| Some((id, by_name.remove(field.name())?)));
        Self {
            defaults: Arc::new(defaults.collect()),
            ..self
        }
    }
}

impl fmt::Debug for RodentTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RodentTable")
            .field("location", &self.location())
            .finish_non_exhaustive()
    }
}
