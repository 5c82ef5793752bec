//! Reading a sample of a table's rows, in stored order.

use std::collections::HashMap;

use arrow::array::RecordBatch;
use arrow::compute::concat_batches;
use datafusion::common::Result;
use datafusion::common::runtime::SpawnedTask;
use datafusion::execution::SessionState;
use futures::TryStreamExt;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rodent_format::ColumnId;
use rodent_format::storage::Reads;

use crate::batch::compact;
use crate::columns::Columns;
use crate::cost::threads;
use crate::error::{Lift, joined};
use crate::limits;
use crate::scan::Scan;
use crate::table::RodentTable;

/// The segments whose directories are read for the sizes of columns.
const MEASURED_SEGMENTS: usize = 8;

/// About `rows` rows, from `spots` evenly spread stretches of at most a chunk's length.
pub async fn draw(
    state: &SessionState,
    table: &RodentTable,
    columns: &Columns,
    rows: usize,
    spots: usize,
) -> Result<RecordBatch> {
    let reader = table.reader_in(state.clone()).await?;
    let positions = positions(reader.rows(), rows as u64, spots as u64);
    let mut reading = Vec::new();
    for share in positions.chunks(positions.len().div_ceil(threads(state)).max(1)) {
        let batches = Scan::unfiltered(table.store(), columns)?.stored(reader.locate(share).await?);
        reading.push(SpawnedTask::spawn(
            batches
                .and_then(async |rows| compact(rows))
                .try_collect::<Vec<_>>(),
        ));
    }
    let mut batches = Vec::new();
    for task in reading {
        batches.extend(joined(task).await??);
    }
    // The dictionaries of many chunks could overflow their keys together.
    let plain = super::attribute::plain_schema(columns.schema());
    let unpack = |rows: &RecordBatch| {
        let cast = |(array, field): (_, &arrow::datatypes::FieldRef)| {
            arrow::compute::cast(array, field.data_type())
        };
        let arrays = rows
            .columns()
            .iter()
            .map(AsRef::as_ref)
            .zip(plain.fields())
            .map(cast);
        crate::batch::batch(&plain, arrays.collect::<Result<_, _>>()?, rows.num_rows())
    };
    Ok(concat_batches(
        &plain,
        &batches.iter().map(unpack).collect::<Result<Vec<_>>>()?,
    )?)
}

/// Ascending positions. They are jittered, lest they fall in step with a pattern in the data.
fn positions(total: u64, rows: u64, spots: u64) -> Vec<u64> {
    if rows >= total {
        return (0..total).collect();
    }
    let (mut random, spots) = (ChaCha8Rng::seed_from_u64(0), spots.clamp(1, rows));
    let (each, apart) = (rows / spots, total / spots);
    let length = apart.min(each.max(limits::CELL_ROWS as u64));
    let mut positions = Vec::new();
    for spot in 0..spots {
        let start = (u128::from(spot) * u128::from(total) / u128::from(spots)) as u64
            + random.random_range(0..=apart - length);
        positions.extend(
            (0..each)
                .map(|row| start + row * length / each + random.random_range(0..length / each)),
        );
    }
    positions
}

/// The bytes that a value of each column takes now, where it is stored column-major.
pub async fn stored_sizes(table: &RodentTable) -> Result<HashMap<ColumnId, f64>> {
    let (segments, reads): (Vec<_>, _) = (table.known().segments().collect(), Reads::default());
    let mut totals = HashMap::<ColumnId, (u64, u64)>::new();
    for segment in segments
        .iter()
        .step_by(segments.len().div_ceil(MEASURED_SEGMENTS).max(1))
    {
        let file = table.store().files().open(segment, &reads).await.lift()?;
        file.load_all(&reads).await.lift()?;
        for run in file.mirrors()[0].runs() {
            for column in run
                .columns()
                .iter()
                .filter(|column| column.group().is_some() && !column.is_row_major())
            {
                let ranges =
                    (0..run.chunk_rows().len()).map(|chunk| column.directory().range(chunk));
                let (bytes, rows) = totals.entry(column.id()).or_default();
                *bytes += ranges.map(|range| range.end - range.start).sum::<u64>();
                *rows += u64::from(run.rows());
            }
        }
    }
    let each = totals
        .into_iter()
        .map(|(id, (bytes, rows))| (id, bytes as f64 / rows as f64));
    let (each, tree): (HashMap<_, _>, _) = (each.collect(), table.columns().tree());
    // A struct takes what all its fields do.
    let with_fields = |(&id, own): (&ColumnId, &f64)| {
        (
            id,
            own + tree
                .subtree(id)
                .skip(1)
                .filter_map(|field| each.get(&field.id()))
                .sum::<f64>(),
        )
    };
    Ok(each.iter().map(with_fields).collect())
}

#[cfg(test)]
mod tests {
    #[test]
    fn positions_ascend_and_reach_both_ends() {
        for (total, rows, spots) in [
            (10, 100, 3),
            (1001, 1000, 1000),
            (70_000, 65_536, 9),
            (1 << 40, 4096, 32),
            (5000, 4096, 32),
        ] {
            let positions = super::positions(total, rows, spots);
            assert!(
                positions.is_sorted_by(|a, b| a < b),
                "{total} {rows} {spots}"
            );
            assert!(
                positions[0] <= total / spots
                    && (total - total / spots - 1..total).contains(positions.last().unwrap())
            );
            assert!(2 * positions.len() as u64 > rows.min(total));
        }
    }
}
