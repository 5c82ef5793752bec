//! Adding geometry to a DataFusion session.

use std::sync::Arc;

use datafusion::execution::{FunctionRegistry, SessionState};
use datafusion::optimizer::AnalyzerRule;

use crate::functions::functions;
use crate::geoparquet::WriteGeoParquet;

/// Adds each spatial function whose name is still free, and makes `COPY` to Parquet write GeoParquet.
/// Calling it again does nothing.
pub fn register(state: &mut SessionState) {
    for function in functions() {
        if !state.scalar_functions().contains_key(function.name()) {
            // A `SessionState` accepts any function.
            state.register_udf(Arc::clone(function)).ok();
        }
    }
    let mut rules = state.analyzer().rules.iter();
    if !rules.any(|rule| rule.name() == WriteGeoParquet.name()) {
        state.add_analyzer_rule(Arc::new(WriteGeoParquet));
    }
}
