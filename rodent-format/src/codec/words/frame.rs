//! Frame of reference and common divisor: each value is `base + step × a bit-packed integer`.

use super::Word;
use super::bitpack::{self, Plane};
use super::range::Range;
use crate::codec::bits::{Bits, Selection};
use crate::codec::error::{Result, ensure};
use crate::codec::node::id;
use crate::codec::physical::Class;
use crate::codec::simd;
use crate::codec::wire::{Put, Reader};

#[derive(Clone, Copy)]
pub(in crate::codec) struct Frame {
    pub base: i64,
    pub step: u64,
    pub width: usize,
}

impl Frame {
    /// The frame of values from `min` to `max`, without a divisor.
    pub fn spanning(min: i64, max: i64) -> Self {
        let width = bit_width(max.abs_diff(min));
        Self {
            base: min,
            step: 1,
            width,
        }
    }

    /// The tightest frame for `values`, whose bounds are `min` and `max`.
    pub fn fit(values: &[i64], min: i64, max: i64) -> Self {
        let span = max.abs_diff(min);
        let mut divisor = Divisor::new(span.max(1));
        for value in values {
            if divisor.step == 1 {
                break;
            }
            let offset = value.abs_diff(min);
            if divisor.divide(offset) > divisor.largest_quotient {
                divisor = Divisor::new(gcd(divisor.step, offset));
            }
        }
        let step = divisor.step;
        Self {
            base: min,
            step,
            width: bit_width(span / step),
        }
    }

    /// The simplest id that can state this frame.
    pub fn id(self) -> u8 {
        match self {
            Self {
                base: 0, step: 1, ..
            } => id::BITPACK,
            Self { step: 1, .. } => id::FOR,
            _ => id::DIVISOR,
        }
    }

    pub fn encode(self, id: u8, values: &[i64]) -> Vec<u8> {
        let mut out = Vec::with_capacity(24 + values.len() * self.width / 8);
        out.push(id);
        if id != id::BITPACK {
            out.put_signed(self.base);
        }
        if id == id::DIVISOR {
            out.put_varint(self.step);
        }
        out.push(self.width as u8);
        let divisor = Divisor::new(self.step);
        for shift in (0..self.width).step_by(32) {
            let plane = simd::map(values, move |value| {
                (divisor.divide(value.wrapping_sub(self.base) as u64) >> shift) as u32
            });
            bitpack::pack(&plane, (self.width - shift).min(32), &mut out);
        }
        out
    }

    /// The largest value that the frame can state, for a width of at most 32.
    pub fn top(self) -> i128 {
        i128::from(self.base) + i128::from(self.step) * ((1 << self.width) - 1)
    }

    #[inline(always)]
    fn value(self, packed: u64) -> i64 {
        self.base
            .wrapping_add(packed.wrapping_mul(self.step) as i64)
    }
}

pub(super) fn bit_width(value: u64) -> usize {
    (u64::BITS - value.leading_zeros()) as usize
}

fn gcd(mut a: u64, mut b: u64) -> u64 {
    while b != 0 {
        (a, b) = (b, a % b);
    }
    a
}

/// Exact division as a multiplication by the inverse modulo 2^64. Anything but a multiple of the
/// step comes out above the largest quotient.
#[derive(Clone, Copy)]
struct Divisor {
    step: u64,
    inverse: u64,
    twos: u32,
    largest_quotient: u64,
}

impl Divisor {
    fn new(step: u64) -> Self {
        let twos = step.trailing_zeros();
        let odd = step >> twos;
        // Each of Newton's iterations doubles the correct bits, from three.
        let inverse = (0..5).fold(odd, |guess, _| {
            guess.wrapping_mul(2_u64.wrapping_sub(odd.wrapping_mul(guess)))
        });
        Self {
            step,
            inverse,
            twos,
            largest_quotient: u64::MAX / step,
        }
    }

    #[inline(always)]
    fn divide(self, multiple: u64) -> u64 {
        multiple.wrapping_mul(self.inverse).rotate_right(self.twos)
    }
}

#[derive(Clone)]
pub(in crate::codec) struct Packed<'a> {
    id: u8,
    pub frame: Frame,
    /// The low 32 bits of each packed integer.
    pub(super) low: Plane<'a>,
    high: Option<Plane<'a>>,
}

impl<'a> Packed<'a> {
    pub fn read(id: u8, reader: &mut Reader<'a>, rows: usize) -> Result<Self> {
        let base = if id == id::BITPACK {
            0
        } else {
            reader.signed()?
        };
        let step = if id == id::DIVISOR {
            reader.varint()?
        } else {
            1
        };
        let width = usize::from(reader.byte()?);
        ensure(
            step > 0 && width <= 64,
            "packed integers have an impossible frame",
        )?;
        let low = Plane::read(reader, width.min(32), rows)?;
        let high = (width > 32).then(|| Plane::read(reader, width - 32, rows));
        Ok(Self {
            id,
            frame: Frame { base, step, width },
            low,
            high: high.transpose()?,
        })
    }

    pub fn name(&self) -> &'static str {
        match self.id {
            id::BITPACK => "bitpack",
            id::FOR => "for(bitpack)",
            _ => "for(divisor(bitpack))",
        }
    }

    pub fn decode<T: Word>(&self, selection: Option<&Selection>) -> Vec<T> {
        let frame = self.frame;
        if let Some(high) = &self.high {
            let [low, high] = [&self.low, high].map(|plane| plane.map(selection, |bits| bits));
            let joined = low.into_iter().zip(high);
            let joined = joined.map(|(low, high)| u64::from(low) | u64::from(high) << 32);
            joined
                .map(|packed| T::from_word(frame.value(packed)))
                .collect()
        } else if frame.step == 1 {
            let value = move |packed: u32| T::from_word(frame.base.wrapping_add(packed.into()));
            self.low.map(selection, value)
        } else {
            self.low.map(selection, move |packed| {
                T::from_word(frame.value(packed.into()))
            })
        }
    }

    /// Compares the packed integers with bounds moved into the frame.
    pub fn test(&self, range: Range, within: Option<&Bits>) -> Bits {
        let Frame { base, step, width } = self.frame;
        let ordered = || base >= 0 && self.frame.top() <= i64::MAX.into();
        if width > 32 || !(range.class == Class::Signed || ordered()) {
            return range.test(&self.decode(None));
        }
        let (base, step, largest) = (i128::from(base), i128::from(step), (1 << width) - 1);
        let (low, high) = range.word_bounds();
        let low = (low - base + step - 1).div_euclid(step).max(0);
        let high = (high - base).div_euclid(step).min(largest);
        if low > high || (low, high) == (0, largest) {
            return Bits::filled(low <= high, self.low.rows());
        }
        self.low.between(low as u32, high as u32, within)
    }
}
