//! Putting a partition's rows in a part's order.
//!
//! Every order is one sort. A grid or an array takes a first pass to learn its cells, and then
//! adds a column of cell keys to sort by.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, RecordBatch};
use arrow::buffer::BooleanBuffer;
use arrow::compute::{SortOptions, filter_record_batch};
use arrow::datatypes::{DataType, UInt64Type};
use datafusion::common::Result;
use futures::{StreamExt, TryStreamExt};
use parking_lot::Mutex;
use roaring::RoaringTreemap;
use rodent_algebra::{Axes, AxesBuilder, Cells, GridBuilder, Level, Order, Selector};
use rodent_format::{CELL, ColumnId};

use super::blueprint::columns_of;
use super::intake::{ARRIVAL, working_field};
use super::memory::Memory;
use super::sample::Sample;
use super::spool::Spool;
use super::{Blueprint, sort};
use crate::batch::{Batches, batch};
use crate::columns::Columns;
use crate::error::Lift;
use crate::planner::order::ASCENDING;

/// The id of the column that holds the cell keys of an order's level.
pub fn level_id(order: &Order, level: usize) -> ColumnId {
    let first_array = order
        .levels()
        .iter()
        .position(|level| matches!(level, Level::Array(_)));
    if first_array == Some(level) {
        CELL
    } else {
        ARRIVAL - 1 - level as ColumnId
    }
}

/// Rows to be arranged.
pub enum Input {
    /// They can be read only once.
    Stream(Batches),
    Spool(Spool),
}

/// Rows in order.
pub struct Arranged {
    /// Those asked for, and the cell keys.
    pub columns: Columns,
    pub batches: Batches,
    /// The cells of the order's array.
    pub axes: Option<Arc<Axes>>,
    /// A sample of all the rows, if they have all been seen.
    pub sample: Option<Vec<RecordBatch>>,
}

/// A test that picks a partition's rows.
#[derive(Clone)]
enum Choice {
    Condition(ColumnId),
    Arrivals(Arc<RoaringTreemap>),
}

enum CellKeys {
    Grid(Cells),
    Array(Arc<Axes>),
}

pub struct Arranger<'a> {
    blueprint: &'a Blueprint,
    memory: &'a Memory,
    /// One for each of the plan's selectors.
    choices: Vec<Choice>,
}

impl<'a> Arranger<'a> {
    /// Works out which of the rows in `all` each `limit` selects.
    pub async fn new(
        blueprint: &'a Blueprint,
        memory: &'a Memory,
        columns: &Columns,
        all: &Spool,
    ) -> Result<Self> {
        let mut arranger = Self {
            blueprint,
            memory,
            choices: Vec::new(),
        };
        for selector in blueprint.plan.selectors() {
            let choice = match selector {
                Selector::Condition(column) => Choice::Condition(blueprint.id(*column)),
                Selector::First { rows, among, order } => {
                    let input = Input::Spool(all.clone());
                    let arranged = arranger
                        .arrange(input, columns, among, order, &[ARRIVAL], false)
                        .await?;
                    Choice::Arrivals(Arc::new(first_arrivals(arranged, *rows).await?))
                }
                _ => unreachable!("the algebra's selectors are all rendered"),
            };
            arranger.choices.push(choice);
        }
        Ok(arranger)
    }

    /// The columns `wanted` of the rows that pass `when`, in `order`. Ties keep the input's order,
    /// or go `by_arrival`.
    pub async fn arrange(
        &self,
        input: Input,
        columns: &Columns,
        when: &[(usize, bool)],
        order: &Order,
        wanted: &[ColumnId],
        by_arrival: bool,
    ) -> Result<Arranged> {
        let deciding: Vec<_> = columns_of(order)
            .map(|column| self.blueprint.id(column))
            .collect();
        let kept = columns.retain(|id| {
            wanted.contains(&id) || deciding.contains(&id) || (by_arrival && id == ARRIVAL)
        });
        let select = |batches| self.select(batches, columns, when, &kept);
        let has_cells = order
            .levels()
            .iter()
            .any(|level| matches!(level, Level::Grid(_) | Level::Array(_)));
        let (selected, keyers) = match input {
            Input::Stream(batches) if !has_cells => (select(batches), Vec::new()),
            input => {
                let spool = match input {
                    Input::Stream(batches) => Spool::collect(self.memory, batches).await?,
                    Input::Spool(spool) => spool,
                };
                let keyers = self
                    .fit(order, &kept, || select(spool.clone().into_stream()))
                    .await?;
                (select(spool.into_stream()), keyers)
            }
        };
        let axes = keyers.iter().find_map(|(id, _, keyer)| match keyer {
            CellKeys::Array(axes) if *id == CELL => Some(Arc::clone(axes)),
            _ => None,
        });
        let (columns, keyed) = add_keys(kept, keyers, selected)?;

        let keys = self
            .sort_keys(order)
            .into_iter()
            .chain(by_arrival.then_some((ARRIVAL, ASCENDING)));
        let keys: sort::Keys = keys
            .map(|(id, options)| (columns.position(id).expect("keys are kept"), options))
            .collect();
        if keys.is_empty() {
            return Ok(Arranged {
                columns,
                batches: keyed,
                axes,
                sample: None,
            });
        }
        let sample = Arc::new(Mutex::new(Sample::new(self.memory.chunk_bytes())));
        let sampler = Arc::clone(&sample);
        let sampled = keyed
            .map(move |rows| rows.and_then(|rows| sampler.lock().observe(&rows).map(|()| rows)));
        let batches = sort::sort(
            self.memory,
            Arc::clone(columns.schema()),
            keys,
            sampled.boxed(),
        )
        .await?;
        let sample = std::mem::replace(&mut *sample.lock(), Sample::new(0)).finish();
        Ok(Arranged {
            columns,
            batches,
            axes,
            sample: Some(sample),
        })
    }

    fn sort_keys(&self, order: &Order) -> Vec<(ColumnId, SortOptions)> {
        let levels =
            (0..order.levels().len()).flat_map(|level| level_keys(self.blueprint, order, level));
        let sort = order.sort().iter().map(|key| {
            (
                self.blueprint.id(key.column()),
                SortOptions::new(key.descending(), key.nulls_first()),
            )
        });
        levels.map(|id| (id, ASCENDING)).chain(sort).collect()
    }

    fn select(
        &self,
        batches: Batches,
        columns: &Columns,
        when: &[(usize, bool)],
        kept: &Columns,
    ) -> Batches {
        let tests: Vec<_> = when
            .iter()
            .map(|&(selector, expected)| (self.choices[selector].clone(), expected))
            .collect();
        let (columns, kept) = (columns.clone(), kept.clone());
        let select = move |rows: Result<RecordBatch>| {
            let rows = rows?;
            let passes = tests.iter().map(|(choice, expected)| {
                let chosen = choice.test(&columns, &rows);
                if *expected { chosen } else { !&chosen }
            });
            match passes.reduce(|a, b| &a & &b) {
                Some(passes) => Ok(filter_record_batch(
                    &kept.pick(&columns, &rows)?,
                    &BooleanArray::new(passes, None),
                )?),
                None => kept.pick(&columns, &rows),
            }
        };
        batches
            .map(select)
            .try_filter(|rows| std::future::ready(rows.num_rows() > 0))
            .boxed()
    }

    /// Learns the cells of each grid and array in `order`, with a pass over the rows for each.
    async fn fit(
        &self,
        order: &Order,
        columns: &Columns,
        rows: impl Fn() -> Batches,
    ) -> Result<Vec<(ColumnId, Columns, CellKeys)>> {
        let mut keyers = Vec::new();
        for (number, level) in order.levels().iter().enumerate() {
            let dimensions = match level {
                Level::Grid(grid) => self.blueprint.working.project(grid.columns())?,
                Level::Array(array) => self.blueprint.working.project(array.columns())?,
                _ => continue,
            };
            let types: Vec<_> = dimensions
                .iter()
                .map(|(_, field)| field.data_type().clone())
                .collect();
            let mut rows = rows();
            let keyer = if let Level::Grid(grid) = level {
                let mut builder = GridBuilder::new(grid, &types).lift()?;
                while let Some(rows) = rows.try_next().await? {
                    builder
                        .observe(dimensions.pick(columns, &rows)?.columns())
                        .lift()?;
                }
                CellKeys::Grid(builder.finish(self.blueprint.sizes.cell_rows()).lift()?)
            } else if let Level::Array(array) = level {
                let mut builder = AxesBuilder::new(array, &types).lift()?;
                while let Some(rows) = rows.try_next().await? {
                    builder
                        .observe(dimensions.pick(columns, &rows)?.columns())
                        .lift()?;
                }
                CellKeys::Array(Arc::new(builder.finish().lift()?))
            } else {
                continue;
            };
            keyers.push((level_id(order, number), dimensions, keyer));
        }
        Ok(keyers)
    }
}

/// The columns whose values tell one group, partition or cell of a level from the next.
pub fn level_keys(blueprint: &Blueprint, order: &Order, level: usize) -> Vec<ColumnId> {
    match &order.levels()[level] {
        Level::Group(columns) | Level::Partition(columns) => {
            columns.iter().map(|&column| blueprint.id(column)).collect()
        }
        _ => vec![level_id(order, level)],
    }
}

impl Choice {
    fn test(&self, columns: &Columns, rows: &RecordBatch) -> BooleanBuffer {
        let column = |id| {
            rows.column(
                columns
                    .position(id)
                    .expect("a selector's column is carried"),
            )
        };
        match self {
            Self::Condition(id) => crate::predicate::truths(column(*id).as_boolean()),
            Self::Arrivals(chosen) => {
                let arrivals = column(ARRIVAL).as_primitive::<UInt64Type>().values();
                arrivals
                    .iter()
                    .map(|&arrival| chosen.contains(arrival))
                    .collect()
            }
        }
    }
}

impl CellKeys {
    fn keys(&self, dimensions: &[ArrayRef]) -> Result<ArrayRef> {
        match self {
            Self::Grid(cells) => cells.keys(dimensions).lift(),
            Self::Array(axes) => Ok(Arc::new(axes.cells(dimensions).lift()?)),
        }
    }
}

fn add_keys(
    columns: Columns,
    keyers: Vec<(ColumnId, Columns, CellKeys)>,
    batches: Batches,
) -> Result<(Columns, Batches)> {
    let mut keyed = columns.clone();
    for (id, dimensions, keyer) in &keyers {
        let none = RecordBatch::new_empty(Arc::clone(dimensions.schema()));
        let key_type: DataType = keyer.keys(none.columns())?.data_type().clone();
        keyed = keyed.with([(*id, &working_field(*id, key_type))]);
    }
    let schema = Arc::clone(keyed.schema());
    let add = move |rows: Result<RecordBatch>| {
        let rows = rows?;
        let mut arrays = rows.columns().to_vec();
        for (_, dimensions, keyer) in &keyers {
            arrays.push(keyer.keys(dimensions.pick(&columns, &rows)?.columns())?);
        }
        batch(&schema, arrays, rows.num_rows())
    };
    Ok((keyed, batches.map(add).boxed()))
}

async fn first_arrivals(mut arranged: Arranged, rows: u64) -> Result<RoaringTreemap> {
    let at = arranged
        .columns
        .position(ARRIVAL)
        .expect("arrivals were asked for");
    let (mut first, mut left) = (RoaringTreemap::new(), rows);
    while left > 0
        && let Some(rows) = arranged.batches.try_next().await?
    {
        let taken = left.min(rows.num_rows() as u64);
        first.extend(&rows.column(at).as_primitive::<UInt64Type>().values()[..taken as usize]);
        left -= taken;
    }
    Ok(first)
}
