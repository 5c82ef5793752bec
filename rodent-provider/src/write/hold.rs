//! Holds: how a statement asks automatic maintenance, in any process, to leave the table alone.
//!
//! A `DELETE` conflicts with a merge of the segments that it deletes from. On a busy table those
//! merges come so often that a slow statement could lose to one every time. So it puts an empty file
//! in the table's `holds` folder, named by the time at which it expires, and no merge commits while
//! there is one. A hold only saves retries: commits are safe whether or not it is seen.

use futures::TryStreamExt;
use rodent_format::storage::Storage;

use crate::limits;
use crate::store::TableStore;
use crate::table::is_maintained;

const FOLDER: &str = "holds";

#[must_use = "a hold that is not released lasts until it expires"]
pub struct Hold(Option<(Storage, String)>);

impl Hold {
    /// Takes a hold if it is `wanted`, and the table is maintained automatically.
    pub async fn take_if(wanted: bool, table: &TableStore) -> Self {
        let (files, storage) = (table.files(), table.files().storage());
        if !wanted
            || !files
                .cached()
                .is_some_and(|seen| is_maintained(seen.definition()))
        {
            return Self(None);
        }
        let environment = storage.environment();
        let expires = environment.now() + limits::HOLD.as_micros() as u64;
        let name = format!("{FOLDER}/{expires}-{:016x}", environment.random());
        if let Err(error) = storage.put_advisory(&name, Default::default()).await {
            tracing::debug!(%error, "going on without a hold");
        }
        Self(Some((storage.clone(), name)))
    }

    pub async fn release(self) {
        if let Some((storage, name)) = self.0
            && let Err(error) = storage.delete(vec![name]).await
        {
            tracing::debug!(%error, "leaving a hold to expire");
        }
    }

    /// Whether anyone has a hold on the table. Those that have expired are removed.
    pub async fn exists(storage: &Storage) -> rodent_format::Result<bool> {
        let listed: Vec<_> = storage.list(FOLDER, None).try_collect().await?;
        let now = storage.environment().now();
        let (mut expired, mut is_held) = (Vec::new(), false);
        for file in &listed {
            let name = file.name().rsplit('/').next().unwrap_or_default();
            match name
                .split_once('-')
                .and_then(|(time, _)| time.parse::<u64>().ok())
            {
                Some(expires) if expires > now => is_held = true,
                Some(_) => expired.push(format!("{FOLDER}/{name}")),
                None => {}
            }
        }
        if !expired.is_empty() {
            storage.delete(expired).await?;
        }
        Ok(is_held)
    }
}
