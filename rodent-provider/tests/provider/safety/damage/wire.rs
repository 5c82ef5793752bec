//! Enough of the format, written from its description, to edit files and keep their checksums.

use std::ops::Range;

use prost::encoding::{decode_varint, encode_varint};

/// The value of a Protocol Buffers field.
#[derive(Clone)]
pub enum Field {
    Number(u64),
    Fixed([u8; 8]),
    Bytes(Vec<u8>),
}

/// A message's numbered fields, if `bytes` can be one.
pub fn parse(mut bytes: &[u8]) -> Option<Vec<(u64, Field)>> {
    let mut fields = Vec::new();
    while !bytes.is_empty() {
        let key = decode_varint(&mut bytes)
            .ok()
            .filter(|key| (8..128).contains(key))?;
        let value = match key & 7 {
            0 => Field::Number(decode_varint(&mut bytes).ok()?),
            1 => Field::Fixed(bytes.split_off(..8)?.try_into().ok()?),
            2 => {
                let length = decode_varint(&mut bytes).ok()? as usize;
                Field::Bytes(bytes.split_off(..length)?.to_vec())
            }
            _ => return None,
        };
        fields.push((key >> 3, value));
    }
    Some(fields)
}

pub fn print(fields: &[(u64, Field)]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for (number, value) in fields {
        let (kind, varint, rest): (_, _, &[u8]) = match value {
            Field::Number(value) => (0, Some(*value), &[]),
            Field::Fixed(value) => (1, None, value),
            Field::Bytes(value) => (2, Some(value.len() as u64), value),
        };
        for varint in [number << 3 | kind].into_iter().chain(varint) {
            encode_varint(varint, &mut bytes);
        }
        bytes.extend(rest);
    }
    bytes
}

/// An envelope with its body edited.
pub fn reseal(envelope: &[u8], edit: impl FnOnce(Vec<u8>) -> Vec<u8>) -> Vec<u8> {
    let body = edit(envelope[8..envelope.len() - 4].to_vec());
    let mut sealed = [&envelope[..8], &body, &[0; 4]].concat();
    repair(&mut sealed, 0..8 + body.len());
    sealed
}

/// Writes the checksum that follows `span`.
pub fn repair(file: &mut [u8], span: Range<usize>) {
    let checksum = crc32fast::hash(&file[span.clone()]);
    file[span.end..][..4].copy_from_slice(&checksum.to_le_bytes());
}

/// The stretches of a file that are each followed by their checksum.
pub fn spans(file: &[u8]) -> Vec<Range<usize>> {
    let (mut spans, mut start, mut hasher) = (Vec::new(), 0, crc32fast::Hasher::new());
    for end in 1..=file.len() - 4 {
        if end > start {
            hasher.update(&file[end - 1..end]);
            if hasher.clone().finalize().to_le_bytes() == file[end..end + 4] {
                spans.push(start..end);
                (start, hasher) = (end + 4, crc32fast::Hasher::new());
            }
        }
    }
    assert!(file.len() - start <= 8, "only a trailer has no checksum");
    spans
}
