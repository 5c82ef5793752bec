//! Turns one column's chunk into bytes and back, bit for bit, for every Arrow type.
//!
//! A chunk is a small tree of codecs, chosen from the chunk's own values. A [`Decoder`] returns
//! only the rows it is asked for, and answers many a [`Test`] without decoding any. The byte
//! format is in `docs/codecs.md`; row-major chunks are in [`rows`].
//!
//! ```
//! use std::{ops::Bound, sync::Arc};
//!
//! use arrow::array::{ArrayRef, Float64Array};
//! use bytes::Bytes;
//! use rodent_format::codec::{Decoder, Encoder, Recipe, Registry, Test, describe};
//!
//! let floats = |values: &[f64]| Arc::new(Float64Array::from(values.to_vec())) as ArrayRef;
//! let lat = floats(&[37.75134, 37.75136, 37.75199, 37.7508]);
//! let registry = Registry::default();
//!
//! let encoder = Encoder::train(lat.data_type(), &Recipe::auto(), &[lat.clone()], &registry)?;
//! let mut chunk = Vec::new();
//! encoder.encode(&lat, &mut chunk)?;
//! assert_eq!(describe(&chunk)?, "alp(for(bitpack))");
//!
//! let shared = Bytes::copy_from_slice(encoder.shared());
//! let decoder = Decoder::new(lat.data_type(), shared, &registry)?;
//! let chunk = Bytes::from(chunk);
//! let north = Test::range(Bound::Excluded(floats(&[37.7515])), Bound::Unbounded)?;
//! let passing = decoder.test(&chunk, 4, &north, None)?;
//! assert_eq!(&decoder.decode(&chunk, 4, passing.as_ref())?, &floats(&[37.75199]));
//! # Ok::<(), rodent_format::codec::CodecError>(())
//! ```

mod additions;
#[doc(hidden)]
pub mod arbitrary;
mod bits;
mod cells;
mod compressed;
mod concat;
mod decoder;
mod encoder;
mod error;
mod filter;
mod gather;
mod keyed;
pub mod limits;
pub(crate) mod memory;
mod nested;
mod node;
mod physical;
mod plan;
mod predicate;
mod recipe;
mod registry;
pub mod rows;
mod sample;
mod shared;
mod simd;
mod sparse;
mod strings;
#[cfg(test)]
pub(crate) mod tests;
mod wire;
mod words;

pub(crate) use additions::Additions;
pub(crate) use concat::concat;
pub use decoder::Decoder;
pub use encoder::Encoder;
pub use error::CodecError;
pub use node::describe;
pub use predicate::Test;
pub use recipe::Recipe;
pub use registry::{Codec, Registry};

#[cfg(target_endian = "big")]
compile_error!("the codecs copy little-endian values straight into Arrow buffers");
