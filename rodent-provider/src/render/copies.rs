//! Storing a segment's rows again: the parts in other orders, the other mirrors and the indexes.

use datafusion::common::Result;
use futures::TryStreamExt;
use rodent_algebra::{IndexKind, Mirror, Partition};
use rodent_format::segment::{MirrorKind, SegmentWriter};

use super::Blueprint;
use super::arrange::{Arranger, Input};
use super::memory::Memory;
use super::run::{self, Contents, Rendered};
use super::spool::Spool;
use crate::columns::Columns;
use crate::error::Lift;

pub struct Copier<'a> {
    pub blueprint: &'a Blueprint,
    pub memory: &'a Memory,
    pub arranger: Arranger<'a>,
    /// The columns of the input, and the row id that the first mirror has given each row.
    pub columns: Columns,
}

impl Copier<'_> {
    pub async fn mirrors_and_indexes(
        &self,
        writer: &mut SegmentWriter,
        rows: &Spool,
    ) -> Result<()> {
        let plan = &self.blueprint.plan;
        for mirror in &plan.mirrors()[1..] {
            writer
                .begin_mirror(MirrorKind::Data, mirror.text())
                .await
                .lift()?;
            for partition in mirror.partitions().iter().enumerate() {
                self.parts(writer, rows, mirror, partition, 0).await?;
            }
        }
        for index in plan.indexes() {
            let (kind, name) = match index.kind() {
                IndexKind::BTree => (MirrorKind::BTree, "btree"),
                _ => (MirrorKind::RTree, "rtree"),
            };
            let keys: Vec<_> = index
                .columns()
                .iter()
                .map(|&key| rodent_algebra::quote(plan.columns()[key].name()))
                .collect();
            writer
                .begin_mirror(kind, &format!("{name}[{}]", keys.join(", ")))
                .await
                .lift()?;
            let order = index.order();
            let contents = Contents::of_index(self.blueprint, &order, index.columns());
            self.copy(writer, rows, (0, &[]), &contents, false).await?;
        }
        Ok(())
    }

    /// Writes a partition's parts, but for the first `skip`.
    pub async fn parts(
        &self,
        writer: &mut SegmentWriter,
        rows: &Spool,
        mirror: &Mirror,
        (number, partition): (usize, &Partition),
        skip: usize,
    ) -> Result<()> {
        for part in &partition.parts()[skip..] {
            let contents = Contents::of_part(self.blueprint, part, mirror.blooms()).with_row_ids();
            self.copy(writer, rows, (number, partition.when()), &contents, true)
                .await?;
        }
        Ok(())
    }

    /// Writes a run of those of a segment's rows that belong to a partition.
    async fn copy(
        &self,
        writer: &mut SegmentWriter,
        rows: &Spool,
        (partition, when): (usize, &[(usize, bool)]),
        contents: &Contents<'_>,
        by_arrival: bool,
    ) -> Result<()> {
        let (input, wanted) = (Input::Spool(rows.clone()), contents.ids());
        let arranged = self
            .arranger
            .arrange(
                input,
                &self.columns,
                when,
                contents.order,
                wanted,
                by_arrival,
            )
            .await?;
        if let Some((encoder, mut chunks)) =
            run::encode(self.blueprint, self.memory, contents, arranged).await?
        {
            writer.begin_run(partition, encoder).await.lift()?;
            while let Some(Rendered { chunk, cells, .. }) = chunks.try_next().await? {
                writer.push(chunk, cells).await.lift()?;
            }
        }
        Ok(())
    }
}
