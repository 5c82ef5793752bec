//! Ramps: stretches that move in small steps, each begun by a value that is stored whole.
//!
//! This suits times that are sorted within groups, or that come in bursts. Plain differences would
//! all be as wide as the jumps, and the jumps are too many to be patches.

use super::frame::Frame;
use super::{Word, choose, plain};
use crate::codec::bits::Bits;
use crate::codec::error::{Result, ensure};
use crate::codec::node::{Node, id};
use crate::codec::wire::{Put, Reader};

#[derive(Clone)]
pub(in crate::codec) struct Ramps<'a> {
    /// A bit for each row, set where a ramp begins.
    starts: Node<'a>,
    firsts: Node<'a>,
    pub steps: Node<'a>,
}

impl<'a> Ramps<'a> {
    pub fn read(reader: &mut Reader<'a>, rows: usize) -> Result<Self> {
        let starts = Node::read(reader, rows)?;
        let firsts = Node::read_counted(reader, rows)?;
        let steps = Node::read(reader, rows - firsts.rows)?;
        Ok(Self {
            starts,
            firsts,
            steps,
        })
    }

    pub fn decode<T: Word>(&self) -> Result<Vec<T>> {
        let starts = super::decode_bits(&self.starts)?;
        ensure(
            starts.count() == self.firsts.rows,
            "ramps do not match their first values",
        )?;
        // Both kinds are put in their rows first, so that the running sum has no branch.
        let mut words = vec![0; starts.len()];
        let others = starts.clone().merge(&starts, |word, _| !word);
        for (rows, values) in [(&starts, &self.firsts), (&others, &self.steps)] {
            scatter(&super::decode(values, None)?, rows, &mut words);
        }
        let (mut out, mut value) = (Vec::with_capacity(words.len()), 0_i64);
        for (words, &(mut continues)) in words.chunks(64).zip(others.words()) {
            out.extend(words.iter().map(|&word| {
                value = (value & -((continues & 1) as i64)).wrapping_add(word);
                continues >>= 1;
                T::from_word(value)
            }));
        }
        Ok(out)
    }
}

/// Puts `values` in the `rows` of `out`, which are as many.
fn scatter(mut values: &[i64], rows: &Bits, out: &mut [i64]) {
    for (out, &(mut word)) in out.chunks_mut(64).zip(rows.words()) {
        let these;
        (these, values) = values.split_at(word.count_ones() as usize);
        for &value in these {
            out[word.trailing_zeros() as usize] = value;
            word &= word - 1;
        }
    }
}

/// The differences that count as steps, and the bits that ramps of them should take.
#[derive(Clone, Copy)]
pub(super) struct Steps {
    low: i64,
    high: i64,
    pub size: usize,
}

impl Steps {
    /// The best for `rows` values in `frame`, given a sorted sample of their differences.
    pub fn best(sample: &[i64], frame: Frame, rows: usize) -> Self {
        let mut best = Self {
            low: 0,
            high: 0,
            size: usize::MAX / 2,
        };
        // Steps are small, so they begin at zero or lie around it.
        for (width, signed) in (0..frame.width.min(32)).flat_map(|w| [(w, false), (w, true)]) {
            let reach = frame.step.saturating_mul((1 << width) - 1).min(1 << 62) as i64;
            let low = if signed { -(reach / 2) } else { 0 };
            let high = low + reach;
            let inside = sample.partition_point(|&step| step <= high)
                - sample.partition_point(|&step| step < low);
            let bits = inside * width + (sample.len() - inside) * frame.width;
            let size = rows + rows * bits / sample.len();
            if size < best.size {
                best = Self { low, high, size };
            }
        }
        best
    }

    pub fn encode(self, values: &[i64]) -> Vec<u8> {
        let (mut firsts, mut steps) = (vec![values[0]], Vec::with_capacity(values.len()));
        let mut starts = Bits::filled(false, values.len());
        starts.set(0, true);
        for (before, pair) in values.windows(2).enumerate() {
            match pair[1].wrapping_sub(pair[0]) {
                step if (self.low..=self.high).contains(&step) => steps.push(step),
                _ => {
                    starts.set(before + 1, true);
                    firsts.push(pair[1]);
                }
            }
        }
        let mut out = vec![id::RAMP];
        out.extend(plain::encode_bitmap(&starts));
        out.put_count(firsts.len());
        out.extend([choose::packed(&firsts), choose::packed(&steps)].concat());
        out
    }
}
