//! Answering a join from the columns that a layout has prejoined.
//!
//! The optimizer cannot wait for the store, so it goes by the versions last seen and replaces the
//! join with hidden columns of the scan. The scan, which can, checks again, and if the other table
//! has moved on it computes those columns by the real join.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::catalog::Session;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, JoinType, NullEquality, Result};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{
    Expr, ExprSchemable, Join, LogicalPlan, LogicalPlanBuilder, ident, lit, when,
};
use datafusion::optimizer::{OptimizerConfig, OptimizerRule};
use datafusion::physical_plan::ExecutionPlan;
use rodent_format::ColumnId;
use rodent_format::table::{Prejoined, Snapshot};

use super::table_of;
use super::widen::{self, origin};
use crate::RodentTable;
use crate::columns::Columns;
use crate::expression::state_of;
use crate::plugin::Switches;

/// Another table's columns among a handle's own.
pub struct Joined {
    other: RodentTable,
    stored: Prejoined,
    /// Their id and ours, for each column but the keys.
    columns: Vec<(ColumnId, ColumnId)>,
}

impl Joined {
    pub fn other(&self) -> &RodentTable {
        &self.other
    }

    pub fn adds(&self, id: ColumnId) -> bool {
        id == self.stored.matched() || self.columns.iter().any(|&(_, ours)| ours == id)
    }

    /// Whether every segment of `ours` has these columns as they are in `theirs`.
    pub fn is_stored_in(&self, ours: &Snapshot, theirs: &Snapshot) -> bool {
        self.stored.content() == theirs.version().content()
            && ours
                .renderings()
                .values()
                .all(|rendering| rendering.prejoins().contains(&self.stored))
    }
}

#[derive(Debug)]
pub struct Prejoin;

impl OptimizerRule for Prejoin {
    fn name(&self) -> &str {
        "rodent_prejoin"
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        if !Switches::of(&config.options()).prejoin
            || !plan.exists(|node| Ok(matches!(node, LogicalPlan::Join(_))))?
        {
            return Ok(Transformed::no(plan));
        }
        // Stored columns are all nullable, which the operators above must learn.
        let mut changed = false;
        plan.transform_up(|node| {
            let node = if changed {
                node.recompute_schema()?
            } else {
                node
            };
            let LogicalPlan::Join(join) = &node else {
                return Ok(Transformed::new_transformed(node, changed));
            };
            let sides = match join.join_type {
                JoinType::Inner => &[false, true][..],
                JoinType::Left => &[false],
                JoinType::Right => &[true],
                _ => &[],
            };
            let found = sides
                .iter()
                .find_map(|&swapped| Match::find(join, swapped, config));
            changed |= found.is_some();
            let replaced = found.map(|found| found.replace(join)).transpose()?;
            Ok(Transformed::new_transformed(
                replaced.unwrap_or(node),
                changed,
            ))
        })
    }
}

/// A join whose one side stores the rows that the other would give it.
struct Match<'a> {
    fact: &'a LogicalPlan,
    path: widen::Path,
    table: RodentTable,
    added: Vec<(ColumnId, FieldRef)>,
    /// The other side, and how its columns are found among those of the fact's rows.
    dimension: Dimension<'a>,
    sources: Vec<(ColumnId, Source)>,
}

enum Source {
    Stored(String),
    Key(Column),
}

/// A plan that only picks columns and rows of one table.
struct Dimension<'a> {
    table: &'a RodentTable,
    /// The id of each of its columns.
    outputs: Vec<(Column, ColumnId)>,
    /// Over the table's columns, unqualified.
    filters: Vec<Expr>,
}

impl<'a> Dimension<'a> {
    fn of(plan: &'a LogicalPlan) -> Option<Self> {
        let mut below = plan;
        while let LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_) = below {
            below = below.inputs()[0];
        }
        let LogicalPlan::TableScan(scan) = below else {
            return None;
        };
        let table = table_of(&*scan.source)
            .filter(|table| table.joined().is_empty() && scan.fetch.is_none())?;
        let output = |column: Column| {
            origin(plan, &column).map(|(_, _, at)| (column, table.columns().ids()[at]))
        };
        let outputs = plan
            .schema()
            .columns()
            .into_iter()
            .map(output)
            .collect::<Option<_>>()?;
        Some(Self {
            table,
            outputs,
            filters: scan.filters.iter().cloned().map(unnormalize_col).collect(),
        })
    }
}

/// A key's column, seen through a cast that only widens it.
fn key_column<'a>(key: &'a Expr, plan: &LogicalPlan) -> Option<&'a Column> {
    let Expr::Cast(cast) = key else {
        return key.try_as_col();
    };
    let plain = |data_type: DataType| rodent_format::Zones::bound_type(&data_type).cloned();
    let (from, to) = (
        plain(cast.expr.get_type(plan.schema()).ok()?)?,
        plain(key.get_type(plan.schema()).ok()?)?,
    );
    let wider = from.is_integer()
        && to.is_signed_integer()
        && from.primitive_width() < to.primitive_width();
    cast.expr
        .try_as_col()
        .filter(|_| wider || from == to || (from.is_string() && to.is_string()))
}

impl<'a> Match<'a> {
    fn find(join: &'a Join, swapped: bool, config: &dyn OptimizerConfig) -> Option<Self> {
        let (fact, other) = if swapped {
            (&*join.right, &*join.left)
        } else {
            (&*join.left, &*join.right)
        };
        let dimension = Dimension::of(other)
            .filter(|_| join.null_equality == NullEquality::NullEqualsNothing)?;
        let (mut keys, mut sources, mut found) = (Vec::new(), Vec::new(), None);
        for (left, right) in &join.on {
            let (ours, theirs) = if swapped {
                (right, left)
            } else {
                (left, right)
            };
            let (ours, theirs) = (key_column(ours, fact)?, key_column(theirs, other)?);
            let (path, scan, at) = origin(fact, ours)?;
            let table = table_of(&*scan.source)?;
            let theirs = dimension
                .outputs
                .iter()
                .find(|(column, _)| column == theirs)?
                .1;
            keys.push((table.columns().ids()[at], theirs));
            sources.push((theirs, Source::Key(ours.clone())));
            if found.get_or_insert((path.clone(), table)).0 != path {
                return None;
            }
        }
        let (path, table) = found?;
        let (ours, theirs) = (table.last_seen(), dimension.table.last_seen());
        let same_keys = |stored: &&Prejoined| {
            stored.keys().all(|key| keys.contains(&key))
                && keys
                    .iter()
                    .all(|key| stored.keys().any(|other| other == *key))
        };
        let stored = ours
            .renderings()
            .values()
            .next()?
            .prejoins()
            .iter()
            .filter(same_keys)
            .find(|stored| stored.content() == theirs.version().content())?;

        let prefix = config.alias_generator().next("__rodent_join");
        let hidden = |id: ColumnId, name: &str, data_type: &DataType| {
            (
                id,
                Arc::new(Field::new(
                    format!("{prefix}_{name}"),
                    data_type.clone(),
                    true,
                )),
            )
        };
        let (mut added, mut columns) = (
            vec![hidden(stored.matched(), "matched", &DataType::Boolean)],
            Vec::new(),
        );
        for (id, field) in dimension
            .table
            .columns()
            .iter()
            .filter(|(id, _)| !keys.iter().any(|key| key.1 == *id))
        {
            columns.push((id, stored.column(id)?));
            added.push(hidden(
                stored.column(id)?,
                &format!(".{}", field.name()),
                field.data_type(),
            ));
            sources.push((id, Source::Stored(added.last()?.1.name().clone())));
        }
        let joined = Joined {
            other: dimension.table.clone(),
            stored: stored.clone(),
            columns,
        };
        let unused = table.columns().position(stored.matched()).is_none();
        (unused && joined.is_stored_in(&ours, &theirs)).then(|| Self {
            fact,
            path,
            table: table.widened(&added, Some(joined)),
            added,
            dimension,
            sources,
        })
    }

    /// The join's rows, from the fact's alone.
    fn replace(self, join: &Join) -> Result<LogicalPlan> {
        let rows = widen::widen(self.fact.clone(), &self.path, &self.table, &self.added)?;
        let theirs = self.dimension.table.columns();
        let value = |id: ColumnId| match &self
            .sources
            .iter()
            .find(|(other, _)| *other == id)
            .expect("each column has a source")
            .1
        {
            Source::Stored(name) => widen::column(&rows, name),
            // Where it finds no match, our key need not fit their type.
            Source::Key(ours) => {
                let to = theirs
                    .schema()
                    .field(theirs.position(id).expect("a key is a column"))
                    .data_type();
                let ours = Expr::Column(ours.clone());
                Ok(if ours.get_type(rows.schema())? == *to {
                    ours
                } else {
                    datafusion::logical_expr::try_cast(ours, to.clone())
                })
            }
        };
        let output_id = |column: &Column| {
            self.dimension
                .outputs
                .iter()
                .find(|(other, _)| other == column)
                .map(|(_, id)| *id)
        };
        let table_id = |column: &Column| theirs.named(&column.name).ok().map(|at| theirs.ids()[at]);
        let substitute = |expr: &Expr, id_of: &dyn Fn(&Column) -> Option<ColumnId>| {
            let replace = |expr: Expr| match expr.try_as_col().and_then(id_of) {
                Some(id) => value(id).map(Transformed::yes),
                None => Ok(Transformed::no(expr)),
            };
            expr.clone()
                .transform_up(replace)
                .map(|replaced| replaced.data)
        };

        let mut conditions = self
            .dimension
            .filters
            .iter()
            .map(|filter| substitute(filter, &table_id))
            .collect::<Result<Vec<_>>>()?;
        conditions.extend(
            join.filter
                .iter()
                .map(|filter| substitute(filter, &output_id))
                .collect::<Result<Vec<_>>>()?,
        );
        let unconditional = conditions.is_empty();
        let matches = conjunction(
            [widen::column(&rows, self.added[0].1.name())?]
                .into_iter()
                .chain(conditions),
        )
        .expect("there is one");
        let inner = join.join_type == JoinType::Inner;
        let output = |column: Column| {
            let Some(id) = output_id(&column) else {
                return Ok(Expr::Column(column));
            };
            let is_key = self
                .sources
                .iter()
                .any(|(other, source)| *other == id && matches!(source, Source::Key(_)));
            let value = if inner || (unconditional && !is_key) {
                value(id)?
            } else {
                when(matches.clone(), value(id)?).end()?
            };
            Ok(value.alias_qualified(column.relation, column.name))
        };
        let outputs = join
            .schema
            .columns()
            .into_iter()
            .map(output)
            .collect::<Result<Vec<_>>>()?;
        let rows = LogicalPlanBuilder::from(rows);
        if inner { rows.filter(matches)? } else { rows }
            .project(outputs)?
            .build()
    }
}

/// A scan of `table` that computes its joined columns by joining.
pub async fn join_for_real(
    session: &dyn Session,
    table: &RodentTable,
    output: &Columns,
    filters: &[Expr],
    limit: Option<usize>,
) -> Result<Arc<dyn ExecutionPlan>> {
    let name = |columns: &Columns, id| {
        columns
            .schema()
            .field(columns.position(id).expect("a joined column is known"))
            .name()
            .clone()
    };
    let scan = |table: RodentTable| {
        LogicalPlanBuilder::scan("rodent", provider_as_source(Arc::new(table)), None)
    };
    let mut rows = scan(table.unjoined())?;
    for joined in table.joined() {
        let (ours, theirs) = (table.columns(), joined.other.columns());
        let matched = name(ours, joined.stored.matched());
        let key_name = |id| format!("{matched}_key_{id}");
        let keys = joined
            .stored
            .keys()
            .map(|(_, id)| ident(name(theirs, id)).alias(key_name(id)));
        let values = joined
            .columns
            .iter()
            .map(|&(id, stored)| ident(name(theirs, id)).alias(name(ours, stored)));
        let other = scan(joined.other.clone())?
            .project(keys.chain(values).chain([lit(true).alias(&matched)]))?
            .build()?;
        let on = joined
            .stored
            .keys()
            .map(|(our, their)| ident(name(ours, our)).eq(ident(key_name(their))));
        rows = rows.join_on(other, JoinType::Left, on)?;
    }
    for filter in filters {
        rows = rows.filter(unnormalize_col(filter.clone()))?;
    }
    let rows = rows
        .limit(0, limit)?
        .project(output.iter().map(|(_, field)| ident(field.name())))?
        .build()?;

    // The plan is already part of a statement, whose pins it must keep, and the physical rules are
    // yet to run on the whole.
    let mut state = state_of(session)?.clone();
    let options = state.config_mut().options_mut();
    options.extensions.insert(Switches {
        prejoin: false,
        ..Switches::of(options)
    });
    let coerced = datafusion::optimizer::Analyzer::new().execute_and_check(
        rows,
        state.config_options(),
        |_, _| {},
    )?;
    let optimized = state.optimizer().optimize(coerced, &state, |_, _| {})?;
    let unoptimized = datafusion::execution::SessionStateBuilder::new_from_existing(state)
        .with_physical_optimizer_rules(Vec::new())
        .build();
    unoptimized
        .query_planner()
        .create_physical_plan(&optimized, &unoptimized)
        .await
}
