//! The tree of a table's struct fields, and how their ids are given out and kept.

use std::collections::{BTreeSet, HashMap, HashSet};

use arrow::datatypes::{DataType, Field, FieldRef, Fields};

use super::lists::{self, innermost, within_lists_of};
use crate::segment::entry::Segment;
use crate::{ColumnId, Error, ErrorKind, FIRST_DERIVED, Result};

/// A split column, or a field at any depth within one.
#[derive(Clone, Debug, PartialEq)]
pub struct Node {
    id: ColumnId,
    column: ColumnId,
    parent: Option<ColumnId>,
    path: Vec<String>,
    children: Vec<ColumnId>,
    /// How many nodes lie below it.
    descendants: usize,
    field: FieldRef,
    data_type: DataType,
    stored_type: DataType,
    /// How many lists its ancestors put around it.
    pub(super) list_depth: usize,
    /// Its position in its struct today.
    pub(super) position: usize,
    /// Its position in its struct when the column was made, unless it was added later.
    pub(super) origin: Option<usize>,
    /// The id of a child that the column has had from the start, if one is left.
    original_child: Option<ColumnId>,
}

impl Node {
    /// The id that its stored column has.
    pub fn id(&self) -> ColumnId {
        self.id
    }

    /// The id of the top-level column that it is, or lies in.
    pub fn column(&self) -> ColumnId {
        self.column
    }

    /// The struct that it is a field of.
    pub fn parent(&self) -> Option<ColumnId> {
        self.parent
    }

    /// The names that lead to it, that of the top-level column first.
    pub fn path(&self) -> &[String] {
        &self.path
    }

    /// Its fields, in order. A leaf has none.
    pub fn children(&self) -> &[ColumnId] {
        &self.children
    }

    /// It as the schema declares it.
    pub fn field(&self) -> &FieldRef {
        &self.field
    }

    /// The type of its values as a column: the declared one, within the lists that lie around it.
    pub fn data_type(&self) -> &DataType {
        &self.data_type
    }

    /// The type of the column that segments store for it: its values for a leaf, and its presence
    /// for a struct.
    pub fn stored_type(&self) -> &DataType {
        &self.stored_type
    }

    /// Whether one of its ancestors is a list, so that a row may have any number of its values.
    pub fn is_in_list(&self) -> bool {
        self.list_depth > 0
    }

    /// Whether `segment` stores this top-level column whole, in which case its fields are found by
    /// [`FieldTree::stored_from_whole`].
    pub fn is_whole_in(&self, segment: &Segment) -> bool {
        let lacks_a_field = self.original_child.is_some_and(|id| !segment.holds(id));
        segment.holds(self.id) && (lacks_a_field || !segment.is_split())
    }

    /// Its position in a column that is stored whole, if it has one.
    pub(crate) fn origin(&self) -> Option<usize> {
        self.origin
    }

    /// Whether it may be null, and then, for a list of structs, whether the items of each list may.
    pub(crate) fn nullability(&self) -> impl Iterator<Item = bool> {
        let items = lists::items(self.field.data_type());
        let fields = [&self.field].into_iter().chain(items);
        fields.map(|field| field.is_nullable())
    }
}

/// A table's split columns, with their fields at every depth.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct FieldTree {
    /// In preorder, so that a subtree is a slice.
    nodes: Vec<Node>,
    index: HashMap<ColumnId, usize>,
    /// The columns that no longer have the type that they began with.
    pub(super) edited: BTreeSet<ColumnId>,
}

/// What a field keeps for life: its id and its [origin](Node::origin).
pub(super) type Identity = (ColumnId, Option<usize>);

/// Gives a field its identity, given its parent and its position there.
type Identify<'a> = dyn FnMut(&Node, usize, &Field) -> Result<Identity> + 'a;

/// How the fields of a changed schema are paired with those from before the change.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Matching {
    ByName,
    /// For a rename, which changes nothing else.
    ByPosition,
}

impl FieldTree {
    /// Whether no column is split.
    pub fn is_empty(&self) -> bool {
        self.nodes.is_empty()
    }

    /// The split column or the field with this id.
    pub fn node(&self, id: ColumnId) -> Option<&Node> {
        self.index.get(&id).map(|&at| &self.nodes[at])
    }

    /// Every split column, each followed by its fields, depth first.
    pub fn nodes(&self) -> impl Iterator<Item = &Node> {
        self.nodes.iter()
    }

    /// The node that these names lead to from a top-level column, whose own name is not among them.
    pub fn find(&self, column: ColumnId, path: &[impl AsRef<str>]) -> Option<&Node> {
        path.iter().try_fold(self.node(column)?, |node, name| {
            self.children(node)
                .find(|child| child.field.name() == name.as_ref())
        })
    }

    /// A node and then all that lie below it, depth first. Nothing, if `id` is no node's.
    pub fn subtree(&self, id: ColumnId) -> impl Iterator<Item = &Node> {
        let span = |&at: &usize| &self.nodes[at..=at + self.nodes[at].descendants];
        self.index.get(&id).map_or(&[][..], span).iter()
    }

    /// Whether [any column is edited](Self::is_column_edited).
    pub fn is_edited(&self) -> bool {
        !self.edited.is_empty()
    }

    /// Whether a split column's fields were added, dropped, renamed or otherwise changed since it
    /// was made. Where it is stored whole, it then has other fields than the schema says.
    pub fn is_column_edited(&self, column: ColumnId) -> bool {
        self.edited.contains(&column)
    }

    pub(crate) fn children<'a>(&'a self, node: &'a Node) -> impl Iterator<Item = &'a Node> {
        node.children.iter().filter_map(|&id| self.node(id))
    }

    /// A node and then the structs that it lies in, nearest first.
    pub(super) fn lineage<'a>(&'a self, node: &'a Node) -> impl Iterator<Item = &'a Node> {
        std::iter::successors(Some(node), |node| self.node(node.parent?))
    }

    pub(super) fn require(&self, id: ColumnId) -> Result<&Node> {
        let unknown = || Error::new(ErrorKind::Invalid, format!("no field has the id {id}"));
        self.node(id).ok_or_else(unknown)
    }

    /// The tree of the columns after a change. Fields that were there before keep their identity,
    /// and the others take ids from `next_id` on. `is_new` tells the columns that were just made.
    pub(crate) fn after_change(
        &self,
        (ids, columns): (&[ColumnId], &Fields),
        is_new: impl Fn(ColumnId) -> bool,
        matching: Matching,
        next_id: &mut ColumnId,
    ) -> Result<Self> {
        // A struct may have two fields of one name, which must not take the same id.
        let mut taken = HashSet::new();
        let mut tree = Self::build(ids, columns, &mut |parent, position, field| {
            let before = self.node(parent.id).map_or(&[][..], Node::children);
            // Most fields have not moved, so trying that first keeps wide structs cheap.
            let candidates = before.get(position).into_iter().chain(before);
            let same = candidates.filter_map(|&id| self.node(id)).find(|old| {
                (matching == Matching::ByPosition || old.field.name() == field.name())
                    && taken.insert(old.id)
            });
            match same {
                Some(old) => Ok((old.id, old.origin)),
                None if *next_id < FIRST_DERIVED => {
                    *next_id += 1;
                    Ok((*next_id - 1, is_new(parent.column).then_some(position)))
                }
                None => Err(Error::new(
                    ErrorKind::Invalid,
                    "the table has run out of ids for fields; copy its rows to a new table",
                )),
            }
        })?;
        let is_edited = |column: &&Node| {
            let retyped = |old: &Node| old.data_type != column.data_type;
            !is_new(column.id)
                && (self.is_column_edited(column.id) || self.node(column.id).is_none_or(retyped))
        };
        tree.edited = tree.columns().filter(is_edited).map(Node::id).collect();
        Ok(tree)
    }

    /// The top-level nodes.
    pub(crate) fn columns(&self) -> impl Iterator<Item = &Node> {
        self.nodes().filter(|node| node.parent.is_none())
    }

    /// The tree of those of `columns` that are split.
    pub(super) fn build(
        ids: &[ColumnId],
        columns: &Fields,
        identify: &mut Identify,
    ) -> Result<Self> {
        let mut tree = Self::default();
        for (&id, column) in ids.iter().zip(columns) {
            if !struct_fields(column).is_empty() {
                tree.add(new_node(None, 0, column, (id, None)), identify)?;
            }
        }
        Ok(tree)
    }

    /// Adds a node and then its fields.
    fn add(&mut self, node: Node, identify: &mut Identify) -> Result<()> {
        let (at, field) = (self.nodes.len(), node.field.clone());
        if self.index.insert(node.id, at).is_some() {
            return Err(Error::damaged("two fields have one id"));
        }
        self.nodes.push(node);
        for (position, child) in struct_fields(&field).iter().enumerate() {
            let parent = &mut self.nodes[at];
            let (id, origin) = identify(parent, position, child)?;
            parent.children.push(id);
            parent.original_child = parent.original_child.or(origin.map(|_| id));
            let child = new_node(Some(parent), position, child, (id, origin));
            self.add(child, identify)?;
        }
        self.nodes[at].descendants = self.nodes.len() - at - 1;
        Ok(())
    }
}

/// The fields that `field` is split into. A leaf has none.
fn struct_fields(field: &Field) -> &[FieldRef] {
    match innermost(field.data_type()) {
        DataType::Struct(fields) => fields,
        _ => &[],
    }
}

/// A node that has no children yet.
fn new_node(parent: Option<&Node>, position: usize, field: &FieldRef, identity: Identity) -> Node {
    let (id, origin) = identity;
    // A parent's presence lies in exactly the lists that its fields do.
    let enclosing = parent.map_or(&DataType::Null, Node::stored_type);
    let data_type = within_lists_of(enclosing, field.data_type().clone());
    let stored_type = match struct_fields(field) {
        [] => data_type.clone(),
        _ => within_lists_of(&data_type, DataType::Boolean),
    };
    let mut path = parent.map_or_else(Vec::new, |parent| parent.path.clone());
    path.push(field.name().clone());
    Node {
        id,
        column: parent.map_or(id, Node::column),
        parent: parent.map(Node::id),
        path,
        children: Vec::new(),
        descendants: 0,
        field: field.clone(),
        data_type,
        stored_type,
        list_depth: lists::items(enclosing).count(),
        position,
        origin,
        original_child: None,
    }
}
