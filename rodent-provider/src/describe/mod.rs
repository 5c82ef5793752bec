//! What is in a table's files, as plain data that can be serialised.
//!
//! These records gain fields in later releases, so they can be read but not built.

mod query;
mod run;

use arrow::datatypes::Schema;
use datafusion::common::Result;
use rodent_algebra::Layout;
use rodent_format::segment::MirrorKind;
use rodent_format::storage::Reads;
use rodent_format::table::{Segment, Snapshot};
use serde::Serialize;

pub use query::{ChunkRead, PlannedReads, chunks_read, planned_reads};
pub use run::{ChunkDescription, ColumnDescription, RunDescription};

use crate::error::Lift;
use crate::table::RodentTable;

/// One version of a table.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Description {
    /// Its URL.
    pub location: String,
    /// The version's number.
    pub version: u64,
    /// Its rows, less the deleted ones.
    pub rows: u64,
    /// The size of its segments.
    pub bytes: u64,
    /// Its columns.
    pub schema: Vec<FieldDescription>,
    /// The layout for new rows.
    pub layout: String,
    /// The same as an indented tree.
    pub layout_tree: String,
    /// Its segments, oldest rows first.
    pub segments: Vec<SegmentDescription>,
    /// The versions that remain, oldest first.
    pub history: Vec<VersionDescription>,
}

/// A column of a table.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct FieldDescription {
    /// Its name.
    pub name: String,
    /// Its Arrow type.
    pub data_type: String,
    /// Whether it may be null.
    pub nullable: bool,
}

/// One segment file.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SegmentDescription {
    /// Its name within the table's folder.
    pub file: String,
    /// The layout that it was rendered under.
    pub layout: String,
    /// Its rows, less the deleted ones.
    pub rows: u64,
    /// The deleted ones.
    pub deleted_rows: u64,
    /// Its size.
    pub bytes: u64,
    /// Where its chunks end and its directories begin.
    pub directory_offset: u64,
    /// Where its footer begins.
    pub footer_offset: u64,
    /// The runs of all its mirrors and indexes.
    pub runs: Vec<RunDescription>,
}

/// A line of a table's history.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct VersionDescription {
    /// Its number.
    pub version: u64,
    /// When it was committed, in RFC 3339.
    pub time: String,
    /// What made it.
    pub operation: String,
    /// More about that.
    pub detail: String,
    /// The table's rows afterwards.
    pub rows: u64,
}

impl RodentTable {
    /// Describes the table down to each chunk. This reads every directory and a few chunks of each
    /// column, to name their codecs.
    ///
    /// # Errors
    /// If a file cannot be read.
    pub async fn describe(&self) -> Result<Description> {
        let snapshot = self.snapshot().await?;
        let (version, definition) = (snapshot.version(), snapshot.definition());
        let mut segments = Vec::new();
        for segment in snapshot.segments() {
            segments.push(self.describe_segment(&snapshot, segment).await?);
        }
        let line = |version: rodent_format::table::Version| VersionDescription {
            version: version.number(),
            time: chrono::DateTime::from_timestamp_micros(version.time() as i64)
                .unwrap_or_default()
                .to_rfc3339_opts(chrono::SecondsFormat::Micros, true),
            operation: version.operation().to_owned(),
            detail: version.detail().to_owned(),
            rows: version.rows(),
        };
        Ok(Description {
            location: self.location().to_owned(),
            version: version.number(),
            rows: version.rows(),
            bytes: version.bytes(),
            schema: fields(definition.schema()),
            layout: definition.layout().to_owned(),
            layout_tree: Layout::parse(definition.layout()).lift()?.tree(),
            segments,
            history: self.history().await?.into_iter().map(line).collect(),
        })
    }

    pub(crate) async fn describe_segment(
        &self,
        snapshot: &Snapshot,
        segment: &Segment,
    ) -> Result<SegmentDescription> {
        let reads = Reads::default();
        let file = self.store().files().open(segment, &reads).await.lift()?;
        file.load_all(&reads).await.lift()?;
        let mut runs = Vec::new();
        for (number, mirror) in file.mirrors().iter().enumerate() {
            for (ordinal, run) in mirror.runs().iter().enumerate() {
                let mut described =
                    run::describe(&file, run, &|id| name_of(snapshot, segment, id)).await?;
                (described.mirror, described.run) = (number, ordinal);
                (described.mirror_layout, described.is_index) =
                    (mirror.text().to_owned(), mirror.kind() != MirrorKind::Data);
                runs.push(described);
            }
        }
        Ok(SegmentDescription {
            file: segment.file().to_owned(),
            layout: snapshot.rendering(segment).layout().to_owned(),
            rows: segment.rows().into(),
            deleted_rows: segment.deleted_rows().into(),
            bytes: segment.bytes(),
            directory_offset: segment.directories().start,
            footer_offset: segment.directories().end,
            runs,
        })
    }
}

fn fields(schema: &Schema) -> Vec<FieldDescription> {
    let describe = |field: &arrow::datatypes::FieldRef| FieldDescription {
        name: field.name().clone(),
        data_type: field.data_type().to_string(),
        nullable: field.is_nullable(),
    };
    schema.fields().iter().map(describe).collect()
}

fn name_of(snapshot: &Snapshot, segment: &Segment, id: rodent_format::ColumnId) -> String {
    if let Some(node) = snapshot.definition().fields().node(id) {
        return node.path().join(".");
    }
    let name = match id {
        rodent_format::ROW_ID => Some("(row id)"),
        rodent_format::CELL => Some("(cell)"),
        _ => snapshot
            .definition()
            .field(id)
            .map(|field| field.name().as_str())
            .or(snapshot.rendering(segment).name(id)),
    };
    name.map_or_else(|| format!("(dropped {id})"), str::to_owned)
}
