//! Numbers as people write them: `-1234.5`, `1,234.5`, `1.234,5`, `1 234,5`, `1.2e-3`.

use std::borrow::Cow;

use crate::options::DecimalMark;

/// The parts of a number in plain spelling, which is the one Rust reads.
pub struct Digits<'a> {
    negative: bool,
    whole: &'a str,
    fraction: Option<&'a str>,
    exponent: Option<&'a str>,
}

#[inline]
fn split_digits(text: &str) -> (&str, &str) {
    text.split_at(
        text.bytes()
            .position(|byte| !byte.is_ascii_digit())
            .unwrap_or(text.len()),
    )
}

impl<'a> Digits<'a> {
    #[inline]
    pub fn parse(text: &'a str) -> Option<Self> {
        let negative = text.starts_with('-');
        let (whole, mut rest) = split_digits(text.strip_prefix(['-', '+']).unwrap_or(text));
        let mut digits = Self {
            negative,
            whole,
            fraction: None,
            exponent: None,
        };
        if let Some(after_point) = rest.strip_prefix('.') {
            let (fraction, after) = split_digits(after_point);
            (digits.fraction, rest) = (Some(fraction), after);
        }
        if !rest.is_empty() {
            let exponent = rest.strip_prefix(['e', 'E'])?;
            exponent.parse::<i16>().ok()?;
            digits.exponent = Some(exponent);
        }
        (!whole.is_empty() || digits.fraction.is_some_and(|f| !f.is_empty())).then_some(digits)
    }

    /// The digits of the number times ten to the `scale`, if that is a whole number.
    pub fn scaled(&self, scale: i8) -> Option<String> {
        let fraction = self.fraction.unwrap_or_default();
        let exponent: i64 = self.exponent.map_or(Ok(0), str::parse).ok()?;
        let shift = i64::from(scale) + exponent - fraction.len() as i64;
        let all = format!("{}{fraction}", self.whole);
        let (kept, dropped) = all.split_at(all.len().saturating_sub((-shift).max(0) as usize));
        let sign = if self.negative { "-" } else { "" };
        let zeros = "0".repeat(shift.max(0) as usize);
        let kept = kept.trim_start_matches('0');
        let digits = if kept.is_empty() {
            "0".into()
        } else {
            format!("{sign}{kept}{zeros}")
        };
        dropped.bytes().all(|digit| digit == b'0').then_some(digits)
    }
}

/// `text` in plain spelling, if it is a number with this decimal mark.
#[inline]
pub fn plain(text: &str, mark: DecimalMark) -> Option<Cow<'_, str>> {
    match Digits::parse(text) {
        Some(digits) if mark == DecimalMark::Point || digits.fraction.is_none() => {
            Some(text.into())
        }
        _ => respell(text, mark),
    }
}

fn respell(text: &str, mark: DecimalMark) -> Option<Cow<'_, str>> {
    let (sign, unsigned) = match text.strip_prefix(['-', '\u{2212}']) {
        Some(rest) => ("-", rest),
        None => ("", text.strip_prefix('+').unwrap_or(text)),
    };
    if ["nan", "inf", "infinity"]
        .iter()
        .any(|word| unsigned.eq_ignore_ascii_case(word))
    {
        return Some(format!("{sign}{unsigned}").into());
    }
    if !unsigned.starts_with(|c: char| c.is_ascii_digit()) {
        return None;
    }
    let (decimal, thousands) = if mark == DecimalMark::Point {
        ('.', ',')
    } else {
        (',', '.')
    };
    let (whole, fraction) = unsigned
        .split_once(decimal)
        .map_or((unsigned, None), |(w, f)| (w, Some(f)));
    let mut plain = String::with_capacity(text.len());
    plain.push_str(sign);
    match whole.chars().find(|c| !c.is_ascii_digit()) {
        None => plain.push_str(whole),
        // Digits in threes with ordinary spaces and no decimals are as likely a telephone number.
        Some(' ') if fraction.is_none() => return None,
        Some(separator) if separator == thousands || " '’\u{a0}\u{202f}".contains(separator) => {
            is_grouped(whole, separator).then(|| plain.extend(whole.split(separator)))?;
        }
        Some(_) => return None,
    }
    if let Some(fraction) = fraction {
        plain.push('.');
        plain.push_str(fraction);
    }
    Digits::parse(&plain).is_some().then(|| plain.into())
}

fn is_grouped(whole: &str, separator: char) -> bool {
    let mut groups = whole.split(separator);
    groups
        .next()
        .is_some_and(|first| first.len() <= 3 && !first.starts_with('0'))
        && groups.all(|group| group.len() == 3 && group.bytes().all(|byte| byte.is_ascii_digit()))
}

/// Whether `text` is a number with a unit or in an accountant's brackets, such as `$5` or `(3.25)`.
pub fn is_amount(text: &str) -> bool {
    let bare = text.trim_matches(|c| "$€£¥₹%()- \u{a0}".contains(c));
    bare.starts_with(|c: char| c.is_ascii_digit())
        && (plain(bare, DecimalMark::Point).is_some() || plain(bare, DecimalMark::Comma).is_some())
}

/// What a set of numbers needs from the type that holds them.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct NumberShape {
    pub whole_digits: usize,
    pub scale: usize,
    /// Some number has a decimal mark, an exponent, or is not finite.
    pub fractional: bool,
    /// Some number has an exponent or is not finite.
    pub needs_float: bool,
    /// Some number has digits that a float would not give back.
    pub exceeds_float: bool,
    pub exceeds_i64: bool,
    /// Some number cannot be a word like `Nan` or a code like `12E3`.
    pub certain: bool,
}

/// How a number in plain spelling counts towards a column's type.
pub enum NumberClass {
    Number(NumberShape),
    /// `007`, `+441632960000`: reading it as a number would lose part of it.
    Code,
    /// `1e999`.
    OutOfRange,
}

impl NumberShape {
    #[inline]
    pub fn of(plain: &str) -> NumberClass {
        let float = Self {
            fractional: true,
            needs_float: true,
            ..Self::default()
        };
        let Some(digits) = Digits::parse(plain) else {
            return NumberClass::Number(float);
        };
        let is_telephone =
            plain.starts_with('+') && digits.whole.len() >= 8 && digits.fraction.is_none();
        if is_telephone || (digits.whole.len() > 1 && digits.whole.starts_with('0')) {
            return NumberClass::Code;
        }
        if let Some(exponent) = digits.exponent {
            let certain = digits.fraction.is_some() || exponent.starts_with(['-', '+']);
            return match plain.parse::<f64>() {
                Ok(value) if value.is_finite() => NumberClass::Number(Self { certain, ..float }),
                _ => NumberClass::OutOfRange,
            };
        }
        let (whole_digits, scale) = (digits.whole.len(), digits.fraction.map_or(0, str::len));
        NumberClass::Number(Self {
            whole_digits,
            scale,
            fractional: digits.fraction.is_some(),
            needs_float: false,
            exceeds_float: whole_digits + scale > f64::DIGITS as usize
                && !float_keeps(plain, scale),
            exceeds_i64: whole_digits > 18 && plain.parse::<i64>().is_err(),
            certain: true,
        })
    }

    #[inline]
    pub fn merge(&mut self, other: Self) {
        self.whole_digits = self.whole_digits.max(other.whole_digits);
        self.scale = self.scale.max(other.scale);
        self.fractional |= other.fractional;
        self.needs_float |= other.needs_float;
        self.exceeds_float |= other.exceeds_float;
        self.exceeds_i64 |= other.exceeds_i64;
        self.certain |= other.certain;
    }
}

/// Whether the nearest float prints as `plain`, in its shortest form or to as many decimals.
fn float_keeps(plain: &str, scale: usize) -> bool {
    fn bare(text: &str) -> &str {
        let text = text.trim_start_matches(['-', '+', '0']);
        if text.contains('.') {
            text.trim_end_matches('0').trim_end_matches('.')
        } else {
            text
        }
    }
    plain.parse::<f64>().is_ok_and(|value| {
        let prints_as = |printed: String| bare(&printed) == bare(plain);
        prints_as(value.to_string()) || (scale < 400 && prints_as(format!("{value:.scale$}")))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_mark_reads_its_own_spellings() {
        for (text, point, comma) in [
            ("12", Some("12"), Some("12")),
            ("1.234", Some("1.234"), Some("1234")),
            ("1,234", Some("1234"), Some("1.234")),
            ("0,234", None, Some("0.234")),
            ("-1,234,567.5", Some("-1234567.5"), None),
            ("1.234,5", None, Some("1234.5")),
            ("1\u{a0}234,5", None, Some("1234.5")),
            ("\u{2212}3.25", Some("-3.25"), None),
            ("1,5E-3", None, Some("1.5E-3")),
            ("555 123 456", None, None),
            ("12,34.5", None, None),
            ("1.2.3", None, None),
            (".", None, None),
        ] {
            assert_eq!(plain(text, DecimalMark::Point).as_deref(), point, "{text}");
            assert_eq!(plain(text, DecimalMark::Comma).as_deref(), comma, "{text}");
        }
    }

    #[test]
    fn scaling_is_exact_or_refused() {
        let scaled = |text, scale| Digits::parse(text).unwrap().scaled(scale);
        assert_eq!(scaled("-12.50", 1).as_deref(), Some("-125"));
        assert_eq!(scaled("1.2e3", 0).as_deref(), Some("1200"));
        assert_eq!(scaled("0.00", 4).as_deref(), Some("0"));
        assert_eq!(scaled("2.75", 0), None);
        assert_eq!(scaled("1e-9", 2), None);
    }
}
