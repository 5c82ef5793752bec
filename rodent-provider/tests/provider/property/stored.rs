//! Reading from a file the order in which each mirror stores each column's rows.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::AsArray;
use arrow::datatypes::{Int64Type, UInt32Type};
use rodent_algebra::{EvalOptions, Layout};
use rodent_format::ROW_ID;
use rodent_format::codec::Registry;
use rodent_format::segment::{MirrorKind, Run, SegmentFile};
use rodent_format::storage::{Merging, Reads, Storage};
use rodent_format::table::Table;

use super::Case;

pub async fn check(case: &Case, layout: &str, cell_rows: usize) {
    let others = HashMap::from([("d".to_owned(), case.data.dimension.clone())]);
    let options = EvalOptions::default()
        .with_cell_rows(cell_rows)
        .with_step_limit(usize::MAX);
    let mut expected = Layout::parse(layout)
        .unwrap()
        .stored_order(&case.data.all, &others, &options)
        .unwrap_or_else(|error| panic!("{}\n{error}", case.story));
    let names = case.data.names();
    expected
        .iter_mut()
        .for_each(|mirror| mirror.retain(|name, _| names.contains(name)));

    let reader = case
        .session
        .table("t")
        .await
        .reader(&case.session.ctx)
        .await
        .unwrap();
    let by_position = reader
        .take(&["id"], &(0..reader.rows()).collect::<Vec<_>>())
        .await
        .unwrap();
    let arrival_of = by_position.column(0).as_primitive::<Int64Type>().values();

    let table = Table::new(
        Storage::new(Arc::clone(&case.session.store), "t".into(), "memory:///t"),
        Registry::default(),
    );
    let snapshot = table.latest().await.unwrap();
    let file = table
        .open(snapshot.segments().next().unwrap(), &Reads::default())
        .await
        .unwrap();
    file.load_all(&Reads::default()).await.unwrap();
    let mut stored = Vec::new();
    for mirror in file
        .mirrors()
        .iter()
        .filter(|mirror| mirror.kind() == MirrorKind::Data)
    {
        let mut orders = HashMap::<String, Vec<usize>>::new();
        for runs in mirror.partitions() {
            // An array's dimension may be in an earlier run too, which is the one that counts.
            let mut seen = std::collections::HashSet::new();
            for run in runs {
                let arrivals: Vec<_> = row_ids(&file, run)
                    .await
                    .into_iter()
                    .map(|id| arrival_of[id as usize] as usize)
                    .collect();
                let ids = run
                    .columns()
                    .iter()
                    .map(|column| column.id())
                    .filter(|id| seen.insert(*id));
                for field in ids.filter_map(|id| snapshot.definition().field(id)) {
                    orders
                        .entry(field.name().clone())
                        .or_default()
                        .extend(&arrivals);
                }
            }
        }
        stored.push(orders);
    }
    assert_eq!(stored, expected, "{}", case.story);
}

async fn row_ids(file: &SegmentFile, run: &Run) -> Vec<u32> {
    if let Some(first) = run.first_row() {
        return (first..first + run.rows()).collect();
    }
    let (column, mut ids) = (run.column(ROW_ID).unwrap(), Vec::new());
    for chunk in 0..run.chunk_rows().len() {
        let bytes = file
            .read(
                &[column.directory().range(chunk)],
                Merging::new(0, 0),
                &Reads::default(),
            )
            .await
            .unwrap()
            .remove(0);
        let decoded = file
            .decode(
                run,
                &[column],
                (chunk, &file.check(column, bytes).unwrap()),
                None,
            )
            .unwrap();
        ids.extend_from_slice(decoded[0].as_primitive::<UInt32Type>().values());
    }
    ids
}
