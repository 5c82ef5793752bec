//! Strings over a small alphabet, such as random ids: each byte packed into at most six bits.
//!
//! Such strings have no frequent substrings, so FSST leaves them nearly as they are.

use super::Flat;
use crate::codec::bits::Selection;
use crate::codec::error::Result;
use crate::codec::limits::MAX_VALUES;
use crate::codec::node::{Node, id};
use crate::codec::wire::{Put, Reader};
use crate::codec::words::frame::Frame;
use crate::codec::words::{choose, dict, runs};

/// More letters than this need seven bits each, which saves too little.
const MAX_LETTERS: usize = 64;
/// Encoding takes a word of memory for each byte, so it is kept to chunks of up to this many.
const MAX_ENCODED_BYTES: usize = 4 << 20;

#[derive(Clone)]
pub(in crate::codec) struct Alphabet<'a> {
    letters: &'a [u8],
    lengths: Node<'a>,
    codes: Node<'a>,
}

impl<'a> Alphabet<'a> {
    pub fn read(reader: &mut Reader<'a>, rows: usize) -> Result<Self> {
        Ok(Self {
            letters: reader.sized()?,
            lengths: Node::read(reader, rows)?,
            codes: Node::read_counted(reader, MAX_VALUES)?,
        })
    }

    pub fn decode(&self, selection: Option<&Selection>) -> Result<Flat> {
        let ends = runs::ends(&self.lengths, self.codes.rows)?;
        let wanted = selection.and_then(|rows| Selection::new(runs::spread(&ends, &rows.bits)));
        Ok(Flat {
            data: dict::expand(self.letters, &self.codes, wanted.as_ref())?,
            ends: runs::selected_ends(ends, selection),
        })
    }
}

/// `None` if the strings have too many different bytes.
pub(in crate::codec) fn encode(items: &[&[u8]]) -> Option<Vec<u8>> {
    let total = super::total_len(items);
    if !(1..=MAX_ENCODED_BYTES).contains(&total) {
        return None;
    }
    let mut used = [false; 256];
    for item in items {
        item.iter().for_each(|&byte| used[usize::from(byte)] = true);
    }
    let letters = Vec::from_iter((0..=u8::MAX).filter(|&byte| used[usize::from(byte)]));
    if letters.len() > MAX_LETTERS {
        return None;
    }
    let mut code_of = [0; 256];
    for (code, &letter) in (0..).zip(&letters) {
        code_of[usize::from(letter)] = code;
    }
    let mut codes = Vec::with_capacity(total);
    for item in items {
        codes.extend(item.iter().map(|&byte| code_of[usize::from(byte)]));
    }
    let lengths = Vec::from_iter(items.iter().map(|item| item.len() as i64));
    let mut out = vec![id::ALPHABET];
    out.put_sized(&letters);
    out.extend(choose::lengths(&lengths));
    out.put_count(total);
    out.extend(Frame::spanning(0, letters.len() as i64 - 1).encode(id::BITPACK, &codes));
    Some(out)
}
