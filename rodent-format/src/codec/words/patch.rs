//! Patches: a few rows stored apart, so that outliers do not widen all the others.

use super::range::Range;
use super::{Word, choose, plain};
use crate::codec::bits::{Bits, Selection};
use crate::codec::error::{Result, ensure};
use crate::codec::node::{Node, id};
use crate::codec::wire::{Put, Reader};

#[derive(Clone)]
pub(in crate::codec) struct Patched<'a> {
    /// How many rows lie between each patch and the one before.
    gaps: Node<'a>,
    values: Node<'a>,
    pub base: Node<'a>,
}

impl<'a> Patched<'a> {
    pub fn read(reader: &mut Reader<'a>, rows: usize) -> Result<Self> {
        let gaps = Node::read_counted(reader, rows)?;
        let values = Node::read(reader, gaps.rows)?;
        Ok(Self {
            gaps,
            values,
            base: Node::read(reader, rows)?,
        })
    }

    fn rows(&self) -> Result<Vec<u32>> {
        let mut next = 0_u64;
        let rows = super::decode::<i32>(&self.gaps, None)?
            .into_iter()
            .map(|gap| {
                next += u64::from(gap as u32) + 1;
                (next - 1) as u32
            });
        let rows = rows.collect();
        ensure(
            next <= self.base.rows as u64,
            "a patch lies past the last row",
        )?;
        Ok(rows)
    }

    pub fn decode<T: Word>(&self, selection: Option<&Selection>) -> Result<Vec<T>> {
        let mut out = super::decode(&self.base, selection)?;
        let rows = self.rows()?;
        let values = super::decode::<T>(&self.values, None)?;
        let Some(selection) = selection else {
            for (row, value) in rows.into_iter().zip(values) {
                out[row as usize] = value;
            }
            return Ok(out);
        };
        let mut places = rows.clone();
        selection.rank(&mut places);
        for ((row, place), value) in rows.into_iter().zip(places).zip(values) {
            if selection.bits.get(row as usize) {
                out[place as usize] = value;
            }
        }
        Ok(out)
    }

    pub fn test(&self, range: Range, within: Option<&Bits>) -> Result<Bits> {
        let mut bits = super::test(&self.base, range, within)?;
        let values = super::decode(&self.values, None)?;
        for (row, value) in self.rows()?.into_iter().zip(values) {
            bits.set(row as usize, range.contains(value));
        }
        Ok(bits)
    }
}

/// Lays the `patched` rows of `values` over the encoded `base`.
pub(super) fn encode(values: &[i64], patched: &Bits, base: Vec<u8>) -> Vec<u8> {
    let patches = Vec::from_iter(patched.ones().map(|row| values[row]));
    match patches.is_empty() {
        true => base,
        false => write(patched, choose::packed(&patches), base),
    }
}

/// Bits that are `usual` in all but the `patched` rows.
pub(super) fn encode_bits(patched: &Bits, usual: bool) -> Vec<u8> {
    let [patches, base] = [!usual, usual].map(|bit| plain::encode_constant(bit.into()));
    write(patched, patches, base)
}

fn write(patched: &Bits, patches: Vec<u8>, base: Vec<u8>) -> Vec<u8> {
    let mut next = 0;
    let gap = |row| (row - std::mem::replace(&mut next, row + 1)) as i64;
    let gaps = Vec::from_iter(patched.ones().map(gap));
    let mut out = vec![id::PATCH];
    out.put_count(gaps.len());
    out.extend([choose::packed(&gaps), patches, base].concat());
    out
}

/// Overwrites each of the `holes` with the value before it, which costs every codec the least.
/// Leading holes take the first real value.
pub(in crate::codec) fn fill(values: &mut [i64], holes: &Bits) {
    for hole in holes.stretches() {
        let neighbour = hole.start.checked_sub(1).unwrap_or(hole.end);
        let value = values.get(neighbour).copied().unwrap_or(0);
        values[hole].fill(value);
    }
}
