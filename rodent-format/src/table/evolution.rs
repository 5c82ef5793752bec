//! What a commit does so that segments stay readable when the columns around them change.
//!
//! No segment is rewritten. Its [`Rendering`] notes the types that it still has, and readers convert.

use std::collections::BTreeMap;

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;

use super::{Definition, Rendering, Segment, Snapshot, Table};
use crate::fields::{self, Node};
use crate::segment::Column;
use crate::storage::Reads;
use crate::{ColumnId, Error, ErrorKind, Result, Zones};

/// The columns and fields whose stored type changes, each with the type that it had.
pub(super) type Retyped<'a> = Vec<(ColumnId, &'a DataType)>;

pub(super) fn retyped<'a>(before: &'a Definition, after: &Definition) -> Retyped<'a> {
    if before.has_columns_of(after) {
        return Vec::new();
    }
    let changed =
        |&(id, old): &(ColumnId, &DataType)| after.stored_type(id).is_some_and(|new| new != old);
    before.stored_types().filter(changed).collect()
}

/// Notes in the renderings of existing segments the types that those were written in.
pub(super) fn record_former_types(
    renderings: &mut BTreeMap<u64, Rendering>,
    retyped: &Retyped,
    definition: &Definition,
) {
    for rendering in renderings.values_mut() {
        rendering.edit_former_types(|former| {
            for &(id, data_type) in retyped {
                // After an earlier change, the segments have the type from before that one.
                former.entry(id).or_insert_with(|| data_type.clone());
            }
            former.retain(|&id, _| definition.stored_type(id).is_some());
        });
    }
}

/// Fails unless segments that were rendered under one definition can join a table that has another.
///
/// Columns and fields may have been added, dropped or renamed, and may have come to allow nulls.
pub(super) fn check_compatible(rendered: &Definition, table: &Definition) -> Result<()> {
    if rendered.has_columns_of(table) {
        return Ok(());
    }
    for (id, data_type) in table.stored_types() {
        let (ours, theirs) = (rendered.fields().node(id), table.fields().node(id));
        let cause = match rendered.stored_type(id) {
            None if theirs.is_some_and(|field| needs_a_value(field, rendered)) => "restored",
            None => continue,
            Some(stored) if stored != data_type => "changed the type of",
            _ if ours.map(place) != theirs.map(place) => "redefined",
            // Only a restore undoes an edit, and the names in stored SQL may then mean other fields.
            _ if rendered.fields().is_column_edited(id) && !table.fields().is_column_edited(id) => {
                "restored"
            }
            _ if (nullability(rendered, id)
                .into_iter()
                .zip(nullability(table, id)))
            .any(|(had_nulls, takes_nulls)| had_nulls && !takes_nulls) =>
            {
                "restored NOT NULL on"
            }
            _ => continue,
        };
        let name = table.name(id).unwrap_or_default();
        return Err(Error::conflict(format!(
            "another writer {cause} `{name}` meanwhile"
        )));
    }
    Ok(())
}

/// Whether a field is NOT NULL in a struct that `rendered` has values of.
fn needs_a_value(field: &Node, rendered: &Definition) -> bool {
    let has_parent = |parent| rendered.fields().node(parent).is_some();
    !field.field().is_nullable() && field.parent().is_some_and(has_parent)
}

/// What a node's id stands for, besides its type.
fn place(node: &Node) -> (Option<ColumnId>, Option<usize>, bool) {
    (node.parent(), node.origin(), node.children().is_empty())
}

fn nullability(definition: &Definition, id: ColumnId) -> Vec<bool> {
    match definition.fields().node(id) {
        Some(node) => node.nullability().collect(),
        None => Vec::from_iter(definition.field(id).map(|field| field.is_nullable())),
    }
}

/// Refuses a segment that stores an edited column whole. Readers would look for its fields at the
/// positions that they had when the column was made.
pub(super) fn check_split(rendered: &Definition, segment: &Segment) -> Result<()> {
    let tree = rendered.fields();
    let is_whole = |column: &&Node| {
        tree.is_column_edited(column.id())
            && segment.holds(column.id())
            && !column.children().iter().all(|&id| segment.holds(id))
    };
    match tree.columns().find(is_whole) {
        None => Ok(()),
        Some(column) => {
            let name = column.field().name();
            let message =
                format!("the fields of `{name}` have changed, so it must be stored split");
            Err(Error::new(ErrorKind::Invalid, message))
        }
    }
}

impl Snapshot {
    /// Fails if a segment's file has a column in another type than this version says it was
    /// written in.
    ///
    /// # Errors
    /// Of the kind `Damaged`, naming the column.
    pub fn check_type(&self, segment: &Segment, column: &Column) -> Result<()> {
        let (id, stored, tree) = (column.id(), column.data_type(), self.definition.fields());
        let former = self.rendering(segment).former_type(id);
        let expected = match tree.node(id) {
            // Only a column that is stored whole has structs where a split one has their presence.
            Some(node) if node.parent().is_none() && fields::holds_structs(stored) => {
                (!tree.is_column_edited(id)).then(|| node.data_type())
            }
            _ => former.or(self.definition.stored_type(id)),
        };
        match expected.filter(|expected| *expected != stored) {
            None => Ok(()),
            Some(expected) => {
                let name = self.definition.name(id).unwrap_or_default();
                Err(Error::damaged(format!(
                    "column `{name}` is {stored}, not {expected}"
                )))
            }
        }
    }
}

/// Refuses a finer unit of time if some segment of `next` has a value that would not fit it.
pub(super) async fn check_ranges(
    table: &Table,
    next: &Snapshot,
    retyped: &Retyped<'_>,
) -> Result<()> {
    for &(id, from) in retyped {
        let to = next.definition.stored_type(id);
        let Some(to) = to.filter(|to| rodent_schema::widening_can_overflow(from, to)) else {
            continue;
        };
        for segment in next.segments() {
            if let Some(cause) = first_overflow(table, next, segment, id, to).await? {
                let name = next.definition.name(id).unwrap_or_default();
                let message = format!(
                    "cannot give `{name}` a finer unit of time ({cause}); update or delete the \
                     rows that are out of its range, and optimize the table to remove them"
                );
                return Err(Error::new(ErrorKind::Invalid, message));
            }
        }
    }
    Ok(())
}

/// Why a segment's values of a column do not convert to its new type, if they do not. This goes by
/// their bounds, and reads the values only if they have none.
async fn first_overflow(
    table: &Table,
    next: &Snapshot,
    segment: &Segment,
    id: ColumnId,
    to: &DataType,
) -> Result<Option<Error>> {
    let Some(former) = next.rendering(segment).former_type(id) else {
        return Ok(None);
    };
    if let (Some(zone), Some(_)) = (segment.zone(id), Zones::bound_type(former)) {
        return Ok(zone.widen(former, to).err());
    }
    let tree = next.definition.fields();
    let column = tree.node(id).and_then(|node| tree.node(node.column()));
    let whole = column.filter(|column| column.is_whole_in(segment));
    let stored = whole.map_or(id, Node::id);
    if !segment.holds(stored) {
        return Ok(None);
    }
    let converts = |values: &ArrayRef| match whole {
        Some(_) => tree.stored_from_whole(id, values).map(drop),
        None => fields::convert(values, to).map(drop),
    };
    let (reads, mut overflow) = (Reads::default(), None);
    let file = table.open(segment, &reads).await?;
    for run in file.mirrors()[0].runs() {
        let Some(column) = run.column(stored) else {
            continue;
        };
        file.load(vec![(run, column)], &reads).await?;
        let visit = |values: &[ArrayRef]| {
            overflow = overflow.take().or_else(|| converts(&values[0]).err());
        };
        if let Some((_, fault)) = file.decode_all(run, &[column], visit).await? {
            return Err(fault);
        }
    }
    Ok(overflow)
}
