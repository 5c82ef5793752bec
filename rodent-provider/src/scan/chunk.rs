//! One chunk on its way through a scan: its bytes, the rows still selected, and what is decoded.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, BooleanArray, UInt32Array, new_null_array};
use arrow::buffer::BooleanBuffer;
use arrow::compute::filter;
use arrow::datatypes::{UInt32Type, UInt64Type};
use bytes::Bytes;
use datafusion::common::Result;
use roaring::RoaringBitmap;
use rodent_format::segment::{Column, Run};
use rodent_format::storage::Medium;
use rodent_format::{CELL, ColumnId, ROW_ID};

use super::filter::{Conjunct, bits, scatter};
use super::reader::RunReader;
use super::task::{Visit, backing};
use crate::columns::{ADDRESS, Columns};
use crate::error::Lift;

/// With fewer than one row in so many selected, a filter decodes only those.
const SPARSE: usize = 4;

pub struct Chunk {
    pub visit: Visit,
    rows: usize,
    bytes: Vec<(ColumnId, Bytes)>,
    /// Stored columns that have been decoded in full.
    decoded: Vec<(ColumnId, ArrayRef)>,
    /// `None` selects every row.
    selection: Option<BooleanBuffer>,
    selected: usize,
    /// If the rows were picked from many chunks, and are all in `decoded`: their ids.
    picked: Option<UInt32Array>,
}

impl Chunk {
    pub fn new(run: &Run, visit: Visit) -> Self {
        let rows = run.chunk_rows()[visit.chunk as usize] as usize;
        Self {
            visit,
            rows,
            bytes: Vec::new(),
            decoded: Vec::new(),
            selection: None,
            selected: rows,
            picked: None,
        }
    }

    /// The task's wanted rows in `visits`, fetched by offset and gathered as if they were a chunk.
    pub async fn pick(reader: &RunReader, columns: &[&Column], visits: &[Visit]) -> Result<Self> {
        let run = reader.run();
        let (first, only) = run
            .first_row()
            .zip(reader.task.only.as_ref())
            .expect("rows can be picked");
        let spans = visits
            .iter()
            .map(|visit| run.positions(visit.chunk as usize));
        let mut ids: Vec<_> = spans
            .flat_map(|span| only.range(first + span.start..first + span.end))
            .collect();
        ids.sort_unstable();
        let positions: Vec<_> = ids.iter().map(|id| id - first).collect();
        let merging = reader.scan.table.profile().merging();
        let arrays = reader
            .file
            .pick(
                run,
                columns,
                &positions,
                merging,
                &reader.scan.metrics.reads,
            )
            .await
            .lift()?;
        let decoded = columns
            .iter()
            .map(|column| column.id())
            .zip(arrays)
            .collect();
        Ok(Self {
            rows: ids.len(),
            selected: ids.len(),
            decoded,
            picked: Some(ids.into()),
            ..Self::new(run, visits[0])
        })
    }

    pub fn is_picked(&self) -> bool {
        self.picked.is_some()
    }

    pub fn selected(&self) -> usize {
        self.selected
    }

    pub fn supply(&mut self, column: ColumnId, bytes: Bytes) {
        self.bytes.push((column, bytes));
    }

    /// Narrows the selection to the wanted, undeleted rows that pass each of `steps`.
    pub fn filter(&mut self, reader: &RunReader, steps: &[&Conjunct]) -> Result<()> {
        if let Some(only) = &reader.task.only {
            self.keep(self.rows_in(reader, only)?);
        }
        if let Some(deletes) = &reader.deletes {
            self.keep(!&self.rows_in(reader, deletes)?);
        }
        for step in steps {
            let given = self.selected;
            if given > 0 {
                let passed = self.passing(reader, step)?;
                self.keep(passed);
                step.observe(given, self.selected);
            }
        }
        // A remote window is large, and waits a long time.
        let waits = reader.scan.table.files().storage().medium() == Medium::Remote;
        if !self.is_picked() {
            self.decoded
                .retain(|(id, _)| !waits && reader.output.position(*id).is_some());
        }
        Ok(())
    }

    /// The reader's output columns for the selected rows.
    pub fn output(&mut self, reader: &RunReader) -> Result<Vec<ArrayRef>> {
        let selection = self.selection.take();
        self.arrays(reader, &reader.output, selection.as_ref())
    }

    fn keep(&mut self, passed: BooleanBuffer) {
        let selection = match self.selection.take() {
            Some(before) => &before & &passed,
            None => passed,
        };
        self.selected = selection.count_set_bits();
        self.selection = (self.selected < self.rows).then_some(selection);
    }

    /// Which rows pass a conjunct. Only the answers for selected rows count.
    fn passing(&mut self, reader: &RunReader, step: &Conjunct) -> Result<BooleanBuffer> {
        let selection = self.selection.clone();
        if let Some(test) = step
            .test
            .as_ref()
            .filter(|_| reader.scan.switches.encoded_filters)
            && let Some(column) = reader.run().column(step.inputs.ids()[0])
            && let Some(bytes) = self
                .bytes_of(column.id())
                .filter(|_| self.decoded_of(column.id()).is_none())
            && let Some(passed) = reader
                .file
                .test(column, (self.rows, bytes), test, selection.as_ref())
                .lift()?
        {
            return Ok(passed);
        }
        if self.selected * SPARSE >= self.rows {
            let inputs = self.arrays(reader, &step.inputs, None)?;
            if reader.scan.switches.encoded_filters
                && let Some(passed) = step.search(&inputs)?
            {
                return Ok(passed);
            }
            match step.evaluate(inputs, self.rows) {
                // It may have failed on a row that is deleted, or that an earlier conjunct removed.
                Err(_) if selection.is_some() => {}
                passed => return passed,
            }
        }
        let selection = selection.expect("not every row is selected");
        let passed = step.evaluate(
            self.arrays(reader, &step.inputs, Some(&selection))?,
            self.selected,
        )?;
        Ok(scatter(&selection, &passed))
    }

    /// Which rows have their id in `ids`.
    fn rows_in(&self, reader: &RunReader, ids: &RoaringBitmap) -> Result<BooleanBuffer> {
        if let Some(first) = self.first_row(reader.run()) {
            return Ok(bits(
                self.rows,
                ids.range(first..first + self.rows as u32)
                    .map(|id| (id - first) as usize),
            ));
        }
        let own = self.row_ids(reader, None)?;
        let own = own.as_primitive::<UInt32Type>().values();
        Ok(BooleanBuffer::collect_bool(self.rows, |row| {
            ids.contains(own[row])
        }))
    }

    /// The id of its first row, if its rows' ids count up from that.
    fn first_row(&self, run: &Run) -> Option<u32> {
        Some(
            run.first_row().filter(|_| !self.is_picked())?
                + run.positions(self.visit.chunk as usize).start,
        )
    }

    fn row_ids(&self, reader: &RunReader, selection: Option<&BooleanBuffer>) -> Result<ArrayRef> {
        let all = match (self.first_row(reader.run()), &self.picked) {
            (Some(first), _) => UInt32Array::from_iter_values(first..first + self.rows as u32),
            (_, Some(picked)) => picked.clone(),
            _ => {
                let column = reader
                    .run()
                    .column(ROW_ID)
                    .expect("a run has row ids or a first row");
                return Ok(self.decode(reader, &[column], selection)?.remove(0));
            }
        };
        select(&(Arc::new(all) as ArrayRef), selection)
    }

    /// The given rows of `columns`. What is decoded in full is kept for the next caller.
    fn arrays(
        &mut self,
        reader: &RunReader,
        columns: &Columns,
        selection: Option<&BooleanBuffer>,
    ) -> Result<Vec<ArrayRef>> {
        let run = reader.run();
        let mut needed: Vec<_> = columns
            .ids()
            .iter()
            .filter_map(|&id| backing(run, id))
            .collect();
        needed.retain(|column| column.id() != ROW_ID && self.decoded_of(column.id()).is_none());
        needed.sort_by_key(|column| (column.group().map(|(group, _)| group), column.id()));
        needed.dedup_by_key(|column| column.id());
        let mut fresh = Vec::with_capacity(needed.len());
        for together in needed.chunk_by(|a, b| a.is_row_major() && a.group() == b.group()) {
            fresh.extend(
                together
                    .iter()
                    .map(|column| column.id())
                    .zip(self.decode(reader, together, selection)?),
            );
        }

        let stored = |id| match fresh.iter().find(|(other, _)| *other == id) {
            Some((_, array)) => Ok(Arc::clone(array)),
            None => select(
                self.decoded_of(id).expect("it was decoded before"),
                selection,
            ),
        };
        let array = |(id, field): (ColumnId, &arrow::datatypes::FieldRef)| match run.column(id) {
            _ if id == ROW_ID => self.row_ids(reader, selection),
            _ if id == ADDRESS => {
                let segment = u64::from(reader.task.ordinal) << 32;
                let ids = self.row_ids(reader, selection)?;
                Ok(Arc::new(
                    ids.as_primitive::<UInt32Type>()
                        .unary::<_, UInt64Type>(|id| segment | u64::from(id)),
                ) as ArrayRef)
            }
            Some(column) if column.group().is_some() => stored(id),
            Some(_) => coordinates(reader, id, &stored(CELL)?),
            None => Ok(new_null_array(
                field.data_type(),
                selection.map_or(self.rows, BooleanBuffer::count_set_bits),
            )),
        };
        let arrays = columns.iter().map(array).collect();
        if selection.is_none() {
            self.decoded.append(&mut fresh);
        }
        arrays
    }

    fn decode(
        &self,
        reader: &RunReader,
        columns: &[&Column],
        selection: Option<&BooleanBuffer>,
    ) -> Result<Vec<ArrayRef>> {
        let bytes = self
            .bytes_of(columns[0].id())
            .expect("a needed column was fetched");
        reader
            .file
            .decode(
                reader.run(),
                columns,
                (self.visit.chunk as usize, bytes),
                selection,
            )
            .lift()
    }

    fn bytes_of(&self, id: ColumnId) -> Option<&Bytes> {
        self.bytes
            .iter()
            .find(|(other, _)| *other == id)
            .map(|(_, bytes)| bytes)
    }

    fn decoded_of(&self, id: ColumnId) -> Option<&ArrayRef> {
        self.decoded
            .iter()
            .find(|(other, _)| *other == id)
            .map(|(_, array)| array)
    }
}

/// The values of an array's dimension at the given cells.
fn coordinates(reader: &RunReader, id: ColumnId, cells: &ArrayRef) -> Result<ArrayRef> {
    let dimensions = reader
        .run()
        .tiling()
        .map_or(&[][..], |tiling| tiling.dimensions());
    let dimension = dimensions
        .iter()
        .position(|&other| other == id)
        .expect("a column in no group is a dimension");
    let axes = reader.axes.as_ref().expect("the axes were loaded");
    axes.coordinates(dimension, cells.as_primitive())
        .map_err(|error| reader.file.damaged(error))
        .lift()
}

fn select(array: &ArrayRef, selection: Option<&BooleanBuffer>) -> Result<ArrayRef> {
    match selection {
        Some(selection) => Ok(filter(array, &BooleanArray::new(selection.clone(), None))?),
        None => Ok(Arc::clone(array)),
    }
}
