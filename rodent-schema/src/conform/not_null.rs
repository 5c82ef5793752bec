//! Finding nulls where a type forbids them.

use arrow::array::{Array, ArrayData, make_array};
use arrow::buffer::NullBuffer;
use arrow::datatypes::{DataType, Field, FieldRef};

use crate::types::list_item;

/// The first row in which `array` is null though its parent is not, if `field` forbids that.
pub fn first_forbidden(
    array: &dyn Array,
    field: &Field,
    parent: Option<&NullBuffer>,
) -> Option<usize> {
    if !forbids_nulls(field) {
        return None;
    }
    let nulls = array
        .logical_nulls()
        .filter(|nulls| nulls.null_count() > 0)?;
    let forbidden = match parent {
        Some(parent) => &!nulls.inner() & parent.inner(),
        None => !nulls.inner(),
    };
    forbidden.set_indices().next()
}

/// `Null` and unions have no validity of their own, so Arrow lets them hold nulls under any field.
fn forbids_nulls(field: &Field) -> bool {
    !field.is_nullable() && !matches!(field.data_type(), DataType::Null | DataType::Union(..))
}

/// Whether something inside `array` is null against its own type. This is a quick test that does
/// not ask whether the null is in a list's row, so a yes needs a closer look.
pub fn may_break_own_type(array: &dyn Array) -> bool {
    array.data_type().is_nested() && has_forbidden(&array.to_data())
}

fn has_forbidden(data: &ArrayData) -> bool {
    let (fields, parent): (&[FieldRef], _) = match data.data_type() {
        DataType::Struct(fields) => (fields, data.nulls()),
        DataType::Map(entries, _) => (std::slice::from_ref(entries), None),
        DataType::Union(..) => return false,
        other => (list_item(other).map_or(&[], std::slice::from_ref), None),
    };
    let breaks = |(field, child): (&FieldRef, &ArrayData)| {
        forbids_nulls(field) && first_forbidden(&make_array(child.clone()), field, parent).is_some()
    };
    fields.iter().zip(data.child_data()).any(breaks) || data.child_data().iter().any(has_forbidden)
}
