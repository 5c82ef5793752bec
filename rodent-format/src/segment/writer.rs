//! Writing a segment: placing encoded chunks as their column groups ask, then the directories.
//!
//! A column's chunks should be adjacent, but they arrive a row range at a time. So they wait in
//! memory and are written a *stripe* at a time. The directory gives every chunk's offset, so
//! readers need not know about stripes.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use arrow::datatypes::{DataType, UInt32Type};
use bytes::Bytes;
use prost::Message;

use super::bloom::BandBuilder;
use super::directory::{DirectoryBuilder, encode_numbers};
use super::entry::{ColumnSummary, Segment};
use super::footer::{self, Footer, MAGIC};
use super::{EncodedChunk, MirrorKind, Orientation, RunEncoder};
use crate::codec::Additions;
use crate::envelope::{feature, seal};
use crate::schema::encode_types;
use crate::storage::{Storage, Upload};
use crate::zones::Zone;
use crate::{CELL, ColumnId, Error, ErrorKind, Result, limits};

/// Writes one segment file: mirror by mirror, run by run, chunk by chunk.
pub struct SegmentWriter {
    name: String,
    upload: Upload,
    stripe_bytes: usize,
    mirrors: Vec<footer::Mirror>,
    run: Option<OpenRun>,
    /// The directories so far. Until `finish` knows where they go in the file, the offsets in
    /// `mirrors` are relative to the start of this buffer.
    directories: Vec<u8>,
    types: BTreeMap<ColumnId, DataType>,
    has_pages: bool,
    additions: Additions,
    /// For each column, a zone and a row count for each run of the first mirror that holds it.
    zones: BTreeMap<ColumnId, Vec<(Zone, u32)>>,
}

/// The run that is being written.
struct OpenRun {
    encoder: Arc<RunEncoder>,
    partition: u32,
    rows: Vec<u32>,
    cells: Vec<Range<u32>>,
    directories: Vec<DirectoryBuilder>,
    blooms: Vec<BandBuilder>,
    /// The waiting chunks: each one's first position, and its bytes for each column.
    stripe: Vec<(u64, Vec<Bytes>)>,
    stripe_bytes: usize,
    /// The rows added so far.
    position: u64,
}

impl SegmentWriter {
    pub(crate) fn new(storage: Storage, name: String, stripe_bytes: usize) -> Self {
        Self {
            upload: Upload::new(storage, &name),
            name,
            stripe_bytes,
            mirrors: Vec::new(),
            run: None,
            directories: Vec::new(),
            types: BTreeMap::new(),
            has_pages: false,
            additions: Additions::default(),
            zones: BTreeMap::new(),
        }
    }

    /// The bytes of the chunks added so far.
    pub fn bytes(&self) -> u64 {
        self.upload.offset() + self.run.as_ref().map_or(0, |run| run.stripe_bytes as u64)
    }

    /// Starts a mirror, described to users by `text`. The first must hold every column.
    ///
    /// # Errors
    /// If the store fails.
    pub async fn begin_mirror(&mut self, kind: MirrorKind, text: &str) -> Result<()> {
        self.end_run().await?;
        self.mirrors.push(footer::Mirror {
            kind: kind.into(),
            text: text.into(),
            runs: Vec::new(),
        });
        Ok(())
    }

    /// Starts a run of the current mirror. A partition's runs are written one after another.
    ///
    /// # Errors
    /// If the store fails.
    pub async fn begin_run(&mut self, partition: usize, encoder: Arc<RunEncoder>) -> Result<()> {
        self.end_run().await?;
        let columns = &encoder.spec.columns;
        self.run = Some(OpenRun {
            partition: partition as u32,
            rows: Vec::new(),
            cells: Vec::new(),
            directories: columns
                .iter()
                .map(|_| DirectoryBuilder::default())
                .collect(),
            blooms: columns.iter().map(|_| BandBuilder::default()).collect(),
            stripe: Vec::new(),
            stripe_bytes: 0,
            position: 0,
            encoder,
        });
        Ok(())
    }

    /// Adds the current run's next chunk, which has rows of `cells` if the run has cells.
    ///
    /// # Errors
    /// If the store fails, or the run has too many chunks.
    pub async fn push(&mut self, chunk: EncodedChunk, cells: Option<Range<u32>>) -> Result<()> {
        let run = self.run.as_mut().expect("a run was begun");
        if run.rows.len() == limits::RUN_CHUNKS {
            let message = format!("a segment would need over {} chunks", limits::RUN_CHUNKS);
            return Err(Error::new(ErrorKind::Invalid, message));
        }
        run.rows.push(chunk.rows);
        run.cells.extend(cells);
        run.stripe_bytes += chunk.bytes();
        self.additions.merge(chunk.additions);
        let mut column_bytes = Vec::with_capacity(chunk.columns.len());
        for (at, column) in chunk.columns.into_iter().enumerate() {
            let directory = &mut run.directories[at];
            directory.shapes.extend(column.shape);
            self.has_pages |= !column.pages.is_empty();
            directory.pages.push(column.pages);
            directory.memory.push(column.memory);
            directory.zones.push(column.zone);
            directory.sums.push(column.sum);
            column_bytes.push(column.bytes);
            if column
                .hashes
                .is_some_and(|hashes| run.blooms[at].push(hashes))
            {
                run.write_band(at, &mut self.upload).await?;
            }
        }
        run.stripe.push((run.position, column_bytes));
        run.position += u64::from(chunk.rows);
        if run.stripe_bytes >= self.stripe_bytes {
            run.write_stripe(&mut self.upload).await?;
        }
        Ok(())
    }

    /// Completes the file, durably, and returns its entry for a manifest.
    ///
    /// # Errors
    /// If the store fails.
    pub async fn finish(mut self, rows: u32) -> Result<Segment> {
        self.end_run().await?;
        let directory_offset = self.upload.offset();
        for run in self.mirrors.iter_mut().flat_map(|mirror| &mut mirror.runs) {
            let grouped = run.groups.iter_mut().flat_map(|group| &mut group.columns);
            for column in grouped.chain(run.array.iter_mut().flat_map(|array| &mut array.axes)) {
                column.directory_offset += directory_offset;
            }
        }
        let mut features = feature::names([(feature::PAGED_CHUNKS, self.has_pages)]);
        features.extend(self.additions.features());
        let footer = Footer {
            features,
            schema: encode_types(&self.types),
            mirrors: self.mirrors,
            file: self.name.clone(),
        };
        let footer = seal(MAGIC, &footer.encode_to_vec());
        self.upload.write(self.directories.into()).await?;
        let footer_offset = self.upload.offset();
        let length = (footer.len() as u32).to_le_bytes();
        self.upload
            .write([&footer[..], &length, &MAGIC].concat().into())
            .await?;
        let bytes = self.upload.offset();
        self.upload.finish().await?;

        let mut columns = Vec::new();
        for (&id, zones) in self.zones.range(..CELL) {
            let zones: Vec<_> = zones.iter().map(|(zone, rows)| (zone, *rows)).collect();
            columns.push(ColumnSummary {
                id,
                zone: Zone::covering(&self.types[&id], &zones)?,
            });
        }
        Ok(Segment::new(
            self.name,
            rows,
            bytes,
            directory_offset..footer_offset,
            columns,
        ))
    }

    async fn end_run(&mut self) -> Result<()> {
        let Some(mut run) = self.run.take().filter(|run| !run.rows.is_empty()) else {
            return Ok(());
        };
        run.write_stripe(&mut self.upload).await?;
        for at in 0..run.blooms.len() {
            run.write_band(at, &mut self.upload).await?;
        }
        let columns = self.write_directories(&mut run)?;
        let spec = &run.encoder.spec;
        let groups = spec
            .groups
            .iter()
            .map(|(orientation, members)| footer::Group {
                columns: columns[members.clone()].to_vec(),
                ..orientation.to_footer()
            });
        let axes = spec
            .columns
            .iter()
            .zip(&columns)
            .filter(|(spec, _)| spec.axis.is_some());
        let array = spec.tiling.as_ref().map(|tiling| footer::Array {
            axes: axes.map(|(_, column)| column.clone()).collect(),
            tile: tiling.tile().to_vec(),
            curve: tiling.curve(),
        });
        let first_cell = run.cells.first().map_or(0, |cells| cells.start);
        let cells = |end: fn(&Range<u32>) -> u32| {
            encode_numbers::<UInt32Type>(
                run.cells
                    .iter()
                    .map(|cells| end(cells).wrapping_sub(first_cell))
                    .collect(),
            )
        };
        let footer_run = footer::Run {
            partition: run.partition,
            chunks: run.rows.len() as u32,
            first_cells: cells(|cells| cells.start)?,
            last_cells: cells(|cells| cells.end.wrapping_sub(1))?,
            chunk_rows: encode_numbers::<UInt32Type>(run.rows)?,
            order: spec.order.clone(),
            groups: groups.collect(),
            array,
            grid: spec.grid.clone(),
        };
        self.mirrors
            .last_mut()
            .expect("a mirror was begun")
            .runs
            .push(footer_run);
        Ok(())
    }

    fn write_directories(&mut self, run: &mut OpenRun) -> Result<Vec<footer::Column>> {
        let mut columns = Vec::new();
        for (at, directory) in run.directories.drain(..).enumerate() {
            let spec = &run.encoder.spec.columns[at];
            self.types.insert(spec.id, spec.data_type.clone());
            if self.mirrors.len() == 1 {
                let zones: Vec<_> = directory
                    .zones
                    .iter()
                    .zip(run.rows.iter().copied())
                    .collect();
                let zone = Zone::covering(&spec.data_type, &zones)?;
                self.zones
                    .entry(spec.id)
                    .or_default()
                    .push((zone, run.position as u32));
            }
            let encoder = run.encoder.encoders[at].as_ref();
            let bytes = directory.finish(&spec.data_type, encoder, spec.axis.as_ref())?;
            columns.push(footer::Column {
                id: spec.id,
                directory_offset: self.directories.len() as u64,
                directory_bytes: bytes.len() as u64,
                bloom: spec.bloom,
            });
            self.directories.extend(bytes);
        }
        Ok(columns)
    }
}

impl OpenRun {
    /// Writes the waiting chunks group by group. Within a group each column's chunks are adjacent,
    /// or for PAX, adjacent within each block of rows.
    async fn write_stripe(&mut self, upload: &mut Upload) -> Result<()> {
        let mut stripe = std::mem::take(&mut self.stripe);
        self.stripe_bytes = 0;
        for (orientation, members) in &self.encoder.spec.groups {
            let block_of = |position: u64| match orientation {
                Orientation::Pax(rows) => position / rows.unwrap_or(1),
                Orientation::Columns | Orientation::Rows => 0,
            };
            // The columns of a row-major group all point at the chunks of its first.
            let columns_per_chunk = if *orientation == Orientation::Rows {
                members.len()
            } else {
                1
            };
            let mut rest = &mut stripe[..];
            while let Some((first, _)) = rest.first() {
                let first = block_of(*first);
                let block;
                (block, rest) =
                    rest.split_at_mut(rest.partition_point(|(at, _)| block_of(*at) == first));
                for at in members.clone().step_by(columns_per_chunk) {
                    for (_, column_bytes) in block.iter_mut() {
                        for directory in &mut self.directories[at..at + columns_per_chunk] {
                            directory.offsets.push(upload.offset());
                            directory.lengths.push(column_bytes[at].len() as u32);
                        }
                        upload.write(std::mem::take(&mut column_bytes[at])).await?;
                    }
                }
            }
        }
        Ok(())
    }

    /// Writes the Bloom filters that the column at `at` has gathered.
    async fn write_band(&mut self, at: usize, upload: &mut Upload) -> Result<()> {
        if let Some((band, bytes)) = self.blooms[at].take(upload.offset()) {
            self.directories[at].blooms.push(band);
            upload.write(bytes.into()).await?;
        }
        Ok(())
    }
}
