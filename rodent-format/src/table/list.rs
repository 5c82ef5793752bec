//! Segment lists: files of segment entries that many versions share.
//!
//! A manifest holds only the entries of its newest few segments, so that a commit need not rewrite
//! them all. The others are in list files. As in a size-tiered LSM tree, neighbouring lists of
//! similar length are merged, so each entry is rewritten a logarithmic number of times, and opening
//! a table reads a logarithmic number of lists, all at once.

use std::borrow::Cow;
use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use arrow::buffer::ScalarBuffer;
use arrow::datatypes::DataType;
use bytes::Bytes;
use parking_lot::Mutex;
use prost::Message;

use super::{Draft, Segment};
use crate::envelope::{self, Magic};
use crate::fields::Node;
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
    pub(super) has_split_segments: bool,
    zones: Mutex<HashMap<(ColumnId, DataType, View), Zones>>,
}

/// What cached zones depend on besides the column's id and type. Versions share a list, and may
/// differ in any of this.
#[derive(Debug, PartialEq, Eq, Hash)]
enum View {
    /// As they are stored. Those of a derived column are of one rendering.
    Stored(Option<u64>),
    /// Converted from former types.
    Current(Option<Place>),
}

/// Where a field lies, as far as that tells its zone in a segment that has no summary of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Place {
    column: ColumnId,
    /// Whether it may have values there: within a column that is stored whole, or, if it was added
    /// to a list's structs, as lists of nulls.
    may_have_values: bool,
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
            has_split_segments: segments.iter().any(|segment| segment.is_split()),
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
    /// This knows nothing of widened types or of fields, as [`Snapshot::zones`](super::Snapshot::zones)
    /// does.
    ///
    /// # Errors
    /// If a bound is not of the type given.
    pub fn zones(&self, id: ColumnId, data_type: &DataType, rendering: u64) -> Result<Zones> {
        let rendering = (id >= crate::FIRST_DERIVED).then_some(rendering);
        self.cached_zones(
            (id, data_type.clone(), View::Stored(rendering)),
            |segment| {
                let applies = rendering.is_none_or(|rendering| rendering == segment.rendering);
                let zone = segment.zone(id).filter(|_| applies);
                Ok(Some(zone.map_or_else(|| all_null(segment), Cow::Borrowed)))
            },
        )
    }

    /// The zones of a column, or of the field `node`, given its former type under each rendering.
    pub(super) fn current_zones<'a>(
        &self,
        id: ColumnId,
        data_type: &DataType,
        node: Option<&Node>,
        former_type: impl Fn(u64) -> Option<&'a DataType>,
    ) -> Result<Zones> {
        let place = node.map(|node| Place {
            column: node.column(),
            may_have_values: node.origin().is_some() || node.is_in_list(),
        });
        self.cached_zones((id, data_type.clone(), View::Current(place)), |segment| {
            let is_unknown = |place: Place| {
                let has_values = |column: &Zone| column.nulls < segment.stored_rows();
                place.may_have_values && segment.zone(place.column).is_some_and(has_values)
            };
            Ok(match (segment.zone(id), former_type(segment.rendering)) {
                (Some(zone), None) => Some(Cow::Borrowed(zone)),
                (Some(zone), Some(former)) => Some(Cow::Owned(zone.widen(former, data_type)?)),
                (None, _) if place.is_some_and(is_unknown) => None,
                (None, _) => Some(all_null(segment)),
            })
        })
    }

    /// Gathers each segment's zone, which is `None` if it is unknown, unless that was done before.
    fn cached_zones<'a>(
        &'a self,
        key: (ColumnId, DataType, View),
        zone_of: impl Fn(&'a Segment) -> Result<Option<Cow<'a, Zone>>>,
    ) -> Result<Zones> {
        if let Some(zones) = self.zones.lock().get(&key) {
            return Ok(zones.clone());
        }
        let gather = || -> Result<_> {
            let found = self.segments.iter().map(|segment| zone_of(segment));
            let (found, guess) = (found.collect::<Result<Vec<_>>>()?, Zone::unbounded(1));
            let zones = found.iter().map(|zone| zone.as_deref().unwrap_or(&guess));
            let unknown = found.iter().map(Option::is_none).collect();
            Ok(Zones::collect(&key.1, &zones.collect::<Vec<_>>())?.with_unknown(unknown))
        };
        let zones = gather()
            .map_err(|error| error.in_file(self.file.as_deref().unwrap_or("the manifest")))?;
        self.zones.lock().insert(key, zones.clone());
        Ok(zones)
    }

    fn fits_in_manifest(&self) -> bool {
        let summaries = || self.segments.iter().map(|segment| segment.columns.len());
        match self.segments.len() {
            ..=1 => true,
            count => {
                count <= limits::INLINE_SEGMENTS
                    && summaries().sum::<usize>() <= limits::INLINE_SUMMARIES
            }
        }
    }

    pub(super) fn entries(&self) -> Vec<Segment> {
        self.segments
            .iter()
            .map(|segment| Segment::clone(segment))
            .collect()
    }
}

/// The zone of a column that a segment lacks.
fn all_null(segment: &Segment) -> Cow<'static, Zone> {
    Cow::Owned(Zone::unbounded(segment.stored_rows()))
}

/// Merges a new version's lists where their lengths are similar, and writes those that changed.
/// The last one returned is short enough for the manifest, and has no file.
pub(super) async fn merge_and_write(
    mut lists: Vec<Arc<SegmentList>>,
    draft: &Draft,
) -> Result<Vec<Arc<SegmentList>>> {
    let inline = lists.pop_if(|last| last.file.is_none() && last.fits_in_manifest());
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
