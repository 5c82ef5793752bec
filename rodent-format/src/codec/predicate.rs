//! A predicate on one column, in forms that codecs can answer without decoding.

use std::cmp::Ordering;
use std::fmt;
use std::ops::Bound;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, make_comparator};
use arrow::buffer::BooleanBuffer;
use arrow::datatypes::DataType;
use hashbrown::HashMap;
use parking_lot::Mutex;

use super::bits::Bits;
use super::error::{CodecError, Result};
use super::limits::MAX_CACHED_VERDICTS;
use super::physical::{self, Class, Number, Physical};
use super::wire::padded;
use super::words::column;
use super::words::range::{Range, key};

type Function = Arc<dyn Fn(&ArrayRef) -> Option<BooleanBuffer> + Send + Sync>;

/// A predicate for [`Decoder::test`](super::Decoder::test). Build one for each scan and column:
/// it remembers its answers for shared dictionaries.
pub struct Test {
    form: Form,
    verdicts: Mutex<HashMap<u64, Option<Arc<Bits>>>>,
}

enum Form {
    Range(Bounds),
    Values(Function),
}

pub(super) struct Bounds {
    lower: Bound<ArrayRef>,
    upper: Bound<ArrayRef>,
    /// The bounds as words, for booleans and for numbers that sort as one word does.
    pub words: Option<Range>,
    /// The bounds as bytes, for strings.
    pub strings: Option<StringBounds>,
}

pub(super) struct StringBounds {
    lower: Bound<Vec<u8>>,
    upper: Bound<Vec<u8>>,
}

impl Test {
    /// Passes values between two bounds, in Arrow's total order: `-0.0` is below `0.0`, and NaNs
    /// lie beyond the infinities. Bounds are one-row arrays of the column's type. Nothing passes a
    /// null bound.
    ///
    /// # Errors
    ///
    /// [`CodecError::Unsupported`] if a bound does not have one row, or their types differ.
    pub fn range(lower: Bound<ArrayRef>, upper: Bound<ArrayRef>) -> Result<Self> {
        let mut bounds = Bounds {
            lower,
            upper,
            words: None,
            strings: None,
        };
        let data_type = bounds
            .scalars()
            .next()
            .map(|scalar| scalar.data_type().clone());
        if bounds
            .scalars()
            .any(|scalar| scalar.len() != 1 || Some(scalar.data_type()) != data_type.as_ref())
        {
            let why = "the bounds of a range must be one-row arrays of one type";
            return Err(CodecError::Unsupported(why.to_owned()));
        }
        if bounds
            .scalars()
            .any(|scalar| scalar.logical_null_count() > 0)
        {
            return Ok(Self::values(Arc::new(|values| {
                Some(BooleanBuffer::new_unset(values.len()))
            })));
        }
        match data_type.as_ref().map(Physical::of) {
            Some(Physical::Boolean) => {
                bounds.words = Some(bounds.keys(Class::Signed, |scalar| {
                    physical::value_bytes(scalar, 0)[0].into()
                }))
            }
            Some(Physical::Number(number)) => bounds.words = bounds.number_keys(number),
            Some(Physical::Bytes) => {
                let bytes = |bound: &Bound<ArrayRef>| {
                    bound
                        .as_ref()
                        .map(|scalar| physical::value_bytes(scalar, 0).to_vec())
                };
                bounds.strings = Some(StringBounds {
                    lower: bytes(&bounds.lower),
                    upper: bytes(&bounds.upper),
                });
            }
            Some(Physical::Nested) | None => {}
        }
        Ok(Self::new(Form::Range(bounds)))
    }

    /// Passes values by any function, which is run only on the distinct values of a dictionary,
    /// of runs or of a constant. It gets an array of the column's type, which may hold values that
    /// no row has, and returns a bit for each, or `None` to give up.
    pub fn values(function: Function) -> Self {
        Self::new(Form::Values(function))
    }

    /// Which of some decoded numbers are not null and pass a range, several times faster than Arrow's
    /// comparisons tell. `None` for any other values or test.
    pub fn on_numbers(&self, values: &dyn Array) -> Option<BooleanBuffer> {
        let range = self
            .bounds()?
            .words
            .filter(|_| self.applies_to(values.data_type()))?;
        let Physical::Number(number) = Physical::of(values.data_type()) else {
            return None;
        };
        let [words] = &column::limbs(values, number)[..] else {
            return None;
        };
        let passing = range.test(words).into_buffer();
        Some(match values.nulls() {
            Some(nulls) => &passing & nulls.inner(),
            None => passing,
        })
    }

    fn new(form: Form) -> Self {
        Self {
            form,
            verdicts: Mutex::default(),
        }
    }

    pub(super) fn bounds(&self) -> Option<&Bounds> {
        match &self.form {
            Form::Range(bounds) => Some(bounds),
            Form::Values(_) => None,
        }
    }

    /// Whether the test can be put to a column of this type.
    pub(super) fn applies_to(&self, data_type: &DataType) -> bool {
        let Some(bounds) = self.bounds() else {
            return true;
        };
        // Engines differ on where nulls sort within nested values, so those are left to the caller.
        let compared = match data_type {
            DataType::Dictionary(_, values) => values,
            other => other,
        };
        Physical::of(compared) != Physical::Nested
            && bounds
                .scalars()
                .all(|scalar| scalar.data_type() == data_type)
    }

    /// Which of `values` are not null and pass.
    pub(super) fn apply(&self, values: &ArrayRef) -> Option<Bits> {
        let passing = match &self.form {
            Form::Range(bounds) => bounds.compare(values)?,
            Form::Values(function) => function(values).filter(|bits| bits.len() == values.len())?,
        };
        Some(Bits::from_buffer(&match values.logical_nulls() {
            Some(nulls) => &passing & nulls.inner(),
            None => passing,
        }))
    }

    /// As `apply`, but once for each shared dictionary.
    pub(super) fn apply_shared(&self, values: &ArrayRef, identity: u64) -> Option<Arc<Bits>> {
        if let Some(verdict) = self.verdicts.lock().get(&identity) {
            return verdict.clone();
        }
        let verdict = self.apply(values).map(Arc::new);
        let mut verdicts = self.verdicts.lock();
        if verdicts.len() >= MAX_CACHED_VERDICTS {
            verdicts.clear();
        }
        verdicts.insert(identity, verdict.clone());
        verdict
    }
}

impl fmt::Debug for Test {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.bounds() {
            Some(bounds) => f
                .debug_tuple("Test::range")
                .field(&bounds.lower)
                .field(&bounds.upper)
                .finish(),
            None => f.write_str("Test::values(..)"),
        }
    }
}

impl Bounds {
    fn scalars(&self) -> impl Iterator<Item = &ArrayRef> {
        [&self.lower, &self.upper]
            .into_iter()
            .filter_map(|bound| match bound {
                Bound::Included(scalar) | Bound::Excluded(scalar) => Some(scalar),
                Bound::Unbounded => None,
            })
    }

    fn number_keys(&self, number: Number) -> Option<Range> {
        let class = number.class;
        match (class, number.width) {
            (Class::Compound, _) | (_, 32) => None,
            (_, 16) => Some(self.keys(class, |scalar| {
                i128::from_le_bytes(padded(physical::number_bytes(scalar)))
            })),
            _ => Some(self.keys(class, |scalar| {
                key(column::limbs(scalar, number)[0][0], class).into()
            })),
        }
    }

    fn keys(&self, class: Class, key: impl Fn(&ArrayRef) -> i128) -> Range {
        let inclusive = |bound: &Bound<ArrayRef>, inward: i128, unbounded: i128| match bound {
            Bound::Included(scalar) => key(scalar),
            Bound::Excluded(scalar) => key(scalar).saturating_add(inward),
            Bound::Unbounded => unbounded,
        };
        Range::clipped(
            inclusive(&self.lower, 1, i128::MIN),
            inclusive(&self.upper, -1, i128::MAX),
            class,
        )
    }

    fn compare(&self, values: &ArrayRef) -> Option<BooleanBuffer> {
        let mut passing = BooleanBuffer::new_set(values.len());
        for (bound, inside) in [
            (&self.lower, Ordering::Greater),
            (&self.upper, Ordering::Less),
        ] {
            if let Bound::Included(scalar) | Bound::Excluded(scalar) = bound {
                let order = make_comparator(values, scalar, Default::default()).ok()?;
                let passes = |row| admits(bound, inside, |_| order(row, 0));
                passing = &passing & &BooleanBuffer::collect_bool(values.len(), passes);
            }
        }
        Some(passing)
    }
}

impl StringBounds {
    /// Whether a value passes, given how it orders against any string.
    #[inline]
    pub fn contains(&self, order: impl Fn(&[u8]) -> Ordering) -> bool {
        admits(&self.lower, Ordering::Greater, |bound| order(bound))
            && admits(&self.upper, Ordering::Less, |bound| order(bound))
    }

    /// If not, all strings with this prefix are on the same side of each bound.
    pub fn any_starts_with(&self, prefix: &[u8]) -> bool {
        [&self.lower, &self.upper]
            .into_iter()
            .any(|bound| match bound {
                Bound::Included(bound) | Bound::Excluded(bound) => bound.starts_with(prefix),
                Bound::Unbounded => false,
            })
    }
}

/// Whether a value is on the `inside` of a bound, given how it orders against it.
#[inline]
fn admits<T>(bound: &Bound<T>, inside: Ordering, order: impl Fn(&T) -> Ordering) -> bool {
    match bound {
        Bound::Included(bound) => order(bound) != inside.reverse(),
        Bound::Excluded(bound) => order(bound) == inside,
        Bound::Unbounded => true,
    }
}
