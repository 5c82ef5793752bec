//! The advisor's picture of a table: its columns, those that it could prejoin, and a sample of rows.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{RecordBatch, new_null_array};
use arrow::compute::{cast, concat_batches};
use arrow::datatypes::{Field, FieldRef, Schema, SchemaRef};
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::execution::SessionState;
use datafusion::execution::memory_pool::MemoryLimit;
use datafusion::physical_expr::utils::collect_columns;
use futures::{StreamExt, TryStreamExt, stream};
use rodent_algebra::{Layout, Plan, Source, quote};
use rodent_format::{ColumnId, Zones};

use super::attribute::Role;
use super::attribute::{Attribute, ENCODED_ROWS};
use super::sampling::{draw, stored_sizes};
use crate::batch::batch;
use crate::columns::Columns;
use crate::error::Lift;
use crate::fields::written_path;
use crate::limits;
use crate::predicate::StoredExpression;
use crate::render::{self, Blueprint};
use crate::table::RodentTable;
use crate::workload::{JoinRequest, ScanRequest};

/// The stretches of the table from which columns are read only to be sized.
const SIZED_SPOTS: usize = 32;

pub struct Sample {
    /// The table's rows, and the sample's.
    pub rows: f64,
    pub len: usize,
    pub schema: SchemaRef,
    /// The table's columns in order, then their fields, those of each join, and the computed ones.
    pub attributes: Vec<Attribute>,
    /// The computed ones as expressions of the table's columns, with their numbers for ids.
    pub computed: Vec<StoredExpression>,
    pub joins: Vec<Prejoin>,
    /// The schemas of the joined tables, as a layout is planned with them.
    pub others: HashMap<String, SchemaRef>,
}

/// A join that the table could store.
pub struct Prejoin {
    /// The layout `prejoin[keys](input, other)` is these around its input.
    pub text: (String, String),
    pub lowered: rodent_algebra::Join,
    joining: JoinRequest,
    /// The attribute of each of their fields that is stored, and last of the column `matched`.
    pub attributes: Vec<Option<usize>>,
}

impl Prejoin {
    pub fn answers(&self, joining: &JoinRequest) -> bool {
        self.joining.other.location() == joining.other.location()
            && self.joining.keys == joining.keys
    }
}

/// The columns of a table that `request` filters, sorts or groups by.
fn deciding(state: &SessionState, request: &ScanRequest, columns: &Columns) -> Vec<ColumnId> {
    let predicates = request.predicates(state, columns).unwrap_or_default();
    let mut filtered: Vec<_> = predicates
        .iter()
        .flat_map(collect_columns)
        .map(|column| column.index())
        .collect();
    filtered.sort_unstable();
    let filtered = filtered
        .into_iter()
        .filter_map(|at| columns.ids().get(at).copied());
    let sorted = request.order.iter().map(|(id, _)| *id);
    filtered
        .chain(sorted)
        .chain(request.groups.iter().copied())
        .collect()
}

impl Sample {
    /// `requests` come heaviest first, which decides what is left out if there is too much.
    pub async fn draw<'a>(
        state: &SessionState,
        table: &RodentTable,
        requests: impl Iterator<Item = &'a ScanRequest>,
    ) -> Result<Self> {
        let (requests, all): (Vec<_>, _) = (requests.collect(), table.columns());
        let joinings: Vec<_> = requests.iter().flat_map(|request| &request.joins).collect();
        let keys = joinings
            .iter()
            .flat_map(|joining| joining.keys.iter().map(|(ours, _)| *ours));
        let mut wanted = Vec::new();
        for id in keys.chain(
            requests
                .iter()
                .flat_map(|request| deciding(state, request, all)),
        ) {
            wanted.extend(
                Some(id)
                    .filter(|id| wanted.len() < limits::ADVISED_COLUMNS && !wanted.contains(id)),
            );
        }
        let (wide, others) = (
            all.retain(|id| wanted.contains(&id)),
            all.retain(|id| !wanted.contains(&id)),
        );
        let (stored, rows) = (
            stored_sizes(table).await?,
            table.known().version().rows() as f64,
        );
        let read = |columns: &Columns, most_rows: usize, most_spots: usize| {
            let average = table.known().version().bytes() as f64 / rows / all.ids().len() as f64;
            let bytes: f64 = columns
                .ids()
                .iter()
                .map(|id| stored.get(id).copied().unwrap_or(average))
                .sum();
            let count = memory(state) / (4.0 * bytes + 32.0 * columns.ids().len() as f64).max(1.0);
            let spots = match bytes * rows <= limits::SAMPLE_READ_BYTES {
                true => most_spots,
                false => ((limits::SAMPLE_READ_BYTES / bytes / limits::CHUNK_ROWS as f64) as usize)
                    .clamp(8, most_spots),
            };
            ((count as usize).clamp(64, most_rows), spots)
        };
        let (count, spots) = read(&wide, limits::SAMPLE_ROWS, limits::SAMPLE_ROWS);
        let wide_rows = draw(state, table, &wide, count, spots).await?;
        let (count, spots) = read(&others, ENCODED_ROWS, SIZED_SPOTS);
        let other_rows = draw(state, table, &others, count, spots).await?;

        let attribute = |(id, field): (ColumnId, &FieldRef)| {
            let values = wide_rows.column_by_name(field.name());
            let some = values
                .or(other_rows.column_by_name(field.name()))
                .expect("each column is read");
            let mut attribute =
                Attribute::new(quote(field.name()).to_string(), some, values, rows)?;
            attribute.size.stored = stored.get(&id).copied();
            if let Some(node) = all.tree().node(id) {
                attribute.name = written_path(node.path());
                if let Some(column) = node.parent().and(all.position(node.column())) {
                    attribute.role = Role::FieldOf(column);
                }
            }
            Ok(attribute)
        };
        let mut sample = Self {
            rows,
            len: wide_rows.num_rows(),
            schema: Arc::clone(table.known().definition().schema()),
            computed: Vec::new(),
            attributes: all.iter().map(attribute).collect::<Result<_>>()?,
            joins: Vec::new(),
            others: HashMap::new(),
        };
        sample.add_joins(state, table, &wide_rows, &joinings).await;
        sample.add_computed(state, all, &padded(all.schema(), &wide_rows)?, &requests);
        Ok(sample)
    }

    async fn add_joins(
        &mut self,
        state: &SessionState,
        table: &RodentTable,
        rows: &RecordBatch,
        joinings: &[&JoinRequest],
    ) {
        let same = |a: &JoinRequest, b: &JoinRequest| {
            a.other.location() == b.other.location() && a.keys == b.keys
        };
        for (at, joining) in joinings.iter().enumerate() {
            let small = joining.other.known().version().rows()
                <= limits::ADVISED_JOIN_ROWS.min(self.rows as u64);
            if !small
                || self.joins.len() == limits::ADVISED_JOINS
                || joinings[..at].iter().any(|other| same(other, joining))
            {
                continue;
            }
            let alike = joinings.iter().filter(|other| same(other, joining));
            let filtered: Vec<_> = alike
                .flat_map(|other| deciding(state, &other.request, other.other.columns()))
                .collect();
            // Their key may not be unique, or of a type that can be prejoined on.
            if let Err(error) = self.add_join(state, table, rows, joining, &filtered).await {
                tracing::debug!(%error, "not considering a prejoin of {}", joining.name);
            }
        }
    }

    async fn add_join(
        &mut self,
        state: &SessionState,
        table: &RodentTable,
        rows: &RecordBatch,
        joining: &JoinRequest,
        filtered: &[ColumnId],
    ) -> Result<()> {
        let text = prejoin_text(table, joining)
            .ok_or_else(|| internal_datafusion_err!("a join's key is gone"))?;
        let (layout, theirs) = (
            Layout::parse(&format!("{}T{}", text.0, text.1)).lift()?,
            joining.other.columns(),
        );
        let others: HashMap<_, _> = layout
            .joined_tables()
            .into_iter()
            .map(|name| (name, Arc::clone(theirs.schema())))
            .collect();
        let plan = layout.plan(&self.schema, &others).lift()?;
        let joined = join(state, table, &layout, rows).await?;

        let (mut attributes, mut added) =
            (vec![None; theirs.ids().len() + 1], Vec::<Attribute>::new());
        for (column, values) in plan.columns().iter().zip(joined.columns()) {
            let (field, name) = match *column.source() {
                Source::Joined { field, .. } => {
                    (field, theirs.schema().field(field).name().as_str())
                }
                Source::Matched { .. } => (theirs.ids().len(), "matched"),
                _ => continue,
            };
            let values = cast(
                values,
                Zones::bound_type(values.data_type()).unwrap_or(values.data_type()),
            )?;
            let ranked = theirs
                .ids()
                .get(field)
                .is_some_and(|id| filtered.contains(id));
            let name = format!("{}.{}", quote(joining.name.table()), quote(name));
            attributes[field] = Some(self.attributes.len() + added.len());
            added.push(Attribute {
                join: Some(self.joins.len()),
                ..Attribute::new(name, &values, ranked.then_some(&values), self.rows)?
            });
        }
        self.attributes.extend(added);
        self.others.extend(others);
        self.joins.push(Prejoin {
            text,
            lowered: plan.joins()[0].clone(),
            joining: joining.clone(),
            attributes,
        });
        Ok(())
    }

    /// The attribute of each of a plan's columns, and its joins as a bit for each of the sample's.
    /// `None` if it has a column that the sample does not.
    pub fn resolve(&self, plan: &Plan) -> Option<(Vec<usize>, usize)> {
        let find = |join: &rodent_algebra::Join| {
            self.joins.iter().position(|known| known.lowered == *join)
        };
        let joins: Vec<usize> = plan.joins().iter().map(find).collect::<Option<_>>()?;
        let attribute = |(at, column): (usize, &rodent_algebra::Column)| match *column.source() {
            Source::Joined { join, field } => self.joins[joins[join]].attributes[field],
            Source::Matched { join } => *self.joins[joins[join]].attributes.last()?,
            _ => self.attribute_of(column, at),
        };
        let attributes = plan
            .columns()
            .iter()
            .enumerate()
            .map(attribute)
            .collect::<Option<_>>()?;
        Some((
            attributes,
            joins.iter().fold(0, |mask, join| mask | 1 << join),
        ))
    }

    /// The attribute of a plan's column number `at`, unless that comes from a join.
    pub fn attribute_of(&self, column: &rodent_algebra::Column, at: usize) -> Option<usize> {
        let name = match column.source() {
            Source::Table => return Some(at),
            Source::Field { column, path } => {
                format!("{}.{}", self.attributes[*column].name, written_path(path))
            }
            _ => column.name().to_owned(),
        };
        self.attributes
            .iter()
            .position(|known| known.role != Role::Column && known.name == name)
    }

    /// The size of one copy of the table under the default codecs, in an order that does not help.
    pub fn plain_bytes(&self) -> f64 {
        let own = &self.attributes[..self.schema.fields().len()];
        own.iter()
            .map(|attribute| {
                attribute.size.shuffled.max(
                    attribute
                        .size
                        .stored
                        .unwrap_or(0.0)
                        .min(2.0 * attribute.size.shuffled),
                )
            })
            .sum::<f64>()
            * self.rows
    }
}

/// The bytes that a sample may take.
fn memory(state: &SessionState) -> f64 {
    match state.runtime_env().memory_pool.memory_limit() {
        MemoryLimit::Finite(limit) => (limit / 4).min(limits::SAMPLE_BYTES) as f64,
        _ => limits::SAMPLE_BYTES as f64,
    }
}

fn prejoin_text(table: &RodentTable, joining: &JoinRequest) -> Option<(String, String)> {
    let name = |table: &RodentTable, id| {
        Some(quote(table.known().definition().field(id)?.name()).to_string())
    };
    let key = |&(ours, theirs): &(ColumnId, ColumnId)| {
        let (ours, theirs) = (name(table, ours)?, name(&joining.other, theirs)?);
        Some(if ours == theirs {
            ours
        } else {
            format!("{ours} = {theirs}")
        })
    };
    let keys = joining.keys.iter().map(key).collect::<Option<Vec<_>>>()?;
    Some((
        format!("prejoin[{}](", keys.join(", ")),
        format!(", {})", joining.name.to_quoted_string()),
    ))
}

/// The columns of `layout`'s plan for the sampled `rows`, as the renderer would join them.
async fn join(
    state: &SessionState,
    table: &RodentTable,
    layout: &Layout,
    rows: &RecordBatch,
) -> Result<RecordBatch> {
    let blueprint = Blueprint::new(
        state,
        table.known().definition(),
        layout,
        table.store().files().codecs(),
    )
    .await?;
    let input = padded(table.known().definition().schema(), rows);
    let joined: Vec<_> = render::derived(state, blueprint, stream::iter([input]).boxed())
        .await?
        .try_collect()
        .await?;
    Ok(concat_batches(joined[0].schema_ref(), &joined)?)
}

/// The sampled `rows` with all the columns of `schema`. Those that were not sampled are null.
fn padded(schema: &Schema, rows: &RecordBatch) -> Result<RecordBatch> {
    let column = |field: &FieldRef| match rows.column_by_name(field.name()) {
        Some(values) => cast(values, field.data_type()),
        None => Ok(new_null_array(field.data_type(), rows.num_rows())),
    };
    let nullable = schema
        .fields()
        .iter()
        .map(|field| Field::clone(field).with_nullable(true));
    let columns = schema
        .fields()
        .iter()
        .map(column)
        .collect::<Result<_, _>>()?;
    batch(
        &Arc::new(Schema::new(nullable.collect::<Vec<_>>())),
        columns,
        rows.num_rows(),
    )
}
