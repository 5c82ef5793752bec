//! Which keys of a prejoined table have changed since its rows were stored.
//!
//! A row that was stored beside any other key is still right. So after a small change to the other
//! table, only the rows with these keys need a real join.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use datafusion::common::{Result, ScalarValue};
use futures::TryStreamExt;
use parking_lot::Mutex;
use roaring::RoaringBitmap;
use rodent_format::ColumnId;
use rodent_format::storage::{Reads, Storage};
use rodent_format::table::{Segment, Snapshot};

use crate::columns::Columns;
use crate::error::Lift;
use crate::limits;
use crate::scan::{Scan, SegmentRows};
use crate::store::{Attachment, TableStore};

pub type Keys = Arc<HashSet<ScalarValue>>;

/// By key column and the content id then: the content id now, and what has changed in between.
type Answers = HashMap<(ColumnId, u64), (u64, Option<Keys>)>;

#[derive(Default)]
struct Known(Mutex<Answers>);

impl Attachment for Known {
    fn new(_: &Storage) -> Self {
        Self::default()
    }
}

/// The values of the column `key` in every row that was added to or removed from `table`, between the
/// version that had the content id `then` and `now`. `None` if they are too many, or cannot be told.
pub async fn changed_keys(
    table: &Arc<TableStore>,
    key: ColumnId,
    then: u64,
    now: &Arc<Snapshot>,
) -> Option<Keys> {
    let (known, content) = (table.attachment::<Known>(), now.version().content());
    if let Some((_, keys)) = known
        .0
        .lock()
        .get(&(key, then))
        .filter(|(until, _)| *until == content)
    {
        return keys.clone();
    }
    // An earlier version may have been vacuumed. The real join needs none of them.
    let keys = walk_back(table, key, then, Arc::clone(now))
        .await
        .ok()
        .flatten();
    known.0.lock().insert((key, then), (content, keys.clone()));
    keys
}

async fn walk_back(
    table: &Arc<TableStore>,
    key: ColumnId,
    then: u64,
    mut newer: Arc<Snapshot>,
) -> Result<Option<Keys>> {
    let (column, mut keys) = (
        Columns::of(newer.definition()).retain(|id| id == key),
        HashSet::new(),
    );
    for _ in 0..limits::PREJOIN_VERSIONS {
        if newer.version().content() == then {
            return Ok(Some(Arc::new(keys)));
        }
        let older = table
            .files()
            .at_version(newer.version().number() - 1)
            .await
            .lift()?;
        if !older.definition().has_columns_of(newer.definition()) {
            break;
        }
        if older.version().content() != newer.version().content() {
            let changed = [
                only_in(table, &older, &newer).await?,
                only_in(table, &newer, &older).await?,
            ]
            .concat();
            let rows = |(_, segment, only): &SegmentRows| {
                only.as_ref()
                    .map_or(segment.rows().into(), |only| only.len())
            };
            if keys.len() as u64 + changed.iter().map(rows).sum::<u64>()
                > limits::PREJOIN_CHANGED_KEYS
            {
                break;
            }
            let mut batches = Scan::unfiltered(table, &column)?.stored(changed);
            while let Some(rows) = batches.try_next().await? {
                for row in 0..rows.num_rows() {
                    keys.extend(
                        Some(ScalarValue::try_from_array(rows.column(0), row)?)
                            .filter(|key| !key.is_null()),
                    );
                }
            }
        }
        newer = older;
    }
    Ok(None)
}

/// The rows that `version` has and `other` does not.
async fn only_in(
    table: &TableStore,
    version: &Snapshot,
    other: &Snapshot,
) -> Result<Vec<SegmentRows>> {
    let theirs: HashMap<_, _> = other
        .segments()
        .map(|segment| (segment.file(), segment))
        .collect();
    let mut found = Vec::new();
    for segment in version.segments() {
        let only = match theirs.get(segment.file()) {
            None => None,
            Some(same) if *same == segment => continue,
            Some(same) => Some(Arc::new(
                deleted(table, same).await? - deleted(table, segment).await?,
            )),
        };
        found.push((0, Arc::clone(segment), only));
    }
    Ok(found)
}

async fn deleted(table: &TableStore, segment: &Segment) -> Result<RoaringBitmap> {
    let deleted = table
        .files()
        .deletes(segment, &Reads::default())
        .await
        .lift()?;
    Ok(Arc::unwrap_or_clone(deleted.unwrap_or_default()))
}
