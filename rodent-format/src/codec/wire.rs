//! Varints and length-prefixed bytes, read with bounds checks.

use super::error::{Result, damaged, ensure};

/// A cursor over untrusted bytes.
pub(super) struct Reader<'a> {
    bytes: &'a [u8],
    /// How many codecs enclose the one being read.
    pub depth: usize,
    /// Whether one of those is zstd or LZ4.
    pub compressed: bool,
}

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self {
            bytes,
            depth: 0,
            compressed: false,
        }
    }

    pub fn rest(&self) -> &'a [u8] {
        self.bytes
    }

    pub fn finish(&self) -> Result<()> {
        ensure(self.bytes.is_empty(), "bytes follow its end")
    }

    #[inline]
    pub fn take(&mut self, len: usize) -> Result<&'a [u8]> {
        let taken = self.bytes.split_off(..len);
        taken.ok_or_else(|| damaged("it ends too soon"))
    }

    #[inline]
    pub fn byte(&mut self) -> Result<u8> {
        Ok(self.take(1)?[0])
    }

    #[inline]
    pub fn varint(&mut self) -> Result<u64> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(value);
            }
        }
        Err(damaged("a varint is too long"))
    }

    pub fn signed(&mut self) -> Result<i64> {
        let zigzag = self.varint()?;
        Ok((zigzag >> 1) as i64 ^ -((zigzag & 1) as i64))
    }

    /// A varint that may not exceed `max`.
    #[inline]
    pub fn count(&mut self, max: usize) -> Result<usize> {
        let count = self.varint()?;
        ensure(count <= max as u64, "a count is out of range")?;
        Ok(count as usize)
    }

    #[inline]
    pub fn sized(&mut self) -> Result<&'a [u8]> {
        let len = self.count(self.bytes.len())?;
        self.take(len)
    }
}

/// Writes what [`Reader`] reads.
pub(super) trait Put {
    fn put_varint(&mut self, value: u64);
    fn put_sized(&mut self, bytes: &[u8]);

    fn put_count(&mut self, count: usize) {
        self.put_varint(count as u64);
    }

    fn put_signed(&mut self, value: i64) {
        self.put_varint(((value << 1) ^ (value >> 63)) as u64);
    }
}

impl Put for Vec<u8> {
    #[inline]
    fn put_varint(&mut self, mut value: u64) {
        while value >= 0x80 {
            self.push(value as u8 | 0x80);
            value >>= 7;
        }
        self.push(value as u8);
    }

    #[inline]
    fn put_sized(&mut self, bytes: &[u8]) {
        self.put_count(bytes.len());
        self.extend_from_slice(bytes);
    }
}

pub(super) fn varint_len(value: usize) -> usize {
    (value | 1).ilog2() as usize / 7 + 1
}

/// The first `N` bytes, padded with zeros where there are fewer.
#[inline(always)]
pub(super) fn padded<const N: usize>(bytes: &[u8]) -> [u8; N] {
    match bytes.first_chunk() {
        Some(whole) => *whole,
        None => {
            let mut padded = [0; N];
            padded[..bytes.len()].copy_from_slice(bytes);
            padded
        }
    }
}
