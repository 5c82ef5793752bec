//! The framing that all metadata shares: a checksum, a magic number, a version, feature flags.

use bytes::Bytes;

use crate::codec::Additions;
use crate::error::ensure;
use crate::{Error, ErrorKind, Result};

/// The format version that this release writes, and the newest that it reads.
const VERSION: u32 = 1;

pub(crate) const CHECKSUM_BYTES: usize = 4;

/// Which kind of metadata an envelope holds.
pub(crate) type Magic = [u8; 4];

/// Appends the CRC-32 of `bytes[from..]`.
pub(crate) fn append_checksum(bytes: &mut Vec<u8>, from: usize) {
    let checksum = crc32fast::hash(&bytes[from..]);
    bytes.extend_from_slice(&checksum.to_le_bytes());
}

/// Checks and removes the CRC-32 that ends `bytes`.
pub(crate) fn strip_checksum(mut bytes: Bytes) -> Result<Bytes> {
    let (body, checksum) = (bytes.split_last_chunk::<CHECKSUM_BYTES>())
        .ok_or_else(|| Error::damaged("it is empty or cut short"))?;
    // The CRC of nothing is zero, so four zeroed bytes would otherwise pass.
    let matches = !body.is_empty() && crc32fast::hash(body) == u32::from_le_bytes(*checksum);
    ensure(matches, "a checksum does not match")?;
    bytes.truncate(body.len());
    Ok(bytes)
}

/// Frames `body` as magic, version, body, checksum.
pub(crate) fn seal(magic: Magic, body: &[u8]) -> Vec<u8> {
    let mut bytes = [&magic, &VERSION.to_le_bytes(), body].concat();
    append_checksum(&mut bytes, 0);
    bytes
}

/// The inverse of [`seal`].
pub(crate) fn open(magic: Magic, bytes: Bytes) -> Result<Bytes> {
    let bytes = strip_checksum(bytes)?;
    let version = bytes.strip_prefix(&magic).and_then(<[u8]>::first_chunk);
    match version.map(|version| u32::from_le_bytes(*version)) {
        None => Err(Error::damaged("it is another kind of file")),
        Some(VERSION) => Ok(bytes.slice(8..)),
        Some(other) => Err(needs_upgrade(&format!("format version {other}"))),
    }
}

/// What a file may use that the first readers of format version 1 would misread.
pub(crate) mod feature {
    /// A version has segments with a column for each struct field, or structs that were edited.
    pub const SPLIT_STRUCTS: &str = "split-structs";
    /// A version has segments that store a column in a type that it no longer has.
    pub const FORMER_TYPES: &str = "former-types";
    /// A segment has chunks that are cut into pages.
    pub const PAGED_CHUNKS: &str = "paged-chunks";

    /// The later [codecs](crate::codec::Additions) have features too.
    pub(super) const KNOWN: [&str; 3] = [SPLIT_STRUCTS, FORMER_TYPES, PAGED_CHUNKS];

    /// The names of the features that are in use.
    pub fn names<const N: usize>(features: [(&str, bool); N]) -> Vec<String> {
        let used = features.into_iter().filter(|(_, used)| *used);
        used.map(|(name, _)| name.to_owned()).collect()
    }
}

/// Refuses the features that a file requires and this release does not know.
pub(crate) fn check_features(required: &[String]) -> Result<()> {
    let names = required.iter().map(String::as_str);
    let unknown: Vec<_> = names
        .filter(|name| !feature::KNOWN.contains(name) && !Additions::KNOWN.contains(name))
        .collect();
    match unknown[..] {
        [] => Ok(()),
        _ => Err(needs_upgrade(&format!(
            "the feature `{}`",
            unknown.join("`, `")
        ))),
    }
}

pub(crate) fn needs_upgrade(what: &str) -> Error {
    let message = format!("it uses {what}, which this release does not know; upgrade RodentStore");
    Error::new(ErrorKind::Unsupported, message)
}
