//! A handle on a table: opening it, and choosing the version that a statement sees.

mod location;
mod options;
mod provider;

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;
use std::time::Instant;

use arrow::datatypes::{FieldRef, SchemaRef};
use datafusion::catalog::Session;
use datafusion::common::{Result, TableReference, plan_err};
use datafusion::config::ConfigOptions;
use datafusion::execution::{SendableRecordBatchStream, SessionState};
use datafusion::logical_expr::Expr;
use datafusion::prelude::SessionContext;
use parking_lot::Mutex;
use rodent_format::storage::{Medium, Reads};
use rodent_format::table::{Snapshot, Table};
use rodent_format::{ColumnId, ErrorKind};
use tokio::sync::OnceCell;

pub(crate) use location::storage;
pub(crate) use options::Sizes;
pub use options::TableOptions;

use crate::adapt::Activity;
use crate::columns::Columns;
use crate::cost::{Codings, Profile};
use crate::error::{Lift, failure};
use crate::plugin::Settings;
use crate::rewrite::Joined;
use crate::scan::Computed;
use crate::{limits, write};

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
    shared: Arc<Shared>,
    /// The version whose schema this handle has.
    known: Arc<Snapshot>,
    /// Those columns, then any that a rewritten plan reads.
    columns: Columns,
    view: View,
    /// The other tables whose columns are among those.
    joined: Vec<Arc<Joined>>,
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
    Statement(Pin),
    /// `known`, read-only.
    Fixed,
}

type PlannedOver = (SchemaRef, Arc<ConfigOptions>, Arc<[Computed]>);

/// What all handles that stem from one opening share.
pub(crate) struct Shared {
    files: Table,
    read_only: bool,
    /// Whether a cluster does the scanning, so that opening segments ahead of it is no use.
    delegates: bool,
    profile: Mutex<Profile>,
    pub codings: Codings,
    pub activity: Arc<Activity>,
    /// The stored expressions of each rendering, and the schema and settings that they were planned with.
    computed: Mutex<HashMap<u64, PlannedOver>>,
}

impl Shared {
    /// The table at `location`, which need not exist. This reads nothing.
    pub fn at(session: &dyn Session, location: &str) -> Result<Arc<Self>> {
        let settings = Settings::of(session);
        let storage = storage(session, location)?;
        Ok(Arc::new(Self {
            read_only: settings.read_only,
            delegates: crate::distributed::has_renderers(session.config()),
            profile: Mutex::new(Profile::of(storage.medium())),
            codings: Codings::default(),
            activity: settings.activities.of(&storage),
            computed: Mutex::default(),
            files: Table::new(storage, settings.codecs.clone()),
        }))
    }

    pub fn files(&self) -> &Table {
        &self.files
    }

    pub fn profile(&self) -> Profile {
        *self.profile.lock()
    }

    pub fn is_read_only(&self) -> bool {
        self.read_only
    }

    pub fn check_writable(&self, session: &dyn Session) -> Result<()> {
        if self.read_only || Settings::of(session).read_only {
            return plan_err!(
                "cannot change {}: RodentStore is installed read-only",
                self.files.storage().url()
            );
        }
        Ok(())
    }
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
        options.open(Shared::at(&ctx.state(), location)?).await
    }

    /// Whether there is a table at `location`.
    ///
    /// # Errors
    /// If the store fails, or the table's newest manifest cannot be read.
    pub async fn exists(ctx: &SessionContext, location: &str) -> Result<bool> {
        Ok(Shared::at(&ctx.state(), location)?
            .files
            .find()
            .await
            .lift()?
            .is_some())
    }

    /// Creates an empty table.
    ///
    /// # Errors
    /// If there is a table at `location` already, or the layout does not fit the schema.
    pub async fn create(
        ctx: &SessionContext,
        location: &str,
        schema: SchemaRef,
        options: &TableOptions,
    ) -> Result<Self> {
        let state = ctx.state();
        let shared = Shared::at(&state, location)?;
        let created = write::create(&state, &shared, schema, options).await?;
        Ok(Self::new(shared, created))
    }

    /// Writes `rows` to the table at `location`, creating it if there is none, in one commit, and
    /// returns how many there were. Columns are matched by name. A layout in `options` becomes the
    /// table's layout for these and later rows.
    ///
    /// # Errors
    /// If the columns do not agree with the table's, the layout does not fit them, or `rows` fails.
    /// Then, as when the future is dropped, the table is as it was.
    pub async fn write(
        ctx: &SessionContext,
        location: &str,
        rows: SendableRecordBatchStream,
        options: &TableOptions,
    ) -> Result<u64> {
        let state = ctx.state();
        write::append(&state, &Shared::at(&state, location)?, rows, options).await
    }

    /// As [`write`](Self::write), to this table.
    ///
    /// # Errors
    /// Also if the handle is read-only.
    pub async fn append(
        &self,
        ctx: &SessionContext,
        rows: SendableRecordBatchStream,
    ) -> Result<u64> {
        let state = ctx.state();
        write::append(&state, self.writable(&state)?, rows, &TableOptions::new()).await
    }

    /// The table's URL.
    pub fn location(&self) -> &str {
        self.shared.files.storage().url()
    }

    /// Says how fast the table's store is, if its kind does not tell. This sizes reads and prices
    /// mirrors and indexes, for this handle and its clones.
    pub fn set_profile(&self, profile: Profile) {
        *self.shared.profile.lock() = profile;
    }

    /// How fast the table's store is taken to be.
    pub fn profile(&self) -> Profile {
        self.shared.profile()
    }

    pub(crate) fn new(shared: Arc<Shared>, known: Arc<Snapshot>) -> Self {
        let columns = Columns::of(known.definition());
        Self {
            shared,
            known,
            columns,
            view: View::Newest,
            joined: Vec::new(),
            defaults: Arc::default(),
            fresh_until: None,
        }
    }

    pub(crate) async fn open_in(session: &dyn Session, location: &str) -> Result<Self> {
        TableOptions::new()
            .open(Shared::at(session, location)?)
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

    pub(crate) fn shared(&self) -> &Arc<Shared> {
        &self.shared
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

    pub(crate) fn writable(&self, session: &dyn Session) -> Result<&Arc<Shared>> {
        if self.is_fixed() {
            let (url, version) = (self.location(), self.known.version().number());
            return plan_err!(
                "cannot change {url}: it was opened at version {version}, which is read-only"
            );
        }
        self.shared.check_writable(session).map(|()| &self.shared)
    }

    /// The best guess at [`snapshot`](Self::snapshot) that needs no request.
    pub(crate) fn last_seen(&self) -> Arc<Snapshot> {
        self.shared
            .files
            .cached()
            .filter(|_| !self.is_fixed())
            .unwrap_or_else(|| Arc::clone(&self.known))
    }

    /// The version that a read beginning now should see.
    pub(crate) async fn snapshot(&self) -> Result<Arc<Snapshot>> {
        let newest = || async {
            match self
                .shared
                .files
                .cached()
                .filter(|_| self.fresh_until.is_some_and(|until| Instant::now() < until))
            {
                Some(cached) => Ok(cached),
                None => self.shared.files.latest().await.lift(),
            }
        };
        match &self.view {
            View::Newest => newest().await,
            View::Statement(pin) => pin.get_or_try_init(newest).await.cloned(),
            View::Fixed => Ok(Arc::clone(&self.known)),
        }
    }

    /// As [`snapshot`](Self::snapshot), checked to have the columns `ids` of this handle.
    pub(crate) async fn snapshot_with(
        &self,
        ids: impl IntoIterator<Item = ColumnId>,
    ) -> Result<Arc<Snapshot>> {
        let snapshot = self.snapshot().await?;
        let gone = |id: &ColumnId| snapshot.definition().field(*id).is_none();
        let dropped = ids
            .into_iter()
            .filter(gone)
            .find_map(|id| self.known.definition().field(id));
        let cause = match dropped {
            _ if snapshot.table_id() != self.known.table_id() => {
                "it was replaced by another table".to_owned()
            }
            Some(field) => format!("its column `{}` was dropped", field.name()),
            None => return Ok(snapshot),
        };
        Err(failure(
            ErrorKind::Conflict,
            format!(
                "{} has changed since it was opened: {cause}; open it again",
                self.location()
            ),
        ))
    }

    /// The same table with the schema that it has now.
    ///
    /// Where asking the store is slow, a scan that follows at once need not ask again. "At once" is
    /// within the time that this took, in which no commit can both begin and be acknowledged.
    pub(crate) async fn current(&self) -> Result<Self> {
        let ask = async {
            let asked = Instant::now();
            Result::<_>::Ok((self.snapshot().await?, Instant::now(), asked.elapsed()))
        };
        let remote = self.shared.files.storage().medium() == Medium::Remote;
        let (answer, ()) = futures::join!(ask, self.warm(remote && !self.shared.delegates));
        let (snapshot, answered, took) = answer?;
        let fresh_until = (remote && took >= limits::SLOW_REQUEST)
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
                    .map(|segment| self.shared.files.open(segment, &reads)),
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
            ..Self::new(Arc::clone(&self.shared), known)
        }
    }

    pub(crate) fn pinned(&self, pin: &Pin) -> Self {
        Self {
            view: if self.is_fixed() {
                View::Fixed
            } else {
                View::Statement(Arc::clone(pin))
            },
            ..self.clone()
        }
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
