//! ALP: floats that were once decimals, stored as integers and a power of ten.
//!
//! A float that does not survive the trip becomes a patch above this node. The published scheme
//! multiplies by two powers of ten, which misrounds about 1% of five-place coordinates. Here the
//! integer is divided, which is right for every decimal, and mostly without a division.

use super::choose::sample_rows;
use super::frame::Packed;
use super::range::{Range, key};
use super::{Word, patch};
use crate::codec::bits::{Bits, Selection};
use crate::codec::error::{Result, ensure};
use crate::codec::node::{Kind, Node, id};
use crate::codec::physical::Class;
use crate::codec::simd;
use crate::codec::wire::Reader;

/// Values that scales are compared on.
const SAMPLE: usize = 128;
const MAX_PLACES: u8 = 18;
/// Set beside the places if integers are multiplied by the reciprocal, not divided.
const RECIPROCAL: u8 = 0x80;

/// How integers stand for floats.
#[derive(Clone, Copy)]
struct Scale {
    /// Whether floats have 32 bits rather than 64.
    single: bool,
    places: u8,
    /// For data that was itself made by multiplying, as in `count * 0.01`.
    reciprocal: bool,
    power: f64,
    inverse: f64,
}

impl Scale {
    fn new(single: bool, places: u8, reciprocal: bool) -> Self {
        let power = 10_u64.pow(places.into()) as f64;
        Self {
            single,
            places,
            reciprocal,
            power,
            inverse: 1.0 / power,
        }
    }

    /// The word of the float that an integer stands for. It never descends as integers ascend.
    #[inline(always)]
    fn word(self, integer: i64) -> i64 {
        match (self.single, self.reciprocal) {
            (true, true) => single_word(integer as f32 * self.inverse as f32),
            (true, false) => single_word((integer as f64 / self.power) as f32),
            (false, true) => (integer as f64 * self.inverse).to_bits() as i64,
            (false, false) => (integer as f64 / self.power).to_bits() as i64,
        }
    }

    /// The integer nearest to a scaled float if that is small enough; anything otherwise.
    #[inline(always)]
    fn integer(self, word: i64) -> i64 {
        // Adding this leaves the integer in the low bits. A saturating cast would not vectorise.
        const ROUNDER: f64 = (3_u64 << 51) as f64;
        let float = if self.single {
            f32::from_bits(word as u32).into()
        } else {
            f64::from_bits(word as u64)
        };
        let integer = (float * self.power + ROUNDER)
            .to_bits()
            .wrapping_sub(ROUNDER.to_bits()) as i64;
        if self.single {
            (integer as i32).into()
        } else {
            integer
        }
    }

    fn exceptions(self, words: &[i64]) -> Bits {
        Bits::from_values(words, move |word| self.word(self.integer(word)) != word)
    }

    /// The scale with the fewest bits for a sample: each place costs a digit in every row.
    fn best(words: &[i64], single: bool) -> Self {
        let sample: Vec<_> = sample_rows(words.len(), SAMPLE)
            .map(|row| words[row])
            .collect();
        let bits_per_patch = if single { 48 } else { 80 };
        let mut best = (usize::MAX, Self::new(single, 0, false));
        for (places, reciprocal) in
            (0..=MAX_PLACES).flat_map(|places| [(places, false), (places, true)])
        {
            let digits = sample.len() * usize::from(places) * 10 / 3;
            if digits >= best.0 {
                break;
            }
            let scale = Self::new(single, places, reciprocal);
            let bits = digits + scale.exceptions(&sample).count() * bits_per_patch;
            if bits < best.0 {
                best = (bits, scale);
            }
        }
        best.1
    }

    /// The least integer whose float has a key of at least `bound`: found by a search through
    /// decoding itself, so it is exact however that rounds.
    fn first_at_least(self, bound: i128) -> i128 {
        let reaches =
            |integer: i128| i128::from(key(self.word(integer as i64), Class::Float)) >= bound;
        let (mut low, mut high) = (i128::from(i64::MIN), i128::from(i64::MAX) + 1);
        let guess = i128::from(self.integer(key(bound as i64, Class::Float)));
        let mut probes = [guess - 2, guess + 2, low, high - 1].into_iter();
        while low < high {
            let probe = probes.find(|probe| (low..high).contains(probe));
            let probe = probe.unwrap_or((low + high) >> 1);
            if reaches(probe) {
                high = probe
            } else {
                low = probe + 1
            }
        }
        low
    }
}

#[inline(always)]
fn single_word(float: f32) -> i64 {
    (float.to_bits() as i32).into()
}

/// Divides an integer below 2^32 by 10^`places`, for up to 7 places, with two products and a sum.
///
/// The reciprocal is split after 21 bits, so the first product is exact and the sum is within
/// 2^-72 of the quotient before it rounds. No such quotient is within 2^-54 / 5^7 of a tie, so the
/// sum rounds as the division would.
#[inline(always)]
fn divider(scale: Scale) -> impl Fn(f64) -> f64 + Copy {
    let high = f64::from_bits(scale.inverse.to_bits() >> 32 << 32);
    let low = (1.0 - high * scale.power) / scale.power;
    move |integer| integer * high + integer * low
}

#[derive(Clone)]
pub(in crate::codec) struct Alp<'a> {
    scale: Scale,
    pub integers: Node<'a>,
}

impl<'a> Alp<'a> {
    pub fn read(reader: &mut Reader<'a>, rows: usize) -> Result<Self> {
        let (width, byte) = (reader.byte()?, reader.byte()?);
        let places = byte & !RECIPROCAL;
        ensure(
            matches!(width, 4 | 8) && places <= MAX_PLACES,
            "ALP's scale is impossible",
        )?;
        let scale = Scale::new(width == 4, places, byte & RECIPROCAL != 0);
        Ok(Self {
            scale,
            integers: Node::read(reader, rows)?,
        })
    }

    /// The floats that other integers stand for at this scale.
    pub fn over(&self, integers: &Node<'a>) -> Node<'a> {
        let alp = Self {
            scale: self.scale,
            integers: integers.clone(),
        };
        Node {
            rows: integers.rows,
            kind: Kind::Alp(alp.into()),
        }
    }

    pub fn decode<T: Word>(&self, selection: Option<&Selection>) -> Result<Vec<T>> {
        let single = size_of::<T>() == 4;
        if !matches!(size_of::<T>(), 4 | 8) || single != self.scale.single {
            return Err(self.integers.unexpected_codec("floats of this width"));
        }
        match &self.integers.kind {
            Kind::Packed(packed) if self.can_decode_fused(packed) => {
                return Ok(self.decode_fused(packed, selection));
            }
            // Scaling each distinct integer once is less work than scaling every row.
            Kind::Runs(runs) => {
                let values = super::decode(&self.over(&runs.values), None)?;
                return Ok(simd::repeat(&values, &runs.ends(selection)?));
            }
            Kind::Dict(dict) => {
                let values = super::decode(&self.over(&dict.values), None)?;
                return super::dict::expand(&values, &dict.codes, selection);
            }
            _ => {}
        }
        let (mut out, scale) = (super::decode::<T>(&self.integers, selection)?, self.scale);
        simd::map_in_place(&mut out, move |integer| {
            T::from_word(
                Scale {
                    single: size_of::<T>() == 4,
                    ..scale
                }
                .word(integer.to_word()),
            )
        });
        Ok(out)
    }

    /// Whether [`divider`] can take every integer of the frame.
    fn can_decode_fused(&self, Packed { frame, .. }: &Packed) -> bool {
        let small = frame.width < 32 && frame.base > -(1 << 32) && frame.top() < 1 << 32;
        small && self.scale.places <= 7 && !self.scale.reciprocal
    }

    /// Unpacks, adds the reference and scales in one pass. Doubles add exactly in this range, and
    /// 32-bit integers convert on every vector unit.
    fn decode_fused<T: Word>(&self, packed: &Packed, selection: Option<&Selection>) -> Vec<T> {
        let (base, step, divide) = (
            packed.frame.base as f64,
            packed.frame.step as f64,
            divider(self.scale),
        );
        packed.low.map(selection, move |bits| {
            let float = divide(f64::from(bits as i32) * step + base);
            T::from_word(if size_of::<T>() == 4 {
                single_word(float as f32)
            } else {
                float.to_bits() as i64
            })
        })
    }

    pub fn test(&self, range: Range, within: Option<&Bits>) -> Result<Bits> {
        let low = self.scale.first_at_least(range.low.into());
        let high = self.scale.first_at_least(i128::from(range.high) + 1) - 1;
        super::test(
            &self.integers,
            Range::clipped(low, high, Class::Signed),
            within,
        )
    }
}

/// The best scale for some floats, and the rows that it would not bring back.
pub(in crate::codec) struct Scaled {
    scale: Scale,
    pub exceptions: Bits,
}

impl Scaled {
    /// `words` are the bits of floats of `width` bytes.
    pub fn new(words: &[i64], width: usize) -> Self {
        let scale = Scale::best(words, width == 4);
        Self {
            scale,
            exceptions: scale.exceptions(words),
        }
    }

    pub fn encode(self, words: &[i64], inner: impl FnOnce(&[i64]) -> Vec<u8>) -> Vec<u8> {
        let scale = self.scale;
        let mut integers = simd::map(words, move |word| scale.integer(word));
        patch::fill(&mut integers, &self.exceptions);
        let places = scale.places | if scale.reciprocal { RECIPROCAL } else { 0 };
        let mut out = vec![id::ALP, if scale.single { 4 } else { 8 }, places];
        out.extend(inner(&integers));
        patch::encode(words, &self.exceptions, out)
    }
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;

    #[test]
    fn two_products_divide_exactly() {
        let mut rng = crate::codec::tests::rng(0);
        for places in 0..=7 {
            let scale = Scale::new(false, places, false);
            let random = (0..50_000)
                .map(|_| rng.random_range(-(1_i64 << 32) + 1..1 << 32) >> rng.random_range(0..16));
            for integer in random.chain(-2000..2000).map(|integer| integer as f64) {
                assert_eq!(
                    divider(scale)(integer).to_bits(),
                    (integer / scale.power).to_bits()
                );
            }
        }
    }
}
