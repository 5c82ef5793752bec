//! Keys along row-major, Z-order and Hilbert curves, in any number of dimensions.
//!
//! Points come as one vector of positions per dimension, so that the inner loops run over rows
//! without branches and vectorise.

use crate::plan::Curve;

/// Rows transformed at a time, to stay in the first-level cache.
const BLOCK: usize = 256;

/// The bits needed for the positions `0..extent`.
pub(crate) fn bits_for(extent: u64) -> u32 {
    u64::BITS - extent.saturating_sub(1).leading_zeros()
}

/// A box of cells and the curve through it.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct CurveSpace {
    extents: Vec<u64>,
    curve: Curve,
    /// The side of the enclosing cube is `2^bits`.
    bits: u32,
}

impl CurveSpace {
    pub fn new(extents: Vec<u64>, curve: Curve) -> Self {
        let bits = extents.iter().copied().map(bits_for).max().unwrap_or(0);
        // Every curve through a line is the line.
        Self {
            curve: if extents.len() == 1 {
                Curve::RowMajor
            } else {
                curve
            },
            extents,
            bits,
        }
    }

    pub fn extents(&self) -> &[u64] {
        &self.extents
    }

    pub fn bits(&self) -> u32 {
        self.bits
    }

    /// One more than the largest possible key, if all keys fit in 64 bits.
    pub fn key_count(&self) -> Option<u128> {
        let count = match self.curve {
            Curve::RowMajor => self
                .extents
                .iter()
                .try_fold(1u128, |count, extent| count.checked_mul((*extent).into())),
            _ => 1u128.checked_shl(self.bits * self.extents.len() as u32),
        };
        count.filter(|count| *count <= 1 << 64)
    }

    /// Each point's key, when [`CurveSpace::key_count`] says that it fits.
    pub fn keys(&self, mut points: Vec<Vec<u64>>) -> Vec<u64> {
        match self.curve {
            Curve::RowMajor => return row_major(points, &self.extents),
            Curve::Hilbert => hilbert_transform(&mut points, self.bits),
            Curve::ZOrder => {}
        }
        interleave(&points, self.bits)
    }

    /// Each point's key as a big-endian string, and the bytes in each.
    pub fn wide_keys(&self, mut points: Vec<Vec<u64>>) -> (Vec<u8>, usize) {
        let bits: Vec<(usize, u32)> = match self.curve {
            Curve::RowMajor => {
                let dimensions = self.extents.iter().enumerate();
                dimensions
                    .flat_map(|(dimension, extent)| {
                        (0..bits_for(*extent))
                            .rev()
                            .map(move |bit| (dimension, bit))
                    })
                    .collect()
            }
            _ => (0..self.bits)
                .rev()
                .flat_map(|bit| (0..self.extents.len()).map(move |dimension| (dimension, bit)))
                .collect(),
        };
        if self.curve == Curve::Hilbert {
            hilbert_transform(&mut points, self.bits);
        }
        let width = bits.len().div_ceil(8);
        let mut keys = vec![0u8; width * points[0].len()];
        for (row, key) in keys.chunks_exact_mut(width).enumerate() {
            for (byte, sources) in key.iter_mut().zip(bits.chunks(8)) {
                *byte = sources.iter().fold(0, |byte, (dimension, bit)| {
                    byte << 1 | (points[*dimension][row] >> bit & 1) as u8
                });
            }
        }
        (keys, width)
    }

    /// The point with this key. On a curve it may lie outside the extents.
    pub fn point(&self, mut key: u64) -> Vec<u64> {
        let mut point = vec![0; self.extents.len()];
        if self.curve == Curve::RowMajor {
            for (position, extent) in point.iter_mut().zip(&self.extents).rev() {
                (*position, key) = (key % extent, key / extent);
            }
            return point;
        }
        for bit in 0..self.bits {
            for position in point.iter_mut().rev() {
                *position |= (key & 1) << bit;
                key >>= 1;
            }
        }
        if self.curve == Curve::Hilbert {
            hilbert_inverse(&mut point, self.bits);
        }
        point
    }
}

pub(super) fn row_major(points: Vec<Vec<u64>>, extents: &[u64]) -> Vec<u64> {
    let mut points = points.into_iter();
    let mut keys = points.next().unwrap_or_default();
    for (positions, extent) in points.zip(&extents[1..]) {
        keys.iter_mut()
            .zip(positions)
            .for_each(|(key, position)| *key = *key * extent + position);
    }
    keys
}

/// Interleaves a byte of each position at a time, through a table of spread-out bytes.
fn interleave(points: &[Vec<u64>], bits: u32) -> Vec<u64> {
    let rank = points.len() as u32;
    let spread: [u64; 256] = std::array::from_fn(|byte| {
        (0..bits.min(8))
            .map(|bit| (byte as u64 >> bit & 1) << (bit * rank))
            .sum()
    });
    let mut keys = vec![0; points[0].len()];
    for (positions, lane) in points.iter().rev().zip(0..) {
        for low in (0..bits).step_by(8) {
            for (key, position) in keys.iter_mut().zip(positions) {
                *key |= spread[(position >> low) as u8 as usize] << (low * rank + lane);
            }
        }
    }
    keys
}

/// Rewrites points so that interleaving their bits gives the Hilbert index, by Skilling's method
/// ("Programming the Hilbert curve", 2004).
pub(crate) fn hilbert_transform(points: &mut [Vec<u64>], bits: u32) {
    let rows = points[0].len();
    for start in (0..rows).step_by(BLOCK) {
        let mut block: Vec<_> = points
            .iter_mut()
            .map(|positions| &mut positions[start..rows.min(start + BLOCK)])
            .collect();
        let (first, rest) = block.split_first_mut().expect("a point has a dimension");
        for bit in (1..bits).rev() {
            for first in first.iter_mut() {
                *first ^= ones_if(*first, bit) & ((1 << bit) - 1);
            }
            for other in rest.iter_mut() {
                first
                    .iter_mut()
                    .zip(other.iter_mut())
                    .for_each(|(first, other)| reorient(first, other, bit));
            }
        }
        gray_decode(&mut block);
    }
}

#[inline]
fn ones_if(value: u64, bit: u32) -> u64 {
    (value >> bit & 1).wrapping_neg()
}

/// Below `bit`: reflects `first` if `other` has that bit, or else swaps the two. Its own inverse.
#[inline]
fn reorient(first: &mut u64, other: &mut u64, bit: u32) {
    let (lower, reflect) = ((1 << bit) - 1, ones_if(*other, bit));
    let swap = (*first ^ *other) & lower & !reflect;
    *first ^= swap | (lower & reflect);
    *other ^= swap;
}

/// Replaces each bit of the interleaved string by the parity of the string up to there.
fn gray_decode(block: &mut [&mut [u64]]) {
    let mut parity = [0; BLOCK];
    for positions in block.iter_mut() {
        for (position, parity) in positions.iter_mut().zip(&mut parity) {
            *parity ^= *position;
            *position = *parity;
        }
    }
    for parity in &mut parity {
        *parity = [1, 2, 4, 8, 16, 32]
            .iter()
            .fold(*parity >> 1, |above, shift| above ^ above >> shift);
    }
    for positions in block {
        positions
            .iter_mut()
            .zip(parity)
            .for_each(|(position, above)| *position ^= above);
    }
}

fn hilbert_inverse(point: &mut [u64], bits: u32) {
    let mut previous = point[point.len() - 1] >> 1;
    for position in point.iter_mut() {
        (*position, previous) = (*position ^ previous, *position);
    }
    let (first, rest) = point.split_first_mut().expect("a point has a dimension");
    for bit in 1..bits {
        rest.iter_mut()
            .rev()
            .for_each(|other| reorient(first, other, bit));
        *first ^= ones_if(*first, bit) & ((1 << bit) - 1);
    }
}
