//! A layout's plan made concrete for one table: ids, types, planned expressions, checked codecs.
//!
//! Making one finds every fault of a layout that can be found without reading rows.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::{Result, plan_err};
use datafusion::execution::SessionState;
use datafusion::physical_plan::PhysicalExpr;
use rodent_algebra::{Codec, Layout, Level, Order, Part, Plan, Selector, Source};
use rodent_format::codec::Registry;
use rodent_format::table::{Definition, Prejoined, Rendering};
use rodent_format::{ColumnId, FIRST_DERIVED, Zones};

use super::dictionary::unpacked;
use crate::columns::Columns;
use crate::error::{Lift, suggest};
use crate::expression;
use crate::store::Sizes;
use crate::table::RodentTable;

/// The option under which a table remembers where a table that it prejoins is.
fn location_option(table: &str) -> String {
    format!("prejoin.{table}")
}

/// Whether some layout of the table has prejoined the one at `location`.
pub fn prejoins_table_at(definition: &Definition, location: &str) -> bool {
    let prefix = location_option("");
    definition
        .options()
        .any(|(key, value)| key.starts_with(&prefix) && value == location)
}

pub struct Blueprint {
    pub(super) plan: Plan,
    /// The plan's columns, in its order, with the types in which they are stored.
    pub(super) columns: Columns,
    /// The same with dictionaries unpacked, as they flow through the renderer.
    pub(super) working: Columns,
    pub(super) computed: Vec<(usize, Arc<dyn PhysicalExpr>)>,
    /// The table of each of the plan's joins, fixed at one version.
    pub(super) others: Vec<RodentTable>,
    pub(super) codecs: Registry,
    pub(super) sizes: Sizes,
    rendering: Rendering,
    definition: Definition,
}

impl Blueprint {
    /// `layout` is the definition's, as parsed from the text that errors should point into.
    pub async fn new(
        state: &SessionState,
        definition: &Definition,
        layout: &Layout,
        codecs: &Registry,
    ) -> Result<Arc<Self>> {
        let others = joined_tables(state, layout, definition).await?;
        let plan = layout.plan(definition.schema(), &schemas(&others)).lift()?;
        let others: Vec<_> = plan
            .joins()
            .iter()
            .map(|join| others[join.table()].clone())
            .collect();

        let table = Columns::of(definition);
        let own = table.ids().len();
        let id_of = |(at, column): (usize, &rodent_algebra::Column)| match column.source() {
            Source::Table => Ok(table.ids()[at]),
            Source::Field {
                column: within,
                path,
            } => match table.tree().find(table.ids()[*within], path) {
                Some(node) => Ok(node.id()),
                None => plan_err!(
                    "a layout cannot name `{}`, which is not stored by itself; `append` it",
                    column.name()
                ),
            },
            _ => Ok(FIRST_DERIVED + (at - own) as ColumnId),
        };
        let ids: Vec<_> = plan
            .columns()
            .iter()
            .enumerate()
            .map(id_of)
            .collect::<Result<_>>()?;
        let field_of = |(at, column): (usize, &rodent_algebra::Column)| {
            let data_type = match *column.source() {
                Source::Table => return table.schema().field(at).clone(),
                Source::Field { .. } => {
                    let node = table.tree().node(ids[at]).expect("it was found above");
                    let field = Field::clone(node.field()).with_data_type(node.data_type().clone());
                    return field
                        .with_name(format!("__rodent_{at}"))
                        .with_nullable(true);
                }
                Source::Joined { join, field } => others[join]
                    .columns()
                    .schema()
                    .field(field)
                    .data_type()
                    .clone(),
                // Replaced below for a computed column.
                _ => DataType::Boolean,
            };
            Field::new(format!("__rodent_{at}"), data_type, true)
        };
        let mut fields: Vec<_> = plan.columns().iter().enumerate().map(field_of).collect();
        let inputs = Columns::new(Arc::new(Schema::new(fields.clone())), &ids)
            .with_tree(definition.fields());

        let (mut computed, mut matchable, mut signatures) =
            (Vec::new(), BTreeMap::new(), BTreeMap::new());
        for (at, column) in plan.columns().iter().enumerate() {
            let Source::Computed(source) = column.source() else {
                continue;
            };
            let blame = |message: String| Err(layout.error_at(source.span(), message)).lift();
            let sql = source.to_sql(|at| expression::name_of(ids[at]));
            let planned = match expression::plan(state, &sql, &inputs) {
                Ok(planned) => planned,
                Err(error) => {
                    return blame(format!(
                        "cannot compute this: {}",
                        error.find_root().strip_backtrace()
                    ));
                }
            };
            let data_type = planned.expr.data_type(inputs.schema())?;
            if source.is_condition() && data_type != DataType::Boolean {
                return blame(format!(
                    "a condition must be boolean, and this is {data_type}"
                ));
            }
            if planned.repeatable && source.columns().iter().all(|&at| ids[at] < FIRST_DERIVED) {
                let mut read = inputs.clone();
                let resolved = read.resolve_fields(&planned.expr)?;
                signatures.insert(ids[at], expression::signature(&resolved, &read)?);
                matchable.insert(ids[at], sql);
            }
            fields[at].set_data_type(data_type);
            computed.push((at, planned.expr));
        }

        let names = plan
            .columns()
            .iter()
            .zip(&ids)
            .filter(|(_, id)| **id >= FIRST_DERIVED)
            .map(|(column, &id)| (id, column.name().to_owned()));
        let prejoins = prejoins(&plan, &others, &inputs)?;
        let mut rendering = Rendering::new(
            definition.layout().to_owned(),
            names.collect(),
            matchable,
            prejoins,
        );
        if !signatures.is_empty() {
            rendering = rendering.with_meaning(expression::engine(), signatures);
        }
        let unpacked = fields.iter().zip(&ids).map(|(field, id)| {
            Field::new(id.to_string(), unpacked(field.data_type()).clone(), true)
        });
        let blueprint = Self {
            working: Columns::new(Arc::new(Schema::new(unpacked.collect::<Vec<_>>())), &ids),
            columns: Columns::new(Arc::new(Schema::new(fields)), &ids)
                .with_tree(definition.fields()),
            sizes: Sizes::of(definition),
            codecs: codecs.clone(),
            plan,
            computed,
            others,
            rendering,
            definition: definition.clone(),
        };
        blueprint.check_codecs(layout)?;
        Ok(Arc::new(blueprint))
    }

    /// How the segments will be described in the manifest.
    pub fn rendering(&self) -> &Rendering {
        &self.rendering
    }

    /// The definition from which another process can make the same blueprint.
    pub fn definition(&self) -> Definition {
        self.remember_joins(self.definition.clone())
    }

    /// `definition` with the locations of the joined tables, for sessions that lack their names.
    pub fn remember_joins(&self, definition: Definition) -> Definition {
        let joins = self.plan.joins().iter().zip(&self.others);
        joins.fold(definition, |definition, (join, other)| {
            definition.with_option(
                &location_option(join.table()),
                Some(other.location().to_owned()),
            )
        })
    }

    /// The dimensions of each array in the layout. No two rows may agree on all of one's.
    pub fn coordinates(&self) -> Result<Vec<Columns>> {
        let mut arrays: Vec<Vec<usize>> = Vec::new();
        for level in self.parts().flat_map(|part| part.order().levels()) {
            if let Level::Array(array) = level {
                let mut dimensions = array.columns().to_vec();
                dimensions.sort_unstable();
                arrays.extend(Some(dimensions).filter(|dimensions| !arrays.contains(dimensions)));
            }
        }
        arrays
            .iter()
            .map(|dimensions| self.columns.project(dimensions))
            .collect()
    }

    pub(super) fn id(&self, column: usize) -> ColumnId {
        self.columns.ids()[column]
    }

    pub(super) fn stored_type(&self, column: usize) -> &DataType {
        self.columns.schema().field(column).data_type()
    }

    /// Whether a segment holds its rows more than once, or in more than one order.
    pub(super) fn has_copies(&self) -> bool {
        let partitions = self.plan.mirrors()[0].partitions();
        self.plan.mirrors().len() > 1
            || !self.plan.indexes().is_empty()
            || partitions.iter().any(|p| p.parts().len() > 1)
    }

    /// Whether rows must carry their position in the input.
    pub(super) fn needs_arrival(&self) -> bool {
        let limited = self
            .plan
            .selectors()
            .iter()
            .any(|selector| matches!(selector, Selector::First { .. }));
        limited || self.parts().count() > self.plan.mirrors()[0].partitions().len()
    }

    fn parts(&self) -> impl Iterator<Item = &Part> {
        self.plan
            .mirrors()
            .iter()
            .flat_map(|mirror| mirror.partitions())
            .flat_map(|partition| partition.parts())
    }

    fn check_codecs(&self, layout: &Layout) -> Result<()> {
        for stored in self.parts().flat_map(|part| {
            part.groups()
                .iter()
                .flat_map(|group| group.columns())
                .chain(part.fields())
        }) {
            let Codec::Named(name) = stored.codec() else {
                continue;
            };
            let Err(cause) = self.codecs.check(name, self.stored_type(stored.column())) else {
                continue;
            };
            let known = self.codecs.names();
            let message = match cause {
                rodent_format::codec::CodecError::Unknown(_) => {
                    format!(
                        "unknown codec `{name}`{}",
                        suggest(name, known.iter().map(String::as_str))
                    )
                }
                _ => format!(
                    "cannot compress `{}`: {cause}",
                    self.plan.columns()[stored.column()].name()
                ),
            };
            return match self.plan.codecs().find(|(other, _)| other == name) {
                Some((_, span)) => Err(layout.error_at(span, message)).lift(),
                None => plan_err!("{message}"),
            };
        }
        Ok(())
    }
}

/// The columns that decide an order.
pub(super) fn columns_of(order: &Order) -> impl Iterator<Item = usize> {
    let levels = order.levels().iter().flat_map(Level::columns);
    levels
        .copied()
        .chain(order.sort().iter().map(|key| key.column()))
}

/// The tables that `layout` prejoins, by the names that it gives them, each fixed at one version.
pub async fn joined_tables(
    state: &SessionState,
    layout: &Layout,
    definition: &Definition,
) -> Result<HashMap<String, RodentTable>> {
    let mut tables = HashMap::new();
    for name in layout.joined_tables() {
        let table = match (
            RodentTable::registered(state, &name).await?,
            definition.option(&location_option(&name)),
        ) {
            (Some(table), _) => table,
            (None, Some(location)) => RodentTable::open_in(state, location).await?,
            (None, None) => {
                return plan_err!(
                    "the layout prejoins `{name}`, but no table has that name; register it first"
                );
            }
        };
        tables.insert(name, table.fixed().await?);
    }
    Ok(tables)
}

pub fn schemas(tables: &HashMap<String, RodentTable>) -> HashMap<String, SchemaRef> {
    tables
        .iter()
        .map(|(name, table)| (name.clone(), Arc::clone(table.columns().schema())))
        .collect()
}

fn prejoins(plan: &Plan, others: &[RodentTable], ours: &Columns) -> Result<Vec<Prejoined>> {
    let describe = |(number, (join, other)): (usize, (&rodent_algebra::Join, &RodentTable))| {
        let theirs = other.columns().ids();
        for &(key, _) in join.keys() {
            let data_type = ours.schema().field(key).data_type();
            if Zones::bound_type(data_type).is_none_or(DataType::is_floating) {
                return plan_err!(
                    "cannot prejoin on `{}`, which is {data_type}; use a key of an exact type",
                    plan.columns()[key].name()
                );
            }
        }
        let (mut columns, mut matched) = (BTreeMap::new(), 0);
        for (column, &id) in plan.columns().iter().zip(ours.ids()) {
            match *column.source() {
                Source::Joined { join, field } if join == number => {
                    columns.insert(theirs[field], id);
                }
                Source::Matched { join } if join == number => matched = id,
                _ => {}
            }
        }
        let keys = join
            .keys()
            .iter()
            .map(|&(key, field)| (ours.ids()[key], theirs[field]))
            .collect();
        Ok(Prejoined::new(
            other.known().version().content(),
            keys,
            columns,
            matched,
        ))
    };
    plan.joins()
        .iter()
        .zip(others)
        .enumerate()
        .map(describe)
        .collect()
}
