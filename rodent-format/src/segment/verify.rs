//! Reading every byte of a segment to check it.

use std::ops::Range;

use arrow::array::ArrayRef;

use super::{Column, Mirror, Run, SegmentFile};
use crate::envelope::strip_checksum;
use crate::storage::{Merging, Reads};
use crate::{Error, Result};

/// How much is read at a time.
const BATCH_BYTES: u64 = 16 << 20;
const MERGING: Merging = Merging::new(0, 4 << 20);

impl SegmentFile {
    /// Checks every checksum and decodes every chunk. Returns the first fault of each column of
    /// each run, with the column and the chunk in which it lies.
    pub(crate) async fn verify(&self) -> Result<Vec<(&Column, Option<usize>, Error)>> {
        self.load_all(&Reads::default()).await?;
        let mut faults = Vec::new();
        for run in self.mirrors().iter().flat_map(Mirror::runs) {
            for column in run.columns() {
                if let Some((chunk, fault)) = self.verify_chunks(run, column).await? {
                    faults.push((column, Some(chunk), fault));
                }
                for band in &column.directory().blooms {
                    let rows: Vec<_> = (0..band.blocks)
                        .map(|block| band.row(block.into()))
                        .collect();
                    let rows = self.read(&rows, MERGING, &Reads::default()).await?;
                    if let Some(fault) = rows
                        .into_iter()
                        .find_map(|row| self.name_file_in_error(strip_checksum(row)).err())
                    {
                        faults.push((column, None, fault));
                    }
                }
            }
        }
        Ok(faults)
    }

    async fn verify_chunks(&self, run: &Run, column: &Column) -> Result<Option<(usize, Error)>> {
        // The columns of a row-major group share their chunks, so they are checked with its first.
        let members: Vec<_> = match column.group {
            Some(_) if !column.is_row_major() => vec![column],
            Some(_) if column.index_in_group == 0 => run
                .columns()
                .iter()
                .filter(|other| other.group == column.group)
                .collect(),
            _ => return Ok(None),
        };
        self.decode_all(run, &members, |_| ()).await
    }

    /// Gives `visit` every chunk of one column, or of some of a row-major group, whose directories
    /// are loaded. Stops at the first damaged chunk, and returns it with its fault.
    pub(crate) async fn decode_all(
        &self,
        run: &Run,
        members: &[&Column],
        mut visit: impl FnMut(&[ArrayRef]),
    ) -> Result<Option<(usize, Error)>> {
        let (column, mut chunk) = (members[0], 0);
        while chunk < run.chunk_rows().len() {
            let mut total = 0;
            let ranges: Vec<Range<u64>> = (chunk..run.chunk_rows().len())
                .map(|chunk| column.directory().range(chunk))
                .take_while(|range| {
                    let before = total;
                    total += range.end - range.start;
                    before < BATCH_BYTES
                })
                .collect();
            for bytes in self.read(&ranges, MERGING, &Reads::default()).await? {
                let checked = self.check(column, bytes);
                match checked.and_then(|bytes| self.decode(run, members, (chunk, &bytes), None)) {
                    Ok(arrays) => visit(&arrays),
                    Err(fault) => return Ok(Some((chunk, fault))),
                }
                chunk += 1;
            }
        }
        Ok(None)
    }
}
