//! From arranged rows to a stream of encoded chunks, using every core.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::compute::concat_batches;
use arrow::datatypes::DataType;
use arrow::error::ArrowError;
use datafusion::common::Result;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, stream};
use rodent_algebra::{Codec, Group, Level, Order, Part, Stored};
use rodent_format::codec::Recipe;
use rodent_format::fields::Node;
use rodent_format::segment::{EncodedChunk, Orientation, RunEncoder, RunSpec, SortKey, Tiling};
use rodent_format::{CELL, ColumnId, ROW_ID};

use super::arrange::{Arranged, level_keys};
use super::chunker::{Borders, Chunk, Chunker, Cutting};
use super::dictionary::pack;
use super::memory::Memory;
use super::sort::spawn;
use super::{Blueprint, sample::Sample};
use crate::batch::Batches;
use crate::columns::Columns;
use crate::error::Lift;
use crate::limits;
use crate::planner::order::sort_keys;
use crate::scan::CURVES;
use crate::store::block_rows;

/// How many chunks train the codecs of a run that is written as it arrives.
const TRAINING_CHUNKS: usize = 4;
type Members = Vec<(ColumnId, DataType, Recipe)>;

/// What one run holds.
pub struct Contents<'a> {
    pub order: &'a Order,
    groups: Vec<(Orientation, Members)>,
    /// The plan's columns that the groups' are taken from.
    carried: Vec<ColumnId>,
    blooms: Vec<ColumnId>,
    /// The rows in a block of each PAX group.
    blocks: Vec<u64>,
    index: bool,
}

impl<'a> Contents<'a> {
    pub fn of_part(blueprint: &Blueprint, part: &'a Part, blooms: &[usize]) -> Self {
        let fields = part
            .fields()
            .iter()
            .map(|stored| (blueprint.id(stored.column()), recipe(stored)));
        let fields: HashMap<_, _> = fields.collect();
        let mut contents = Self::new(part.order());
        for group in part
            .groups()
            .iter()
            .filter(|group| !group.columns().is_empty())
        {
            let mut members = Members::new();
            for stored in group.columns() {
                members.extend(contents.carry(blueprint, stored.column(), recipe(stored), &fields));
            }
            contents.groups.push((orientation(group), members));
        }
        contents.blooms = blooms.iter().map(|&column| blueprint.id(column)).collect();
        contents.blocks = block_rows(part.groups()).collect();
        contents
    }

    /// A leaf's keys and row ids are read together, so they lie together.
    pub fn of_index(blueprint: &Blueprint, order: &'a Order, keys: &[usize]) -> Self {
        let (mut contents, mut leaf) = (Self::new(order), Members::new());
        for &key in keys {
            leaf.extend(contents.carry(blueprint, key, Recipe::auto(), &HashMap::new()));
        }
        leaf.push((ROW_ID, DataType::UInt32, Recipe::auto()));
        contents.carried.push(ROW_ID);
        contents.groups.push((Orientation::Pax(None), leaf));
        Self {
            index: true,
            ..contents
        }
    }

    fn new(order: &'a Order) -> Self {
        Self {
            order,
            groups: Vec::new(),
            carried: Vec::new(),
            blooms: Vec::new(),
            blocks: Vec::new(),
            index: false,
        }
    }

    /// Takes in one of the plan's columns, and returns what is stored for it: itself, or a column for
    /// each of its fields. A field has the nearest of the recipes in `fields`, or else the column's.
    fn carry(
        &mut self,
        blueprint: &Blueprint,
        column: usize,
        recipe: Recipe,
        fields: &HashMap<ColumnId, Recipe>,
    ) -> Members {
        let (id, tree) = (blueprint.id(column), blueprint.columns.tree());
        let Some(node) = tree.node(id).filter(|node| !node.children().is_empty()) else {
            self.carried.push(id);
            return vec![(id, blueprint.stored_type(column).clone(), recipe)];
        };
        self.carried.push(node.column());
        let member = |node: &Node| {
            let mut lineage = std::iter::successors(Some(node), |node| tree.node(node.parent()?));
            let recipe = lineage
                .find_map(|node| fields.get(&node.id()))
                .unwrap_or(&recipe);
            (node.id(), node.stored_type().clone(), recipe.clone())
        };
        tree.subtree(id).map(member).collect()
    }

    /// Adds the column that ties this run's rows to those of the first.
    pub fn with_row_ids(mut self) -> Self {
        self.groups.push((
            Orientation::Columns,
            vec![(ROW_ID, DataType::UInt32, Recipe::auto())],
        ));
        self.carried.push(ROW_ID);
        self
    }

    pub fn ids(&self) -> &[ColumnId] {
        &self.carried
    }

    /// The run's description, and the id and stored type of each column that its chunks give.
    fn spec(
        &self,
        blueprint: &Blueprint,
        arranged: &Arranged,
    ) -> Result<(RunSpec, Vec<(ColumnId, DataType)>)> {
        let (mut spec, mut groups) = (RunSpec::default(), self.groups.clone());
        if arranged.axes.is_some() {
            groups.push((
                Orientation::Columns,
                vec![(CELL, DataType::UInt64, Recipe::auto())],
            ));
        }
        let mut inputs: Vec<_> = groups
            .iter()
            .flat_map(|(_, columns)| columns)
            .map(|(id, to, _)| (*id, to.clone()))
            .collect();
        groups
            .into_iter()
            .for_each(|(orientation, columns)| spec.add_group(orientation, columns));

        let ids = |columns: &[usize]| {
            columns
                .iter()
                .map(|&column| blueprint.id(column))
                .collect::<Vec<_>>()
        };
        let levels = self.order.levels();
        let array = levels.iter().find_map(|level| {
            if let Level::Array(array) = level {
                Some(array)
            } else {
                None
            }
        });
        if let (Some(array), Some(axes)) = (array, &arranged.axes) {
            let types: Vec<_> = array
                .columns()
                .iter()
                .map(|&column| blueprint.stored_type(column).clone())
                .collect();
            let values = axes
                .axes()
                .iter()
                .zip(&types)
                .map(|(axis, to)| pack(axis, to))
                .collect::<Result<Vec<_>, _>>()?;
            let curve = CURVES
                .iter()
                .position(|&curve| curve == axes.curve())
                .expect("every curve has a number");
            spec.add_array(
                Tiling::new(
                    ids(array.columns()),
                    axes.tile().unwrap_or_default().to_vec(),
                    curve as u32,
                ),
                &values,
            );
            inputs.extend(ids(array.columns()).into_iter().zip(types));
        }
        self.blooms.iter().for_each(|&id| spec.add_bloom(id));
        let grid = levels.iter().find_map(|level| match level {
            Level::Grid(grid) => Some(ids(grid.columns())),
            Level::Array(array) => Some(ids(array.columns())),
            _ => None,
        });
        let key = |(column, options)| SortKey::new(blueprint.id(column), options);
        let order = sort_keys(self.order).into_iter().map(key).collect();
        spec.set_order(order, grid.unwrap_or_default());
        Ok((spec, inputs))
    }

    fn cutting(&self, blueprint: &Blueprint, memory: &Memory, arranged: &Arranged) -> Cutting {
        let levels = self.order.levels();
        let through = |innermost: Option<usize>, tile_cells| {
            let keys = (0..innermost.map_or(0, |level| level + 1))
                .flat_map(|level| level_keys(blueprint, self.order, level));
            Borders {
                keys: keys
                    .filter_map(|id| arranged.columns.position(id))
                    .collect(),
                tile_cells,
            }
        };
        let partition = levels
            .iter()
            .rposition(|level| matches!(level, Level::Partition(_)));
        let grid = levels
            .iter()
            .rposition(|level| matches!(level, Level::Grid(_)));
        let tile_cells = arranged.axes.as_ref().and_then(|axes| axes.tile_cells());
        let tiles = tile_cells.and(
            levels
                .iter()
                .position(|level| matches!(level, Level::Array(_))),
        );

        let most_rows = match self.index {
            true => blueprint.sizes.index_chunk_rows(),
            false => blueprint.sizes.chunk_rows(self.order),
        };
        Cutting {
            most_rows,
            most_bytes: memory.chunk_bytes(),
            pack_rows: if tiles.is_some() { 0 } else { most_rows / 4 },
            partitions: through(partition, None),
            cells: if tiles.is_some() {
                through(tiles, tile_cells)
            } else {
                through(grid, None)
            },
            blocks: self.blocks.clone(),
            follow_batches: arranged.sample.is_none() && most_rows == limits::CHUNK_ROWS,
        }
    }
}

fn orientation(group: &Group) -> Orientation {
    match group.orientation() {
        rodent_algebra::Orientation::Rows => Orientation::Rows,
        rodent_algebra::Orientation::Pax(rows) => Orientation::Pax(rows),
        _ => Orientation::Columns,
    }
}

fn recipe(stored: &Stored) -> Recipe {
    let recipe = match stored.codec() {
        Codec::Plain => Recipe::plain(),
        Codec::Named(name) => Recipe::named(name),
        _ => Recipe::auto(),
    };
    recipe
        .with_delta(stored.delta())
        .with_folded(stored.folded())
}

/// An encoded chunk, with the rows that it was made from.
pub struct Rendered {
    pub chunk: EncodedChunk,
    pub cells: Option<Range<u32>>,
    pub rows: RecordBatch,
}

/// Trains the run's codecs and starts encoding. A run with no rows gives `None`.
pub async fn encode(
    blueprint: &Blueprint,
    memory: &Memory,
    contents: &Contents<'_>,
    mut arranged: Arranged,
) -> Result<Option<(Arc<RunEncoder>, BoxStream<'static, Result<Rendered>>)>> {
    let (spec, inputs) = contents.spec(blueprint, &arranged)?;
    let cutting = contents.cutting(blueprint, memory, &arranged);
    let mut batches = std::mem::replace(&mut arranged.batches, stream::empty().boxed()).fuse();
    let first: Vec<_> = batches.by_ref().take(TRAINING_CHUNKS).try_collect().await?;
    if first.is_empty() {
        return Ok(None);
    }
    let sample = match arranged.sample {
        Some(sample) => sample,
        None => {
            let mut sample = Sample::new(memory.chunk_bytes());
            first.iter().try_for_each(|rows| sample.observe(rows))?;
            sample.finish()
        }
    };
    let feed = Arc::new(EncoderInput {
        columns: arranged.columns.with_tree(blueprint.definition().fields()),
        inputs,
    });
    // A sample whose values overflow a dictionary's keys is only left out.
    let sample: Vec<_> = sample
        .iter()
        .filter_map(|rows| feed.arrays(rows).ok())
        .collect();
    let encoder = Arc::new(RunEncoder::train(spec, &sample, &blueprint.codecs).lift()?);

    let shared = Arc::clone(&encoder);
    let start = move |chunk: Chunk| {
        let (encoder, feed) = (Arc::clone(&shared), Arc::clone(&feed));
        spawn(move || {
            feed.encode(
                &encoder,
                concat_batches(feed.columns.schema(), &chunk.slices)?,
                chunk.cells,
            )
        })
    };
    let chunks = chunks(cutting, stream::iter(first).map(Ok).chain(batches).boxed());
    let rendered = chunks.map_ok(start).try_buffered(2 * memory.threads());
    Ok(Some((
        encoder,
        rendered
            .map_ok(|pieces| stream::iter(pieces).map(Ok))
            .try_flatten()
            .boxed(),
    )))
}

fn chunks(cutting: Cutting, batches: Batches) -> BoxStream<'static, Result<Chunk>> {
    let mut chunker = Some(Chunker::new(cutting));
    let cut = move |rows: Option<Result<RecordBatch>>| match (rows, &mut chunker) {
        (Some(rows), Some(chunker)) => chunker.push(rows?),
        _ => Ok(chunker.take().map(Chunker::finish).unwrap_or_default()),
    };
    let cuts = batches.map(Some).chain(stream::iter([None])).map(cut);
    cuts.map_ok(|chunks| stream::iter(chunks).map(Ok))
        .try_flatten()
        .boxed()
}

/// How arranged rows become the arrays that the encoder takes.
struct EncoderInput {
    columns: Columns,
    inputs: Vec<(ColumnId, DataType)>,
}

impl EncoderInput {
    fn arrays(&self, rows: &RecordBatch) -> Result<Vec<ArrayRef>, ArrowError> {
        let (tree, carried) = (self.columns.tree(), |id| {
            Some(rows.column(self.columns.position(id)?))
        });
        let array = |(id, to): &(ColumnId, DataType)| match tree
            .node(*id)
            .and_then(|node| carried(node.column()))
        {
            Some(column) => tree
                .stored(*id, column)
                .map_err(|error| ArrowError::ExternalError(error.into())),
            None => pack(carried(*id).expect("a stored column is carried"), to),
        };
        self.inputs.iter().map(array).collect()
    }

    /// One chunk, or more if its values overflow the keys of a dictionary type.
    fn encode(
        &self,
        encoder: &RunEncoder,
        rows: RecordBatch,
        cells: Option<Range<u32>>,
    ) -> Result<Vec<Rendered>> {
        let count = rows.num_rows();
        match self.arrays(&rows) {
            Err(ArrowError::DictionaryKeyOverflowError) if count > 1 => {
                let mut halves = self.encode(encoder, rows.slice(0, count / 2), cells.clone())?;
                halves.extend(self.encode(
                    encoder,
                    rows.slice(count / 2, count - count / 2),
                    cells,
                )?);
                Ok(halves)
            }
            arrays => Ok(vec![Rendered {
                chunk: encoder.encode(&arrays?, count).lift()?,
                cells,
                rows,
            }]),
        }
    }
}
