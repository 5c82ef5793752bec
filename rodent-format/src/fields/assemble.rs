//! Putting a struct column together from the columns that are stored for its fields.

use std::sync::Arc;

use arrow::array::{Array, ArrayData, ArrayRef, StructArray, make_array, new_null_array};
use arrow::buffer::NullBuffer;
use arrow::datatypes::{DataType, Fields};
use arrow::error::ArrowError;

use super::lists::{self, Lists};
use super::{FieldTree, Node};
use crate::{ColumnId, Error, Result};

impl FieldTree {
    /// Puts together `rows` values of a node, of its [`data_type`](Node::data_type).
    ///
    /// `stored` gives the column of each node that is asked for, of its
    /// [`stored_type`](Node::stored_type), or `None` if the segment lacks it or it is not wanted.
    /// Such a node is null throughout, and its fields are not asked for. If it is a field that may
    /// not be null, it is filled with zeros or empty values instead.
    ///
    /// If `id` itself is missing and lies in lists, its ancestors are asked for, since they know
    /// how many nulls each list has.
    ///
    /// # Errors
    /// `Damaged` if the columns have other types or lengths, or disagree about their lists.
    pub fn assemble(
        &self,
        id: ColumnId,
        rows: usize,
        stored: &mut dyn FnMut(ColumnId) -> Option<ArrayRef>,
    ) -> Result<ArrayRef> {
        let node = self.require(id)?;
        let mut assembly = Assembly {
            tree: self,
            rows,
            stored,
            lists: Vec::new(),
        };
        let values = match assembly.values(node)? {
            Some(values) => values,
            None => assembly.nulls(node)?,
        };
        let mut enclosing = assembly.lists.iter().rev();
        enclosing.try_fold(values, |items, lists| lists.of(items))
    }
}

struct Assembly<'a> {
    tree: &'a FieldTree,
    rows: usize,
    stored: &'a mut dyn FnMut(ColumnId) -> Option<ArrayRef>,
    /// The lists around the node at hand, outermost first, as the first column to have them said.
    lists: Vec<Lists>,
}

impl Assembly<'_> {
    /// A node's values, of its declared type, without the lists around it.
    fn values(&mut self, node: &Node) -> Result<Option<ArrayRef>> {
        match self.fetch(node, node.list_depth)? {
            Some(presence) if !node.children().is_empty() => self
                .structs(node, node.field().data_type(), &presence)
                .map(Some),
            leaf => Ok(leaf),
        }
    }

    /// A node's stored column, without its outermost `depth` lists.
    fn fetch(&mut self, node: &Node, depth: usize) -> Result<Option<ArrayRef>> {
        let Some(mut array) = (self.stored)(node.id()) else {
            return Ok(None);
        };
        let (found, rows) = (array.data_type(), array.len());
        if found != node.stored_type() || rows != self.rows {
            let expected = format!("{} of {}", self.rows, node.stored_type());
            let cause = format!("it has {rows} rows of {found}, not {expected}");
            return Err(damaged(node, cause));
        }
        for level in 0..depth {
            let (lists, items) = open(node, &array)?;
            match self.lists.get(level) {
                None => self.lists.push(lists),
                Some(known) if known.has_lengths_of(&lists) => {}
                Some(_) => return Err(damaged(node, "its lists differ from its struct's")),
            }
            array = items;
        }
        Ok(Some(array))
    }

    /// Values of `data_type`, which is a struct or lists of them, given where they are present.
    fn structs(
        &mut self,
        node: &Node,
        data_type: &DataType,
        presence: &ArrayRef,
    ) -> Result<ArrayRef> {
        if let Some(item) = lists::item(data_type) {
            let (lists, presence) = open(node, presence)?;
            self.lists.push(lists.clone());
            let items = self.structs(node, item.data_type(), &presence)?;
            self.lists.pop();
            let array = lists.of_field(item.clone(), items);
            return array.map_err(|cause| damaged(node, cause));
        }
        let (tree, len, nulls) = (self.tree, presence.len(), presence.nulls());
        let mut children = Vec::with_capacity(node.children().len());
        for child in tree.children(node) {
            let field = child.field();
            children.push(match self.values(child)? {
                Some(values) => values,
                None if field.is_nullable() => new_null_array(field.data_type(), len),
                None => make_array(placeholder(field.data_type(), len, nulls)?),
            });
        }
        let DataType::Struct(fields) = data_type else {
            unreachable!("only structs have children");
        };
        struct_array(fields, children, len, nulls).map_err(|cause| damaged(node, cause))
    }

    /// The values of a node that is not stored, within the lists of the nearest ancestor that is.
    fn nulls(&mut self, node: &Node) -> Result<ArrayRef> {
        let tree = self.tree;
        let mut len = self.rows;
        for ancestor in tree.lineage(node).skip(1) {
            let depth = lists::items(ancestor.stored_type()).count();
            if depth == 0 {
                break;
            }
            if let Some(presence) = self.fetch(ancestor, depth)? {
                len = presence.len();
                break;
            }
        }
        let within = lists::items(node.data_type()).take(self.lists.len()).last();
        let data_type = within.map_or(node.data_type(), |item| item.data_type());
        Ok(new_null_array(data_type, len))
    }
}

fn struct_array(
    fields: &Fields,
    children: Vec<ArrayRef>,
    len: usize,
    nulls: Option<&NullBuffer>,
) -> Result<ArrayRef, ArrowError> {
    match StructArray::try_new_with_length(fields.clone(), children.clone(), nulls.cloned(), len) {
        Ok(structs) => Ok(Arc::new(structs)),
        // That refuses a null within a union or dictionary that is declared NOT NULL. Arrow's other
        // way to make a struct does not, so a table may have been given one.
        Err(_) => ArrayData::builder(DataType::Struct(fields.clone()))
            .len(len)
            .nulls(nulls.cloned())
            .child_data(children.iter().map(|child| child.to_data()).collect())
            .build()
            .map(make_array),
    }
}

fn open(node: &Node, array: &ArrayRef) -> Result<(Lists, ArrayRef)> {
    Lists::open(array)?.ok_or_else(|| damaged(node, "it lacks its lists"))
}

fn damaged(node: &Node, cause: impl std::fmt::Display) -> Error {
    Error::damaged(format!("field `{}`: {cause}", node.path().join(".")))
}

/// Zeros or empty values, which are null only where `nulls` says that their struct is.
fn placeholder(data_type: &DataType, len: usize, nulls: Option<&NullBuffer>) -> Result<ArrayData> {
    let blank = ArrayData::new_null(data_type, len);
    let like = |child: &ArrayData| placeholder(child.data_type(), child.len(), None);
    let of_struct = |fields: &Fields| -> Result<_> {
        let types = fields.iter().map(|field| field.data_type());
        types.map(|of| placeholder(of, len, nulls)).collect()
    };
    let children = match (data_type, blank.child_data()) {
        (DataType::Struct(fields), _) => of_struct(fields)?,
        (DataType::Dictionary(_, values), _) => vec![placeholder(values, 1, None)?],
        (DataType::RunEndEncoded(..), [ends, values]) => vec![ends.clone(), like(values)?],
        (_, children) => children.iter().map(like).collect::<Result<_>>()?,
    };
    // Some types have no validity of their own.
    let nulls = blank.nulls().and(nulls).cloned();
    let builder = blank.into_builder().child_data(children);
    Ok(builder.nulls(nulls).build()?)
}
