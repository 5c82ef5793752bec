//! A table's files as one session sees them: where they are, how fast, and what is cached of them.

mod attachments;
mod codings;
mod location;
mod registry;
mod sizes;

use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::{Result, plan_err};
use parking_lot::Mutex;
use rodent_format::table::Table;

pub use attachments::{Attachment, SessionTables};
pub use location::storage;
pub use registry::StoreRegistry;
pub use sizes::{Sizes, block_rows};

use crate::planner::Profile;
use crate::settings::{OnCluster, Settings};
use attachments::Attachments;
use codings::Codings;

/// An opened table folder. All handles that stem from one opening share it.
pub struct TableStore {
    files: Table,
    read_only: bool,
    on_cluster: bool,
    profile: Mutex<Profile>,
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
