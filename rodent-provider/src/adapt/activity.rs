//! What a session keeps of each table that it queries, and winding that up.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::prelude::SessionContext;
use parking_lot::Mutex;
use rodent_format::storage::Storage;

use super::background::Watch;
use crate::maintain::Converter;
use crate::plugin::Settings;
use crate::workload::Recorder;

/// Shared by all of a session's handles on one location.
pub struct Activity {
    pub recorder: Arc<Recorder>,
    pub converter: Converter,
    pub(super) watch: Watch,
}

/// By the table's URL. They outlive their handles, since a table may be opened for each query.
#[derive(Default)]
pub struct Activities(Mutex<BTreeMap<String, Arc<Activity>>>);

impl fmt::Debug for Activities {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.0.lock().keys()).finish()
    }
}

impl Activities {
    pub fn of(&self, storage: &Storage) -> Arc<Activity> {
        let mut all = self.0.lock();
        if let Some(activity) = all.get(storage.url()) {
            return Arc::clone(activity);
        }
        let activity = Arc::new(Activity {
            recorder: Recorder::new(storage),
            converter: Converter::default(),
            watch: Watch::default(),
        });
        all.retain(|_, other| Arc::strong_count(other) > 1 || other.recorder.has_scans());
        all.insert(storage.url().to_owned(), Arc::clone(&activity));
        activity
    }
}

/// Winds up a session's background work. Call it before a short-lived process exits.
///
/// It saves the scans captured since the last save. If a query has read segments that await lazy
/// conversion, it also converts one step's worth. Skipping it loses no rows and no finished step.
///
/// # Errors
/// If a conversion fails. The table is then as it was.
pub async fn finish(ctx: &SessionContext) -> Result<()> {
    let state = ctx.state();
    let all: Vec<_> = Settings::of(&state)
        .activities
        .0
        .lock()
        .values()
        .cloned()
        .collect();
    for activity in &all {
        activity.recorder.save_or_warn().await;
    }
    for activity in &all {
        activity.converter.finish(&state).await?;
    }
    Ok(())
}
