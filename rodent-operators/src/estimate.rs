//! Guessing how many rows a plan gives.
//!
//! DataFusion's own estimates forget how many values a key had before its table was filtered, and so
//! cannot tell what share of a fact table a filtered dimension will match.

use datafusion::common::{ColumnStatistics, JoinSide, JoinType};
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::execution_plan::CardinalityEffect;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::joins::HashJoinExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::statistics::{StatisticsArgs, StatisticsContext};

use crate::expression::columns;
use crate::plan::{Expr, Plan, join_outputs, position};
use crate::scans::Scans;

/// The share of rows that pass a filter of which nothing is known.
const FILTER_SELECTIVITY: f64 = 0.2;
/// The same for a join's condition beyond its keys.
pub const CONDITION_SELECTIVITY: f64 = 0.5;

#[derive(Clone, Debug)]
pub struct Estimate {
    pub rows: f64,
    columns: Vec<Domain>,
}

/// A column as it is in its table, before any filter.
#[derive(Clone, Copy, Debug)]
pub struct Domain {
    distinct: Option<f64>,
    pub table_rows: f64,
}

impl Domain {
    fn values(self) -> f64 {
        let distinct = self.distinct.unwrap_or(self.table_rows);
        distinct.min(self.table_rows).max(1.0)
    }

    /// How many values some columns that are joined to each other are drawn from. A column that may
    /// be unique is taken for a primary key, which has every value of the others.
    pub fn shared(domains: &[Self]) -> f64 {
        let keys = domains
            .iter()
            .filter(|key| key.values() >= 0.9 * key.table_rows);
        let least = keys.map(|key| key.values()).reduce(f64::min);
        least.unwrap_or_else(|| domains.iter().map(|key| key.values()).fold(1.0, f64::max))
    }
}

/// How many values a key of several columns has, given those of each and the rows of the smaller table.
/// The columns are seldom independent.
pub fn composite_values(each: &[f64], table_rows: f64) -> f64 {
    let most = each.iter().copied().fold(table_rows, f64::max);
    each.iter().product::<f64>().min(most)
}

impl Estimate {
    /// Returns `None` if some source of rows has no statistics.
    #[recursive::recursive]
    pub fn of(plan: &Plan, scans: &dyn Scans) -> Option<Self> {
        let mut estimate = if let Some(projection) = plan.downcast_ref::<ProjectionExec>() {
            let input = Self::of(projection.input(), scans)?;
            let columns = projection
                .expr()
                .iter()
                .map(|item| input.domain(&item.expr));
            Self {
                rows: input.rows,
                columns: columns.collect(),
            }
        } else if let Some(filter) = plan.downcast_ref::<FilterExec>() {
            let input = Self::of(filter.input(), scans)?;
            Self {
                rows: input.rows * FILTER_SELECTIVITY,
                columns: match filter.projection() {
                    Some(kept) => kept.iter().map(|&at| input.columns[at]).collect(),
                    None => input.columns,
                },
            }
        } else if let Some(aggregate) = plan.downcast_ref::<AggregateExec>() {
            let input = Self::of(aggregate.input(), scans)?;
            input.grouped(
                &aggregate.group_expr().input_exprs(),
                plan.schema().fields().len(),
            )
        } else if let Some(join) = plan.downcast_ref::<HashJoinExec>() {
            Self::of_join(join, scans)?
        } else if let [input] = plan.children()[..]
            && matches!(plan.cardinality_effect(), CardinalityEffect::Equal)
            && input.schema() == plan.schema()
        {
            Self::of(input, scans)?
        } else {
            Self::from_statistics(plan, scans)?
        };
        let limit = plan.fetch().map_or(f64::MAX, |limit| limit as f64);
        estimate.rows = estimate.rows.min(limit).max(1.0);
        Some(estimate)
    }

    /// An expression has at most as many values as its columns have between them.
    pub fn domain(&self, expr: &Expr) -> Domain {
        if let Some(at) = position(expr) {
            return self.columns[at];
        }
        let read: Vec<_> = columns([expr]).iter().map(|&at| self.columns[at]).collect();
        Domain {
            distinct: read.iter().map(|column| column.distinct).product(),
            table_rows: read
                .iter()
                .map(|column| column.table_rows)
                .fold(1.0, f64::max),
        }
    }

    /// The rows in a group, if the keys are columns whose statistics tell.
    pub fn rows_per_group(&self, keys: &[Expr]) -> Option<f64> {
        let values = |key: &Expr| self.columns[position(key)?].distinct;
        let groups: f64 = keys.iter().map(values).product::<Option<f64>>()?;
        Some(self.rows / groups.clamp(1.0, self.rows))
    }

    fn from_statistics(plan: &Plan, scans: &dyn Scans) -> Option<Self> {
        let statistics = StatisticsContext::new().compute(plan.as_ref(), &StatisticsArgs::new());
        let statistics = statistics.ok()?;
        let rows = *statistics.num_rows.get_value()?;
        let whole = scans
            .is_scan(plan.as_ref())
            .then(|| scans.table_rows(plan.as_ref()));
        let table_rows = whole.flatten().unwrap_or(rows).max(rows);
        let domain = |at: usize| {
            let column = statistics.column_statistics.get(at);
            let is_whole = plan.schema().field(at).data_type().is_integer();
            Domain {
                distinct: column
                    .and_then(|column| distinct(column, is_whole))
                    .map(|distinct| {
                        // A count that was cut down to the rows that pass says nothing of the table.
                        (if distinct == rows {
                            table_rows
                        } else {
                            distinct
                        }) as f64
                    }),
                table_rows: table_rows as f64,
            }
        };
        Some(Self {
            rows: rows as f64,
            columns: (0..plan.schema().fields().len()).map(domain).collect(),
        })
    }

    fn grouped(&self, keys: &[Expr], width: usize) -> Self {
        let keys: Vec<_> = keys.iter().map(|key| self.domain(key)).collect();
        let groups: f64 = keys.iter().map(|key| key.values()).product();
        let table_rows = groups.min(keys.iter().map(|key| key.table_rows).fold(1.0, f64::max));
        let domain = |at: usize| Domain {
            distinct: keys.get(at).map(|key| key.values()),
            table_rows,
        };
        Self {
            rows: groups.min(self.rows),
            columns: (0..width).map(domain).collect(),
        }
    }

    fn of_join(join: &HashJoinExec, scans: &dyn Scans) -> Option<Self> {
        let (left, right) = (
            Self::of(join.left(), scans)?,
            Self::of(join.right(), scans)?,
        );
        let keys = join
            .on()
            .iter()
            .map(|(l, r)| [left.domain(l), right.domain(r)]);
        let each: Vec<_> = keys.clone().map(|pair| Domain::shared(&pair)).collect();
        let smaller = keys.flatten().map(|key| key.table_rows).reduce(f64::min)?;
        let values = composite_values(&each, smaller);
        let passing = join.filter().map_or(1.0, |_| CONDITION_SELECTIVITY);
        let pairs = left.rows * right.rows / values * passing;
        let unmatched = |rows: f64| (rows - pairs).max(rows * FILTER_SELECTIVITY);

        let (join_type, outputs) = join_outputs(join)?;
        let rows = match join_type {
            JoinType::Inner => pairs,
            JoinType::Left => pairs.max(left.rows),
            JoinType::Right => pairs.max(right.rows),
            JoinType::Full => pairs.max(left.rows).max(right.rows),
            JoinType::LeftSemi => pairs.min(left.rows),
            JoinType::RightSemi => pairs.min(right.rows),
            JoinType::LeftAnti => unmatched(left.rows),
            JoinType::RightAnti => unmatched(right.rows),
            JoinType::LeftMark => left.rows,
            JoinType::RightMark => right.rows,
        };
        let columns = outputs.iter().map(|output| match output.side {
            JoinSide::Left => left.columns[output.index],
            JoinSide::Right => right.columns[output.index],
            JoinSide::None => Domain {
                distinct: Some(2.0),
                table_rows: rows,
            },
        });
        Some(Self {
            rows,
            columns: columns.collect(),
        })
    }
}

fn distinct(column: &ColumnStatistics, is_whole: bool) -> Option<usize> {
    let span = || {
        let (min, max) = (column.min_value.get_value()?, column.max_value.get_value()?);
        max.distance(min).filter(|_| is_whole)?.checked_add(1)
    };
    column.distinct_count.get_value().copied().or_else(span)
}
