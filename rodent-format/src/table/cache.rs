//! Opening segments and their deletion bitmaps, which each table keeps in parsed form. The bytes
//! of chunks are kept only by a [`BlockCache`](crate::storage::BlockCache), if there is one.

use std::sync::Arc;

use roaring::RoaringBitmap;

use super::{Draft, Segment, Table};
use crate::envelope::{self, Magic};
use crate::schema::TypesCache;
use crate::segment::SegmentFile;
use crate::storage::Reads;
use crate::{Error, Result, error::ensure, limits};

const DELETES_MAGIC: Magic = *b"RDDV";
/// About how much larger a directory is in memory than in its file.
const DIRECTORY_EXPANSION: u64 = 6;

/// Files never change, so an entry is never stale. Each carries its weight in bytes.
#[derive(Debug)]
pub(super) struct Cache {
    segments: Weighted<SegmentFile>,
    deletes: Weighted<RoaringBitmap>,
    pub types: TypesCache,
}

type Weighted<T> = quick_cache::sync::Cache<String, (Arc<T>, u64), ByWeight>;

#[derive(Clone)]
struct ByWeight;

impl<T> quick_cache::Weighter<String, (T, u64)> for ByWeight {
    fn weight(&self, _: &String, (_, weight): &(T, u64)) -> u64 {
        *weight
    }
}

impl Cache {
    pub fn new() -> Self {
        // `quick_cache` divides its capacity among shards, and an entry must fit in one. Expecting
        // few entries gives a single shard, so that a large directory can be cached.
        Self {
            segments: Weighted::with_weighter(32, limits::CACHE_BYTES / 4 * 3, ByWeight),
            deletes: Weighted::with_weighter(32, limits::CACHE_BYTES / 4, ByWeight),
            types: TypesCache::default(),
        }
    }
}

impl Table {
    /// Opens a segment, reading its footer unless it is cached.
    ///
    /// # Errors
    /// If the file is missing, truncated or damaged, or needs a newer release.
    pub async fn open(&self, segment: &Segment, reads: &Reads) -> Result<Arc<SegmentFile>> {
        if let Some((file, _)) = self.cache.segments.get(segment.file()) {
            return Ok(file);
        }
        let open = || {
            SegmentFile::open(
                &self.storage,
                &self.codecs,
                &self.cache.types,
                segment,
                reads,
            )
        };
        let file = Arc::new(self.storage.refetch_if_damaged(open).await?);
        let weight = DIRECTORY_EXPANSION * (segment.bytes() - segment.directories().start);
        self.cache
            .segments
            .insert(segment.file().to_owned(), (Arc::clone(&file), weight));
        Ok(file)
    }

    /// The ids of a segment's deleted rows, if it has any.
    ///
    /// # Errors
    /// If their file is missing or damaged.
    pub async fn deletes(
        &self,
        segment: &Segment,
        reads: &Reads,
    ) -> Result<Option<Arc<RoaringBitmap>>> {
        if segment.deleted_rows == 0 {
            return Ok(None);
        }
        if let Some((rows, _)) = self.cache.deletes.get(&segment.deletes_file) {
            return Ok(Some(rows));
        }
        let rows = Arc::new(self.read_deletes(segment, reads).await?);
        let weight = rows.serialized_size() as u64;
        self.cache
            .deletes
            .insert(segment.deletes_file.clone(), (Arc::clone(&rows), weight));
        Ok(Some(rows))
    }

    pub(super) async fn read_deletes(
        &self,
        segment: &Segment,
        reads: &Reads,
    ) -> Result<RoaringBitmap> {
        let parse = |bytes| {
            let body = envelope::open(DELETES_MAGIC, bytes)?;
            let rows = RoaringBitmap::deserialize_from(&body[..]).map_err(Error::damaged)?;
            let fits = rows.len() == u64::from(segment.deleted_rows)
                && rows.max() < Some(segment.stored_rows());
            ensure(fits, "it does not match its segment").map(|()| rows)
        };
        self.storage
            .get_parsed(&segment.deletes_file, reads, parse)
            .await
    }
}

/// `segment` with exactly `rows` deleted.
pub(super) async fn write_deletes(
    segment: &Segment,
    mut rows: RoaringBitmap,
    draft: &Draft,
) -> Result<Segment> {
    rows.optimize();
    let mut body = Vec::with_capacity(rows.serialized_size());
    rows.serialize_into(&mut body)
        .expect("a Vec takes any write");
    let mut segment = segment.clone();
    segment.deletes_file = draft
        .put("deletes", envelope::seal(DELETES_MAGIC, &body))
        .await?;
    segment.deleted_rows = rows.len() as u32;
    Ok(segment)
}
