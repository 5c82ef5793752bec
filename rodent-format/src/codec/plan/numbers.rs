//! The codecs that booleans, integers and floats get.

use arrow::array::{Array, AsArray};

use super::{HEAVY_MIN_BYTES, Method, Plan, Saving, parts, shared_dictionary, smaller, takes_alp};
use crate::codec::bits::Bits;
use crate::codec::compressed;
use crate::codec::node::id;
use crate::codec::physical::{Class, Number, Physical};
use crate::codec::shared::{Found, Model};
use crate::codec::words::alp::Scaled;
use crate::codec::words::choose::{self, Choices};
use crate::codec::words::dict::Interned;
use crate::codec::words::frame::Frame;
use crate::codec::words::{column, delta, entropy, pco, plain, runs};

impl Plan<'_> {
    pub(super) fn booleans(self, array: &dyn Array) -> Vec<u8> {
        let values = array.as_boolean().values();
        let bits = Bits::from_buffer(
            &array
                .nulls()
                .map_or(values.clone(), |nulls| values & nulls.inner()),
        );
        if !self.delta && matches!(self.method, Method::Auto | Method::Plain) {
            return self.bits(&bits);
        }
        self.integers(&Vec::from_iter(
            (0..bits.len()).map(|row| bits.get(row).into()),
        ))
    }

    pub(super) fn numbers(self, array: &dyn Array, number: Number) -> Vec<u8> {
        let limbs = column::limbs(array, number);
        let [words] = &limbs[..] else {
            return parts(
                limbs
                    .iter()
                    .map(|limb| (limb.len(), self.limb(limb, number)))
                    .collect(),
            );
        };
        let own = match takes_alp(Physical::Number(number)) {
            true => self.floats(words, number),
            // Readers expect no compressed numbers below a validity.
            false
                if number.width == 1
                    && self.in_list
                    && self.is_open()
                    && array.null_count() == 0 =>
            {
                return self.bytes(words, number);
            }
            false => self.limb(words, number),
        };
        let Some(Model::Words(_, lookup)) = self.model_for(array.data_type()) else {
            return own;
        };
        let shared = Found::of(words, |word| lookup.get(&word).copied()).map(|found| {
            shared_dictionary(found.with_extras(lookup.len()), |extras| {
                choose::cascade(extras, Choices::ALL)
            })
        });
        shared
            .filter(|shared| shared.len() + words.len() / 4 < own.len())
            .unwrap_or(own)
    }

    /// Vectors of bytes take zstd for a heavy codec. It finds repeats, and is faster than pco.
    fn bytes(self, words: &[i64], number: Number) -> Vec<u8> {
        let light = choose::cascade(words, Choices::ALL);
        if !self.heavy || light.len() < HEAVY_MIN_BYTES.max(words.len() / 16) {
            return light;
        }
        let plain = plain::encode(words, 1, number.class == Class::Unsigned);
        match compressed::encode(id::ZSTD, &plain) {
            Ok(heavy) => Saving::Modest.pick(heavy, light),
            Err(_) => light,
        }
    }

    fn limb(self, words: &[i64], number: Number) -> Vec<u8> {
        match (self.method, self.delta) {
            (Method::Plain, false) => {
                plain::encode(words, number.width.min(8), number.class == Class::Unsigned)
            }
            _ => self.integers(words),
        }
    }

    pub(super) fn floats(self, words: &[i64], number: Number) -> Vec<u8> {
        let constant = || choose::bounds_and_runs(words).2 <= 1;
        if self.method == Method::Plain && !self.delta || self.is_open() && constant() {
            return self.limb(words, number);
        }
        let scaled = Scaled::new(words, number.width);
        let exceptions = scaled.exceptions.count();
        let decimal = || scaled.encode(words, |integers| self.integers(integers));
        if self.method == Method::Alp || exceptions <= words.len() / 16 {
            decimal()
        } else if exceptions <= words.len() / 2 {
            smaller(self.integers(words), decimal())
        } else {
            self.integers(words)
        }
    }

    pub(super) fn integers(self, values: &[i64]) -> Vec<u8> {
        if !self.delta {
            return self.undifferenced(values);
        }
        delta::encode(values, |differences| match self.method {
            Method::Auto | Method::Alp | Method::Fsst => {
                let choices = Choices {
                    delta: false,
                    penalize_decoding: false,
                    ..Choices::ALL
                };
                smaller(
                    choose::cascade(differences, choices),
                    pco::encode(differences, true),
                )
            }
            _ => self.undifferenced(differences),
        })
    }

    fn undifferenced(self, values: &[i64]) -> Vec<u8> {
        match self.method {
            Method::Plain => plain::encode_narrow(values),
            Method::Bitpack | Method::For => {
                let (min, max, _) = choose::bounds_and_runs(values);
                match self.method {
                    Method::Bitpack if min >= 0 => {
                        Frame::spanning(0, max).encode(id::BITPACK, values)
                    }
                    _ => Frame::spanning(min, max).encode(id::FOR, values),
                }
            }
            Method::Rle => runs::encode(values, |firsts| {
                choose::cascade(
                    firsts,
                    Choices {
                        runs: false,
                        ..Choices::ALL
                    },
                )
            }),
            Method::Dict => choose::dictionary(Interned::all(values), Choices::ALL),
            Method::Pco => pco::encode(values, self.delta),
            _ => self.light_or_pco(values),
        }
    }

    /// pco decodes many times slower than packed integers, so it has to halve the size.
    fn light_or_pco(self, values: &[i64]) -> Vec<u8> {
        let light = choose::cascade(values, Choices::ALL);
        let guess = || entropy::bits_per_value(values) * values.len() as f64 / 8.0;
        let promising = self.heavy
            && light.len() >= values.len().max(HEAVY_MIN_BYTES)
            && guess() <= 0.6 * light.len() as f64;
        let heavy = promising.then(|| pco::encode(values, false));
        heavy
            .filter(|heavy| 2 * heavy.len() <= light.len())
            .unwrap_or(light)
    }
}
