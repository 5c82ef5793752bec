//! Segment lists: files of segment entries that many versions share.
//!
//! A manifest holds only the entries of its newest few segments, so that a commit need not rewrite
//! them all. The others are in list files. As in a size-tiered LSM tree, neighbouring lists of
//! similar length are merged, so each entry is rewritten a logarithmic number of times, and opening
//! a table reads a logarithmic number of lists, all at once.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use arrow::buffer::ScalarBuffer;
use arrow::datatypes::DataType;
use bytes::Bytes;
use parking_lot::Mutex;
use prost::Message;

use super::{Draft, Segment};
use crate::envelope::{self, Magic};
use crate::zones::Zone;
use crate::{ColumnId, Result, Zones, limits};

const MAGIC: Magic = *b"RDSL";

#[derive(prost::Message)]
struct StoredList {
    #[prost(message, repeated, tag = "1")]
    segments: Vec<Segment>,
}

/// Consecutive segments of a version, whose bounds can be tested together.
#[derive(Debug)]
pub struct SegmentList {
    /// `None` if it is in the manifest, or not yet written.
    pub(super) file: Option<String>,
    segments: Vec<Arc<Segment>>,
    stored_rows: ScalarBuffer<u32>,
    pub(super) rows: u64,
    pub(super) bytes: u64,
    renderings: BTreeSet<u64>,
    zones: Mutex<HashMap<(ColumnId, Option<u64>), Zones>>,
}

impl SegmentList {
    /// A list of any segments, committed or not.
    pub fn new(segments: Vec<Arc<Segment>>) -> Self {
        Self {
            file: None,
            stored_rows: segments
                .iter()
                .map(|segment| segment.stored_rows())
                .collect(),
            rows: segments
                .iter()
                .map(|segment| u64::from(segment.rows()))
                .sum(),
            bytes: segments
                .iter()
                .fold(0, |sum: u64, segment| sum.saturating_add(segment.bytes())),
            renderings: segments.iter().map(|segment| segment.rendering).collect(),
            zones: Mutex::default(),
            segments,
        }
    }

    pub(super) fn checked(segments: Vec<Segment>) -> Result<Self> {
        segments.iter().try_for_each(Segment::check)?;
        Ok(Self::new(segments.into_iter().map(Arc::new).collect()))
    }

    pub(super) fn parse(bytes: Bytes, file: &str) -> Result<Self> {
        let stored = StoredList::decode(envelope::open(MAGIC, bytes)?)?;
        Ok(Self {
            file: Some(file.to_owned()),
            ..Self::checked(stored.segments)?
        })
    }

    /// Its segments.
    pub fn segments(&self) -> &[Arc<Segment>] {
        &self.segments
    }

    /// The rows in each segment's file, which are the rows that zones describe.
    pub fn stored_rows(&self) -> &ScalarBuffer<u32> {
        &self.stored_rows
    }

    /// The ids of its segments' renderings.
    pub fn renderings(&self) -> &BTreeSet<u64> {
        &self.renderings
    }

    /// A column's zone in each segment. A derived column's id means something only within one
    /// `rendering`, so its zones say nothing about the segments of any other.
    ///
    /// # Errors
    /// If a bound is not of the type given.
    pub fn zones(&self, id: ColumnId, data_type: &DataType, rendering: u64) -> Result<Zones> {
        let rendering = (id >= crate::FIRST_DERIVED).then_some(rendering);
        if let Some(zones) = self.zones.lock().get(&(id, rendering)) {
            return Ok(zones.clone());
        }
        let absent: Vec<_> = self
            .stored_rows
            .iter()
            .map(|&nulls| Zone {
                nulls,
                min: None,
                max: None,
            })
            .collect();
        let zones = self.segments.iter().zip(&absent).map(|(segment, absent)| {
            let applies = rendering.is_none_or(|rendering| rendering == segment.rendering);
            segment.zone(id).filter(|_| applies).unwrap_or(absent)
        });
        let zones = Zones::collect(data_type, &zones.collect::<Vec<_>>())
            .map_err(|error| error.in_file(self.file.as_deref().unwrap_or("the manifest")))?;
        self.zones.lock().insert((id, rendering), zones.clone());
        Ok(zones)
    }

    pub(super) fn entries(&self) -> Vec<Segment> {
        self.segments
            .iter()
            .map(|segment| Segment::clone(segment))
            .collect()
    }
}

/// Merges a new version's lists where their lengths are similar, and writes those that changed. The last one returned is short
/// enough for the manifest, and has no file.
pub(super) async fn merge_and_write(
    mut lists: Vec<Arc<SegmentList>>,
    draft: &Draft,
) -> Result<Vec<Arc<SegmentList>>> {
    let inline =
        lists.pop_if(|last| last.file.is_none() && last.segments.len() <= limits::INLINE_SEGMENTS);
    let mut merged: Vec<Arc<SegmentList>> = Vec::new();
    for mut list in lists.into_iter().filter(|list| !list.segments.is_empty()) {
        let should_merge = |last: &SegmentList, next: &SegmentList| {
            let (last, next) = (last.segments.len(), next.segments.len());
            last < 2 * next && last + next <= limits::LIST_SEGMENTS
        };
        while let Some(last) = merged.pop_if(|last| should_merge(last, &list)) {
            list = Arc::new(SegmentList::new(
                [&last.segments[..], &list.segments].concat(),
            ));
        }
        merged.push(list);
    }
    let mut written = Vec::new();
    for list in merged {
        if list.file.is_some() {
            written.push(list);
            continue;
        }
        for segments in list.segments.chunks(limits::LIST_SEGMENTS) {
            let mut list = SegmentList::new(segments.to_vec());
            let stored = StoredList {
                segments: list.entries(),
            };
            list.file = Some(
                draft
                    .put("list", envelope::seal(MAGIC, &stored.encode_to_vec()))
                    .await?,
            );
            written.push(Arc::new(list));
        }
    }
    written.push(inline.unwrap_or_else(|| Arc::new(SegmentList::new(Vec::new()))));
    Ok(written)
}
