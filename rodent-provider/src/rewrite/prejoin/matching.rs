//! Recognising a join that a table stores, and writing it in terms of the stored columns.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, JoinType, NullEquality, Result};
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{Expr, ExprSchemable, Join, LogicalPlan, LogicalPlanBuilder, when};
use datafusion::optimizer::OptimizerConfig;
use rodent_format::ColumnId;

use crate::render::prejoins_table_at;
use crate::rewrite::widen;
use crate::table::{Joined, Path, RodentTable, origin, table_of};

/// A join whose one side stores the rows that the other would give it.
pub struct Match<'a> {
    fact: &'a LogicalPlan,
    path: Path,
    table: RodentTable,
    added: Vec<(ColumnId, FieldRef)>,
    /// The other side, and how its columns are found among those of the fact's rows.
    dimension: Dimension<'a>,
    sources: Vec<(ColumnId, Source)>,
    /// The join's equalities that are not between keys.
    further: Vec<Expr>,
}

/// One of a join's equalities, between a column of a scan and one of the other table.
struct Equality<'a> {
    path: Path,
    table: &'a RodentTable,
    ours: &'a Column,
    ids: (ColumnId, ColumnId),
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
    pub fn find(join: &'a Join, swapped: bool, config: &dyn OptimizerConfig) -> Option<Self> {
        let (fact, other) = if swapped {
            (&*join.right, &*join.left)
        } else {
            (&*join.left, &*join.right)
        };
        let dimension = Dimension::of(other)
            .filter(|_| join.null_equality == NullEquality::NullEqualsNothing)?;
        let equality = |(left, right): &'a (Expr, Expr)| {
            let (ours, theirs) = if swapped {
                (right, left)
            } else {
                (left, right)
            };
            let (ours, theirs) = (key_column(ours, fact)?, key_column(theirs, other)?);
            let (path, scan, at) = origin(fact, ours)?;
            let table = table_of(&*scan.source)?;
            let (_, theirs) = dimension
                .outputs
                .iter()
                .find(|(column, _)| column == theirs)?;
            Some(Equality {
                path,
                table,
                ours,
                ids: (table.columns().ids()[at], *theirs),
            })
        };
        let equalities: Vec<_> = join.on.iter().map(equality).collect();
        let theirs = dimension.table.last_seen();
        let stored_by = |scan: &Equality| {
            let equated = |key| {
                equalities
                    .iter()
                    .flatten()
                    .any(|other| other.path == scan.path && other.ids == key)
            };
            // A prejoin of an earlier version of the other table may still serve most rows.
            let ours = scan.table.last_seen();
            let is_ours = prejoins_table_at(ours.definition(), dimension.table.location());
            let all = || {
                ours.renderings()
                    .values()
                    .flat_map(|rendering| rendering.prejoins())
            };
            let fitting = || all().filter(|stored| stored.keys().all(equated));
            let current = fitting().find(|stored| stored.content() == theirs.version().content());
            current.or(fitting().next().filter(|_| is_ours)).cloned()
        };
        let (scan, stored) = equalities
            .iter()
            .flatten()
            .find_map(|scan| Some((scan, stored_by(scan)?)))?;
        let (path, table, ours, keys) = (
            scan.path.clone(),
            scan.table,
            scan.table.last_seen(),
            stored.keys().collect::<Vec<_>>(),
        );

        let (mut sources, mut further) = (Vec::new(), Vec::new());
        for (equality, (left, right)) in equalities.iter().zip(&join.on) {
            match equality
                .as_ref()
                .filter(|equality| equality.path == path && keys.contains(&equality.ids))
            {
                Some(key) => sources.push((key.ids.1, Source::Key(key.ours.clone()))),
                None => further.push(left.clone().eq(right.clone())),
            }
        }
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
        // A key may by now have several rows. An outer join would then have to test them together.
        let is_plain = join.join_type == JoinType::Inner
            || (dimension.filters.is_empty() && join.filter.is_none() && further.is_empty());
        (unused && (is_plain || joined.is_stored_in(&ours, &theirs))).then(|| Self {
            fact,
            path,
            table: table.widened(&added, Some(joined)),
            added,
            dimension,
            sources,
            further,
        })
    }

    /// The join's rows, from the fact's alone.
    pub fn replace(self, join: &Join) -> Result<LogicalPlan> {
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
                .chain(&self.further)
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
