//! Keeps each geometry column in one coordinate reference system.

use arrow::datatypes::Field;

use super::Planner;
use crate::column::{Column, Content};
use crate::error::{Error, Result};
use crate::geometry::{self, clash, crs_name, is_geometry};
use crate::notes::Place;
use crate::survey::Reader;

/// Each file that declares a type for a column, and its field.
type Declared<'a> = Vec<(usize, &'a Field)>;

fn declared<'a>(in_files: &[Option<&'a Column>]) -> Declared<'a> {
    let field = |(file, column): (usize, &Option<&'a Column>)| match &(*column)?.content {
        Content::Typed(own) => Some((file, own.as_ref())),
        Content::Untyped(_) => None,
    };
    in_files.iter().enumerate().filter_map(field).collect()
}

impl Planner<'_> {
    /// The new column `field` as a geometry, if some file has it as one, with the first system that a
    /// file states or else that of `--crs`.
    pub(super) fn with_crs(&self, field: Field, in_files: &[Option<&Column>]) -> Result<Field> {
        let geometries = declared(in_files).into_iter().map(|(_, own)| own);
        let geometries = geometries.filter(|own| is_geometry(own));
        let Some(model) = geometries.min_by_key(|own| crs_name(own).is_none()) else {
            return Ok(field);
        };
        let field = field.with_metadata(model.metadata().clone());
        match self.options.crs.as_deref() {
            Some(crs) if crs_name(&field).is_none() => geometry::declare(field, Some(crs)),
            _ => Ok(field),
        }
    }

    /// Fails unless the table's column `field`, the files and `--crs` agree, at any depth.
    pub(super) fn check_crs(
        &self,
        field: &Field,
        is_held: bool,
        in_files: &[Option<&Column>],
    ) -> Result<()> {
        if !is_geometry(field) && in_files.iter().flatten().all(|it| it.profile().is_some()) {
            return Ok(());
        }
        let files = declared(in_files);
        let name = |file: usize| self.surveys[file].input.name.as_str();
        // The column itself may state none, and the files must still agree with one another.
        let first = files.iter().find(|(_, own)| crs_name(own).is_some());
        let (other, reference) = match first {
            Some(&(file, own)) if !is_held || crs_name(field).is_none() => (name(file), own),
            _ if is_held => ("the table", field),
            _ => ("an earlier file", field),
        };
        let given = self.options.crs.as_deref().filter(|_| is_geometry(field));
        let given = given
            .map(|crs| geometry::declare(field.clone(), Some(crs)))
            .transpose()?;
        let sources = files.iter().map(|&(file, own)| (name(file), own));
        for (source, own) in sources.chain(given.iter().map(|given| ("--crs", given))) {
            if let Some((theirs, ours)) = clash(reference, own) {
                let cause = format!(
                    "the geometries are in {ours} here, and in {theirs} in {other}; convert them to \
                     one coordinate reference system first, or load them into separate tables"
                );
                return Err(Error::at(Place::cell(source, 0, field.name()), cause));
            }
        }
        let mut geometries = files.into_iter().filter(|(_, own)| is_geometry(own));
        geometries.try_for_each(|(file, own)| self.point_out_difference(file, own, field))
    }

    /// Says what a file's geometries `own` lose or gain by entering the column `field`.
    fn point_out_difference(&self, file: usize, own: &Field, field: &Field) -> Result<()> {
        let survey = &self.surveys[file];
        let place = Place::cell(&survey.input.name, 0, field.name());
        if !is_geometry(field) && !matches!(survey.reader, Reader::Columnar(_)) {
            let held = field.data_type();
            let cause = format!("the table holds this column as {held}, and not as a geometry");
            return Err(Error::at(place, cause));
        }
        let note = match (crs_name(own), crs_name(field)) {
            (Some(crs), None) => {
                format!(
                    "the table's column has no coordinate reference system, so {crs} is not recorded"
                )
            }
            (None, Some(crs)) if self.options.crs.is_none() => {
                format!(
                    "no coordinate reference system is stated, so the column's is assumed, {crs}"
                )
            }
            _ => return Ok(()),
        };
        self.notes.add(place, note);
        Ok(())
    }
}
