//! A session's cache of remote tables' data, which its settings turn on and size.

use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::Result;
use parking_lot::Mutex;
use rodent_format::storage::BlockCache;

use crate::error::Lift;
use crate::settings::Switches;

/// The bytes in memory, the folder, and the bytes there.
type Shape = (u64, String, u64);

/// The cache that all of a session's tables share. It is made anew when a setting changes.
#[derive(Default)]
pub struct SessionCache(Mutex<Option<(Shape, Arc<BlockCache>)>>);

impl SessionCache {
    /// The cache that `switches` ask for, if any.
    pub fn of(session: &dyn Session, switches: &Switches) -> Result<Option<Arc<BlockCache>>> {
        let Some(kept) = session.config().get_extension::<Self>() else {
            return Ok(None);
        };
        let ((memory, disk), folder) = (switches.cache_bytes()?, &switches.cache_dir);
        let (shape, mut kept) = ((memory, folder.clone(), disk), kept.0.lock());
        kept.take_if(|(known, _)| *known != shape);
        if kept.is_none() && (memory > 0 || !folder.is_empty()) {
            let cache = match folder.is_empty() {
                true => BlockCache::new(memory),
                false => BlockCache::new(memory).with_folder(folder, disk).lift()?,
            };
            *kept = Some((shape, Arc::new(cache)));
        }
        Ok(kept.as_ref().map(|(_, cache)| Arc::clone(cache)))
    }
}
