//! Infers a text column's type and how to parse it.
//!
//! The evidence is the column's own values, then the file's other columns, then the other files.
//! An ambiguity that remains is an error that names the option to set. An assumption is a note.

use arrow::datatypes::DataType;

use super::convert::{is_text, value_type};
use super::inferred_type::InferredType;
use super::number;
use super::profile::{Example, Profile};
use super::rules::{Conventions, ParseRules, better_reading, only_reading};
use super::{NULL_MARKERS, null_marker};
use crate::error::{Error, Result};
use crate::notes::{Notes, Place};
use crate::options::{DateOrder, DecimalMark, ReadOptions};
use crate::quote::{quoted, shell_word};

/// The evidence about one column of one file.
pub struct Inference<'a> {
    pub file: &'a str,
    pub column: &'a str,
    pub profile: &'a Profile,
    pub delimiter: Option<u8>,
    pub file_conventions: Conventions,
    pub load_conventions: Conventions,
    pub options: &'a ReadOptions,
}

impl Inference<'_> {
    pub fn inferred_type(&self) -> InferredType {
        let profile = self.profile;
        let mut kind = profile.nested.clone();
        let mark = self.mark().unwrap_or_default() as usize;
        let order = better_reading(&profile.dates).unwrap_or(0);
        kind.merge(match profile.values {
            0 => InferredType::Empty,
            _ if profile.is_verbatim => InferredType::Text,
            all if profile.bools.fits == all => InferredType::Bool,
            all if profile.numbers.tallies[mark].fits == all && self.is_surely_number(mark) => {
                InferredType::Number(profile.numbers.shapes[mark])
            }
            all if profile.dates.fits() == all => {
                InferredType::DateTime(profile.dates.shapes[order])
            }
            all if profile.times.fits == all => InferredType::Time,
            _ => InferredType::Text,
        });
        kind
    }

    fn is_surely_number(&self, mark: usize) -> bool {
        let shape = self.profile.numbers.shapes[mark];
        let has_marks = !self.profile.fitting(&self.profile.numbers)[0];
        // In a file of commas `"1,2"` may be a list, and anywhere `10.100.200.250` an address.
        let is_doubtful =
            self.delimiter == Some(b',') || !(shape.scale > 0 || self.file_conventions.marks[1]);
        shape.certain && !(mark == 1 && has_marks && is_doubtful && self.options.decimal.is_none())
    }

    fn mark(&self) -> Option<DecimalMark> {
        if self.delimiter.is_none() {
            return Some(DecimalMark::Point);
        }
        let is_plain = |example: &Example| !example.text.contains(',');
        let plain_points = self
            .profile
            .numbers
            .first_ambiguous
            .as_ref()
            .is_some_and(is_plain)
            && self.profile.grouped[0].is_none();
        let side = better_reading(&self.profile.numbers)
            .or((plain_points && self.delimiter == Some(b',')).then_some(0))
            .or(only_reading(self.file_conventions.marks))
            // Semicolons are what spreadsheets write where the comma is the decimal mark.
            .or((plain_points && self.delimiter != Some(b';')).then_some(0));
        self.options
            .decimal
            .or(side.map(|side| [DecimalMark::Point, DecimalMark::Comma][side]))
    }

    /// How to read the column into `target`. `is_inferred` says that the loader chose that type.
    pub fn rules(&self, target: &DataType, is_inferred: bool, notes: &Notes) -> Result<ParseRules> {
        let mut rules = ParseRules {
            is_text: is_text(target),
            is_json: target.is_nested(),
            short_years: self.options.date_order.is_some(),
            ..ParseRules::with_nulls(self.options)
        };
        if rules.is_text {
            rules.markers &= self.markers_in_text(notes);
            if is_inferred {
                self.explain_text(notes);
            }
        } else if target.is_null() {
            self.point_out_markers(notes);
        } else if value_type(target).is_numeric() {
            rules.mark = self.decimal_mark(notes)?;
            if is_inferred {
                self.point_out_serial_dates(notes);
            }
        } else if value_type(target).is_temporal() {
            rules.order = self.date_order(notes)?;
            if let DataType::Timestamp(_, Some(zone)) = value_type(target)
                && self.inferred_type().has_local_times()
            {
                let text = format!("read times with no offset as in the column's zone, {zone}");
                notes.add(Place::cell(self.file, 0, self.column), text);
            }
        }
        Ok(rules)
    }

    fn place(&self, example: &Example) -> Place<'_> {
        Place::cell(self.file, example.line, self.column)
    }

    fn type_flag(&self, name: &str) -> String {
        format!("--type {}", shell_word(&format!("{}={name}", self.column)))
    }

    fn decimal_mark(&self, notes: &Notes) -> Result<DecimalMark> {
        let Some(mark) = self.mark() else {
            let example = self
                .profile
                .numbers
                .first_ambiguous
                .as_ref()
                .expect("only an ambiguous value leaves it open");
            let [point, comma] = [DecimalMark::Point, DecimalMark::Comma]
                .map(|mark| number::plain(&example.text, mark).unwrap_or_default());
            let cause = format!(
                "{} is ambiguous: pass --decimal point if it is {point}, or --decimal comma if it is {comma}",
                quoted(&example.text)
            );
            return Err(Error::at(self.place(example), cause));
        };
        if let Some(example) = self.profile.grouped[mark as usize]
            .as_ref()
            .filter(|_| self.options.decimal.is_none())
        {
            let separator = ["commas", "points"][mark as usize];
            let text = format!(
                "read {separator} as thousands separators; --decimal or {} overrides",
                self.type_flag("text")
            );
            notes.add(self.place(example), text);
        }
        let is_given = self
            .options
            .types
            .iter()
            .any(|(name, _)| name == self.column);
        if let Some(example) = self.profile.code.as_ref().filter(|_| !is_given) {
            notes.add(
                self.place(example),
                "the column holds numbers, so leading zeros are dropped",
            );
        }
        Ok(mark)
    }

    /// A spreadsheet cell with no date format is saved as its count of days.
    fn point_out_serial_dates(&self, notes: &Notes) {
        let name = self.column.to_lowercase();
        let mut words = name.split(|c: char| !c.is_alphabetic());
        let is_dated =
            words.any(|word| ["date", "day", "datum", "datetime", "timestamp"].contains(&word));
        let is_serial = |first: &&Example| {
            let days = first
                .text
                .split(['.', ','])
                .next()
                .and_then(|days| days.parse().ok());
            days.is_some_and(|days: u32| (20_000..60_000).contains(&days))
        };
        if is_dated && let Some(first) = self.profile.first.as_ref().filter(is_serial) {
            let text = "kept as numbers; if these are a spreadsheet's dates, format the cells as dates and save again";
            notes.add(self.place(first), text);
        }
    }

    fn date_order(&self, notes: &Notes) -> Result<DateOrder> {
        const ORDERS: [DateOrder; 2] = [DateOrder::Dmy, DateOrder::Mdy];
        let dates = &self.profile.dates;
        if let Some(order) = self
            .options
            .date_order
            .or(better_reading(dates).map(|side| ORDERS[side]))
        {
            return Ok(order);
        }
        let example = dates
            .first_ambiguous
            .as_ref()
            .expect("only an ambiguous value leaves it open");
        let Some(side) = only_reading(self.file_conventions.orders)
            .or(only_reading(self.load_conventions.orders))
        else {
            let cause = format!(
                "{} is ambiguous: pass --date-order dmy if the day comes first, or --date-order mdy if the month does",
                quoted(&example.text)
            );
            return Err(Error::at(self.place(example), cause));
        };
        let first = ["day", "month"][side];
        notes.add(
            self.place(example),
            format!("read with the {first} first, like the other dates; --date-order overrides"),
        );
        Ok(ORDERS[side])
    }

    /// A column of nothing but `NA` is read as one with no values, though it could be Namibia.
    fn point_out_markers(&self, notes: &Notes) {
        if let Some(example) = &self.profile.bare_marker {
            let text = format!("read {} as null; --null '' keeps it", quoted(&example.text));
            notes.add(self.place(example), text);
        }
    }

    /// `NA` among text may be Namibia. It is null only where the file shows that it means that.
    fn markers_in_text(&self, notes: &Notes) -> u16 {
        let profile = self.profile;
        let Some(example) = &profile.bare_marker else {
            return 0;
        };
        let bit = |marker| null_marker(marker).map_or(0, |at| 1 << at);
        let nulls = match profile.has_bare_values {
            true => self.file_conventions.markers | self.load_conventions.markers | bit(r"\N"),
            false => u16::MAX,
        };
        for marker in NULL_MARKERS
            .into_iter()
            .filter(|marker| profile.bare_markers & bit(marker) != 0)
        {
            let line = if example.text == marker {
                example.line
            } else {
                0
            };
            let text = match nulls & bit(marker) {
                0 => format!(
                    "kept {} as text; --null {} makes it null",
                    quoted(marker),
                    shell_word(marker)
                ),
                _ => format!(
                    "read {} as null in a text column; --null '' keeps it",
                    quoted(marker)
                ),
            };
            notes.add(Place::cell(self.file, line, self.column), text);
        }
        nulls
    }

    /// Says why a column that mostly looks like something else is text.
    fn explain_text(&self, notes: &Notes) {
        let profile = self.profile;
        let Some(first) = profile
            .first
            .as_ref()
            .filter(|_| self.inferred_type() == InferredType::Text)
        else {
            return;
        };
        let all = profile.values;
        let mark = self.mark().unwrap_or_default() as usize;
        let numbers = &profile.numbers.tallies[mark];
        let dates = &profile.dates.tallies[better_reading(&profile.dates).unwrap_or(0)];
        let (example, why) = if profile.nested != InferredType::Empty {
            (first, "the column also holds lists or objects".into())
        } else if profile.code.is_some() && profile.amounts.fits == all {
            return;
        } else if profile.is_verbatim {
            if numbers.fits + dates.fits + profile.bools.fits == 0 {
                return;
            }
            let why = "a folder's value is kept as it is written, unless --type says otherwise";
            (first, why.into())
        } else if numbers.fits == all && mark == 1 {
            (
                profile.numbers.tallies[0]
                    .first_mismatch
                    .as_ref()
                    .unwrap_or(first),
                "--decimal comma reads it as a number".into(),
            )
        } else if numbers.fits == all {
            (
                first,
                format!("{} reads it as a number", self.type_flag("float")),
            )
        } else if profile.amounts.fits == all {
            (
                numbers.first_mismatch.as_ref().unwrap_or(first),
                "units, brackets, mixed decimal marks and values out of range are not read as numbers".into(),
            )
        } else if profile.short_dates.fits == all {
            let why = "all dates need the same order, and two-digit years need --date-order dmy, mdy or ymd";
            (dates.first_mismatch.as_ref().unwrap_or(first), why.into())
        } else {
            let readings = [
                (numbers, "a number"),
                (dates, "a date"),
                (&profile.bools, "true or false"),
                (&profile.times, "a time"),
            ];
            let Some((tally, what)) = readings
                .into_iter()
                .find(|(tally, _)| tally.fits * 2 >= all)
            else {
                return;
            };
            let example = tally.first_mismatch.as_ref().unwrap_or(first);
            let cure = match example.line == first.line && self.delimiter.is_some() {
                true => {
                    "pass --null if it means none, --data-line if this row is units, or --header-line if it is the header"
                }
                false => "pass --null if it means none",
            };
            (
                example,
                format!(
                    "it is not {what}, as {} of {all} values are; {cure}",
                    tally.fits
                ),
            )
        };
        notes.add(
            self.place(example),
            format!(
                "the column is text because of {}: {why}",
                quoted(&example.text)
            ),
        );
    }
}
