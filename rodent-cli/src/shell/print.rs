//! Runs a plan and prints its rows, in datafusion-cli's formats.

use std::time::Instant;

use datafusion::common::{Result, plan_err};
use datafusion::execution::memory_pool::MemoryConsumer;
use datafusion::physical_plan::execution_plan::EmissionType;
use datafusion::physical_plan::spill::get_record_batch_memory_size;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{ExecutionPlanProperties, execute_stream};
use datafusion::prelude::DataFrame;
use datafusion_cli::print_format::PrintFormat;
use datafusion_cli::print_options::{MaxRows, PrintOptions};
use futures::{StreamExt, TryStreamExt};

use crate::session::Output;

pub async fn answer(query: DataFrame, mut printing: PrintOptions, started: Instant) -> Result<()> {
    let output = match printing.format {
        PrintFormat::Csv | PrintFormat::Tsv => Output::Csv,
        PrintFormat::Json | PrintFormat::NdJson => Output::Json,
        PrintFormat::Table | PrintFormat::Automatic => Output::Table,
    };
    let (state, plan) = query.into_parts();
    let plan = state.create_physical_plan(&plan).await?;
    let schema = plan.schema();
    let is_endless = plan.boundedness().is_unbounded();
    if is_endless && plan.pipeline_behavior() == EmissionType::Final {
        return plan_err!(
            "the query has an answer only when its source ends, and that is unbounded"
        );
    }
    let mut rows = execute_stream(plan, state.task_ctx())?;
    let cell_format = &state.config_options().format;
    if is_endless {
        // The automatic format prints a stream as CSV.
        let output = if output == Output::Table {
            Output::Csv
        } else {
            output
        };
        let shown = output.schema(&schema);
        let rows = rows.map(move |batch| output.batch(&schema, batch?));
        let rows = Box::pin(RecordBatchStreamAdapter::new(shown, rows));
        return printing.print_stream(rows, started, cell_format).await;
    }

    if printing.format == PrintFormat::Automatic {
        printing.format = PrintFormat::Table;
    }
    // Only a table is cut short. Other formats are read by programs, which need every row.
    let shown = match (printing.format, printing.maxrows) {
        (PrintFormat::Table, MaxRows::Limited(shown)) => shown,
        _ => usize::MAX,
    };
    // The answer is held until it is complete, so that a query that fails prints no rows.
    let memory = MemoryConsumer::new("ShellOutput").register(&state.runtime_env().memory_pool);
    let (mut held, mut count) = (Vec::new(), 0);
    while let Some(batch) = rows.try_next().await? {
        // One row past the limit tells the printer that there are more.
        let needed = shown.saturating_add(1).saturating_sub(count);
        count += batch.num_rows();
        if needed > 0 {
            let batch = output.batch(&schema, batch.slice(0, needed.min(batch.num_rows())))?;
            memory.try_grow(get_record_batch_memory_size(&batch))?;
            held.push(batch);
        }
    }
    printing.print_batches(output.schema(&schema), &held, started, count, cell_format)
}
