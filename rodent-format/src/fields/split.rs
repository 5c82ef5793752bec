//! Taking one field's column out of a struct column, and bringing a stored column up to date.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, StructArray, new_null_array};
use arrow::buffer::BooleanBuffer;
use arrow::datatypes::{DataType, Field};

use super::lists::{Lists, innermost};
use super::{FieldTree, Node};
use crate::{ColumnId, Error, ErrorKind, Result, codec};

impl FieldTree {
    /// A node's values, of its [`data_type`](Node::data_type), taken from those of its top-level
    /// column. A field of a null struct is null.
    ///
    /// # Errors
    /// If `id` is no node's, or `top_level` is not of that column's type.
    pub fn value(&self, id: ColumnId, top_level: &ArrayRef) -> Result<ArrayRef> {
        let node = self.require(id)?;
        let declared = self.require(node.column())?.data_type();
        let value = match top_level.data_type() == declared {
            true => self.follow(node, |step| Some(step.position), top_level)?,
            false => None,
        };
        value.ok_or_else(|| {
            let (name, given) = (&node.path()[0], top_level.data_type());
            let message = format!("column `{name}` is {declared}, but was given as {given}");
            Error::new(ErrorKind::Invalid, message)
        })
    }

    /// The column that a segment stores for a node, of its [`stored_type`](Node::stored_type).
    ///
    /// # Errors
    /// As [`value`](Self::value).
    pub fn stored(&self, id: ColumnId, top_level: &ArrayRef) -> Result<ArrayRef> {
        let value = self.value(id, top_level)?;
        match self.require(id)?.children() {
            [] => Ok(value),
            _ => presence(&value),
        }
    }

    /// As [`stored`](Self::stored), from a top-level column that a segment stores whole, with the
    /// fields and types that it had then. Gives `None` if the field was added later.
    ///
    /// # Errors
    /// If `id` is no node's, or its values cannot be [converted](convert).
    pub fn stored_from_whole(&self, id: ColumnId, whole: &ArrayRef) -> Result<Option<ArrayRef>> {
        let node = self.require(id)?;
        let value = self.follow(node, Node::origin, whole)?;
        value
            .map(|value| convert(&value, node.stored_type()))
            .transpose()
    }

    /// Goes down from a top-level column to `node`, given the position of each field on the way.
    fn follow(
        &self,
        node: &Node,
        position: fn(&Node) -> Option<usize>,
        top_level: &ArrayRef,
    ) -> Result<Option<ArrayRef>> {
        let steps = self.lineage(node).filter(|step| step.parent().is_some());
        match steps.map(position).collect::<Option<Vec<_>>>() {
            Some(positions) => descend(top_level, &positions),
            None => Ok(None),
        }
    }
}

/// The field at `positions`, of which the last is that in the outermost struct.
fn descend(array: &ArrayRef, positions: &[usize]) -> Result<Option<ArrayRef>> {
    let Some((&position, inner)) = positions.split_last() else {
        return Ok(Some(array.clone()));
    };
    if let Some((lists, items)) = Lists::open(array)? {
        let items = descend(&items, positions)?;
        return items.map(|items| lists.of(items)).transpose();
    }
    match array.as_struct_opt() {
        Some(structs) if position < structs.num_columns() => {
            descend(&field_of(structs, position)?, inner)
        }
        _ => Ok(None),
    }
}

/// A struct's field, null wherever the struct is.
fn field_of(structs: &StructArray, position: usize) -> Result<ArrayRef> {
    let field = structs.column(position);
    match (field.data_type(), structs.nulls()) {
        // These have no validity to change, so they are rebuilt. Arrow's kernels cannot do that for
        // every type that they may contain, and the codecs can.
        (of @ (DataType::Union(..) | DataType::RunEndEncoded(..)), Some(nulls)) => {
            let (mut parts, mut done) = (Vec::new(), 0);
            for (start, end) in nulls.valid_slices() {
                parts.push(new_null_array(of, start - done));
                parts.push(field.slice(start, end - start));
                done = end;
            }
            parts.push(new_null_array(of, field.len() - done));
            Ok(codec::concat(&parts)?)
        }
        _ => Ok(without_bit_offset(rodent_schema::struct_field(
            structs, position,
        )?)),
    }
}

/// Arrow's validation expects a boolean array's nulls to start as far into their buffer as its values
/// do, which they no longer do once a slice of one has been given its struct's nulls.
fn without_bit_offset(array: ArrayRef) -> ArrayRef {
    match array.as_boolean_opt().filter(|bits| bits.offset() > 0) {
        Some(bits) => {
            let values = BooleanBuffer::new(bits.values().sliced(), 0, bits.len());
            Arc::new(BooleanArray::new(values, bits.nulls().cloned()))
        }
        None => array,
    }
}

/// Replaces each struct, in any lists, by `true`.
fn presence(array: &ArrayRef) -> Result<ArrayRef> {
    match Lists::open(array)? {
        Some((lists, items)) => lists.of(presence(&items)?),
        None => {
            let trues = BooleanBuffer::new_set(array.len());
            Ok(Arc::new(BooleanArray::new(trues, array.nulls().cloned())))
        }
    }
}

/// Converts values that were stored under an earlier type of their column to its stored type today.
///
/// That covers every change that a [`Definition`](crate::table::Definition) takes: a wider type, a
/// type for a column of nulls, a field added to a struct that is not split, and an empty struct
/// that has gained fields and so is stored as its presence.
///
/// # Errors
/// If no such change leads to `to`, or a time does not fit a finer unit.
pub fn convert(stored: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    let from = stored.data_type();
    match (innermost(from), innermost(to)) {
        _ if from == to => Ok(stored.clone()),
        _ if from.is_null() => Ok(new_null_array(to, stored.len())),
        (DataType::Struct(_), DataType::Boolean) => convert(&presence(stored)?, to),
        _ if rodent_schema::widens(from, to) => Ok(rodent_schema::widen(stored, to)?),
        _ => {
            let field = Field::new("value", to.clone(), true);
            Ok(rodent_schema::conform(stored, &field)?)
        }
    }
}
