//! Guards against faults of DataFusion 55 that give a wrong answer or a false error.

mod conjunctions;
mod literals;
mod metadata;
mod null_structs;
mod sums;

pub use conjunctions::ShallowFilters;
pub use literals::Literals;
pub use metadata::{ignore_metadata_under_aggregates, ignoring_metadata};
pub use null_structs::NullStructs;
pub use sums::WideSums;
