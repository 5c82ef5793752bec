//! Every version of a kernel that this processor can run agrees with a plain loop.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;

type Mask = [u64; GROUP_WORDS];
type Kernels = (fn(&mut Group, &Mask), fn(&Group, u32, u32) -> Mask);

fn versions() -> Vec<Kernels> {
    let portable: Kernels = (
        |group, mask| _ = move_to_front(&mut group.0, mask),
        |group, low, span| {
            let words = bits_where(&group.0, |value| value.wrapping_sub(low) <= span);
            words.try_into().unwrap()
        },
    );
    let mut versions = vec![portable, (compact, between)];
    #[cfg(target_arch = "x86_64")]
    if x86::has_avx2() {
        versions.push((
            // SAFETY: the processor has AVX2.
            |group, mask| unsafe { x86::compact_avx2(group, mask) },
            // SAFETY: as above.
            |group, low, span| unsafe { x86::between_avx2(group, low, span) },
        ));
    }
    versions
}

#[test]
fn comparing_then_compacting_filters() {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    for (compact, between) in versions() {
        for (low, high) in [
            (0, u32::MAX),
            (5, 5),
            (1 << 30, 3 << 30),
            (9, u32::MAX - 99),
        ] {
            let mut group = Group(std::array::from_fn(|_| rng.random()));
            group.0[100] = low;
            group.0[511] = high;
            let inside = |value: &u32| (low..=high).contains(value);
            let expected: Vec<_> = group.0.into_iter().filter(inside).collect();
            let mask = between(&group, low, high - low);
            compact(&mut group, &mask);
            assert_eq!(group.0[..count_ones(&mask)], expected);
        }
    }
}

#[test]
fn selected_bits_close_up() {
    let (words, mask) = (
        [0b1010_0110, u64::MAX, 1 << 63],
        [0b1111_0010, u64::MAX, 3 << 62],
    );
    let expected = [u64::MAX << 5 | 0b10101, 0b10_11111, 0, 0];
    assert_eq!(select_bits(&words, &mask), expected);
    assert_eq!(select_bits_with(&words, &mask, extract), expected);
}
