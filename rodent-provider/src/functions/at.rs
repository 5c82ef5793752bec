//! `rodent_at(table, version or time)`: a table as it was.

use std::sync::Arc;
use std::time::Duration;

use arrow::datatypes::DataType;
use datafusion::catalog::{TableFunctionArgs, TableFunctionImpl, TableProvider};
use datafusion::common::{Result, ScalarValue, exec_datafusion_err, plan_err};
use datafusion::logical_expr::Expr;
use tokio::runtime::{Builder, Handle, RuntimeFlavor};

use crate::expression::state_of;
use crate::table::{RodentTable, TableOptions};

const USAGE: &str = "write rodent_at('table', 3) for a version, or rodent_at('table', '2030-01-31T12:00:00Z') for a time";
/// How long a single-threaded runtime waits for the table. See [`block_on`].
const PATIENCE: Duration = Duration::from_secs(30);

#[derive(Debug)]
pub struct At;

impl TableFunctionImpl for At {
    fn call_with_args(&self, args: TableFunctionArgs) -> Result<Arc<dyn TableProvider>> {
        let [Expr::Literal(name, _), Expr::Literal(when, _)] = args.exprs() else {
            return plan_err!("rodent_at takes two constants; {USAGE}");
        };
        let (Some(name), ScalarValue::Utf8(Some(text))) =
            (name.try_as_str().flatten(), when.cast_to(&DataType::Utf8)?)
        else {
            return plan_err!(
                "rodent_at needs a table's name in single quotes, and no NULL; {USAGE}"
            );
        };
        let key = if when.data_type().is_integer() {
            "version"
        } else {
            "timestamp"
        };
        let (options, state) = (
            TableOptions::new().with_option(key, &text)?,
            state_of(args.session())?,
        );
        let table = block_on(async {
            options
                .open(Arc::clone(RodentTable::named(state, name).await?.store()))
                .await
        })?;
        Ok(Arc::new(table))
    }
}

/// DataFusion needs a table function's columns at once, and an earlier version's must be read first.
fn block_on<T: Send>(work: impl Future<Output = Result<T>> + Send) -> Result<T> {
    if let Ok(runtime) = Handle::try_current()
        && runtime.runtime_flavor() == RuntimeFlavor::MultiThread
    {
        return tokio::task::block_in_place(|| runtime.block_on(work));
    }
    // The caller's only thread is now waiting. A connection that it had opened would never answer.
    let stalled = |_| {
        exec_datafusion_err!(
            "the store did not answer; on a single-threaded runtime, open an earlier version of a remote \
             table with the option `rodent.version` instead"
        )
    };
    let run = || {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        runtime.block_on(async {
            tokio::time::timeout(PATIENCE, work)
                .await
                .map_err(stalled)?
        })
    };
    std::thread::scope(|scope| scope.spawn(run).join())
        .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
