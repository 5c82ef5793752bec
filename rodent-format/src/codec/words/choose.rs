//! Picks a cascade of light codecs for some words.
//!
//! One pass gives the bounds and the number of runs, and a small sample estimates the rest. Only
//! a codec whose estimate beats the best so far is really tried. Costs are in bits: the size, plus
//! a penalty for the time that a codec takes to decode.

use multiversion::multiversion;

use super::dict::{self, Interned};
use super::frame::{Frame, bit_width};
use super::ramp::Steps;
use super::{delta, patch, plain, runs};
use crate::codec::bits::Bits;

const SAMPLE: usize = 128;
/// Fewer values than this are packed without further thought.
const MIN_VALUES_TO_CHOOSE: usize = 8;

const PENALTY_PER_RUN: usize = 8;
const PENALTY_PER_PATCH: usize = 16;
const PENALTY_PER_DIFFERENCE: usize = 3;
const PENALTY_PER_RAMP_ROW: usize = 4;
const PENALTY_PER_CODE: usize = 2;

/// The codecs that may still be used. Each is used once on a path, which bounds the search.
#[derive(Clone, Copy)]
pub(in crate::codec) struct Choices {
    pub runs: bool,
    pub delta: bool,
    pub dict: bool,
    /// Whether decoding time counts, or only size.
    pub penalize_decoding: bool,
}

impl Choices {
    pub const ALL: Self = Self {
        runs: true,
        delta: true,
        dict: true,
        penalize_decoding: true,
    };
    pub const CODES: Self = Self {
        dict: false,
        ..Self::ALL
    };
    pub const RUNS: Self = Self {
        delta: false,
        ..Self::CODES
    };
}

/// The cheapest encoding so far. `None` stands for plain packing, which is written only if it wins.
struct Best {
    cost: usize,
    bytes: Option<Vec<u8>>,
    penalize_decoding: bool,
}

impl Best {
    fn consider(
        &mut self,
        estimate: usize,
        penalty: usize,
        encode: impl FnOnce() -> Option<Vec<u8>>,
    ) {
        let penalty = if self.penalize_decoding { penalty } else { 0 };
        if estimate + penalty < self.cost
            && let Some(bytes) = encode()
            && 8 * bytes.len() + penalty < self.cost
        {
            self.cost = 8 * bytes.len() + penalty;
            self.bytes = Some(bytes);
        }
    }
}

pub(in crate::codec) fn cascade(values: &[i64], choices: Choices) -> Vec<u8> {
    let (rows, (min, max, run_count)) = (values.len(), bounds_and_runs(values));
    if min == max {
        return plain::encode_constant(min);
    }
    let frame = Frame::fit(values, min, max);
    if rows < MIN_VALUES_TO_CHOOSE {
        return frame.encode(frame.id(), values);
    }
    let mut best = Best {
        cost: 32 + rows * frame.width,
        bytes: None,
        penalize_decoding: choices.penalize_decoding,
    };
    if choices.runs && run_count <= rows / 2 {
        let inner = Choices {
            runs: false,
            ..choices
        };
        best.consider(0, run_count * PENALTY_PER_RUN, || {
            Some(runs::encode(values, |firsts| cascade(firsts, inner)))
        });
    }
    let sample = sorted(sample_rows(rows, SAMPLE).map(|row| values[row]));
    let window = Window::best(&sample, frame, rows);
    if window.width < frame.width {
        let penalty = window.outliers * PENALTY_PER_PATCH;
        best.consider(window.size, penalty, || Some(window.encode(values, frame)));
    }
    if choices.delta {
        let inner = Choices {
            delta: false,
            ..choices
        };
        let sample = sample_rows(rows - 1, SAMPLE);
        let sample = sorted(sample.map(|row| values[row + 1].wrapping_sub(values[row])));
        best.consider(
            estimate_delta(&sample, rows - 1),
            rows * PENALTY_PER_DIFFERENCE,
            || {
                Some(delta::encode(values, |differences| {
                    cascade(differences, inner)
                }))
            },
        );
        let steps = Steps::best(&sample, frame, rows);
        best.consider(steps.size, rows * PENALTY_PER_RAMP_ROW, || {
            Some(steps.encode(values))
        });
    }
    if choices.dict {
        // Codes for more values than this would be no narrower than what is stored already.
        let most = (rows / 2).min(1 << (best.cost / rows).saturating_sub(1).min(24));
        best.consider(
            estimate_dict(&sample, frame, rows),
            rows * PENALTY_PER_CODE,
            || Some(dictionary(Interned::within(values, most)?, choices)),
        );
    }
    best.bytes.unwrap_or_else(|| match frame.width {
        // Copying is much faster than joining two planes, and nearly as small.
        60.. => plain::encode(values, 8, false),
        _ => frame.encode(frame.id(), values),
    })
}

pub(in crate::codec) fn dictionary(interned: Interned<i64>, choices: Choices) -> Vec<u8> {
    let Interned { values, codes } = interned.sorted();
    let choices = Choices {
        dict: false,
        ..choices
    };
    dict::write(
        false,
        values.len(),
        cascade(&values, choices),
        cascade(&codes, choices),
    )
}

/// Encodes the lengths of runs, strings or lists.
pub(in crate::codec) fn lengths(values: &[i64]) -> Vec<u8> {
    cascade(
        values,
        Choices {
            runs: false,
            delta: false,
            dict: false,
            penalize_decoding: true,
        },
    )
}

/// Packs values in their tightest frame.
pub(super) fn packed(values: &[i64]) -> Vec<u8> {
    match bounds_and_runs(values) {
        (min, max, _) if min == max => plain::encode_constant(min),
        (min, max, _) => {
            let frame = Frame::fit(values, min, max);
            frame.encode(frame.id(), values)
        }
    }
}

/// Encodes booleans or validity: as a bitmap, unless runs or a few exceptions take half the room.
pub(in crate::codec) fn bits(bits: &Bits) -> Vec<u8> {
    let (rows, count) = (bits.len(), bits.count());
    if count == 0 || count == rows {
        return plain::encode_constant((count > 0).into());
    }
    let (bitmap, most) = (plain::encode_bitmap(bits), rows / 16);
    let stretches = bits.stretches().take(most);
    let edges = Vec::from_iter(stretches.flat_map(|stretch| [stretch.start, stretch.end]));
    if edges.len() == 2 * most {
        return bitmap;
    }
    let usual = 2 * count > rows;
    let node = if count.min(rows - count) < edges.len() {
        let others = bits
            .clone()
            .merge(bits, |word, _| if usual { !word } else { word });
        patch::encode_bits(&others, usual)
    } else {
        let inner = edges.into_iter().filter(|edge| (1..rows).contains(edge));
        let starts = Vec::from_iter([0].into_iter().chain(inner));
        let values = Vec::from_iter(starts.iter().map(|&row| bits.get(row).into()));
        runs::write(&starts, rows, packed(&values), lengths)
    };
    if 2 * node.len() <= bitmap.len() {
        node
    } else {
        bitmap
    }
}

/// The least and greatest value, and the number of runs.
#[multiversion(targets = "simd")]
pub(in crate::codec) fn bounds_and_runs(values: &[i64]) -> (i64, i64, usize) {
    let Some((&first, rest)) = values.split_first() else {
        return (0, 0, 0);
    };
    let (mut min, mut max, mut runs) = (first, first, 1);
    for (&value, &before) in rest.iter().zip(values) {
        min = min.min(value);
        max = max.max(value);
        runs += usize::from(value != before);
    }
    (min, max, runs)
}

/// Up to `count` rows, one from each equal stretch, jittered so that no period hides from them.
pub(super) fn sample_rows(rows: usize, count: usize) -> impl Iterator<Item = usize> {
    let count = count.min(rows);
    let stride = ((rows as u64) << 16) / count.max(1) as u64;
    (0..count as u64).map(move |index| {
        let jitter = (index * index).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
        (((index * stride) >> 16) + ((jitter * (stride >> 16)) >> 32)) as usize
    })
}

fn sorted(values: impl Iterator<Item = i64>) -> Vec<i64> {
    let mut values: Vec<_> = values.collect();
    values.sort_unstable();
    values
}

/// Given a sorted sample of so many differences.
fn estimate_delta(sample: &[i64], rows: usize) -> usize {
    let frame = Frame::fit(sample, sample[0], sample[sample.len() - 1]);
    Window::best(sample, frame, rows)
        .size
        .min(estimate_dict(sample, frame, rows))
}

/// Guesses the number of distinct values from how many the sample saw once and twice (Chao, 1984).
fn estimate_dict(sample: &[i64], frame: Frame, rows: usize) -> usize {
    let mut seen = [0_usize; 3];
    for equal in sample.chunk_by(|a, b| a == b) {
        seen[equal.len().min(3) - 1] += 1;
    }
    let [once, twice, often] = seen;
    let unseen = once * once.saturating_sub(1) / (2 * twice + 2);
    let distinct = once + twice + often + if sample.len() < rows { unseen } else { 0 };
    if twice + often == 0 {
        return rows * 64;
    }
    rows * bit_width(distinct as u64 - 1) + distinct * frame.width
}

/// A narrower frame that holds most values. The others become patches.
#[derive(Clone, Copy)]
struct Window {
    /// The least and greatest sampled value inside.
    low: i64,
    high: i64,
    width: usize,
    outliers: usize,
    size: usize,
}

impl Window {
    fn best(sample: &[i64], frame: Frame, rows: usize) -> Self {
        let leaving_out = |left_out: usize| {
            let kept = sample.len() - left_out;
            let spans = (0..=left_out).map(|first| (sample[first], sample[first + kept - 1]));
            let (low, high) = spans.min_by_key(|(low, high)| high.abs_diff(*low))?;
            let width = bit_width(high.abs_diff(low) / frame.step);
            let outliers = rows * left_out / sample.len();
            let size = rows * width + outliers * (frame.width + 8);
            Some(Self {
                low,
                high,
                width,
                outliers,
                size,
            })
        };
        let left_out = [0, 1, 2, 4, 8, 12, 16, 24, 32].into_iter();
        let windows = left_out
            .filter(|count| 4 * count <= sample.len())
            .filter_map(leaving_out);
        let best = windows.min_by_key(|window| window.size + window.outliers * PENALTY_PER_PATCH);
        best.expect("leaving out nothing is always possible")
    }

    fn encode(self, values: &[i64], frame: Frame) -> Vec<u8> {
        // The room that the width leaves is shared between both sides of the sampled values.
        let reach = i128::from(frame.step) * ((1 << self.width) - 1);
        let slack = reach - i128::from(self.high.abs_diff(self.low));
        let low = (i128::from(self.low) - slack / 2).max(frame.base.into()) as i64;
        let high = (i128::from(low) + reach).min(i64::MAX.into()) as i64;
        let outliers = Bits::from_values(values, move |value| (value < low) | (value > high));
        let mut inside = values.to_vec();
        patch::fill(&mut inside, &outliers);
        patch::encode(values, &outliers, packed(&inside))
    }
}
