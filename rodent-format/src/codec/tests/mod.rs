//! The codecs' suites, and what they are built from.

mod additions;
mod choices;
mod conformance;
mod format;
mod fuzz;
pub(crate) mod oracle;
mod pco;
mod registry;

use arrow::array::ArrayRef;
use bytes::Bytes;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::{Decoder, Encoder, Recipe, Registry, describe};

pub(crate) fn rng(seed: u64) -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(seed)
}

/// The seeds of a randomised test. `RODENT_FUZZ_ITERATIONS` sets how many.
pub(crate) fn seeds(usual: u64) -> std::ops::Range<u64> {
    let asked = std::env::var("RODENT_FUZZ_ITERATIONS").ok();
    0..asked.map_or(usual, |count| {
        count.parse().expect("a number of iterations")
    })
}

/// An encoded chunk, with what it takes to read it.
struct Stored {
    shared: Bytes,
    chunk: Bytes,
    decoder: Decoder,
}

impl Stored {
    fn new(values: &ArrayRef, recipe: &Recipe, sample: &[ArrayRef]) -> Self {
        let registry = Registry::default();
        let encoder = Encoder::train(values.data_type(), recipe, sample, &registry).unwrap();
        // The leading byte shows that encoding appends, and leaves the chunk unaligned.
        let mut out = vec![0xee];
        encoder.encode(values, &mut out).unwrap();
        let shared = Bytes::copy_from_slice(encoder.shared());
        let decoder = Decoder::new(values.data_type(), shared.clone(), &registry).unwrap();
        Self {
            shared,
            chunk: Bytes::from(out).slice(1..),
            decoder,
        }
    }

    fn codecs(&self) -> String {
        describe(&self.chunk).unwrap()
    }
}

/// Every built-in codec that takes this array, alone and with each modifier.
fn recipes(values: &ArrayRef) -> Vec<Recipe> {
    let registry = Registry::default();
    let names = registry.names().into_iter();
    let names = names.filter(|name| registry.check(name, values.data_type()).is_ok());
    let variants = |recipe: Recipe| {
        [
            recipe.clone().with_delta(true),
            recipe.clone().with_folded(true),
            recipe,
        ]
    };
    names
        .flat_map(|name| variants(Recipe::named(&name)))
        .collect()
}
