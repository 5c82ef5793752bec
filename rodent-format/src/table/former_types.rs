//! The types that columns had before they were widened, as part of a Protocol Buffers message.
//!
//! They are stored as a schema. Scans ask for them often, so they are parsed once, as the message
//! is decoded, which a derived message cannot do.

use std::collections::BTreeMap;

use arrow::datatypes::DataType;
use bytes::{Buf, BufMut};
use prost::DecodeError;
use prost::encoding::{self, DecodeContext, WireType};

use crate::schema::{decode_types, encode_types};
use crate::{ColumnId, Result};

const SCHEMA_TAG: u32 = 1;

/// `message FormerTypes { bytes schema = 1; }`
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct FormerTypes {
    schema: Vec<u8>,
    /// Empty if the schema cannot be read, which [`check`](Self::check) then reports.
    types: BTreeMap<ColumnId, DataType>,
}

impl FormerTypes {
    pub fn new(types: BTreeMap<ColumnId, DataType>) -> Self {
        let schema = encode_types(&types);
        Self { schema, types }
    }

    pub fn types(&self) -> &BTreeMap<ColumnId, DataType> {
        &self.types
    }

    /// Fails if the stored schema could not be read.
    pub fn check(&self) -> Result<()> {
        match self.types.is_empty() {
            true => decode_types::<Vec<_>>(&self.schema).map(drop),
            false => Ok(()),
        }
    }
}

impl prost::Message for FormerTypes {
    fn encode_raw(&self, buf: &mut impl BufMut) {
        encoding::bytes::encode(SCHEMA_TAG, &self.schema, buf);
    }

    fn merge_field(
        &mut self,
        tag: u32,
        wire_type: WireType,
        buf: &mut impl Buf,
        context: DecodeContext,
    ) -> Result<(), DecodeError> {
        if tag != SCHEMA_TAG {
            return encoding::skip_field(wire_type, tag, buf, context);
        }
        encoding::bytes::merge(wire_type, &mut self.schema, buf, context)?;
        self.types = decode_types(&self.schema).unwrap_or_default();
        Ok(())
    }

    fn encoded_len(&self) -> usize {
        encoding::bytes::encoded_len(SCHEMA_TAG, &self.schema)
    }

    fn clear(&mut self) {
        *self = Self::default();
    }
}
