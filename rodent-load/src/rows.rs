//! Both passes together: from files to one stream of batches in the table's schema.

use std::sync::Arc;

use crate::progress::{Meter, Stage};
use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::stream::RecordBatchReceiverStreamBuilder;
use futures::{StreamExt, TryStreamExt, stream};

use crate::context::LoadContext;
use crate::error::Result;
use crate::input::Input;
use crate::pipeline::{self, Jobs};
use crate::plan::Planner;

/// Surveys `inputs`, then streams their rows. `table` is the schema of the table, if it exists.
pub async fn read(
    inputs: Vec<Input>,
    table: Option<SchemaRef>,
    context: &LoadContext,
) -> Result<SendableRecordBatchStream> {
    let stored = inputs.iter().map(|input| input.bytes).sum();
    context.progress.start(Stage::CheckingTypes, Some(stored));
    let surveys = stream::iter(inputs).map(|input| context.survey(input));
    let surveys: Vec<_> = surveys.buffered(pipeline::cores()).try_collect().await?;
    let (schema, mappings) =
        Planner::new(&surveys, &context.options, &context.notes).plan(table)?;

    let progress = context.progress.clone();
    progress.start(
        Stage::Reading,
        Some(surveys.iter().map(|survey| survey.input.bytes).sum()),
    );
    let files = surveys.into_iter().zip(mappings);
    let jobs = files.flat_map(move |(survey, mapping)| -> Jobs<_> {
        let jobs = survey.reader.read(mapping, &progress);
        jobs.unwrap_or_else(|error| Box::new(std::iter::once(Err(error))))
    });
    Ok(read_ahead(
        Arc::clone(&schema),
        Box::new(jobs),
        context.progress.clone(),
    ))
}

/// Parses in a task of its own, so that it overlaps with the writing.
fn read_ahead(
    schema: SchemaRef,
    jobs: Jobs<RecordBatch>,
    progress: Meter,
) -> SendableRecordBatchStream {
    let mut stream = RecordBatchReceiverStreamBuilder::new(schema, pipeline::cores());
    let sender = stream.tx();
    stream.spawn(async move {
        let mut batches = std::pin::pin!(pipeline::run(jobs));
        while let Some(batch) = batches.try_next().await? {
            if batch.num_rows() > 0 && sender.send(Ok(batch)).await.is_err() {
                break;
            }
        }
        progress.start(Stage::Writing, None);
        Ok(())
    });
    stream.build()
}
