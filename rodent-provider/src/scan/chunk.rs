//! One chunk on its way through a scan: its bytes, the rows still selected, and what is decoded.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, BooleanArray, UInt32Array, new_null_array};
use arrow::buffer::BooleanBuffer;
use arrow::compute::{concat, filter};
use arrow::datatypes::{DataType, FieldRef, UInt32Type, UInt64Type};
use bytes::Bytes;
use datafusion::common::Result;
use roaring::RoaringBitmap;
use rodent_format::fields::convert;
use rodent_format::segment::Column;
use rodent_format::storage::Medium;
use rodent_format::{CELL, ColumnId, ROW_ID};

use super::reader::RunReader;
use super::stored::with_own_keys;
use crate::columns::{ADDRESS, Columns};
use crate::error::Lift;
use crate::planner::{Directory, Visit};
use crate::predicate::{Conjunct, bits, scatter};

/// With fewer than one row in so many selected, a filter decodes only those.
const SPARSE: usize = 4;

/// Some of a chunk's rows, or all of them if `None`.
type Selection<'a> = Option<&'a BooleanBuffer>;

/// What has been fetched of one column's chunk.
#[derive(Clone)]
pub enum Fetched {
    /// All of it, checked.
    Whole(Bytes),
    /// Of large values, only the pages that have selected rows. Each comes with its rows' positions.
    Pages(Vec<(Range<u32>, Bytes)>),
}

pub struct Chunk {
    pub number: u32,
    rows: usize,
    /// For each stored column that the read needs, by its slot: its bytes, once they are fetched.
    bytes: Vec<Option<Fetched>>,
    /// Likewise its values, once they have been decoded in full.
    decoded: Vec<Option<ArrayRef>>,
    selection: Option<BooleanBuffer>,
    selected: usize,
    /// If the rows were picked from many chunks, and are all in `decoded`: their ids.
    picked: Option<UInt32Array>,
}

impl Chunk {
    pub fn new(reader: &RunReader, number: u32) -> Self {
        let columns = &reader.planner.directory;
        let rows = columns.rows(number) as usize;
        Self {
            number,
            rows,
            bytes: vec![None; columns.count()],
            decoded: vec![None; columns.count()],
            selection: None,
            selected: rows,
            picked: None,
        }
    }

    /// The task's wanted rows in `visits`, fetched by offset and gathered as if they were a chunk.
    pub async fn pick(reader: &RunReader, visits: &[Visit]) -> Result<Self> {
        let (run, scan, needed) = (
            reader.open().run(),
            reader.scan(),
            &reader.planner.directory,
        );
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
        let columns: Vec<_> = (0..needed.count())
            .map(|slot| needed.column(slot))
            .collect();
        let picking = reader.open().file.pick(
            run,
            &columns,
            &positions,
            scan.table.profile().merging(),
            &scan.metrics.reads,
        );
        Ok(Self {
            decoded: picking.await.lift()?.into_iter().map(Some).collect(),
            rows: ids.len(),
            selected: ids.len(),
            picked: Some(ids.into()),
            ..Self::new(reader, visits[0].chunk)
        })
    }

    pub fn selected(&self) -> usize {
        self.selected
    }

    pub fn supply(&mut self, slot: usize, fetched: Fetched) {
        self.bytes[slot] = Some(fetched);
    }

    /// The rows and the bytes of each page of `column` that has a selected row, unless all have.
    pub fn wanted_pages(&self, column: &Column) -> Option<Vec<(Range<u32>, Range<u64>)>> {
        let (selection, pages) = (
            self.selection.as_ref()?,
            column.directory().pages(self.number as usize)?,
        );
        let (all, is_wanted) = (pages.len(), |rows: &Range<u32>| {
            part_of(selection, rows).count_set_bits() > 0
        });
        Some(
            pages
                .filter(|(rows, _)| is_wanted(rows))
                .collect::<Vec<_>>(),
        )
        .filter(|wanted| wanted.len() < all)
    }

    /// Narrows the selection to the wanted, undeleted rows that pass all `conjuncts`.
    pub fn filter(&mut self, reader: &RunReader, mut conjuncts: Vec<&Conjunct>) -> Result<()> {
        if let Some(only) = &reader.task.only {
            let wanted = self.rows_in(reader, only)?;
            self.keep(wanted);
        }
        if let Some(deletes) = &reader.deletes {
            let deleted = self.rows_in(reader, deletes)?;
            self.keep(!&deleted);
        }
        conjuncts.sort_by(|a, b| a.rank().total_cmp(&b.rank()));
        for conjunct in conjuncts {
            let given = self.selected;
            if given > 0 {
                let passed = self.passing(reader, conjunct)?;
                self.keep(passed);
                conjunct.observe(given, self.selected);
            }
        }
        // Keep only what the output needs. A remote window is large and waits long for its turn, so
        // it keeps nothing, and decodes that again.
        let waits = reader.scan().table.files().storage().medium() == Medium::Remote;
        for (slot, decoded) in self
            .decoded
            .iter_mut()
            .enumerate()
            .filter(|_| self.picked.is_none())
        {
            decoded.take_if(|_| waits || !reader.planner.is_output(slot));
        }
        Ok(())
    }

    /// The reader's output columns for the selected rows.
    pub fn output(&mut self, reader: &RunReader) -> Result<Vec<ArrayRef>> {
        let selection = self.selection.take();
        let (selection, keyed) = (selection.as_ref(), &reader.options.keyed);
        if keyed.is_empty() {
            return self.arrays(reader, &reader.output, selection);
        }
        let mut arrays = self.arrays(reader, &reader.unkeyed, selection)?;
        for &at in keyed.iter() {
            arrays.insert(at, self.dictionary(reader, at, selection)?);
        }
        Ok(arrays)
    }

    /// The output column at `at` as a dictionary, which costs least if it is stored as one.
    fn dictionary(
        &mut self,
        reader: &RunReader,
        at: usize,
        selection: Selection,
    ) -> Result<ArrayRef> {
        let (open, field) = (reader.open(), reader.output.schema().field(at));
        if let Some((column, bytes)) =
            self.as_stored(reader, reader.output.ids()[at], field.data_type())
            && let Some(keyed) = open
                .file
                .decode_keyed(open.run(), column, (self.number as usize, bytes), selection)
                .lift()?
        {
            return Ok(keyed);
        }
        let values = self.arrays(reader, &reader.output.project(&[at])?, selection)?;
        Ok(with_own_keys(Arc::clone(&values[0])))
    }

    /// The stored column `id` and its bytes, if they hold values of `data_type` with no conversion.
    fn as_stored<'a>(
        &'a self,
        reader: &'a RunReader,
        id: ColumnId,
        data_type: &DataType,
    ) -> Option<(&'a Column, &'a Bytes)> {
        let slot = reader.planner.directory.slot(id)?;
        match (reader.planner.directory.column(slot), &self.bytes[slot]) {
            (column, Some(Fetched::Whole(bytes))) if column.data_type() == data_type => {
                Some((column, bytes))
            }
            _ => None,
        }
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
    fn passing(&mut self, reader: &RunReader, conjunct: &Conjunct) -> Result<BooleanBuffer> {
        let has_fast_paths = reader.scan().switches.encoded_filters;
        if has_fast_paths && let Some(passed) = self.test_encoded(reader, conjunct)? {
            return Ok(passed);
        }
        let selection = self.selection.clone();
        if self.selected * SPARSE >= self.rows {
            let inputs = self.arrays(reader, &conjunct.inputs, None)?;
            if has_fast_paths && let Some(passed) = conjunct.search(&inputs)? {
                return Ok(passed);
            }
            match conjunct.evaluate(inputs, self.rows) {
                // It may have failed on a row that is deleted, or that an earlier conjunct removed.
                Err(_) if selection.is_some() => {}
                passed => return passed,
            }
        }
        let selection = selection.expect("not every row is selected");
        let inputs = self.arrays(reader, &conjunct.inputs, Some(&selection))?;
        Ok(scatter(
            &selection,
            &conjunct.evaluate(inputs, self.selected)?,
        ))
    }

    /// Which rows pass a conjunct of one column, if its codec can tell without decoding it.
    fn test_encoded(
        &self,
        reader: &RunReader,
        conjunct: &Conjunct,
    ) -> Result<Option<BooleanBuffer>> {
        if let Some(test) = &conjunct.test
            && let Some((id, field)) = conjunct.inputs.iter().next()
            && let Some((column, bytes)) = self.as_stored(reader, id, field.data_type())
            && reader
                .planner
                .directory
                .slot(id)
                .is_some_and(|slot| self.decoded[slot].is_none())
        {
            let (file, within) = (&reader.open().file, self.selection.as_ref());
            return file.test(column, (self.rows, bytes), test, within).lift();
        }
        Ok(None)
    }

    /// Which rows have their id in `ids`.
    fn rows_in(&mut self, reader: &RunReader, ids: &RoaringBitmap) -> Result<BooleanBuffer> {
        if let Some(first) = self.first_row(reader) {
            let own = ids.range(first..first + self.rows as u32);
            return Ok(bits(self.rows, own.map(|id| (id - first) as usize)));
        }
        let own = self.arrays(reader, &Columns::row_ids(), None)?.remove(0);
        let own = own.as_primitive::<UInt32Type>().values();
        Ok(BooleanBuffer::collect_bool(self.rows, |row| {
            ids.contains(own[row])
        }))
    }

    /// The id of its first row, if its rows' ids count up from that.
    fn first_row(&self, reader: &RunReader) -> Option<u32> {
        let run = reader.open().run();
        let first = run.first_row().filter(|_| self.picked.is_none())?;
        Some(first + run.positions(self.number as usize).start)
    }

    /// The selected rows of `columns`. What is decoded in full is kept for the next caller.
    fn arrays(
        &mut self,
        reader: &RunReader,
        columns: &Columns,
        selection: Selection,
    ) -> Result<Vec<ArrayRef>> {
        let needed = &reader.planner.directory;
        let mut slots: Vec<_> = needed.slots_for(columns.ids()).collect();
        slots.sort_unstable();
        slots.dedup();
        let mut values = Vec::with_capacity(slots.len());
        // The columns of a row-major group share their bytes, and are decoded together.
        for together in
            slots.chunk_by(|&a, &b| reader.planner.fetched_as(a) == reader.planner.fetched_as(b))
        {
            values.extend(self.decode(reader, together, selection)?);
        }
        let stored = |id: ColumnId| Some(&values[slots.binary_search(&needed.slot(id)?).ok()?]);

        let row_ids = || match (self.first_row(reader), &self.picked) {
            (Some(first), _) => select(
                &(Arc::new(UInt32Array::from_iter_values(
                    first..first + self.rows as u32,
                )) as _),
                selection,
            ),
            (_, Some(picked)) => select(&(Arc::new(picked.clone()) as _), selection),
            _ => Ok(Arc::clone(
                stored(ROW_ID).expect("a run has row ids or a first row"),
            )),
        };
        let rows = selection.map_or(self.rows, BooleanBuffer::count_set_bits);
        let array = |(id, field): (ColumnId, &FieldRef)| {
            let (open, to) = (reader.open(), field.data_type());
            match id {
                ROW_ID => row_ids(),
                ADDRESS => Ok(addresses(reader.task.ordinal, &row_ids()?)),
                _ if open
                    .run()
                    .column(id)
                    .is_some_and(|column| column.group().is_none()) =>
                {
                    let values = coordinates(reader, id, stored(CELL).expect("cells were read"))?;
                    convert(&values, to).lift()
                }
                _ => {
                    let values = open.values((id, to), rows, &|id| stored(id).cloned())?;
                    Ok(values.unwrap_or_else(|| new_null_array(to, rows)))
                }
            }
        };
        columns.iter().map(array).collect()
    }

    /// The selected rows of stored columns that were fetched as one range.
    fn decode(
        &mut self,
        reader: &RunReader,
        slots: &[usize],
        selection: Selection,
    ) -> Result<Vec<ArrayRef>> {
        if slots.iter().all(|&slot| self.decoded[slot].is_some()) {
            let decoded = slots.iter().flat_map(|&slot| &self.decoded[slot]);
            return decoded.map(|values| select(values, selection)).collect();
        }
        let (open, bytes) = (
            reader.open(),
            &self.bytes[reader.planner.fetched_as(slots[0])],
        );
        let columns: Vec<_> = slots
            .iter()
            .map(|&slot| reader.planner.directory.column(slot))
            .collect();
        let arrays = match bytes.as_ref().expect("a needed column was fetched") {
            Fetched::Whole(bytes) => {
                let chunk = (self.number as usize, bytes);
                open.file
                    .decode(open.run(), &columns, chunk, selection)
                    .lift()?
            }
            Fetched::Pages(pages) => {
                let selection = selection.expect("pages are fetched for some of the rows");
                let decode = |(rows, bytes): &(Range<u32>, Bytes)| {
                    open.file.decode_page(
                        columns[0],
                        rows.len(),
                        bytes,
                        Some(&part_of(selection, rows)),
                    )
                };
                let pages: Vec<_> = pages.iter().map(decode).collect::<Result<_, _>>().lift()?;
                vec![concat(
                    &pages.iter().map(AsRef::as_ref).collect::<Vec<_>>(),
                )?]
            }
        };
        for (&slot, values) in slots.iter().zip(&arrays).filter(|_| selection.is_none()) {
            self.decoded[slot] = Some(Arc::clone(values));
        }
        Ok(arrays)
    }
}

fn part_of(selection: &BooleanBuffer, rows: &Range<u32>) -> BooleanBuffer {
    selection.slice(rows.start as usize, rows.len())
}

fn addresses(segment: u32, row_ids: &ArrayRef) -> ArrayRef {
    let row_ids = row_ids.as_primitive::<UInt32Type>();
    Arc::new(row_ids.unary::<_, UInt64Type>(|id| u64::from(segment) << 32 | u64::from(id)))
}

/// The values of an array's dimension at the given cells.
fn coordinates(reader: &RunReader, id: ColumnId, cells: &ArrayRef) -> Result<ArrayRef> {
    let tiling = reader.open().run().tiling();
    let dimension =
        tiling.and_then(|tiling| tiling.dimensions().iter().position(|&other| other == id));
    let (dimension, axes) = dimension
        .zip(reader.axes.as_ref())
        .expect("a column in no group is a dimension");
    let values = axes.coordinates(dimension, cells.as_primitive());
    values
        .map_err(|error| reader.open().file.damaged(error))
        .lift()
}

fn select(array: &ArrayRef, selection: Selection) -> Result<ArrayRef> {
    match selection {
        Some(selection) => Ok(filter(array, &BooleanArray::new(selection.clone(), None))?),
        None => Ok(Arc::clone(array)),
    }
}
