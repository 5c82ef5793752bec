//! The session as datafusion-cli sees it, with plain words where DataFusion would mislead or panic.

use std::sync::Arc;

use datafusion::common::{Result, TableReference, plan_err};
use datafusion::execution::{SessionState, TaskContext};
use datafusion::logical_expr::{DdlStatement, LogicalPlan, LogicalPlanBuilder};
use datafusion::prelude::{DataFrame, SessionContext};
use datafusion_cli::cli_context::CliSessionContext;
use object_store::ObjectStore;
use rodent_provider::{RodentTable, forward};
use url::Url;

pub struct Context {
    pub session: SessionContext,
    pub has_warehouse: bool,
}

impl Context {
    async fn execute(&self, plan: LogicalPlan) -> Result<DataFrame> {
        use LogicalPlan::{Ddl, Distinct, Limit, Projection, Sort, Union};
        match &plan {
            // DataFusion takes a bare `FROM t` to select no columns, and such rows panic the printer.
            Projection(_) | Limit(_) | Sort(_) | Distinct(_) | Union(_)
                if plan.schema().fields().is_empty() =>
            {
                return plan_err!("the query selects no columns; begin it with SELECT *");
            }
            // It hides a warehouse's refusal, and says that the table does not exist.
            Ddl(DdlStatement::DropTable(drop)) if self.is_stored(&drop.name).await => {
                self.session.deregister_table(drop.name.clone())?;
                return self
                    .session
                    .execute_logical_plan(LogicalPlanBuilder::empty(false).build()?)
                    .await;
            }
            Ddl(DdlStatement::CreateMemoryTable(create)) if self.has_warehouse => eprintln!(
                "note: `{}` is in memory, and ends with the session; COPY ... STORED AS RODENT stores a table",
                create.name
            ),
            _ => {}
        }
        self.session.execute_logical_plan(plan).await
    }

    async fn is_stored(&self, name: &TableReference) -> bool {
        let is_listed = self.session.table_exist(name.clone()).unwrap_or(false);
        let found = self.session.table_provider(name.clone()).await;
        is_listed && found.is_ok_and(|table| table.downcast_ref::<RodentTable>().is_some())
    }
}

impl CliSessionContext for Context {
    fn task_ctx(&self) -> Arc<TaskContext> {
        self.session.task_ctx()
    }

    fn session_state(&self) -> SessionState {
        self.session.state()
    }

    fn register_object_store(
        &self,
        url: &Url,
        store: Arc<dyn ObjectStore>,
    ) -> Option<Arc<dyn ObjectStore>> {
        self.session.register_object_store(url, store)
    }

    fn register_table_options_extension_from_scheme(&self, scheme: &str) {
        self.session
            .register_table_options_extension_from_scheme(scheme);
    }

    forward! {
        execute_logical_plan<>(plan: LogicalPlan) -> Result<DataFrame> => Context::execute
    }
}
