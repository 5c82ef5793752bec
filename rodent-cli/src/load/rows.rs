//! Both passes together: from files to one stream of batches in the table's schema.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::stream::RecordBatchReceiverStreamBuilder;
use futures::{StreamExt, TryStreamExt, stream};
use indicatif::ProgressBar;

use super::input::Input;
use super::pipeline::{self, Jobs};
use super::plan::Planner;
use super::survey::Surveyor;
use crate::error::Result;
use crate::terminal;

/// Surveys `inputs`, then streams their rows. `table` is the schema of the table, if it exists.
pub async fn read(
    inputs: Vec<Input>,
    table: Option<SchemaRef>,
    surveyor: &Surveyor,
) -> Result<SendableRecordBatchStream> {
    let stored = inputs.iter().map(|input| input.bytes).sum();
    terminal::step(&surveyor.progress, "Checking types", Some(stored));
    let surveys = stream::iter(inputs).map(|input| surveyor.survey(input));
    let surveys: Vec<_> = surveys.buffered(pipeline::cores()).try_collect().await?;
    let (schema, mappings) =
        Planner::new(&surveys, &surveyor.reading, &surveyor.notes).plan(table)?;

    let progress = surveyor.progress.clone();
    terminal::step(
        &progress,
        "Loading",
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
        surveyor.progress.clone(),
    ))
}

/// Parses in a task of its own, so that it overlaps with the writing.
fn read_ahead(
    schema: SchemaRef,
    jobs: Jobs<RecordBatch>,
    progress: ProgressBar,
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
        terminal::step(&progress, "Writing the layout", None);
        Ok(())
    });
    stream.build()
}
