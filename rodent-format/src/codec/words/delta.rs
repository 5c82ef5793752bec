//! Difference coding: the first value, then each value less the one before, wrapping.

use super::Word;
use crate::codec::error::Result;
use crate::codec::node::{Node, id};
use crate::codec::wire::{Put, Reader};

#[derive(Clone)]
pub(in crate::codec) struct Delta<'a> {
    first: i64,
    pub differences: Node<'a>,
}

impl<'a> Delta<'a> {
    pub fn read(reader: &mut Reader<'a>, rows: usize) -> Result<Self> {
        let first = reader.signed()?;
        Ok(Self {
            first,
            differences: Node::read(reader, rows.saturating_sub(1))?,
        })
    }

    pub fn decode<T: Word>(&self, rows: usize) -> Result<Vec<T>> {
        let differences = super::decode::<i64>(&self.differences, None)?;
        let mut out = Vec::with_capacity(rows);
        let mut value = self.first;
        out.extend((rows > 0).then_some(T::from_word(value)));
        out.extend(differences.iter().map(move |&difference| {
            value = value.wrapping_add(difference);
            T::from_word(value)
        }));
        Ok(out)
    }
}

pub(in crate::codec) fn encode(values: &[i64], inner: impl FnOnce(&[i64]) -> Vec<u8>) -> Vec<u8> {
    let differences: Vec<_> = values
        .windows(2)
        .map(|pair| pair[1].wrapping_sub(pair[0]))
        .collect();
    let mut out = vec![id::DELTA];
    out.put_signed(values.first().copied().unwrap_or(0));
    out.extend(inner(&differences));
    out
}
