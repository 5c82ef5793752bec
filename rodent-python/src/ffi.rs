//! A table as a read-only provider for the `datafusion` package, which has its own copy of the engine.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Result;
use datafusion::common::runtime::JoinSet;
use datafusion::error::DataFusionError;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_plan::ExecutionPlan;
use datafusion_ffi::proto::logical_extension_codec::FFI_LogicalExtensionCodec;
use datafusion_ffi::table_provider::FFI_TableProvider;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;
use rodent_provider::RodentTable;
use tokio::runtime::Handle;

use crate::runtime;

/// The capsule that `__datafusion_table_provider__` returns. The host's `codec` decodes its filters.
pub fn provider<'py>(
    table: RodentTable,
    state: SessionState,
    codec: &Bound<'py, PyCapsule>,
) -> PyResult<Bound<'py, PyCapsule>> {
    let (py, runtime) = (codec.py(), runtime::handle(codec.py())?);
    let pointer = codec.pointer_checked(Some(c"datafusion_logical_extension_codec"))?;
    // SAFETY: a capsule of that name holds this type, and is alive while it is borrowed. The caller
    // has checked that the host has this major version of DataFusion, and so this layout.
    let codec = unsafe { pointer.cast::<FFI_LogicalExtensionCodec>().as_ref() }.clone();
    let guest = Arc::new(Guest {
        table,
        state: Arc::new(state),
        runtime: runtime.clone(),
    });
    let provider = FFI_TableProvider::new_with_ffi_codec(guest, true, Some(runtime), codec);
    PyCapsule::new_with_value(py, provider, c"datafusion_table_provider")
}

/// Plans scans in the table's own session and runtime. The host's session lacks the plugin's
/// settings, and to this library's copy of Tokio the host's threads are in no runtime.
#[derive(Debug)]
struct Guest {
    table: RodentTable,
    state: Arc<SessionState>,
    runtime: Handle,
}

#[async_trait]
impl TableProvider for Guest {
    fn schema(&self) -> SchemaRef {
        self.table.schema()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> Result<Vec<TableProviderFilterPushDown>> {
        self.table.supports_filters_pushdown(filters)
    }

    async fn scan(
        &self,
        _: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let (table, state) = (self.table.clone(), Arc::clone(&self.state));
        let (projection, filters) = (projection.cloned(), filters.to_vec());
        let plan = async move { (table.scan(&*state, projection.as_ref(), &filters, limit)).await };
        let mut task = JoinSet::new();
        task.spawn_on(plan, &self.runtime);
        let ended = task.join_next().await.expect("a task was just spawned");
        ended.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))?
    }
}
