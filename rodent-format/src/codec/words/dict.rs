//! Dictionary coding: each distinct value once, and a code for each row. Values may be of any type.

use std::hash::Hash;

use hashbrown::HashMap;

use super::Word;
use super::range::Range;
use crate::codec::bits::{Bits, Selection};
use crate::codec::error::{Result, ensure};
use crate::codec::node::{Kind, Node, id};
use crate::codec::simd;
use crate::codec::wire::{Put, Reader};

/// Up to this many ranges of codes, comparing packed codes beats looking each one up.
const MAX_CODE_RANGES: usize = 4;

#[derive(Clone)]
pub(in crate::codec) struct Dict<'a> {
    pub values: Node<'a>,
    pub codes: Node<'a>,
}

impl<'a> Dict<'a> {
    pub fn read(reader: &mut Reader<'a>, rows: usize) -> Result<Self> {
        let values = Node::read_counted(reader, rows)?;
        Ok(Self {
            values,
            codes: Node::read(reader, rows)?,
        })
    }

    pub fn decode<T: Word>(&self, selection: Option<&Selection>) -> Result<Vec<T>> {
        expand(&super::decode(&self.values, None)?, &self.codes, selection)
    }
}

/// The value of each selected code. A code past the end, which only damage makes, takes the last.
pub(in crate::codec) fn expand<T: Copy>(
    values: &[T],
    codes: &Node,
    selection: Option<&Selection>,
) -> Result<Vec<T>> {
    if values.is_empty() {
        ensure(codes.rows == 0, "a dictionary is empty")?;
        return Ok(Vec::new());
    }
    let value = move |code: u32| values[(code as usize).min(values.len() - 1)];
    Ok(match &codes.kind {
        Kind::Packed(packed) if packed.frame.step == 1 && packed.frame.width <= 32 => {
            let base = packed.frame.base as u32;
            let mut out = Vec::with_capacity(Selection::count_of(selection, codes.rows));
            packed.low.scan(selection, &mut |codes| {
                out.extend(codes.iter().map(move |code| value(code.wrapping_add(base))));
            });
            out
        }
        Kind::Runs(runs) => {
            simd::repeat(&expand(values, &runs.values, None)?, &runs.ends(selection)?)
        }
        _ => {
            let codes = super::decode::<i32>(codes, selection)?;
            codes.iter().map(|&code| value(code as u32)).collect()
        }
    })
}

/// Turns a bit for each of a dictionary's values into a bit for each row.
pub(in crate::codec) fn look_up(
    codes: &Node,
    verdict: &Bits,
    within: Option<&Bits>,
) -> Result<Bits> {
    if let Kind::Runs(runs) = &codes.kind {
        return runs.spread(&look_up(&runs.values, verdict, None)?);
    }
    let ranges: Vec<_> = verdict.stretches().take(MAX_CODE_RANGES + 1).collect();
    if ranges.len() > MAX_CODE_RANGES || ranges.len() > 1 && !super::tests_in_place(codes) {
        let mut passes = vec![false; verdict.len()];
        verdict.ones().for_each(|code| passes[code] = true);
        return Ok(Bits::from_values(
            &expand(&passes, codes, None)?,
            |passes| passes,
        ));
    }
    let none = Bits::filled(false, codes.rows);
    ranges.into_iter().try_fold(none, |bits, range| {
        let range = Range::signed(range.start as i64, range.end as i64 - 1);
        Ok(bits.merge(&super::test(codes, range, within)?, |a, b| a | b))
    })
}

/// Distinct values, and each row's position among them.
pub(in crate::codec) struct Interned<T> {
    pub values: Vec<T>,
    pub codes: Vec<i64>,
}

impl<T: Copy + Ord + Hash> Interned<T> {
    /// Numbers values as they first appear, giving up past `limit` distinct ones.
    pub fn within(rows: &[T], limit: usize) -> Option<Self> {
        let mut seen = HashMap::with_capacity(limit.min(rows.len()).min(256));
        let mut values = Vec::new();
        let mut codes = Vec::with_capacity(rows.len());
        for &value in rows {
            codes.push(*seen.entry(value).or_insert_with(|| {
                values.push(value);
                values.len() as i64 - 1
            }));
            if values.len() > limit {
                return None;
            }
        }
        Some(Self { values, codes })
    }

    pub fn all(rows: &[T]) -> Self {
        Self::within(rows, usize::MAX).expect("no count is past usize::MAX")
    }

    /// Puts the values in order, so that a range of them is a range of codes.
    pub fn sorted(mut self) -> Self {
        let mut order: Vec<_> = self.values.iter().copied().zip(0..).collect();
        order.sort_unstable();
        let mut renumbered = vec![0; order.len()];
        for (new, (value, old)) in order.into_iter().enumerate() {
            self.values[new] = value;
            renumbered[old as usize] = new as i64;
        }
        self.codes
            .iter_mut()
            .for_each(|code| *code = renumbered[*code as usize]);
        self
    }
}

/// Writes a dictionary node around `count` encoded values and the encoded codes.
pub(in crate::codec) fn write(
    shared: bool,
    count: usize,
    values: Vec<u8>,
    codes: Vec<u8>,
) -> Vec<u8> {
    let mut out = vec![if shared { id::SHARED_DICT } else { id::DICT }];
    out.put_count(count);
    out.extend(values);
    out.extend(codes);
    out
}
