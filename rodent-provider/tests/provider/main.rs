//! The provider, tested as its users meet it. This is one binary so that DataFusion is linked once.

mod access;
mod adaptation;
mod codecs;
mod cookbook;
mod evolution;
#[cfg(feature = "geo")]
mod geometry;
mod maintenance;
mod nested;
mod property;
mod pruning;
mod reads;
mod rendering;
mod safety;
mod session;
mod sql;
mod wrong_answers;
