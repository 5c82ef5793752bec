//! Run-length coding: each run of equal values once, with its length. Values may be of any type.

use super::Word;
use crate::codec::bits::{Bits, Selection};
use crate::codec::error::{Result, ensure};
use crate::codec::node::{Node, id};
use crate::codec::simd;
use crate::codec::wire::{Put, Reader};

#[derive(Clone)]
pub(in crate::codec) struct Runs<'a> {
    rows: usize,
    lengths: Node<'a>,
    pub values: Node<'a>,
}

impl<'a> Runs<'a> {
    pub fn read(reader: &mut Reader<'a>, rows: usize) -> Result<Self> {
        let lengths = Node::read_counted(reader, rows)?;
        let values = Node::read(reader, lengths.rows)?;
        Ok(Self {
            rows,
            lengths,
            values,
        })
    }

    /// Where each run ends among the selected rows.
    pub fn ends(&self, selection: Option<&Selection>) -> Result<Vec<u32>> {
        let mut ends = ends(&self.lengths, self.rows)?;
        if let Some(selection) = selection {
            selection.rank(&mut ends);
        }
        Ok(ends)
    }

    pub fn decode<T: Word>(&self, selection: Option<&Selection>) -> Result<Vec<T>> {
        let ends = self.ends(selection)?;
        Ok(simd::repeat(&super::decode(&self.values, None)?, &ends))
    }

    /// Turns a bit for each run into a bit for each row.
    pub fn spread(&self, verdict: &Bits) -> Result<Bits> {
        Ok(spread(&self.ends(None)?, verdict))
    }
}

/// The running sums of a node of lengths, which must come to `total`.
pub(in crate::codec) fn ends(lengths: &Node, total: usize) -> Result<Vec<u32>> {
    let mut ends: Vec<u32> = super::decode::<i32>(lengths, None)?
        .into_iter()
        .map(|length| length as u32)
        .collect();
    let mut sum = 0_u64;
    for end in &mut ends {
        sum += u64::from(*end);
        *end = sum as u32;
    }
    ensure(sum == total as u64, "lengths do not add up")?;
    Ok(ends)
}

/// Where the item at `index` starts, given where each ends.
#[inline]
pub(in crate::codec) fn start(ends: &[u32], index: usize) -> usize {
    index
        .checked_sub(1)
        .map_or(0, |before| ends[before] as usize)
}

/// Where the selected items end once the others are left out.
pub(in crate::codec) fn selected_ends(ends: Vec<u32>, selection: Option<&Selection>) -> Vec<u32> {
    let Some(selection) = selection else {
        return ends;
    };
    let mut total = 0;
    let selected = selection.bits.ones().map(|row| {
        total += ends[row] - start(&ends, row) as u32;
        total
    });
    selected.collect()
}

/// Repeats each bit up to its end.
pub(in crate::codec) fn spread(ends: &[u32], bits: &Bits) -> Bits {
    let mut spread = Bits::filled(false, start(ends, ends.len()));
    for stretch in bits.stretches() {
        spread.set_range(start(ends, stretch.start)..start(ends, stretch.end));
    }
    spread
}

/// The first row of each run of equal values.
pub(in crate::codec) fn starts<T: PartialEq>(values: &[T]) -> Vec<usize> {
    let mut starts = vec![0; values.len()];
    let mut count = values.len().min(1);
    for (before, pair) in values.windows(2).enumerate() {
        starts[count] = before + 1;
        count += usize::from(pair[0] != pair[1]);
    }
    starts.truncate(count);
    starts
}

/// Writes the node for runs that begin at `starts`, around their encoded values.
pub(in crate::codec) fn write(
    starts: &[usize],
    rows: usize,
    values: Vec<u8>,
    encode_lengths: impl FnOnce(&[i64]) -> Vec<u8>,
) -> Vec<u8> {
    let ends = starts.iter().skip(1).chain([&rows]);
    let lengths: Vec<_> = starts
        .iter()
        .zip(ends)
        .map(|(start, end)| (end - start) as i64)
        .collect();
    let mut out = vec![id::RLE];
    out.put_count(starts.len());
    out.extend(encode_lengths(&lengths));
    out.extend(values);
    out
}

pub(in crate::codec) fn encode(values: &[i64], inner: impl FnOnce(&[i64]) -> Vec<u8>) -> Vec<u8> {
    let starts = starts(values);
    let firsts: Vec<_> = starts.iter().map(|&row| values[row]).collect();
    write(
        &starts,
        values.len(),
        inner(&firsts),
        super::choose::lengths,
    )
}
