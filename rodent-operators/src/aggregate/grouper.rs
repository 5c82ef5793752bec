//! Finding each row's group, and giving back the groups' keys.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, UInt32Array};
use arrow::compute::take;
use arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::Result;
use datafusion::logical_expr::EmitTo;
use datafusion::physical_plan::aggregates::group_values::{GroupValues, new_group_values};
use datafusion::physical_plan::aggregates::order::GroupOrdering;

use super::coder::TupleCoder;
use super::key::Key;
use crate::arrays::is_word;
use crate::expression::{PerEntry, evaluate_all};
use crate::plan::Expr;

/// Groups are numbered from zero as they first appear.
pub enum Grouper {
    /// No keys. The flag is whether there has been a row.
    Whole(bool),
    /// A key's codes are its groups.
    One(Key),
    /// Each key with room for its codes.
    Several(Vec<(Key, Vec<u32>)>, TupleCoder),
    /// DataFusion's own table, for keys that codes do not suit, and room for its results.
    Hashed(Vec<Expr>, Box<dyn GroupValues>, Vec<usize>),
}

/// Whether each of these keys has codes that are cheaper than its hashes.
pub fn suit_codes(keys: &[Expr], schema: &Schema) -> bool {
    let is_small = |data_type: DataType| is_word(&data_type) || data_type == DataType::Boolean;
    keys.iter()
        .all(|key| key.is::<PerEntry>() || key.data_type(schema).is_ok_and(is_small))
}

impl Grouper {
    pub fn new(keys: &[Expr], schema: &Schema, uses_codes: bool) -> Result<Self> {
        Ok(match keys {
            [] => Self::Whole(false),
            [key] => Self::One(Key::new(key, schema)?),
            _ if uses_codes => {
                let with_room = |key| Ok((Key::new(key, schema)?, Vec::new()));
                let coded = keys.iter().map(with_room).collect::<Result<_>>()?;
                Self::Several(coded, TupleCoder::new(keys.len()))
            }
            _ => {
                let field = |key: &Expr| Ok(Field::new("key", key.data_type(schema)?, true));
                let fields: Vec<_> = keys.iter().map(field).collect::<Result<_>>()?;
                let table = new_group_values(Arc::new(Schema::new(fields)), &GroupOrdering::None)?;
                Self::Hashed(keys.to_vec(), table, Vec::new())
            }
        })
    }

    /// Sets `groups` to those of the batch's rows. Returns false, having added no group, if the keys
    /// have too many values between them for codes.
    pub fn assign(&mut self, batch: &RecordBatch, groups: &mut Vec<u32>) -> Result<bool> {
        match self {
            Self::Whole(has_rows) => {
                *has_rows = true;
                groups.clear();
                groups.resize(batch.num_rows(), 0);
            }
            Self::One(key) => key.encode(batch, groups)?,
            Self::Several(keys, tuples) => {
                let mut columns = Vec::with_capacity(keys.len());
                for (key, codes) in keys {
                    key.encode(batch, codes)?;
                    columns.push((codes.as_slice(), key.coder().len()));
                }
                return Ok(tuples.encode(&columns, groups));
            }
            Self::Hashed(keys, table, found) => {
                table.intern(&evaluate_all(keys, batch)?, found)?;
                groups.clear();
                groups.extend(found.iter().map(|&group| group as u32));
            }
        }
        Ok(true)
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Whole(has_rows) => usize::from(*has_rows),
            Self::One(key) => key.coder().len(),
            Self::Several(_, tuples) => tuples.len(),
            Self::Hashed(_, table, _) => table.len(),
        }
    }

    /// Whether it needs no hashing at all.
    pub fn is_direct(&self) -> bool {
        match self {
            Self::Whole(_) => true,
            Self::One(key) => key.coder().is_direct(),
            Self::Several(..) | Self::Hashed(..) => false,
        }
    }

    pub fn bytes(&self) -> usize {
        match self {
            Self::Whole(_) => 0,
            Self::One(key) => key.bytes(),
            Self::Several(keys, tuples) => {
                tuples.bytes() + keys.iter().map(|(key, _)| key.bytes()).sum::<usize>()
            }
            Self::Hashed(_, table, _) => table.size(),
        }
    }

    pub fn into_keys(self) -> Result<Vec<KeyColumn>> {
        let plain = |values| KeyColumn(values, None);
        Ok(match self {
            Self::Whole(_) => Vec::new(),
            Self::One(key) => vec![plain(key.into_values()?)],
            Self::Several(keys, tuples) => {
                let coded = |((key, _), codes): ((Key, _), Vec<u32>)| {
                    Ok(KeyColumn(key.into_values()?, Some(codes.into())))
                };
                let columns = keys.into_iter().zip(tuples.into_codes());
                columns.map(coded).collect::<Result<_>>()?
            }
            Self::Hashed(_, mut table, _) => {
                table.emit(EmitTo::All)?.into_iter().map(plain).collect()
            }
        })
    }
}

/// One key of every group: the values, and if groups share them, which each group has.
pub struct KeyColumn(ArrayRef, Option<UInt32Array>);

impl KeyColumn {
    pub fn of_groups(&self, groups: &Range<usize>) -> Result<ArrayRef> {
        Ok(match &self.1 {
            Some(codes) => take(&self.0, &codes.slice(groups.start, groups.len()), None)?,
            None => self.0.slice(groups.start, groups.len()),
        })
    }
}
