//! A table's files as one session sees them: where they are, how fast, and what is cached of them.

mod attachments;
mod cache;
mod codings;
mod location;
mod registry;
mod sizes;

use std::sync::Arc;
use std::time::Duration;

use datafusion::catalog::Session;
use datafusion::common::{Result, plan_err};
use datafusion::execution::memory_pool::MemoryPool;
use parking_lot::Mutex;
use rodent_format::storage::Medium;
use rodent_format::table::Table;

pub use attachments::{Attachment, SessionTables};
pub use cache::SessionCache;
pub use location::storage;
pub use registry::StoreRegistry;
pub use sizes::{Sizes, block_rows};

use crate::planner::Profile;
use crate::settings::{OnCluster, Settings, Switches};
use attachments::Attachments;
use codings::Codings;

/// An opened table folder. All handles that stem from one opening share it.
pub struct TableStore {
    files: Table,
    read_only: bool,
    on_cluster: bool,
    profile: Mutex<Profile>,
    /// What the session of the last scan allowed. Looking a name up has no session to ask.
    max_staleness: Mutex<Duration>,
    /// For reads that are not a query's, such as those of a compaction.
    pool: Arc<dyn MemoryPool>,
    pub codings: Codings,
    attachments: Arc<Attachments>,
}

impl TableStore {
    /// The table at `location`, which need not exist. This reads nothing.
    pub fn at(session: &dyn Session, location: &str) -> Result<Arc<Self>> {
        let settings = Settings::of(session);
        let storage = storage(session, location)?;
        Ok(Arc::new(Self {
            read_only: settings.read_only,
            on_cluster: session.config().get_extension::<OnCluster>().is_some(),
            profile: Mutex::new(Profile::of(storage.medium())),
            max_staleness: Mutex::default(),
            pool: Arc::clone(&session.runtime_env().memory_pool),
            codings: Codings::default(),
            attachments: SessionTables::of(session).attachments(storage.url()),
            files: Table::new(storage, settings.codecs.clone()),
        }))
    }

    pub fn files(&self) -> &Table {
        &self.files
    }

    pub fn url(&self) -> &str {
        self.files.storage().url()
    }

    /// Whether a cluster does the scanning, so that opening segments in this process is no use.
    pub fn is_on_cluster(&self) -> bool {
        self.on_cluster
    }

    pub fn profile(&self) -> Profile {
        *self.profile.lock()
    }

    pub fn set_profile(&self, profile: Profile) {
        *self.profile.lock() = profile;
    }

    pub fn pool(&self) -> &Arc<dyn MemoryPool> {
        &self.pool
    }

    pub fn max_staleness(&self) -> Duration {
        *self.max_staleness.lock()
    }

    /// Takes on the cache and the staleness that a session has asked for, and returns the latter.
    pub fn follow(&self, session: &dyn Session, switches: &Switches) -> Result<Duration> {
        let storage = self.files.storage();
        if storage.medium() == Medium::Remote {
            storage.set_cache(SessionCache::of(session, switches)?);
        }
        let allowed = switches.max_staleness()?;
        *self.max_staleness.lock() = allowed;
        Ok(allowed)
    }

    /// What a higher layer keeps about this table. It is made when first asked for.
    pub fn attachment<T: Attachment>(&self) -> Arc<T> {
        self.attachments.get_or_insert(self.files.storage())
    }

    /// Whether neither this session nor the one that opened the table is read-only.
    pub fn is_writable(&self, session: &dyn Session) -> bool {
        !self.read_only && !Settings::of(session).read_only
    }

    pub fn check_writable(&self, session: &dyn Session) -> Result<()> {
        match self.is_writable(session) {
            true => Ok(()),
            false => plan_err!(
                "cannot change {}: RodentStore is installed read-only",
                self.url()
            ),
        }
    }
}
