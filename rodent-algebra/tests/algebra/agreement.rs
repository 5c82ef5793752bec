//! Carrying out a plan, as a renderer does, gives the order that the evaluator finds.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{
    Array as _, ArrayRef, AsArray, BooleanArray, Int64Array, RecordBatch, UInt64Array,
};
use arrow::compute::{SortColumn, SortOptions, lexsort_to_indices, take};
use arrow::datatypes::Int64Type;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rodent_algebra::*;

use crate::fixture::{other_rows, others, traces};
use crate::random;

const CELL_ROWS: usize = 3;

/// The values of the few derived columns that random layouts use.
fn values(plan: &Plan, table: &RecordBatch) -> Vec<ArrayRef> {
    let n = || table.column(4).as_primitive::<Int64Type>().iter();
    let partner = |id| {
        [("b", 0), ("a", 2)]
            .iter()
            .find(|(key, _)| id == Some(*key))
            .map(|(_, row)| *row)
    };
    let partners: UInt64Array = table
        .column(3)
        .as_string::<i32>()
        .iter()
        .map(partner)
        .collect();
    let value = |(at, column): (usize, &Column)| -> ArrayRef {
        match column.source() {
            Source::Table => table.column(at).clone(),
            Source::Joined { field, .. } => {
                take(other_rows()["cabs"].column(*field), &partners, None).unwrap()
            }
            Source::Matched { .. } => Arc::new(arrow::compute::is_not_null(&partners).unwrap()),
            Source::Computed(expression) => {
                match expression.to_sql(|_| "n".into()).strip_prefix("\"n\" > ") {
                    Some(bound) => Arc::new(BooleanArray::from_iter(
                        n().map(|n| Some(n? > bound.parse().unwrap())),
                    )),
                    None => Arc::new(Int64Array::from_iter(n().map(|n| Some(n? % 2)))),
                }
            }
            other => panic!("{other:?}"),
        }
    };
    plan.columns().iter().enumerate().map(value).collect()
}

fn sorted(order: &Order, rows: &[usize], columns: &[ArrayRef]) -> Vec<usize> {
    let arrival: UInt64Array = rows.iter().map(|row| *row as u64).collect();
    let gather = |column: &usize| take(&columns[*column], &arrival, None).unwrap();
    let key = |values, descending, nulls_first| SortColumn {
        values,
        options: Some(SortOptions {
            descending,
            nulls_first,
        }),
    };
    let mut keys = Vec::new();
    for level in order.levels() {
        let mut arrays: Vec<_> = level.columns().iter().map(gather).collect();
        let types: Vec<_> = arrays
            .iter()
            .map(|array| array.data_type().clone())
            .collect();
        if let Level::Grid(grid) = level {
            let mut builder = GridBuilder::new(grid, &types).unwrap();
            builder.observe(&arrays).unwrap();
            arrays = vec![builder.finish(CELL_ROWS).unwrap().keys(&arrays).unwrap()];
        } else if let Level::Array(array) = level {
            let mut builder = AxesBuilder::new(array, &types).unwrap();
            builder.observe(&arrays).unwrap();
            arrays = vec![Arc::new(builder.finish().unwrap().cells(&arrays).unwrap())];
        }
        keys.extend(arrays.into_iter().map(|values| key(values, false, false)));
    }
    keys.extend(
        order
            .sort()
            .iter()
            .map(|it| key(gather(&it.column()), it.descending(), it.nulls_first())),
    );
    keys.push(key(Arc::new(arrival), false, false));
    lexsort_to_indices(&keys, None)
        .unwrap()
        .values()
        .iter()
        .map(|at| rows[*at as usize])
        .collect()
}

fn render(plan: &Plan, table: &RecordBatch) -> Vec<HashMap<String, Vec<usize>>> {
    let columns = values(plan, table);
    let rows_where = |when: &[(usize, bool)], passing: &[Vec<usize>]| -> Vec<usize> {
        (0..table.num_rows())
            .filter(|row| {
                when.iter()
                    .all(|(selector, passes)| passing[*selector].contains(row) == *passes)
            })
            .collect()
    };
    let mut passing = Vec::new();
    for selector in plan.selectors() {
        passing.push(match selector {
            Selector::Condition(column) => columns[*column]
                .as_boolean()
                .iter()
                .zip(0..)
                .filter(|(it, _)| *it == Some(true))
                .map(|(_, row)| row)
                .collect(),
            Selector::First { rows, among, order } => {
                sorted(order, &rows_where(among, &passing), &columns)
                    .into_iter()
                    .take(*rows as usize)
                    .collect()
            }
            other => panic!("{other:?}"),
        });
    }
    let mirror = |mirror: &Mirror| {
        let mut order: HashMap<String, Vec<usize>> = HashMap::new();
        for partition in mirror.partitions() {
            for (column, part) in holders(partition) {
                let rows = sorted(
                    part.order(),
                    &rows_where(partition.when(), &passing),
                    &columns,
                );
                order
                    .entry(plan.columns()[column].name().into())
                    .or_default()
                    .extend(rows);
            }
        }
        order
    };
    plan.mirrors().iter().map(mirror).collect()
}

/// The part that holds each column. A group has it before any array that also implies it.
fn holders(partition: &Partition) -> HashMap<usize, &Part> {
    let mut holders = HashMap::new();
    for part in partition.parts() {
        for stored in part.groups().iter().flat_map(Group::columns) {
            assert!(
                holders.insert(stored.column(), part).is_none(),
                "a column is stored twice"
            );
        }
    }
    for part in partition.parts() {
        for level in part
            .order()
            .levels()
            .iter()
            .filter(|level| matches!(level, Level::Array(_)))
        {
            level
                .columns()
                .iter()
                .for_each(|column| _ = holders.entry(*column).or_insert(part));
        }
    }
    holders
}

#[test]
fn plans_store_rows_in_the_evaluators_order() {
    let rounds = random::iterations(600);
    let mut planned = 0;
    for seed in 0..rounds {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let layout = Layout::parse(&random::layout(&mut random, 1 + seed as u32 % 6)).unwrap();
        let Ok(plan) = layout.plan(&traces(), &others()) else {
            continue;
        };
        planned += 1;
        let table = random::rows(&mut random);
        let rendered = render(&plan, &table);
        let evaluated = layout.stored_order(
            &table,
            &other_rows(),
            EvalOptions::default().with_cell_rows(CELL_ROWS),
        );
        assert_eq!(
            rendered,
            evaluated.unwrap_or_else(|error| panic!("{layout}: {error}")),
            "seed {seed}: {layout}"
        );

        assert_eq!(
            rendered[0].len(),
            plan.columns().len(),
            "{layout} loses a column"
        );
        for mut rows in rendered.into_iter().flat_map(HashMap::into_values) {
            rows.sort_unstable();
            assert!(
                rows.into_iter().eq(0..table.num_rows()),
                "{layout} loses or repeats a row"
            );
        }
    }
    assert!(
        planned * 3 > rounds,
        "only {planned} of {rounds} layouts planned"
    );
    println!("{planned} of {rounds} layouts planned");
}
