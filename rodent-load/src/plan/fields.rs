//! Chooses the table's field for a column, from what each file has under its name.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, Schema};
use rodent_schema::{Change, Path};

use super::Planner;
use crate::column::{Column, Content};
use crate::error::{Error, Result};
use crate::mapping::Cures;
use crate::notes::Place;
use crate::quote::{quoted, shell_word};
use crate::value::{InferredType, is_text};

/// What the files of a load have under one name.
pub struct FileColumns<'a> {
    planner: &'a Planner<'a>,
    name: &'a str,
    pub in_files: Vec<Option<&'a Column>>,
    /// The type that `--type` gives.
    given: Option<&'a DataType>,
    /// The narrowest type for the column's text in all files.
    text: InferredType,
    /// The first file whose text turned that type into text.
    first_clash: Option<usize>,
}

impl<'a> FileColumns<'a> {
    pub fn new(
        planner: &'a Planner<'a>,
        name: &'a str,
        in_files: Vec<Option<&'a Column>>,
        given: Option<&'a DataType>,
    ) -> Self {
        let (mut text, mut first_clash) = (InferredType::Empty, None);
        let mut has_quoted_marker = false;
        for (file, column) in in_files.iter().enumerate() {
            let Some((column, profile)) = column.and_then(|it| Some((it, it.profile()?))) else {
                continue;
            };
            let here = planner
                .inference(file, name, column, profile)
                .inferred_type();
            let differs = ![&text, &here].contains(&&InferredType::Empty)
                && (text == InferredType::Text) != (here == InferredType::Text);
            let was_typed = ![&text, &here].contains(&&InferredType::Text);
            text.merge(here);
            if text == InferredType::Text && (differs || was_typed) {
                first_clash.get_or_insert(file);
            }
            has_quoted_marker |= profile.has_quoted_marker();
        }
        // `"NA"` is null among numbers, and by itself it is a word.
        if text == InferredType::Empty && has_quoted_marker {
            text = InferredType::Text;
        }
        Self {
            planner,
            name,
            in_files,
            given,
            text,
            first_clash,
        }
    }

    /// A field that holds what each file has. One that `is_added` to a table is null in its old rows.
    pub fn new_field(&self, is_added: bool) -> Result<Field> {
        let is_required = |column: &Option<&Column>| matches!(column.map(|it| &it.content), Some(Content::Typed(own)) if !own.is_nullable());
        let is_nullable = is_added || !self.in_files.iter().all(is_required);
        let untyped = || Field::new(self.name, DataType::Null, true);
        let field = match self.given {
            Some(given) => match self.declared(false).next() {
                // Metadata may say what the type means, so it does not outlive the type.
                Some((_, own))
                    if own.extension_type_name().is_none() || own.data_type() == given =>
                {
                    own.as_ref().clone().with_data_type(given.clone())
                }
                _ => untyped().with_data_type(given.clone()),
            },
            None => {
                let field = self.with_room_for_text(self.united(false)?.unwrap_or_else(untyped));
                self.planner.with_crs(field, &self.in_files)?
            }
        };
        Ok(field.with_name(self.name).with_nullable(is_nullable))
    }

    /// The table's field `held`, after the changes that the files' types call for if it may evolve.
    /// What text needs, beyond a first type, is known only from its values; see [`Self::cures`].
    pub fn existing_field(&self, held: &Field) -> Result<Field> {
        let mut field = match self.given {
            Some(given) => self.with_given_type(held, given)?,
            None if self.may_type(held) => {
                let data_type = self.new_field(true)?.data_type().clone();
                held.clone().with_data_type(data_type).with_nullable(true)
            }
            None => held.clone(),
        };
        for change in self.cures(&field).for_text {
            if change
                .path()
                .find(&Schema::new(vec![field.clone()]))
                .is_some_and(|inner| is_untyped(inner.data_type()))
            {
                field = change.apply_to_field(&field).unwrap_or(field);
            }
        }
        if !self.planner.evolve {
            return Ok(field);
        }
        if self.in_files.iter().any(Option::is_none) {
            field.set_nullable(true);
        }
        // Files that no one type holds may each convert to the table's.
        let united = self.united(true).ok().flatten().map(Arc::new);
        for own in united.iter().chain(self.declared(true).map(|(_, own)| own)) {
            let data_type = self.given.map_or(own.data_type(), |_| field.data_type());
            for change in changes(&field, data_type.clone(), own.is_nullable()) {
                field = change
                    .apply_to_field(&field)
                    .map_err(|error| Error::new(error.to_string()))?;
            }
        }
        Ok(field)
    }

    /// Whether `held` has no type and gets one now. Text may always give it one: it was only for lack
    /// of values that an earlier load of text chose none.
    fn may_type(&self, held: &Field) -> bool {
        held.data_type().is_null() && (self.planner.evolve || self.declared(false).next().is_none())
    }

    /// The changes to `field`, a column of the table, that would let refused values in.
    pub fn cures(&self, field: &Field) -> Cures {
        let needed = self.text.needed_type(field.data_type());
        match self.given {
            Some(_) if field.is_nullable() => Cures::default(),
            Some(_) => Cures {
                apply: true,
                for_text: Vec::new(),
            },
            None => Cures {
                apply: true,
                for_text: changes(field, needed, field.is_nullable()),
            },
        }
    }

    /// Each file that declares a type for the column, and its field. INT96 times are in microseconds
    /// if those are `preferred`, or some file needs them.
    fn declared(&self, preferred: bool) -> impl Iterator<Item = (usize, &'a FieldRef)> {
        let mut int96 = self.in_files.iter().flatten().flat_map(|it| &it.int96);
        let is_coarse = preferred || int96.any(|times| times.is_distant);
        let columns = self.in_files.iter().enumerate();
        columns.filter_map(
            move |(file, column)| match (&(*column)?.content, &(*column)?.int96) {
                (_, Some(times)) if is_coarse => Some((file, &times.in_microseconds)),
                (Content::Typed(own), _) => Some((file, own)),
                (Content::Untyped(_), _) => None,
            },
        )
    }

    /// One field for all that the files declare, at every depth.
    fn united(&self, prefers_microseconds: bool) -> Result<Option<Field>> {
        let mut united: Option<Field> = None;
        for (file, own) in self.declared(prefers_microseconds) {
            let Some(so_far) = &united else {
                united = Some(own.as_ref().clone());
                continue;
            };
            if so_far.data_type() != own.data_type() || own.is_nullable() != so_far.is_nullable() {
                let both = rodent_schema::unite_fields(so_far, own);
                united = Some(both.map_err(|error| self.disagreement(file, &error))?);
            }
        }
        Ok(united)
    }

    fn disagreement(&self, file: usize, error: &rodent_schema::Error) -> Error {
        let cure = match error.path().names() {
            [_] => format!(
                "choose one with --type {}",
                shell_word(&format!("{}=TYPE", self.name))
            ),
            _ => format!(
                "the field is `{}`; mend it, or leave the column out with --exclude {}",
                error.path(),
                shell_word(self.name)
            ),
        };
        let cause = format!(
            "this file and earlier ones disagree: {}; {cure}",
            error.cause()
        );
        Error::at(self.place(file), cause)
    }

    fn with_room_for_text(&self, field: Field) -> Field {
        if field.data_type().is_null() {
            self.explain_text();
            return field.with_data_type(self.text.data_type());
        }
        // Integers in one file and fractions in another make floats, as they do within a file.
        let needed = match self.text.data_type() {
            DataType::Float64 if field.data_type().is_integer() => DataType::Float64,
            _ => self.text.needed_type(field.data_type()),
        };
        // If no type holds both, the text that does not fit is refused later, with its line.
        rodent_schema::unite_fields(&field, &Field::new(self.name, needed, true)).unwrap_or(field)
    }

    fn explain_text(&self) {
        let (notes, name) = (self.planner.notes, quoted(self.name));
        if let Some(file) = self.first_clash {
            let note = format!("{name} is text because the files disagree on its type");
            notes.add(self.place(file), note);
        }
        if let Some(reason) = self.text.reason_for_text() {
            let note = format!("kept as text because {reason}; --type overrides");
            notes.add(format_args!("column {name}"), note);
        }
        if self.text == InferredType::Empty && self.declared(false).next().is_none() {
            let note = "there are no values, so there is no type yet; \
                        --type gives one, and so do the first values that are loaded";
            notes.add(format_args!("column {name}"), note);
        }
    }

    fn with_given_type(&self, held: &Field, given: &DataType) -> Result<Field> {
        let own = held.data_type();
        if own == given || (is_text(own) && is_text(given)) {
            return Ok(held.clone());
        }
        let widen = Change::Widen {
            path: Path::column(held.name()),
            to: given.clone(),
        };
        let name = quoted(held.name());
        let refusal = Error::new(format!(
            "--type cannot change {name}, which the table holds as {own}"
        ));
        match widen.apply_to_field(held) {
            Ok(field) if self.planner.evolve || self.may_type(held) => Ok(field),
            Ok(_) => Err(refusal.cured_by(vec![widen])),
            Err(_) => Err(refusal),
        }
    }

    fn place(&self, file: usize) -> Place<'_> {
        Place::cell(&self.planner.surveys[file].input.name, 0, self.name)
    }
}

/// Whether a field, or the items of its lists, have had no values to give them a type.
fn is_untyped(data_type: &DataType) -> bool {
    match data_type {
        DataType::List(item) => is_untyped(item.data_type()),
        other => other.is_null(),
    }
}

/// What must be done to `held` for it to take values of another type. There is nothing to do if no
/// change would help: the values are then refused one by one.
fn changes(held: &Field, incoming: DataType, is_nullable: bool) -> Vec<Change> {
    let is_same = incoming.is_null() || incoming == *held.data_type();
    if is_same && (held.is_nullable() || !is_nullable) {
        return Vec::new();
    }
    let schema = |field| Schema::new(vec![field]);
    let incoming = Field::new(held.name(), incoming, is_nullable);
    rodent_schema::changes(&schema(held.clone()), &schema(incoming)).unwrap_or_default()
}
