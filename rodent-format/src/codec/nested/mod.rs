//! Nested types, stored as parts that the leaf codecs can take.

pub(super) mod assemble;
pub(super) mod decode;
pub(super) mod split;
