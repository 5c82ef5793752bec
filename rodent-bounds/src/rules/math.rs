//! Rules for rounding, roots, powers, logarithms and trigonometry.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use arrow::buffer::BooleanBuffer;
use arrow::datatypes::DataType;

use super::comparison::with_both_zeros;
use super::corners;
use super::float::{self, Range};
use super::rule::Rule;
use crate::bounds::Bounds;
use crate::call::{Call, Operands};

/// The system's math library is accurate to a unit or two in the last place, but need not be
/// monotonic. Its results are moved outward by this many units.
const SLACK_IN_LAST_PLACE: f64 = 16.0;

/// Beyond this angle, the position within a turn is not worked out.
const MAX_ANGLE: f64 = 1e6;

const ANY: Range = (f64::NEG_INFINITY, f64::INFINITY);
const NOT_NEGATIVE: Range = (0.0, f64::INFINITY);
const UNIT: Range = (-1.0, 1.0);

pub fn rule(call: &Call) -> Option<Rule> {
    let name = call.builtin()?;
    if matches!(name, "floor" | "ceil" | "round" | "trunc" | "signum") {
        let has_fixed_places = call.arguments.len() == 1 || call.constant(1).is_some();
        return has_fixed_places.then(if name == "trunc" {
            truncation
        } else {
            corners::monotonic
        });
    }
    let data_type = call.value_type();
    if !float::is_supported(data_type)
        || call
            .arguments
            .iter()
            .any(|argument| argument.value_type() != data_type)
    {
        return None;
    }
    let slack = Slack::of(data_type);
    // A function that is NaN outside its domain is NaN at an end of any range that leaves it.
    let rising = |function: fn(f64) -> f64, image| {
        unary(move |x| slack.widen((function(x.0), function(x.1)), image))
    };
    Some(match (name, call.arguments.len()) {
        ("sqrt", 1) => Rule::strict(square_root),
        ("cbrt", 1) => rising(f64::cbrt, ANY),
        ("exp", 1) => rising(f64::exp, NOT_NEGATIVE),
        ("ln", 1) => rising(f64::ln, ANY),
        ("log2", 1) => rising(f64::log2, ANY),
        ("log10" | "log", 1) => rising(f64::log10, ANY),
        ("asin", 1) => rising(f64::asin, ANY),
        ("atan", 1) => rising(f64::atan, ANY),
        ("sinh", 1) => rising(f64::sinh, ANY),
        ("tanh", 1) => rising(f64::tanh, UNIT),
        ("radians", 1) => rising(f64::to_radians, ANY),
        ("degrees", 1) => rising(f64::to_degrees, ANY),
        ("acos", 1) => unary(move |x| slack.widen((x.1.acos(), x.0.acos()), NOT_NEGATIVE)),
        ("sin", 1) => unary(move |x| slack.widen(wave(x, f64::sin, FRAC_PI_2)?, UNIT)),
        ("cos", 1) => unary(move |x| slack.widen(wave(x, f64::cos, 0.0)?, UNIT)),
        ("atan2", 2) => binary(move |y, x| slack.widen(angle(y, x)?, ANY)),
        ("log", 2) => binary(move |base, x| slack.widen(logarithm(base, x)?, ANY)),
        ("power", 2) => binary(move |base, exponent| power(base, exponent, slack)),
        _ => return None,
    })
}

/// DataFusion truncates `-0` to either zero, depending on whether it arrives in an array.
fn truncation() -> Rule {
    Rule::strict(|operands| {
        corners::evaluate(operands.call, &operands.variables()).map(with_both_zeros)
    })
    .exact()
}

fn unary(function: impl Fn(Range) -> Option<Range> + Send + Sync + 'static) -> Rule {
    Rule::strict(move |operands| float::map(&operands.get(0), &function))
}

fn binary(function: impl Fn(Range, Range) -> Option<Range> + Send + Sync + 'static) -> Rule {
    Rule::strict(move |operands| float::combine(&operands.get(0), &operands.get(1), &function))
}

/// How far a result of the math library may be from the true one.
#[derive(Clone, Copy)]
struct Slack {
    relative: f64,
    absolute: f64,
}

impl Slack {
    fn of(data_type: &DataType) -> Self {
        let (epsilon, absolute) = match data_type {
            DataType::Float32 => (f32::EPSILON.into(), f32::MIN_POSITIVE.into()),
            _ => (f64::EPSILON, f64::MIN_POSITIVE),
        };
        Self {
            relative: SLACK_IN_LAST_PLACE * epsilon,
            absolute,
        }
    }

    /// Moves both ends outward, but not beyond `image`, which the function never leaves.
    fn widen(self, (min, max): Range, image: Range) -> Option<Range> {
        if min.is_nan() || max.is_nan() {
            return None;
        }
        let below = |end: f64| {
            let end = end.min(f64::MAX);
            end - end.abs() * self.relative - self.absolute
        };
        Some((below(min).max(image.0), (-below(-max)).min(image.1)))
    }
}

/// A square root is rounded correctly. DataFusion raises an error for that of a negative number.
fn square_root(operands: &Operands) -> Option<Bounds> {
    let argument = operands.get(0);
    let roots = float::map(&argument, |(min, max)| {
        Some((if min < 0.0 { -0.0 } else { min.sqrt() }, max.sqrt()))
    })?;
    let (min, _) = float::read(&argument)?;
    Some(
        roots.or_null(&BooleanBuffer::collect_bool(min.len(), |zone| {
            min[zone] < 0.0
        })),
    )
}

/// The range of a sine or cosine, which is 1 at `crest` and -1 half a turn later.
fn wave(x: Range, function: fn(f64) -> f64, crest: f64) -> Option<Range> {
    if !float::is_finite(x) {
        return None;
    }
    if float::abs(x).1 > MAX_ANGLE {
        return Some(UNIT);
    }
    let reaches = |angle: f64| {
        const ROUNDING: f64 = 1e-9;
        ((x.0 - angle) / TAU - ROUNDING).ceil() <= (x.1 - angle) / TAU + ROUNDING
    };
    let (a, b) = (function(x.0), function(x.1));
    Some((
        if reaches(crest + PI) { -1.0 } else { a.min(b) },
        if reaches(crest) { 1.0 } else { a.max(b) },
    ))
}

/// The angles of a box are extreme at its corners, unless it touches the ray on which they jump.
fn angle(y: Range, x: Range) -> Option<Range> {
    match x.0 > 0.0 || !float::has_zero(y) {
        true => float::corners(y, x, f64::atan2),
        false => Some((-PI, PI)),
    }
}

fn logarithm(base: Range, x: Range) -> Option<Range> {
    let is_regular = base.0 > 0.0 && base.1.is_finite() && (base.0 > 1.0 || base.1 < 1.0);
    float::corners(x, base, f64::log).filter(|_| is_regular)
}

fn power(base: Range, exponent: Range, slack: Slack) -> Option<Range> {
    if float::has_zero(base) && exponent.0 < 0.0 {
        return None;
    }
    if exponent == (2.0, 2.0) {
        let (min, max) = float::abs(base);
        return slack.widen((min * min, max * max), NOT_NEGATIVE);
    }
    let parity = (exponent.0 == exponent.1).then(|| (exponent.0 % 2.0).abs());
    let (base, image) = match parity {
        Some(0.0) => (float::abs(base), NOT_NEGATIVE),
        Some(1.0) => (base, ANY),
        _ if base.0 >= 0.0 => (base, (-0.0, f64::INFINITY)),
        // A fractional power of a negative number is NaN.
        _ => return None,
    };
    slack.widen(float::corners(base, exponent, f64::powf)?, image)
}
