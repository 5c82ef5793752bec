//! Finding the pairs of rows of which a join's spatial predicate holds.

use std::ops::Range;

use datafusion::common::Result;

use super::build::{BuildSide, Entry};
use crate::binary;
use crate::column::WkbColumn;
use crate::envelope::Envelope;
use crate::shape::{Predicate, Shape};

/// In a table with a spatial layout, neighbouring rows lie close together. So the tree is searched once
/// for this many rows, and again for each only if that finds more than a few entries.
const GROUP_ROWS: usize = 32;
const FEW_ENTRIES: usize = 16;

/// Row numbers on the two sides, in the order of the probe side.
#[derive(Default)]
pub struct Pairs {
    pub build: Vec<u32>,
    pub probe: Vec<u32>,
}

/// Which pairs the join needs.
#[derive(Clone, Copy, PartialEq)]
pub enum Wanted {
    All,
    OneForEachBuildRow,
    OneForEachProbeRow,
}

/// A search for the matches of one batch of the probe side.
pub struct Search {
    predicate: Predicate,
    wanted: Wanted,
    geometries: WkbColumn,
    /// For each row, the box that a match must intersect.
    reaches: Vec<Option<Envelope>>,
    next_row: usize,
}

impl Search {
    pub fn new(predicate: Predicate, wanted: Wanted, geometries: WkbColumn) -> Result<Self> {
        let mut reaches = Vec::with_capacity(geometries.len());
        for wkb in geometries.iter() {
            let envelope = wkb.map_or(Ok(None), binary::envelope)?;
            reaches.push(envelope.map(|envelope| predicate.reach(envelope)));
        }
        Ok(Self {
            predicate,
            wanted,
            geometries,
            reaches,
            next_row: 0,
        })
    }

    pub fn is_done(&self) -> bool {
        self.next_row == self.reaches.len()
    }

    /// The matches of the next rows. It stops after the row that brings them to `enough`.
    pub fn advance(&mut self, build: &BuildSide, enough: usize) -> Result<Pairs> {
        let mut pairs = Pairs::default();
        let (mut near_group, mut near_row) = (Vec::new(), Vec::new());
        while !self.is_done() {
            let group = self.next_row..self.reaches.len().min(self.next_row + GROUP_ROWS);
            let is_compact = find_near(
                build,
                self.reach_of(group.clone()),
                FEW_ENTRIES,
                &mut near_group,
            );
            for row in group {
                if pairs.build.len() >= enough {
                    return Ok(pairs);
                }
                self.next_row = row + 1;
                let Some(reach) = self.reaches[row] else {
                    continue;
                };
                if !is_compact {
                    find_near(build, reach, usize::MAX, &mut near_row);
                }
                let near = if is_compact { &near_group } else { &near_row };
                let candidates = near
                    .iter()
                    .copied()
                    .filter(|entry| entry.envelope.intersects(reach));
                self.test(build, row, candidates, &mut pairs)?;
            }
        }
        Ok(pairs)
    }

    fn reach_of(&self, rows: Range<usize>) -> Envelope {
        self.reaches[rows]
            .iter()
            .flatten()
            .copied()
            .fold(Envelope::EMPTY, Envelope::union)
    }

    #[inline]
    fn test<'a>(
        &self,
        build: &BuildSide,
        row: usize,
        candidates: impl Iterator<Item = &'a Entry>,
        pairs: &mut Pairs,
    ) -> Result<()> {
        let wkb = self.geometries.get(row).unwrap_or_default();
        let mut own_shape = None;
        for entry in candidates {
            if self.wanted == Wanted::OneForEachBuildRow && build.is_matched(entry.row) {
                continue;
            }
            // The larger of the two is the one worth preparing, whichever side it is on.
            let other = build.wkb(entry.row);
            let holds = if other.len() > wkb.len() {
                self.predicate.converse().test(wkb, build.shape(entry)?)?
            } else {
                let shape = match &mut own_shape {
                    Some(shape) => shape,
                    none => none.insert(Box::new(Shape::read(wkb)?)),
                };
                self.predicate.test(other, shape)?
            };
            if holds {
                pairs.build.push(entry.row);
                pairs.probe.push(row as u32);
                if self.wanted == Wanted::OneForEachProbeRow {
                    break;
                }
            }
        }
        Ok(())
    }
}

/// Sets `found` to the entries that intersect `area`. Gives up, and returns false, past `limit`.
fn find_near<'a>(
    build: &'a BuildSide,
    area: Envelope,
    limit: usize,
    found: &mut Vec<&'a Entry>,
) -> bool {
    found.clear();
    !build.index.any(area, |at| {
        found.push(&build.entries[at]);
        found.len() > limit
    })
}
