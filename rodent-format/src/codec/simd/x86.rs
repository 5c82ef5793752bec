//! Compaction and comparison into a bitmap, which compilers do not find instructions for.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::{GROUP_WORDS, Group};

type Mask = [u64; GROUP_WORDS];

pub(super) fn has_avx512() -> bool {
    is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("popcnt")
}

pub(super) fn has_avx2() -> bool {
    is_x86_feature_detected!("avx2") && is_x86_feature_detected!("popcnt")
}

/// Returns false, having done nothing, on a processor without AVX2.
pub(super) fn compact(group: &mut Group, mask: &Mask) -> bool {
    if has_avx512() {
        // SAFETY: the processor has the features that the function enables.
        unsafe { compact_avx512(group, mask) };
    } else if has_avx2() {
        // SAFETY: as above.
        unsafe { compact_avx2(group, mask) };
    } else {
        return false;
    }
    true
}

pub(super) fn between(group: &Group, low: u32, span: u32) -> Option<Mask> {
    if has_avx512() {
        // SAFETY: the processor has the features that the function enables.
        Some(unsafe { between_avx512(group, low, span) })
    } else if has_avx2() {
        // SAFETY: as above.
        Some(unsafe { between_avx2(group, low, span) })
    } else {
        None
    }
}

pub(super) fn select_bits(words: &[u64], mask: &[u64]) -> Option<Vec<u64>> {
    #[target_feature(enable = "bmi2,popcnt")]
    fn with_bmi2(words: &[u64], mask: &[u64]) -> Vec<u64> {
        super::select_bits_with(words, mask, |word, mask| _pext_u64(word, mask))
    }
    let able = is_x86_feature_detected!("bmi2") && is_x86_feature_detected!("popcnt");
    // SAFETY: the processor has the features that the function enables.
    able.then(|| unsafe { with_bmi2(words, mask) })
}

#[target_feature(enable = "avx512f,popcnt")]
pub(super) fn compact_avx512(group: &mut Group, mask: &Mask) {
    let mut kept = 0;
    for (index, bits) in cast::<_, [u16; 32]>(*mask).into_iter().enumerate() {
        let [low, high]: [__m256i; 2] = cast(group.0.as_chunks::<16>().0[index]);
        let packed = _mm512_maskz_compress_epi32(bits, join(low, high));
        group.0[kept..kept + 16].copy_from_slice(&split(packed));
        kept += bits.count_ones() as usize;
    }
}

#[target_feature(enable = "avx512f,popcnt")]
pub(super) fn between_avx512(group: &Group, low: u32, span: u32) -> Mask {
    let (low, span) = (
        _mm512_set1_epi32(low as i32),
        _mm512_set1_epi32(span as i32),
    );
    let mut bits = [0_u16; 32];
    for (bits, &values) in bits.iter_mut().zip(group.0.as_chunks::<16>().0) {
        let [first, second]: [__m256i; 2] = cast(values);
        *bits = _mm512_cmple_epu32_mask(_mm512_sub_epi32(join(first, second), low), span);
    }
    cast(bits)
}

// `bytemuck` casts 512-bit vectors only under an optional feature. These two compile to nothing.
#[inline]
#[target_feature(enable = "avx512f")]
fn join(low: __m256i, high: __m256i) -> __m512i {
    _mm512_inserti64x4::<1>(_mm512_castsi256_si512(low), high)
}

#[inline]
#[target_feature(enable = "avx512f")]
fn split(vector: __m512i) -> [u32; 16] {
    cast([
        _mm512_castsi512_si256(vector),
        _mm512_extracti64x4_epi64::<1>(vector),
    ])
}

/// For each byte, the positions of its set bits.
static POSITIONS: [[u8; 8]; 256] = {
    let mut table = [[0; 8]; 256];
    let mut byte = 0;
    while byte < 256 {
        let (mut rest, mut found) = (byte, 0);
        while rest != 0 {
            table[byte][found] = rest.trailing_zeros() as u8;
            rest &= rest - 1;
            found += 1;
        }
        byte += 1;
    }
    table
};

#[target_feature(enable = "avx2,popcnt")]
pub(super) fn compact_avx2(group: &mut Group, mask: &Mask) {
    let mut kept = 0;
    for (index, bits) in cast::<_, [u8; 64]>(*mask).into_iter().enumerate() {
        let order = _mm256_cvtepu8_epi32(_mm_cvtsi64_si128(cast(POSITIONS[bits as usize])));
        let packed = _mm256_permutevar8x32_epi32(cast(group.0.as_chunks::<8>().0[index]), order);
        group.0[kept..kept + 8].copy_from_slice(&cast::<_, [u32; 8]>(packed));
        kept += bits.count_ones() as usize;
    }
}

#[target_feature(enable = "avx2,popcnt")]
pub(super) fn between_avx2(group: &Group, low: u32, span: u32) -> Mask {
    let (low, span) = (
        _mm256_set1_epi32(low as i32),
        _mm256_set1_epi32(span as i32),
    );
    let mut bits = [0_u8; 64];
    for (bits, &values) in bits.iter_mut().zip(group.0.as_chunks::<8>().0) {
        let offsets = _mm256_sub_epi32(cast(values), low);
        let inside = _mm256_cmpeq_epi32(_mm256_min_epu32(offsets, span), offsets);
        *bits = _mm256_movemask_ps(_mm256_castsi256_ps(inside)) as u8;
    }
    cast(bits)
}
