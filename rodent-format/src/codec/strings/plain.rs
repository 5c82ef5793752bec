//! Strings stored as they are: their lengths, then their bytes.

use super::Flat;
use crate::codec::bits::Selection;
use crate::codec::error::{Result, ensure};
use crate::codec::limits::MAX_BYTES;
use crate::codec::node::{Node, id};
use crate::codec::wire::{Put, Reader};
use crate::codec::words::runs;

#[derive(Clone)]
pub(in crate::codec) struct Strings<'a> {
    lengths: Node<'a>,
    pub(super) data: &'a [u8],
}

impl<'a> Strings<'a> {
    pub fn read(reader: &mut Reader<'a>, rows: usize) -> Result<Self> {
        let (lengths, data) = (Node::read(reader, rows)?, reader.sized()?);
        ensure(data.len() <= MAX_BYTES, "its strings are too long")?;
        Ok(Self { lengths, data })
    }

    pub(super) fn ends(&self) -> Result<Vec<u32>> {
        runs::ends(&self.lengths, self.data.len())
    }

    /// Copies, so that the array does not keep alive the larger read that the chunk is part of.
    pub fn decode(&self, selection: Option<&Selection>) -> Result<Flat> {
        let ends = self.ends()?;
        Ok(match selection {
            Some(selection) => Flat::select(self.data, &ends, selection),
            None => Flat {
                data: self.data.to_vec(),
                ends,
            },
        })
    }
}

pub(in crate::codec) fn encode(
    items: &[&[u8]],
    encode_lengths: impl FnOnce(&[i64]) -> Vec<u8>,
) -> Vec<u8> {
    let lengths: Vec<_> = items.iter().map(|item| item.len() as i64).collect();
    let total = super::total_len(items);
    let mut out = vec![id::STRINGS];
    out.extend(encode_lengths(&lengths));
    out.put_count(total);
    out.reserve(total);
    items.iter().for_each(|item| out.extend_from_slice(item));
    out
}
