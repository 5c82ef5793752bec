//! The inner loops, compiled for several instruction sets and picked at run time.
//!
//! Most are plain loops that the compiler vectorises. The few it cannot are in [`x86`].

#[cfg(test)]
mod tests;
#[cfg(target_arch = "x86_64")]
mod x86;

use multiversion::multiversion;

/// Values that are unpacked at a time: few enough to stay in the first-level cache.
pub(super) const GROUP: usize = 512;
pub(super) const GROUP_WORDS: usize = GROUP / 64;

/// A group's values, aligned so that no vector straddles two cache lines.
#[repr(align(64))]
pub(super) struct Group(pub [u32; GROUP]);

impl Group {
    pub fn new() -> Self {
        Self([0; GROUP])
    }
}

/// Appends `map` of each value. Unlike `Vec::extend`, the loop is sure to be compiled here, with
/// this function's instruction set.
#[multiversion(targets = "simd")]
pub(super) fn extend<S: Copy, T, F: Fn(S) -> T>(out: &mut Vec<T>, values: &[S], map: F) {
    out.reserve(values.len());
    for (slot, &value) in out.spare_capacity_mut().iter_mut().zip(values) {
        slot.write(map(value));
    }
    // SAFETY: room for `values.len()` more items was reserved, and the loop wrote each of them.
    unsafe { out.set_len(out.len() + values.len()) };
}

pub(super) fn map<S: Copy, T>(values: &[S], map: impl Fn(S) -> T) -> Vec<T> {
    let mut out = Vec::with_capacity(values.len());
    extend(&mut out, values, map);
    out
}

#[multiversion(targets = "simd")]
pub(super) fn map_in_place<T: Copy, F: Fn(T) -> T>(values: &mut [T], map: F) {
    for value in values {
        *value = map(*value);
    }
}

/// Repeats each value up to its end. Ends must not descend.
#[multiversion(targets = "simd")]
pub(super) fn repeat<T: Copy>(values: &[T], ends: &[u32]) -> Vec<T> {
    // Writing past a run's end, to be overwritten by the next, spares short runs a branch.
    const STRIDE: usize = 8;
    let total = ends.last().map_or(0, |&end| end as usize);
    let mut out = Vec::with_capacity(total + STRIDE);
    let slots = out.spare_capacity_mut();
    let mut written = 0;
    for (&value, &end) in values.iter().zip(ends) {
        let mut at = written;
        loop {
            slots[at..at + STRIDE].fill(std::mem::MaybeUninit::new(value));
            at += STRIDE;
            if at >= end as usize {
                break;
            }
        }
        written = end as usize;
    }
    // SAFETY: each pass starts where the slots before it are written, and writes up to its end.
    unsafe { out.set_len(written) };
    out
}

#[multiversion(targets = "simd")]
pub(super) fn bits_where<T: Copy, F: Fn(T) -> bool>(values: &[T], passes: F) -> Vec<u64> {
    let mut words = Vec::with_capacity(values.len().div_ceil(64));
    for block in values.chunks(64) {
        let mut flags = [0; 64];
        for (flag, &value) in flags.iter_mut().zip(block) {
            *flag = u8::from(passes(value));
        }
        let mut word = 0;
        for (index, &eight) in flags.as_chunks::<8>().0.iter().enumerate() {
            // The product gathers the low bit of each byte in its top byte.
            let gathered = u64::from_le_bytes(eight).wrapping_mul(0x0102_0408_1020_4080) >> 56;
            word |= gathered << (8 * index);
        }
        words.push(word);
    }
    words
}

#[multiversion(targets = "simd")]
pub(super) fn count_ones(words: &[u64]) -> usize {
    let mut count = 0;
    for word in words {
        count += word.count_ones() as usize;
    }
    count
}

#[multiversion(targets = "simd")]
pub(super) fn max(values: &[u32]) -> Option<u32> {
    let mut max = *values.first()?;
    for &value in values {
        max = max.max(value);
    }
    Some(max)
}

/// Replaces each of `rows` by the number of set bits before it.
#[multiversion(targets = "simd")]
pub(super) fn rank(words: &[u64], rows: &mut [u32]) {
    let mut before = Vec::with_capacity(words.len() + 1);
    let mut total = 0;
    for &word in words {
        before.push((total, word));
        total += word.count_ones();
    }
    before.push((total, 0));
    for row in rows {
        let (total, word) = before[*row as usize / 64];
        *row = total + (word & ((1 << (*row % 64)) - 1)).count_ones();
    }
}

/// Keeps the values whose bit is set.
pub(super) fn retain<T: Copy>(values: &mut Vec<T>, mask: &[u64]) {
    let kept = move_to_front(values, mask);
    values.truncate(kept);
}

#[multiversion(targets = "simd")]
fn move_to_front<T: Copy>(values: &mut [T], mask: &[u64]) -> usize {
    let mut kept = 0;
    for (index, &word) in mask.iter().enumerate() {
        let (start, mut word) = (index * 64, word);
        if word == u64::MAX {
            values.copy_within(start..start + 64, kept);
            kept += 64;
            continue;
        }
        while word != 0 {
            values[kept] = values[start + word.trailing_zeros() as usize];
            kept += 1;
            word &= word - 1;
        }
    }
    kept
}

/// The bits of `words` that `mask` selects, end to end.
pub(super) fn select_bits(words: &[u64], mask: &[u64]) -> Vec<u64> {
    #[cfg(target_arch = "x86_64")]
    if let Some(kept) = x86::select_bits(words, mask) {
        return kept;
    }
    select_bits_with(words, mask, extract)
}

#[inline(always)]
fn select_bits_with(words: &[u64], mask: &[u64], extract: impl Fn(u64, u64) -> u64) -> Vec<u64> {
    let (mut out, mut len) = (vec![0; words.len() + 1], 0);
    for (&word, &mask) in words.iter().zip(mask) {
        let kept = extract(word, mask);
        out[len / 64] |= kept << (len % 64);
        out[len / 64 + 1] = kept >> 1 >> (63 - len % 64);
        len += mask.count_ones() as usize;
    }
    out
}

/// The bits of `word` under `mask`, moved to the low end.
fn extract(word: u64, mut mask: u64) -> u64 {
    let (mut kept, mut len) = (0, 0);
    while mask != 0 {
        kept |= (word >> mask.trailing_zeros() & 1) << len;
        len += 1;
        mask &= mask - 1;
    }
    kept
}

/// Moves the values whose bit is set to the front of the group.
pub(super) fn compact(group: &mut Group, mask: &[u64; GROUP_WORDS]) {
    #[cfg(target_arch = "x86_64")]
    if x86::compact(group, mask) {
        return;
    }
    move_to_front(&mut group.0, mask);
}

/// Sets the bit of each value from `low` to `low + span`.
pub(super) fn between(group: &Group, low: u32, span: u32) -> [u64; GROUP_WORDS] {
    #[cfg(target_arch = "x86_64")]
    if let Some(words) = x86::between(group, low, span) {
        return words;
    }
    let words = bits_where(&group.0, |value| value.wrapping_sub(low) <= span);
    std::array::from_fn(|index| words[index])
}
