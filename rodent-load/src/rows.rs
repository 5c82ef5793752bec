//! Both passes together: from files to one stream of batches in the table's schema.

use arrow::array::RecordBatch;
use arrow::datatypes::{Schema, SchemaRef};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::stream::RecordBatchReceiverStreamBuilder;
use futures::{StreamExt, TryStreamExt, stream};
use rodent_schema::Change;

use crate::context::LoadContext;
use crate::error::{Error, Result};
use crate::input::Input;
use crate::mapping::Mapping;
use crate::notes::Notes;
use crate::pipeline::{self, Jobs};
use crate::plan::Planner;
use crate::progress::{Meter, Stage};
use crate::quote::printable;
use crate::survey::{Reader, Survey};

/// Surveys `inputs`, then streams their rows. `table` is the schema of the table, if it exists.
pub async fn read(
    inputs: Vec<Input>,
    table: Option<SchemaRef>,
    context: LoadContext,
) -> Result<SendableRecordBatchStream> {
    let stored = inputs.iter().map(|input| input.bytes).sum();
    context.progress.start(Stage::CheckingTypes, Some(stored));
    let surveys = stream::iter(inputs).map(|input| context.survey(input));
    let surveys: Vec<_> = surveys.buffered(pipeline::cores()).try_collect().await?;
    let target = match &table {
        Some(table) if context.evolve => Some(widen_for_text(&surveys, table, &context).await),
        _ => table.as_deref().cloned(),
    };
    let (schema, mappings) = Planner::new(&surveys, &context).plan(target.as_ref())?;
    if let Some(table) = table.filter(|table| *table != schema) {
        for change in rodent_schema::changes(&table, &schema).unwrap_or_default() {
            context.notes.add(
                "the table",
                format!(
                    "this load makes the change `{}`",
                    printable(&change.to_string())
                ),
            );
        }
    }

    let stored = surveys.iter().map(|survey| survey.input.bytes).sum();
    context.progress.start(Stage::Reading, Some(stored));
    let readers = surveys.into_iter().map(|survey| survey.reader);
    let progress = context.progress.clone();
    let jobs = jobs(readers.zip(mappings).collect(), context);
    Ok(read_ahead(schema, jobs, progress))
}

/// `table` after the changes that its text files need.
///
/// Text has no type of its own: `12.0` fits an integer column, and `7` one of any width. So where a
/// column is in doubt, the files are read on trial, and it changes only if a value is refused.
async fn widen_for_text(surveys: &[Survey], table: &Schema, context: &LoadContext) -> Schema {
    let silent = LoadContext {
        notes: Notes::default(),
        progress: Meter::default(),
        ..context.clone()
    };
    let mut table = table.clone();
    loop {
        let refusal = match Planner::new(surveys, &silent).plan(Some(&table)) {
            Ok((schema, mappings)) => {
                let held = schema.fields()[..table.fields().len()].to_vec();
                let refusal = first_refusal(surveys, mappings, &silent).await;
                if refusal.is_some() {
                    table = Schema::new_with_metadata(held, table.metadata().clone());
                }
                refusal
            }
            Err(refusal) => Some(refusal),
        };
        // An error that no change cures is met again by the real pass, which also has the notes.
        let cure = refusal.map(|refusal| refusal.cure).unwrap_or_default();
        let apply = |schema: Schema, change: &Change| change.apply(&schema);
        match cure.iter().try_fold(table.clone(), apply) {
            Ok(changed) if changed != table => table = changed,
            _ => return table,
        }
    }
}

async fn first_refusal(
    surveys: &[Survey],
    mappings: Vec<Mapping>,
    context: &LoadContext,
) -> Option<Error> {
    let files = surveys
        .iter()
        .map(|survey| survey.reader.clone())
        .zip(mappings);
    let doubtful = files.filter(|(reader, mapping)| {
        !matches!(reader, Reader::Columnar(_)) && mapping.may_need_changes()
    });
    let batches = pipeline::run(jobs(doubtful.collect(), context.clone()));
    batches
        .try_for_each(|_| std::future::ready(Ok(())))
        .await
        .err()
}

fn jobs(files: Vec<(Reader, Mapping)>, context: LoadContext) -> Jobs<RecordBatch> {
    Box::new(
        files
            .into_iter()
            .flat_map(move |(reader, mapping)| -> Jobs<_> {
                let jobs = reader.read(mapping, &context);
                jobs.unwrap_or_else(|error| Box::new(std::iter::once(Err(error))))
            }),
    )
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
