//! Pairing the fields of two structs or schemas by name.

use std::collections::HashMap;

use arrow::datatypes::Fields;

use crate::change::Change;
use crate::error::{Error, ErrorKind, Result};
use crate::path::Path;

/// Which fields two sides share.
pub struct Pairing {
    /// For each of our fields, its position among theirs.
    pub partners: Vec<Option<usize>>,
    /// The positions of their fields that we lack.
    pub extra: Vec<usize>,
}

pub fn pair(ours: &Fields, theirs: &Fields) -> Result<Pairing> {
    // The usual case needs no hashing. It is also the only one in which a name may repeat.
    if same_names(ours, theirs) {
        let partners = (0..ours.len()).map(Some).collect();
        return Ok(Pairing {
            partners,
            extra: Vec::new(),
        });
    }
    let (our_places, their_places) = (positions(ours)?, positions(theirs)?);
    Ok(Pairing {
        partners: ours
            .iter()
            .map(|field| their_places.get(field.name()).copied())
            .collect(),
        extra: (0..theirs.len())
            .filter(|&at| !our_places.contains_key(theirs[at].name()))
            .collect(),
    })
}

pub fn same_names(a: &Fields, b: &Fields) -> bool {
    a.iter()
        .map(|field| field.name())
        .eq(b.iter().map(|field| field.name()))
}

fn positions(fields: &Fields) -> Result<HashMap<&String, usize>> {
    let mut positions = HashMap::with_capacity(fields.len());
    for (at, field) in fields.iter().enumerate() {
        if positions.insert(field.name(), at).is_some() {
            return Err(
                Error::new(ErrorKind::DuplicateField, "it is given twice").within(field.name())
            );
        }
    }
    Ok(positions)
}

/// Where each of the table's fields is among the `incoming`. None of those may be left over, and
/// only a nullable field may be absent.
pub fn sources(table: &Fields, incoming: &Fields) -> Result<Vec<Option<usize>>> {
    let Pairing { partners, extra } = pair(table, incoming)?;
    if let Some(&at) = extra.first() {
        let error = Error::new(ErrorKind::UnknownField, "the table has no such column");
        let cure = Change::make_room_for(&Path::default(), &incoming[at]);
        return Err(error.within(incoming[at].name()).with_cure(Some(cure)));
    }
    for (field, partner) in table.iter().zip(&partners) {
        if partner.is_none() && !field.is_nullable() {
            let error = Error::new(ErrorKind::MissingField, "it is missing, and it is NOT NULL");
            let cure = Change::DropNotNull {
                path: Path::default(),
            };
            return Err(error.with_cure(Some(cure)).within(field.name()));
        }
    }
    Ok(partners)
}
