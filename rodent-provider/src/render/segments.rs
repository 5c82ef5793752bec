//! Writing the first mirror, and cutting it into segments.

use std::sync::Arc;

use arrow::array::UInt32Array;
use arrow::datatypes::DataType;
use datafusion::common::Result;
use futures::TryStreamExt;
use rodent_format::ROW_ID;
use rodent_format::segment::{MirrorKind, RunEncoder, SegmentWriter};
use rodent_format::table::{Draft, Segment};

use super::Blueprint;
use super::arrange::{Arranger, Input};
use super::copies::Copier;
use super::intake::{self, working_field};
use super::memory::Memory;
use super::run::{self, Contents, Rendered};
use super::spool::{Spool, SpoolWriter};
use crate::batch::{Batches, batch};
use crate::columns::Columns;
use crate::error::Lift;
use crate::limits;

pub async fn write(
    blueprint: &Blueprint,
    memory: &Memory,
    draft: &Draft,
    input: Batches,
) -> Result<Vec<Segment>> {
    let columns = intake::columns(blueprint);
    let partitions = blueprint.plan.mirrors()[0].partitions();
    // Selectors mean several passes over the input.
    let (mut once, spool) = match blueprint.plan.selectors() {
        [] => (Some(input), Spool::default()),
        _ => (None, Spool::collect(memory, input).await?),
    };
    let mut segments = Segments {
        copier: Copier {
            arranger: Arranger::new(blueprint, memory, &columns, &spool).await?,
            columns: columns.with([(ROW_ID, &working_field(ROW_ID, DataType::UInt32))]),
            blueprint,
            memory,
        },
        blueprint,
        memory,
        draft,
        columns,
        open: None,
        done: Vec::new(),
    };
    for (number, spool) in std::iter::repeat_n(spool, partitions.len()).enumerate() {
        let input = once.take().map_or(Input::Spool(spool), Input::Stream);
        segments.write_partition(number, input).await?;
    }
    segments.close_segment().await?;
    Ok(segments.done)
}

struct Segments<'a> {
    blueprint: &'a Blueprint,
    memory: &'a Memory,
    draft: &'a Draft,
    copier: Copier<'a>,
    /// The columns of the input.
    columns: Columns,
    open: Option<OpenSegment>,
    done: Vec<Segment>,
}

struct OpenSegment {
    writer: SegmentWriter,
    rows: usize,
    chunks: usize,
    /// The rows of its finished partitions, if there are copies to make of them.
    spool: Spool,
    /// The partition being written, and its rows.
    partition: Option<(usize, SpoolWriter)>,
}

impl Segments<'_> {
    async fn write_partition(&mut self, number: usize, input: Input) -> Result<()> {
        let blueprint = self.blueprint;
        let primary = &blueprint.plan.mirrors()[0];
        let partition = &primary.partitions()[number];
        let part = &partition.parts()[0];
        let contents = Contents::of_part(blueprint, part, primary.blooms());
        let arranged = self
            .copier
            .arranger
            .arrange(
                input,
                &self.columns,
                partition.when(),
                part.order(),
                self.columns.ids(),
                false,
            )
            .await?;
        let columns = arranged.columns.clone();
        let Some((encoder, mut chunks)) =
            run::encode(blueprint, self.memory, &contents, arranged).await?
        else {
            return Ok(());
        };
        while let Some(rendered) = chunks.try_next().await? {
            self.push(number, &encoder, &columns, rendered).await?;
        }
        self.close_partition().await
    }

    async fn push(
        &mut self,
        partition: usize,
        encoder: &Arc<RunEncoder>,
        columns: &Columns,
        rendered: Rendered,
    ) -> Result<()> {
        let rows = rendered.chunk.rows();
        let is_full = |open: &OpenSegment| {
            open.rows + rows > self.blueprint.sizes.segment_rows()
                || open.chunks >= limits::SEGMENT_CHUNKS
                || open.writer.bytes() >= limits::SEGMENT_BYTES
        };
        if self.open.as_ref().is_some_and(is_full) {
            self.close_segment().await?;
        }
        let mut open = match self.open.take() {
            Some(open) => open,
            None => {
                let mut writer = self.draft.segment(self.memory.stripe_bytes());
                writer
                    .begin_mirror(MirrorKind::Data, self.blueprint.plan.mirrors()[0].text())
                    .await
                    .lift()?;
                OpenSegment {
                    writer,
                    rows: 0,
                    chunks: 0,
                    spool: Spool::default(),
                    partition: None,
                }
            }
        };
        if open.partition.is_none() {
            open.writer
                .begin_run(partition, Arc::clone(encoder))
                .await
                .lift()?;
        }
        let (_, spool) = open
            .partition
            .get_or_insert_with(|| (partition, SpoolWriter::new(self.memory)));
        if self.blueprint.has_copies() {
            let mut arrays = self
                .columns
                .pick(columns, &rendered.rows)?
                .columns()
                .to_vec();
            arrays.push(Arc::new(UInt32Array::from_iter_values(
                open.rows as u32..(open.rows + rows) as u32,
            )));
            spool.push(batch(self.copier.columns.schema(), arrays, rows)?)?;
        }
        open.writer
            .push(rendered.chunk, rendered.cells)
            .await
            .lift()?;
        (open.rows, open.chunks) = (open.rows + rows, open.chunks + 1);
        self.open = Some(open);
        Ok(())
    }

    /// Writes the other parts of the partition whose first part has just been written.
    async fn close_partition(&mut self) -> Result<()> {
        let Some(mut open) = self.open.take() else {
            return Ok(());
        };
        if let Some((number, spool)) = open.partition.take() {
            let (spool, primary) = (spool.finish()?, &self.blueprint.plan.mirrors()[0]);
            self.copier
                .parts(
                    &mut open.writer,
                    &spool,
                    primary,
                    (number, &primary.partitions()[number]),
                    1,
                )
                .await?;
            open.spool.append(spool);
        }
        self.open = Some(open);
        Ok(())
    }

    async fn close_segment(&mut self) -> Result<()> {
        self.close_partition().await?;
        if let Some(OpenSegment {
            mut writer,
            rows,
            spool,
            ..
        }) = self.open.take()
        {
            self.copier.mirrors_and_indexes(&mut writer, &spool).await?;
            self.done.push(writer.finish(rows as u32).await.lift()?);
        }
        Ok(())
    }
}
