//! Fetching single rows of a row-major group by offset, without the rest of their chunks.

use arrow::array::ArrayRef;
use bytes::Bytes;

use super::{Column, Run, SegmentFile};
use crate::codec::rows::{self, BLOCK_ROWS};
use crate::error::ensure;
use crate::storage::{Merging, Reads};
use crate::{Error, Result};

/// A block of rows and which of them are wanted.
struct Pick {
    chunk: usize,
    block: usize,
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
        let picks = picks(run, positions);

        let head_of = |pick: &Pick| {
            let chunk = directory.range(pick.chunk);
            let length = rows::head_len(directory.shape(pick.chunk), rows_of(pick.chunk));
            chunk.start..chunk.end.min(chunk.start + length as u64)
        };
        let heads: Vec<_> = picks
            .iter()
            .map(head_of)
            .filter(|head| !head.is_empty())
            .collect();
        let mut heads = self.read(&heads, merging, reads).await?.into_iter();

        let locate = |pick: &Pick| {
            let head = if head_of(pick).is_empty() {
                None
            } else {
                heads.next()
            };
            let (shape, chunk) = (directory.shape(pick.chunk), directory.range(pick.chunk));
            let block = rows::block_range(
                shape,
                &head.unwrap_or_else(Bytes::new),
                rows_of(pick.chunk),
                pick.block,
            )?;
            let inside = block.start < block.end && block.end as u64 <= chunk.end - chunk.start;
            ensure(inside, "a block lies outside its chunk")?;
            Ok(chunk.start + block.start as u64..chunk.start + block.end as u64)
        };
        let ranges = self.blame(picks.iter().map(locate).collect::<Result<Vec<_>>>())?;
        let bytes = self.read(&ranges, merging, reads).await?;

        let blocks = picks.iter().zip(bytes).map(|(pick, bytes)| {
            let rows = BLOCK_ROWS.min(rows_of(pick.chunk) - pick.block * BLOCK_ROWS);
            (bytes, directory.shape(pick.chunk), rows, pick.mask)
        });
        let slots: Vec<_> = columns.iter().map(|column| column.slot).collect();
        let decoded =
            rows::decode_picked(&blocks.collect::<Vec<_>>(), &columns[0].group_types, &slots);
        self.blame(decoded.map_err(Error::from))
    }
}

fn picks(run: &Run, positions: &[u32]) -> Vec<Pick> {
    let mut picks: Vec<Pick> = Vec::new();
    for &position in positions {
        let chunk = run.chunk_at(position);
        let row = (position - run.positions(chunk).start) as usize;
        let (block, bit) = (row / BLOCK_ROWS, 1 << (row % BLOCK_ROWS));
        match picks.last_mut() {
            Some(last) if (last.chunk, last.block) == (chunk, block) => last.mask |= bit,
            _ => picks.push(Pick {
                chunk,
                block,
                mask: bit,
            }),
        }
    }
    picks
}
