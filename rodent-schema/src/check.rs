//! Whether rows of one type may enter a column of another, judged before any row is read.

use arrow::datatypes::{DataType, Field, Fields, Schema};

use crate::cast::Rule;
use crate::change::Change;
use crate::error::{Error, Result};
use crate::evolve::wider_type;
use crate::matching::sources;
use crate::path::Path;
use crate::types::{list_item, map_entry, plain};
use crate::widening::widens;

/// Checks, from the types alone, that [`conform`](crate::conform) can take values of type `from`
/// into the column `to`. It may still refuse a particular value, or a null.
///
/// # Errors
/// If a field is unknown, or missing and NOT NULL, or if two types do not convert.
pub fn check(from: &DataType, to: &Field) -> Result<()> {
    check_field(from, to, Rule::Exact)
}

/// As [`check`], for [`assign`](crate::assign).
///
/// # Errors
/// If a field is unknown, or missing and NOT NULL, or if SQL has no cast between two types.
pub fn check_assign(from: &DataType, to: &Field) -> Result<()> {
    check_field(from, to, Rule::Assignment)
}

/// As [`check`], for [`conform_batch`](crate::conform_batch).
///
/// # Errors
/// If a column or field is unknown, or missing and NOT NULL, or if two types do not convert.
pub fn check_schema(incoming: &Schema, table: &Schema) -> Result<()> {
    check_fields(incoming.fields(), table.fields(), Rule::Exact)
}

fn check_fields(from: &Fields, to: &Fields, rule: Rule) -> Result<()> {
    for (field, source) in to.iter().zip(sources(to, from)?) {
        if let Some(at) = source {
            check_field(from[at].data_type(), field, rule)?;
        }
    }
    Ok(())
}

fn check_field(from: &DataType, to: &Field, rule: Rule) -> Result<()> {
    check_type(from, to.data_type(), rule).map_err(|mut error| {
        if error.is_here() {
            let cure = wider_type(to.data_type(), from)
                .filter(|wider| !check_type(from, wider, rule).is_err_and(|error| error.is_here()));
            error = error.with_cure(cure.map(|to| Change::Widen {
                path: Path::default(),
                to,
            }));
        }
        error.within(to.name())
    })
}

fn check_type(from: &DataType, to: &DataType, rule: Rule) -> Result<()> {
    let (from, to) = (plain(from), plain(to));
    if from == to || from.is_null() {
        return Ok(());
    }
    check_outermost(from, to, rule)?;
    if let (DataType::Struct(from), DataType::Struct(to)) = (from, to) {
        check_fields(from, to, rule)
    } else if let Some((from, to)) = list_item(from).zip(list_item(to)) {
        check_type(from.data_type(), to.data_type(), rule)
    } else if let Some((from, to)) = map_entry(from).zip(map_entry(to)) {
        check_type(from.0.data_type(), to.0.data_type(), Rule::Exact)
            .map_err(Error::within_keys)?;
        check_type(from.1.data_type(), to.1.data_type(), rule)
    } else {
        Ok(())
    }
}

/// Checks two types without encodings, and leaves the fields or items in them to the caller.
pub fn check_outermost(from: &DataType, to: &DataType, rule: Rule) -> Result<()> {
    use DataType::{FixedSizeList, Map, Struct};
    let converts = match (from, to) {
        _ if from == to => true,
        (Struct(_), Struct(_)) => true,
        (FixedSizeList(_, a), FixedSizeList(_, b)) => a == b,
        // A map that promises sorted keys takes only keys that were sorted and stay so.
        (Map(_, was_sorted), Map(_, sorted)) => {
            (map_entry(from).zip(map_entry(to))).is_some_and(|(from, to)| {
                let (from, to) = (from.0.data_type(), to.0.data_type());
                !sorted || (*was_sorted && (widens(from, to) || widens(to, from)))
            })
        }
        _ => (list_item(from).is_some() && list_item(to).is_some()) || rule.converts(from, to),
    };
    if converts {
        Ok(())
    } else {
        Err(Error::types(from, to))
    }
}
