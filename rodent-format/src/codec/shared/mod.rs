//! What the chunks of one column of one file have in common: a dictionary or an FSST table.
//!
//! It serves the column's first string type, at any depth, or else a column of numbers.

mod dictionary;
mod model;

use std::sync::atomic::{AtomicU64, Ordering};

use arrow::array::{Array, ArrayRef};
use arrow::datatypes::DataType;

pub(super) use dictionary::{Found, StringDictionary};
pub(super) use model::Model;

use super::error::{CodecError, Result, damaged, ensure};
use super::limits::MAX_SHARED_VALUES;
use super::node::Node;
use super::physical::{self, Physical};
use super::strings::fsst;
use super::wire::Reader;

const DICTIONARY: u8 = 1;
const SYMBOLS: u8 = 2;

/// The type that a column's shared part is for.
fn shared_type(data_type: &DataType) -> &DataType {
    physical::find(data_type, |physical| physical == Physical::Bytes).unwrap_or(data_type)
}

/// The shared part as the decoder holds it.
pub(super) enum Shared {
    Nothing,
    Dictionary {
        values: ArrayRef,
        /// Tells this dictionary from every other in the process, for caching a test's answer.
        identity: u64,
    },
    Symbols(Box<fsst::Table>),
}

impl Shared {
    pub fn read(
        bytes: &[u8],
        data_type: &DataType,
        decode: impl FnOnce(&Node, &DataType) -> Result<ArrayRef>,
    ) -> Result<Self> {
        static IDENTITIES: AtomicU64 = AtomicU64::new(0);
        if bytes.is_empty() {
            return Ok(Self::Nothing);
        }
        let mut reader = Reader::new(bytes);
        let shared = match reader.byte()? {
            DICTIONARY => {
                let node = Node::read_counted(&mut reader, MAX_SHARED_VALUES)?;
                let values = decode(&node, shared_type(data_type))?;
                let flat = Physical::of(values.data_type()) != Physical::Nested;
                ensure(
                    flat && values.null_count() == 0,
                    "a shared dictionary has impossible values",
                )?;
                Self::Dictionary {
                    values,
                    identity: IDENTITIES.fetch_add(1, Ordering::Relaxed),
                }
            }
            SYMBOLS => Self::Symbols(fsst::Table::read(&mut reader)?),
            kind => {
                return Err(CodecError::Unknown(format!(
                    "table of kind {kind}; a newer version of RodentStore may read it"
                )));
            }
        };
        reader.finish()?;
        Ok(shared)
    }

    pub fn dictionary(&self, data_type: &DataType) -> Result<(&ArrayRef, u64)> {
        match self {
            Self::Dictionary { values, identity } if values.data_type() == data_type => {
                Ok((values, *identity))
            }
            _ => Err(damaged("its shared dictionary is missing")),
        }
    }

    pub fn symbols(&self) -> Option<&fsst::Table> {
        match self {
            Self::Symbols(table) => Some(table),
            _ => None,
        }
    }

    pub fn memory_size(&self) -> usize {
        match self {
            Self::Nothing => 0,
            Self::Dictionary { values, .. } => values.get_array_memory_size(),
            Self::Symbols(_) => size_of::<fsst::Table>(),
        }
    }
}
