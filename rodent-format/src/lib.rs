//! RodentStore's codecs, chunk files, indexes, manifests and commits.

pub mod codec;
