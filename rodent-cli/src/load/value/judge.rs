//! Decides how a column is spelled, from its own values first and then from those around it.
//! What they leave open is an error that names the flag; what is assumed is a note.

use arrow::datatypes::DataType;

use super::convert::{is_text, value_type};
use super::kind::Kind;
use super::moment::DateOrder;
use super::number::{self, Mark};
use super::profile::{Example, Profile};
use super::style::{Habits, Style, better, only};
use super::{NULL_MARKERS, null_marker};
use crate::error::{Error, Result};
use crate::load::args::Reading;
use crate::load::notes::{Notes, Place};
use crate::terminal::{quoted, shell_word};

/// One column of one file, with all that bears on how to read it.
pub struct Judge<'a> {
    pub file: &'a str,
    pub column: &'a str,
    pub profile: &'a Profile,
    pub delimiter: Option<u8>,
    pub file_habits: Habits,
    pub load_habits: Habits,
    pub reading: &'a Reading,
}

impl Judge<'_> {
    pub fn kind(&self) -> Kind {
        let profile = self.profile;
        let mut kind = profile.nested.clone();
        let mark = self.mark().unwrap_or_default() as usize;
        let order = better(&profile.dates).unwrap_or(0);
        kind.merge(match profile.values {
            0 => Kind::Empty,
            all if profile.bools.fits == all => Kind::Bool,
            all if profile.numbers.tallies[mark].fits == all && self.is_surely_number(mark) => {
                Kind::Number(profile.numbers.needs[mark])
            }
            all if profile.dates.fits() == all => Kind::Moment(profile.dates.needs[order]),
            all if profile.times.fits == all => Kind::Time,
            _ => Kind::Text,
        });
        kind
    }

    fn is_surely_number(&self, mark: usize) -> bool {
        let range = self.profile.numbers.needs[mark];
        let has_marks = !self.profile.fitting(&self.profile.numbers)[0];
        // In a file of commas `"1,2"` may be a list, and anywhere `10.100.200.250` an address.
        let is_doubtful =
            self.delimiter == Some(b',') || !(range.scale > 0 || self.file_habits.marks[1]);
        range.certain && !(mark == 1 && has_marks && is_doubtful && self.reading.decimal.is_none())
    }

    fn mark(&self) -> Option<Mark> {
        if self.delimiter.is_none() {
            return Some(Mark::Point);
        }
        let is_plain = |example: &Example| !example.text.contains(',');
        let plain_points = self.profile.numbers.disputed.as_ref().is_some_and(is_plain)
            && self.profile.grouped[0].is_none();
        let side = better(&self.profile.numbers)
            .or((plain_points && self.delimiter == Some(b',')).then_some(0))
            .or(only(self.file_habits.marks))
            // Semicolons are what spreadsheets write where the comma is the decimal mark.
            .or((plain_points && self.delimiter != Some(b';')).then_some(0));
        self.reading
            .decimal
            .or(side.map(|side| [Mark::Point, Mark::Comma][side]))
    }

    /// How to read the column into `target`. `is_chosen` if the loader chose that type itself.
    pub fn style(&self, target: &DataType, is_chosen: bool, notes: &Notes) -> Result<Style> {
        let mut style = Style {
            is_text: is_text(target),
            short_years: self.reading.date_order.is_some(),
            markers: if self.reading.nulls.is_empty() {
                u16::MAX
            } else {
                0
            },
            nulls: self.reading.nulls.clone(),
            ..Style::default()
        };
        if style.is_text {
            style.markers &= self.markers_in_text(notes);
            if is_chosen {
                self.explain_text(notes);
            }
        } else if value_type(target).is_numeric() {
            style.mark = self.settled_mark(notes)?;
            if is_chosen {
                self.point_out_serial_dates(notes);
            }
        } else if value_type(target).is_temporal() {
            style.order = self.settled_order(notes)?;
            if let DataType::Timestamp(_, Some(zone)) = value_type(target)
                && self.kind().has_local_times()
            {
                let text = format!("read times with no offset as in the column's zone, {zone}");
                notes.add(Place::cell(self.file, 0, self.column), text);
            }
        }
        Ok(style)
    }

    fn place(&self, example: &Example) -> Place<'_> {
        Place::cell(self.file, example.line, self.column)
    }

    fn type_flag(&self, name: &str) -> String {
        format!("--type {}", shell_word(&format!("{}={name}", self.column)))
    }

    fn settled_mark(&self, notes: &Notes) -> Result<Mark> {
        let Some(mark) = self.mark() else {
            let example = self
                .profile
                .numbers
                .disputed
                .as_ref()
                .expect("only a dispute leaves it open");
            let [point, comma] = [Mark::Point, Mark::Comma]
                .map(|mark| number::plain(&example.text, mark).unwrap_or_default());
            let cause = format!(
                "{} is ambiguous: pass --decimal point if it is {point}, or --decimal comma if it is {comma}",
                quoted(&example.text)
            );
            return Err(Error::at(self.place(example), cause));
        };
        if let Some(example) = self.profile.grouped[mark as usize]
            .as_ref()
            .filter(|_| self.reading.decimal.is_none())
        {
            let separator = ["commas", "points"][mark as usize];
            let text = format!(
                "read {separator} as thousands separators; --decimal or {} overrides",
                self.type_flag("text")
            );
            notes.add(self.place(example), text);
        }
        let is_given = self
            .reading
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

    fn settled_order(&self, notes: &Notes) -> Result<DateOrder> {
        const ORDERS: [DateOrder; 2] = [DateOrder::Dmy, DateOrder::Mdy];
        let dates = &self.profile.dates;
        if let Some(order) = self
            .reading
            .date_order
            .or(better(dates).map(|side| ORDERS[side]))
        {
            return Ok(order);
        }
        let example = dates
            .disputed
            .as_ref()
            .expect("only a dispute leaves it open");
        let Some(side) = only(self.file_habits.orders).or(only(self.load_habits.orders)) else {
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

    /// `NA` among text may be Namibia. It is null only where the file shows that it means that.
    fn markers_in_text(&self, notes: &Notes) -> u16 {
        let profile = self.profile;
        let Some(example) = &profile.bare_marker else {
            return 0;
        };
        let bit = |marker| null_marker(marker).map_or(0, |at| 1 << at);
        let nulls = match profile.has_bare_values {
            true => self.file_habits.markers | self.load_habits.markers | bit(r"\N"),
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
        let Some(first) = profile.first.as_ref().filter(|_| self.kind() == Kind::Text) else {
            return;
        };
        let all = profile.values;
        let mark = self.mark().unwrap_or_default() as usize;
        let numbers = &profile.numbers.tallies[mark];
        let dates = &profile.dates.tallies[better(&profile.dates).unwrap_or(0)];
        let (example, why) = if profile.nested != Kind::Empty {
            (first, "the column also holds lists or objects".into())
        } else if profile.code.is_some() && profile.amounts.fits == all {
            return;
        } else if numbers.fits == all && mark == 1 {
            (
                profile.numbers.tallies[0].misfit.as_ref().unwrap_or(first),
                "--decimal comma reads it as a number".into(),
            )
        } else if numbers.fits == all {
            (
                first,
                format!("{} reads it as a number", self.type_flag("float")),
            )
        } else if profile.amounts.fits == all {
            (
                numbers.misfit.as_ref().unwrap_or(first),
                "units, brackets, mixed decimal marks and values out of range are not read as numbers".into(),
            )
        } else if profile.short_dates.fits == all {
            let why = "all dates need the same order, and two-digit years need --date-order dmy, mdy or ymd";
            (dates.misfit.as_ref().unwrap_or(first), why.into())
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
            let example = tally.misfit.as_ref().unwrap_or(first);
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
