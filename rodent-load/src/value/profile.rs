//! Counts how many of a column's values could be booleans, numbers, dates or times.

use std::borrow::Cow;

use super::datetime;
use super::inferred_type::{InferredType, TimeShape};
use super::null_marker;
use super::number::{self, NumberClass, NumberShape};
use crate::options::{DateOrder, DecimalMark, ReadOptions};

/// A reading that has fitted nothing after this many values is not tried on the rest of a block.
const TRIAL_VALUES: u64 = 16;

#[derive(Clone, Debug)]
pub(super) struct Example {
    pub line: u64,
    pub text: String,
}

#[inline]
fn remember(slot: &mut Option<Example>, text: &str, line: u64) {
    if slot.is_none() {
        *slot = Some(Example {
            line,
            text: text.into(),
        });
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Tally {
    pub fits: u64,
    /// The first value that does not fit.
    pub first_mismatch: Option<Example>,
}

impl Tally {
    #[inline]
    fn count(&mut self, fits: bool, text: &str, line: u64) {
        if fits {
            self.fits += 1;
        } else {
            remember(&mut self.first_mismatch, text, line);
        }
    }

    fn merge(&mut self, other: Self) {
        self.fits += other.fits;
        self.first_mismatch = self.first_mismatch.take().or(other.first_mismatch);
    }
}

/// Two ways to read the same values: with a decimal point (0) or comma (1), or with the day (0) or
/// the month (1) first.
#[derive(Clone, Debug, Default)]
pub(super) struct Alternatives<T> {
    pub tallies: [Tally; 2],
    pub shapes: [T; 2],
    /// The first value that both ways accept but give different meanings.
    pub first_ambiguous: Option<Example>,
}

impl<T: Copy> Alternatives<T> {
    pub fn fits(&self) -> u64 {
        self.tallies[0].fits.max(self.tallies[1].fits)
    }

    fn merge(&mut self, other: Self, merge_shapes: fn(&mut T, T)) {
        for (side, tally) in other.tallies.into_iter().enumerate() {
            self.tallies[side].merge(tally);
            merge_shapes(&mut self.shapes[side], other.shapes[side]);
        }
        self.first_ambiguous = self.first_ambiguous.take().or(other.first_ambiguous);
    }
}

#[derive(Clone, Debug, Default)]
pub struct Profile {
    /// How many values are neither null nor nested.
    pub(super) values: u64,
    pub(super) first: Option<Example>,
    pub(super) bools: Tally,
    pub(super) numbers: Alternatives<NumberShape>,
    pub(super) dates: Alternatives<TimeShape>,
    pub(super) times: Tally,
    /// Amounts such as `$5` and dates with two-digit years stay text. They are counted so that a
    /// note can say why.
    pub(super) amounts: Tally,
    pub(super) short_dates: Tally,
    /// The first number with a leading zero.
    pub(super) code: Option<Example>,
    /// For each mark, the first number in which the other would separate thousands.
    pub(super) grouped: [Option<Example>; 2],
    /// A bit for each null marker seen, and for each seen outside quotes.
    pub(super) markers: u16,
    pub(super) bare_markers: u16,
    pub(super) bare_marker: Option<Example>,
    /// Whether some value other than a null marker is outside quotes.
    pub(super) has_bare_values: bool,
    /// Whether some null marker is in quotes, where it may be meant as text.
    has_quoted_marker: bool,
    /// Whether the values must stay text, whatever else they could be read as.
    pub(super) is_verbatim: bool,
    /// JSON's lists and objects.
    pub(super) nested: InferredType,
}

impl Profile {
    pub fn is_empty(&self) -> bool {
        self.values == 0 && self.markers == 0 && self.nested == InferredType::Empty
    }

    pub fn has_quoted_marker(&self) -> bool {
        self.has_quoted_marker
    }

    /// The profile of the value in a folder's name. It is text unless its type would write it the
    /// same way again: `1.10` and `1.1` are two folders, and must stay two values.
    pub fn of_folder(value: Option<&str>, options: &ReadOptions) -> Self {
        let mut profile = Self::default();
        if let Some(text) = value {
            profile.observe_cell(text, true, 0, options);
            profile.has_quoted_marker |= text.is_empty();
            profile.is_verbatim = !is_canonical(text);
        }
        profile
    }

    /// Counts a trimmed cell of a CSV file.
    pub fn observe_cell(&mut self, text: &str, quoted: bool, line: u64, options: &ReadOptions) {
        if text.is_empty() || options.nulls.iter().any(|null| null == text) {
            return;
        }
        if let Some(marker) = null_marker(text).filter(|_| options.nulls.is_empty()) {
            self.markers |= 1 << marker;
            self.has_quoted_marker |= quoted;
            if !quoted {
                self.bare_markers |= 1 << marker;
                remember(&mut self.bare_marker, text, line);
            }
            return;
        }
        self.has_bare_values |= !quoted;
        self.begin(text, line);
        if self.is_worth_trying(self.bools.fits) {
            let fits = text.eq_ignore_ascii_case("true") || text.eq_ignore_ascii_case("false");
            self.bools.count(fits, text, line);
        }
        let mut is_number = false;
        if self.is_worth_trying(self.numbers.fits()) {
            is_number = self.try_number(text, line);
        }
        if self.is_worth_trying(self.amounts.fits) {
            self.amounts
                .count(is_number || number::is_amount(text), text, line);
        }
        self.try_calendar(text, line, options);
    }

    /// Counts a JSON string, which may be a date but is never a number.
    pub fn observe_string(&mut self, text: &str, line: u64, options: &ReadOptions) {
        self.begin(text, line);
        self.bools.count(false, text, line);
        self.numbers.tallies[0].count(false, text, line);
        self.try_calendar(text, line, options);
    }

    /// Counts any other JSON value.
    pub fn observe_json(&mut self, kind: InferredType, text: &str, line: u64) {
        if !matches!(kind, InferredType::Bool | InferredType::Number(_)) {
            return self.nested.merge(kind);
        }
        self.begin(text, line);
        self.bools.count(kind == InferredType::Bool, text, line);
        self.numbers.tallies[0].count(kind != InferredType::Bool, text, line);
        self.dates
            .tallies
            .iter_mut()
            .for_each(|tally| tally.count(false, text, line));
        if let InferredType::Number(shape) = kind {
            self.numbers.shapes[0].merge(NumberShape {
                certain: true,
                ..shape
            });
        }
    }

    fn begin(&mut self, text: &str, line: u64) {
        self.values += 1;
        remember(&mut self.first, text, line);
    }

    fn is_worth_trying(&self, fits: u64) -> bool {
        fits > 0 || self.values <= TRIAL_VALUES
    }

    fn try_number(&mut self, text: &str, line: u64) -> bool {
        let point = number::plain(text, DecimalMark::Point);
        let mut is_number = self.count_number(DecimalMark::Point, point.as_deref(), text, line);
        if self.is_worth_trying(self.numbers.tallies[1].fits) {
            let has_mark = text.bytes().any(|byte| byte == b'.' || byte == b',');
            let comma = if has_mark {
                number::plain(text, DecimalMark::Comma)
            } else {
                point.as_deref().map(Cow::from)
            };
            is_number |= self.count_number(DecimalMark::Comma, comma.as_deref(), text, line);
            if has_mark && point.is_some() && comma.is_some() {
                remember(&mut self.numbers.first_ambiguous, text, line);
            }
        }
        is_number
    }

    #[inline]
    fn count_number(
        &mut self,
        mark: DecimalMark,
        plain: Option<&str>,
        text: &str,
        line: u64,
    ) -> bool {
        let side = mark as usize;
        let class = plain.map(NumberShape::of);
        self.numbers.tallies[side].count(matches!(class, Some(NumberClass::Number(_))), text, line);
        match class {
            Some(NumberClass::Number(shape)) => self.numbers.shapes[side].merge(shape),
            Some(NumberClass::Code) => remember(&mut self.code, text, line),
            _ => return false,
        }
        if plain.is_some_and(|plain| plain.len() < text.len()) && text.contains([',', '.'][side]) {
            remember(&mut self.grouped[side], text, line);
        }
        true
    }

    fn try_calendar(&mut self, text: &str, line: u64, options: &ReadOptions) {
        let mut is_date = false;
        if self.is_worth_trying(self.dates.fits()) {
            is_date = self.try_date(text, line, options.date_order);
        }
        if self.is_worth_trying(self.times.fits) {
            // `1:30` may as well be a duration or a score.
            let fits = text.len() > 5 && datetime::parse_time(text).is_some();
            self.times.count(fits, text, line);
        }
        if self.is_worth_trying(self.short_dates.fits) {
            let parses = |order| datetime::parse(text, order, true).is_some();
            let fits =
                is_date || (text.len() > 5 && (parses(DateOrder::Dmy) || parses(DateOrder::Mdy)));
            self.short_dates.count(fits, text, line);
        }
    }

    fn try_date(&mut self, text: &str, line: u64, given: Option<DateOrder>) -> bool {
        let first = datetime::parse(text, given.unwrap_or(DateOrder::Dmy), given.is_some());
        let start = &text.as_bytes()[..text.len().min(4)];
        // Nobody puts the month first with dots.
        let is_settled =
            given.is_some() || start.iter().all(u8::is_ascii_digit) || start.contains(&b'.');
        let second = if is_settled {
            first
        } else {
            datetime::parse(text, DateOrder::Mdy, false)
        };
        for (side, datetime) in [first, second].iter().enumerate() {
            self.dates.tallies[side].count(datetime.is_some(), text, line);
            if let Some(datetime) = datetime {
                self.dates.shapes[side].merge(TimeShape::of(datetime));
            }
        }
        if !is_settled
            && first
                .zip(second)
                .is_some_and(|(first, second)| first != second)
        {
            remember(&mut self.dates.first_ambiguous, text, line);
        }
        first.or(second).is_some()
    }

    /// Adds the profile of the rows that follow.
    pub fn merge(&mut self, later: Self) {
        let keep_first = |slot: &mut Option<Example>, later| *slot = slot.take().or(later);
        self.values += later.values;
        self.bools.merge(later.bools);
        self.numbers.merge(later.numbers, NumberShape::merge);
        self.dates.merge(later.dates, TimeShape::merge);
        self.times.merge(later.times);
        self.amounts.merge(later.amounts);
        self.short_dates.merge(later.short_dates);
        keep_first(&mut self.first, later.first);
        keep_first(&mut self.code, later.code);
        keep_first(&mut self.bare_marker, later.bare_marker);
        self.grouped
            .iter_mut()
            .zip(later.grouped)
            .for_each(|(slot, later)| keep_first(slot, later));
        self.markers |= later.markers;
        self.bare_markers |= later.bare_markers;
        self.has_bare_values |= later.has_bare_values;
        self.has_quoted_marker |= later.has_quoted_marker;
        self.nested.merge(later.nested);
    }
}

/// Whether `text` is a number, a boolean, a date or a time, spelled as programs print it.
fn is_canonical(text: &str) -> bool {
    fn prints_back<T: std::str::FromStr + ToString>(text: &str) -> bool {
        text.parse::<T>()
            .is_ok_and(|value| value.to_string() == text)
    }
    let is_float = |value: f64| value.is_finite() && format!("{value:?}") == text;
    let is_time = |time: chrono::NaiveDateTime| time.to_string() == text.replace('T', " ");
    prints_back::<i64>(text)
        || prints_back::<bool>(text)
        || prints_back::<chrono::NaiveDate>(text)
        || text.parse().is_ok_and(is_float)
        || text.replace(' ', "T").parse().is_ok_and(is_time)
}
