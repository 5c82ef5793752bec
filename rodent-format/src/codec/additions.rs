//! The codecs that the first release lacks. A file that uses one names a feature for it.

use std::collections::BTreeSet;

use super::error::Result;
use super::node::{Kind, Node};

const SPARSE: &str = "sparse-chunks";
const WKB: &str = "wkb-chunks";
const ALPHABET: &str = "alphabet-chunks";

/// The features that some chunks need.
#[derive(Debug, Default)]
pub(crate) struct Additions(BTreeSet<&'static str>);

impl Additions {
    pub const KNOWN: [&str; 3] = [SPARSE, WKB, ALPHABET];

    /// Adds those of a chunk that was just encoded.
    pub fn note(&mut self, chunk: &[u8]) -> Result<()> {
        self.note_node(&Node::parse_chunk(chunk)?);
        Ok(())
    }

    pub fn merge(&mut self, other: Self) {
        self.0.extend(other.0);
    }

    pub fn features(&self) -> impl Iterator<Item = String> {
        self.0.iter().map(ToString::to_string)
    }

    /// The encoder puts no addition among words or in a compressed block.
    fn note_node(&mut self, node: &Node) {
        match &node.kind {
            Kind::Wkb(_) => self.0.extend([WKB]),
            Kind::Alphabet(_) => self.0.extend([ALPHABET]),
            Kind::Sparse(sparse) => {
                self.0.insert(SPARSE);
                self.note_node(&sparse.values);
            }
            Kind::Runs(runs) => self.note_node(&runs.values),
            Kind::Dict(dict) | Kind::SharedDict(dict) => self.note_node(&dict.values),
            Kind::Nullable(parts) => self.note_node(&parts[1]),
            Kind::Parts(parts) => parts.iter().for_each(|part| self.note_node(part)),
            _ => {}
        }
    }
}
