//! Fetching single rows of a row-major group by offset, without the rest of their chunks.

use arrow::array::ArrayRef;
use bytes::Bytes;

use super::{Column, Run, SegmentFile};
use crate::codec::rows::{self, BLOCK_ROWS};
use crate::error::ensure;
use crate::storage::{Merging, Reads};
use crate::{Error, Result};

/// A block of rows and which of them are wanted.
struct WantedBlock {
    chunk: usize,
    /// Its position in the chunk.
    number: usize,
    /// A bit for each wanted row, the first row lowest.
    mask: u64,
}

impl SegmentFile {
    /// Reads `columns`, all of one row-major group, at the ascending `positions` of a run.
    ///
    /// Fixed-width rows take one round of requests. Others take one more, to locate their blocks.
    ///
    /// # Errors
    /// If the store fails or a block is damaged.
    pub async fn pick(
        &self,
        run: &Run,
        columns: &[&Column],
        positions: &[u32],
        merging: Merging,
        reads: &Reads,
    ) -> Result<Vec<ArrayRef>> {
        let directory = columns[0].directory();
        let rows_of = |chunk: usize| run.chunk_rows()[chunk] as usize;
        let wanted = wanted_blocks(run, positions);

        let header_range = |block: &WantedBlock| {
            let chunk = directory.range(block.chunk);
            let length = rows::head_len(directory.shape(block.chunk), rows_of(block.chunk));
            chunk.start..chunk.end.min(chunk.start + length as u64)
        };
        let headers: Vec<_> = wanted
            .iter()
            .map(header_range)
            .filter(|header| !header.is_empty())
            .collect();
        let mut headers = self.read(&headers, merging, reads).await?.into_iter();

        let locate = |block: &WantedBlock| {
            let header = if header_range(block).is_empty() {
                None
            } else {
                headers.next()
            };
            let (shape, chunk) = (directory.shape(block.chunk), directory.range(block.chunk));
            let range = rows::block_range(
                shape,
                &header.unwrap_or_else(Bytes::new),
                rows_of(block.chunk),
                block.number,
            )?;
            let inside = range.start < range.end && range.end as u64 <= chunk.end - chunk.start;
            ensure(inside, "a block lies outside its chunk")?;
            Ok(chunk.start + range.start as u64..chunk.start + range.end as u64)
        };
        let ranges =
            self.name_file_in_error(wanted.iter().map(locate).collect::<Result<Vec<_>>>())?;
        let bytes = self.read(&ranges, merging, reads).await?;

        let blocks = wanted.iter().zip(bytes).map(|(block, bytes)| {
            let rows = BLOCK_ROWS.min(rows_of(block.chunk) - block.number * BLOCK_ROWS);
            (bytes, directory.shape(block.chunk), rows, block.mask)
        });
        let indices_in_group: Vec<_> = columns.iter().map(|column| column.index_in_group).collect();
        let decoded = rows::decode_picked(
            &blocks.collect::<Vec<_>>(),
            &columns[0].group_types,
            &indices_in_group,
        );
        self.name_file_in_error(decoded.map_err(Error::from))
    }
}

/// Groups ascending `positions` by the block that holds them.
fn wanted_blocks(run: &Run, positions: &[u32]) -> Vec<WantedBlock> {
    let mut wanted: Vec<WantedBlock> = Vec::new();
    for &position in positions {
        let chunk = run.chunk_at(position);
        let row = (position - run.positions(chunk).start) as usize;
        let (block, bit) = (row / BLOCK_ROWS, 1 << (row % BLOCK_ROWS));
        match wanted.last_mut() {
            Some(last) if (last.chunk, last.number) == (chunk, block) => last.mask |= bit,
            _ => wanted.push(WantedBlock {
                chunk,
                number: block,
                mask: bit,
            }),
        }
    }
    wanted
}
