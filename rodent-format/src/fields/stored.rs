//! A field tree as it is stored. Names and types are in a schema, so only identities are here.

use arrow::datatypes::{Fields, Schema};
use prost::Message;

use super::{FieldTree, Node};
use crate::error::ensure;
use crate::schema::{decode_schema, encode_schema};
use crate::{ColumnId, Error, FIRST_DERIVED, FIRST_FIELD, Result};

const WRONG_IDS: &str = "its field ids are wrong";

/// The identities of the fields of a schema's split columns, depth first.
#[derive(Clone, PartialEq, prost::Message)]
pub(crate) struct StoredFields {
    #[prost(uint32, repeated, tag = "1")]
    ids: Vec<ColumnId>,
    /// Counted from 1, so that 0 can mean a field that was added later.
    #[prost(uint32, repeated, tag = "2")]
    origins: Vec<u32>,
    #[prost(uint32, repeated, tag = "3")]
    edited: Vec<ColumnId>,
    /// Above every id that a field of the table has had.
    #[prost(uint32, tag = "4")]
    pub next_id: ColumnId,
}

/// A tree that is sent without its table's definition.
#[derive(prost::Message)]
struct SentTree {
    #[prost(bytes = "vec", tag = "1")]
    schema: Vec<u8>,
    #[prost(uint32, repeated, tag = "2")]
    ids: Vec<ColumnId>,
    #[prost(message, required, tag = "3")]
    fields: StoredFields,
}

impl FieldTree {
    /// It as bytes, for another process.
    pub fn to_bytes(&self) -> Vec<u8> {
        let columns: Fields = self.columns().map(|node| node.field().clone()).collect();
        let sent = SentTree {
            schema: encode_schema(&Schema::new(columns)),
            ids: self.columns().map(Node::id).collect(),
            fields: self.store(FIRST_DERIVED),
        };
        sent.encode_to_vec()
    }

    /// The tree that [`to_bytes`](Self::to_bytes) was called on.
    ///
    /// # Errors
    /// If `bytes` are anything else.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let sent = SentTree::decode(bytes)?;
        let schema = decode_schema(&sent.schema)?;
        ensure(sent.ids.len() == schema.fields().len(), WRONG_IDS)?;
        Self::load(&sent.ids, schema.fields(), &sent.fields)
    }

    pub(crate) fn store(&self, next_id: ColumnId) -> StoredFields {
        let fields = self.nodes().filter(|node| node.parent().is_some());
        let (ids, origins) = fields
            .map(|node| (node.id(), node.origin.map_or(0, |at| at as u32 + 1)))
            .unzip();
        StoredFields {
            ids,
            origins,
            edited: self.edited.iter().copied().collect(),
            next_id,
        }
    }

    pub(crate) fn load(ids: &[ColumnId], columns: &Fields, stored: &StoredFields) -> Result<Self> {
        let given_out = FIRST_FIELD..stored.next_id;
        ensure(
            (FIRST_FIELD..=FIRST_DERIVED).contains(&stored.next_id)
                && stored.ids.iter().all(|id| given_out.contains(id))
                && stored.ids.len() == stored.origins.len(),
            WRONG_IDS,
        )?;
        let mut identities = stored.ids.iter().zip(&stored.origins);
        let mut tree = Self::build(ids, columns, &mut |_, _, _| {
            let (&id, &origin) = identities.next().ok_or_else(|| Error::damaged(WRONG_IDS))?;
            Ok((id, (origin as usize).checked_sub(1)))
        })?;
        ensure(identities.next().is_none(), WRONG_IDS)?;
        tree.edited.extend(&stored.edited);
        Ok(tree)
    }
}
