//! A manifest as it is stored: a Protocol Buffers message in an envelope.

use std::collections::{BTreeMap, HashSet};

use bytes::Bytes;
use prost::Message;

use super::definition::StoredDefinition;
use super::{Rendering, Segment};
use crate::data_file::stamp_of;
use crate::envelope::{self, Magic, check_features};
use crate::{Result, error::ensure};

const MAGIC: Magic = *b"RDMF";

/// A version's line in the history.
#[derive(Clone, PartialEq, prost::Message)]
pub struct Version {
    #[prost(uint64, tag = "1")]
    pub(super) number: u64,
    #[prost(uint64, tag = "2")]
    pub(super) time: u64,
    #[prost(string, tag = "3")]
    pub(super) operation: String,
    #[prost(string, tag = "4")]
    pub(super) detail: String,
    #[prost(fixed64, tag = "5")]
    pub(super) content: u64,
    #[prost(uint64, tag = "6")]
    pub(super) rows: u64,
    #[prost(uint64, tag = "7")]
    pub(super) bytes: u64,
    #[prost(uint64, tag = "8")]
    pub(super) segments: u64,
}

impl Version {
    /// Its number. The first is 1.
    pub fn number(&self) -> u64 {
        self.number
    }

    /// When it was committed, in microseconds since 1970. Later versions have later times.
    pub fn time(&self) -> u64 {
        self.time
    }

    /// What made it, such as `insert`.
    pub fn operation(&self) -> &str {
        &self.operation
    }

    /// More about that, for people.
    pub fn detail(&self) -> &str {
        &self.detail
    }

    /// A random id that changes when rows or columns do, and not when they are only moved.
    pub fn content(&self) -> u64 {
        self.content
    }

    /// The table's rows, less the deleted ones.
    pub fn rows(&self) -> u64 {
        self.rows
    }

    /// The size of its segments.
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// How many segments it has.
    pub fn segments(&self) -> u64 {
        self.segments
    }
}

/// What each version carries over from the last, whatever else changes.
#[derive(Clone, PartialEq, prost::Message)]
pub(super) struct Lineage {
    /// Random, and fixed when the table is created.
    #[prost(fixed64, tag = "1")]
    pub table: u64,
    /// The random ids of this commit and of those just before it, newest first.
    #[prost(fixed64, repeated, tag = "2")]
    pub commits: Vec<u64>,
    /// The oldest version that can still be read. Vacuum may have deleted those before it.
    #[prost(uint64, tag = "3")]
    pub oldest: u64,
    /// Vacuum may have deleted uncommitted files whose stamp is below this.
    #[prost(uint64, tag = "4")]
    pub fence: u64,
    /// Features that a release must know to commit on top of this version.
    #[prost(string, repeated, tag = "5")]
    pub writer_features: Vec<String>,
}

#[derive(Clone, PartialEq, prost::Message)]
pub(super) struct Manifest {
    /// Features that a release must know to read this version.
    #[prost(string, repeated, tag = "1")]
    pub features: Vec<String>,
    #[prost(message, required, tag = "2")]
    pub version: Version,
    #[prost(message, required, tag = "3")]
    pub lineage: Lineage,
    #[prost(message, required, tag = "4")]
    pub definition: StoredDefinition,
    #[prost(btree_map = "uint64, message", tag = "5")]
    pub renderings: BTreeMap<u64, Rendering>,
    /// The files that list the older segments, in order.
    #[prost(string, repeated, tag = "6")]
    pub lists: Vec<String>,
    /// The segments that follow those.
    #[prost(message, repeated, tag = "7")]
    pub segments: Vec<Segment>,
}

impl Manifest {
    pub fn to_bytes(&self) -> Bytes {
        envelope::seal(MAGIC, &self.encode_to_vec()).into()
    }

    pub fn parse(bytes: Bytes, number: u64) -> Result<Self> {
        let manifest = Self::decode(envelope::open(MAGIC, bytes)?)?;
        check_features(&manifest.features)?;
        manifest
            .renderings
            .values()
            .try_for_each(Rendering::check)?;
        let lineage = &manifest.lineage;
        ensure(
            manifest.version.number == number,
            "it holds another version",
        )?;
        ensure(
            (1..=number).contains(&lineage.oldest),
            "its oldest version is wrong",
        )?;
        ensure(!lineage.commits.is_empty(), "it has no commit id")?;
        let mut seen = HashSet::new();
        let named = manifest
            .lists
            .iter()
            .all(|list| stamp_of(list).is_some() && seen.insert(list));
        ensure(named, "a segment list's name is wrong")?;
        Ok(manifest)
    }

    pub fn file(number: u64) -> String {
        format!("versions/{number:020}.manifest")
    }

    /// The temporary file in which a local disk writes the manifest, before linking it to its name.
    pub fn scratch(number: u64, commit: u64) -> String {
        format!("versions/{number:020}-{commit:016x}.scratch")
    }

    /// The version that a file was meant to become, if it is a scratch file.
    pub fn number_of_scratch(file: &str) -> Option<u64> {
        let stem = file.strip_prefix("versions/")?.strip_suffix(".scratch")?;
        stem.split_once('-')?.0.parse().ok()
    }

    /// The version that a file holds, if it is a manifest.
    pub fn number_of(file: &str) -> Option<u64> {
        let digits = file.strip_prefix("versions/")?.strip_suffix(".manifest")?;
        digits
            .parse()
            .ok()
            .filter(|&number| digits.len() == 20 && (1..u64::MAX / 2).contains(&number))
    }
}
