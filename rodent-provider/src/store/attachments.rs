//! State that higher layers keep for each table of a session, such as its captured scans.
//!
//! A table may be opened anew for every query, so this state belongs to the session and is found by
//! the table's URL. This layer holds it without knowing its types.

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::catalog::Session;
use parking_lot::Mutex;
use rodent_format::storage::Storage;

/// One kind of such state.
pub trait Attachment: Any + Send + Sync {
    fn new(storage: &Storage) -> Self
    where
        Self: Sized;

    /// Whether it must be kept even though no handle on the table is left.
    fn has_unsaved_work(&self) -> bool {
        false
    }
}

/// One table's attachments, at most one of each type.
#[derive(Default)]
pub struct Attachments(Mutex<Vec<Arc<dyn Attachment>>>);

impl Attachments {
    pub fn get_or_insert<T: Attachment>(&self, storage: &Storage) -> Arc<T> {
        let mut all = self.0.lock();
        find(&all).unwrap_or_else(|| {
            let made = Arc::new(T::new(storage));
            all.push(Arc::clone(&made) as _);
            made
        })
    }
}

fn find<T: Attachment>(all: &[Arc<dyn Attachment>]) -> Option<Arc<T>> {
    let downcast =
        |one: &Arc<dyn Attachment>| (Arc::clone(one) as Arc<dyn Any + Send + Sync>).downcast();
    all.iter().find_map(|one| downcast(one).ok())
}

/// The attachments of all of a session's tables.
#[derive(Default)]
pub struct SessionTables(Mutex<BTreeMap<String, Arc<Attachments>>>);

impl SessionTables {
    /// A session without the plugin has none, so each opening of a table starts afresh.
    pub fn of(session: &dyn Session) -> Arc<Self> {
        session.config().get_extension().unwrap_or_default()
    }

    /// Every table's attachment of one type.
    pub fn all<T: Attachment>(&self) -> Vec<Arc<T>> {
        let tables = self.0.lock();
        tables
            .values()
            .filter_map(|table| find(&table.0.lock()))
            .collect()
    }

    pub(super) fn attachments(&self, url: &str) -> Arc<Attachments> {
        let mut tables = self.0.lock();
        if !tables.contains_key(url) {
            tables.retain(|_, table| {
                Arc::strong_count(table) > 1
                    || table.0.lock().iter().any(|one| one.has_unsaved_work())
            });
        }
        Arc::clone(tables.entry(url.to_owned()).or_default())
    }
}
