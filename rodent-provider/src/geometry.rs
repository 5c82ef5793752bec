//! All that the provider takes from `rodent-geo`, and what stands in for it without the `geo` feature.

pub use implementation::*;

#[cfg(feature = "geo")]
mod implementation {
    use std::sync::{Arc, LazyLock};

    use arrow::datatypes::Field;
    use datafusion::common::Result;
    use datafusion::physical_optimizer::PhysicalOptimizerRule;
    use rodent_bounds::FunctionBounds;
    use rodent_geo::{Crs, SpatialJoins};

    pub use rodent_geo::{box_filter, check_same_crs, is_geometry, is_spatial_join, register};

    pub fn function_bounds() -> &'static [Arc<dyn FunctionBounds>] {
        static BOUNDS: LazyLock<[Arc<dyn FunctionBounds>; 1]> =
            LazyLock::new(|| [rodent_geo::function_bounds()]);
        &*BOUNDS
    }

    pub fn join_rule() -> Option<Arc<dyn PhysicalOptimizerRule + Send + Sync>> {
        Some(Arc::new(SpatialJoins))
    }

    /// A binary column, declared to hold geometries.
    pub fn declare(field: Field, crs: Option<&str>) -> Result<Field> {
        Ok(rodent_geo::as_geometry(field, crs.map(Crs::new).as_ref()))
    }
}

#[cfg(not(feature = "geo"))]
mod implementation {
    use std::sync::Arc;

    use arrow::datatypes::{Field, Schema};
    use datafusion::common::{Result, not_impl_err};
    use datafusion::execution::SessionState;
    use datafusion::physical_optimizer::PhysicalOptimizerRule;
    use datafusion::physical_plan::{ExecutionPlan, PhysicalExpr};
    use rodent_bounds::FunctionBounds;

    pub fn register(_: &mut SessionState) {}

    pub fn box_filter(_: &Arc<dyn PhysicalExpr>, _: &Schema) -> Vec<Arc<dyn PhysicalExpr>> {
        Vec::new()
    }

    pub fn check_same_crs(_: &Field, _: &Field) -> Result<()> {
        Ok(())
    }

    pub fn is_geometry(_: &Field) -> bool {
        false
    }

    pub fn is_spatial_join(_: &dyn ExecutionPlan) -> bool {
        false
    }

    pub fn function_bounds() -> &'static [Arc<dyn FunctionBounds>] {
        &[]
    }

    pub fn join_rule() -> Option<Arc<dyn PhysicalOptimizerRule + Send + Sync>> {
        None
    }

    pub fn declare(_: Field, _: Option<&str>) -> Result<Field> {
        not_impl_err!("geometry needs the `geo` feature of rodent-provider")
    }
}
