//! Reading whole chunks, checked against their checksums.

use bytes::Bytes;

use super::{Column, SegmentFile};
use crate::Result;
use crate::storage::{Merging, Reads};

impl SegmentFile {
    /// Reads each `(column, chunk)` and [checks](Self::check) it. The columns' directories must be
    /// loaded. If cached bytes fail the check, they are fetched from the store again.
    ///
    /// # Errors
    /// If the store fails, or the file is missing, truncated or damaged.
    pub async fn read_chunks(
        &self,
        chunks: &[(&Column, usize)],
        merging: Merging,
        reads: &Reads,
    ) -> Result<Vec<Bytes>> {
        let range = |&(column, chunk): &(&Column, usize)| column.directory().range(chunk);
        let ranges: Vec<_> = chunks.iter().map(range).collect();
        let read = || async {
            let fetched = self.read(&ranges, merging, reads).await?;
            let check = |(&(column, _), bytes)| self.check(column, bytes);
            chunks.iter().zip(fetched).map(check).collect()
        };
        self.storage.refetch_if_damaged(read).await
    }
}
