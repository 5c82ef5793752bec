//! A join's condition, in the forms that a range join evaluates.
//!
//! Its columns are the build side's that it reads, followed by the probe side's.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::buffer::BooleanBuffer;
use arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::{JoinSide, Result, ScalarValue, internal_datafusion_err};
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::{BinaryExpr, Literal};
use datafusion::physical_expr::split_conjunction;
use datafusion::physical_plan::joins::NestedLoopJoinExec;
use rodent_bounds::{BoundedExpr, Bounds};

use crate::arrays::{self, is_bytes};
use crate::expression::{columns, is_pure, substitute, truths};
use crate::plan::{Expr, column};

#[derive(Debug)]
pub struct Condition {
    pub expr: Expr,
    schema: SchemaRef,
    /// Where its columns are in the two inputs.
    build: Vec<usize>,
    probe: Vec<usize>,
    /// Its columns of the probe side alone.
    probe_schema: SchemaRef,
    bounded: Option<BoundedExpr>,
    pub band: Option<Band>,
}

/// The condition holds only where `low <= key <= high`.
#[derive(Debug)]
pub struct Band {
    /// Over the probe input.
    pub key: Expr,
    /// Over the build input. At least one is there.
    pub low: Option<Expr>,
    pub high: Option<Expr>,
}

impl Condition {
    /// Returns `None` unless the join has a pure condition that reads both sides.
    pub fn of(join: &NestedLoopJoinExec) -> Option<Self> {
        let filter = join
            .filter()
            .filter(|filter| is_pure(filter.expression()))?;
        let origins = filter.column_indices();
        let read = columns([filter.expression()]).into_iter();
        let (build, probe): (Vec<_>, Vec<_>) =
            read.partition(|&at| origins[at].side == JoinSide::Left);
        if build.is_empty() || probe.is_empty() {
            return None;
        }
        let both = [&build[..], &probe[..]].concat();
        let schema = Arc::new(filter.schema().project(&both).ok()?);
        let renumbered = |at| Some(column(&schema, both.iter().position(|&old| old == at)?));
        let expr = substitute(filter.expression(), &renumbered)?;
        let in_input = |read: &[usize]| read.iter().map(|&at| origins[at].index).collect();
        let mut condition = Self {
            bounded: BoundedExpr::new(&expr, &schema),
            expr,
            schema,
            build: in_input(&build),
            probe: in_input(&probe),
            probe_schema: Arc::new(filter.schema().project(&probe).ok()?),
            band: None,
        };
        condition.band = condition.find_band(&join.left().schema(), &join.right().schema());
        Some(condition)
    }

    pub fn is_bounded(&self) -> bool {
        self.bounded.is_some()
    }

    pub fn probe_columns(&self, input: &Schema) -> Vec<Expr> {
        self.probe.iter().map(|&at| column(input, at)).collect()
    }

    pub fn build_arrays(&self, input: &RecordBatch) -> Vec<ArrayRef> {
        self.build
            .iter()
            .map(|&at| Arc::clone(input.column(at)))
            .collect()
    }

    /// The columns that it reads of a batch of the probe input.
    pub fn probe_batch(&self, input: &RecordBatch) -> Result<RecordBatch> {
        let read = self.probe.iter().map(|&at| Arc::clone(input.column(at)));
        arrays::batch(&self.probe_schema, read.collect(), input.num_rows())
    }

    /// The condition with one build row's values put in, and `probe` for its other columns.
    pub fn for_row(&self, build: &[ArrayRef], row: usize, probe: &[Expr]) -> Result<Expr> {
        let literal = |(array, field): (&ArrayRef, &arrow::datatypes::FieldRef)| {
            let metadata = Some(field.metadata()).filter(|metadata| !metadata.is_empty());
            let value = ScalarValue::try_from_array(array, row)?;
            Ok(Arc::new(Literal::new_with_metadata(value, metadata.map(Into::into))) as Expr)
        };
        let literals = build.iter().zip(self.schema.fields()).map(literal);
        let all: Vec<_> = literals
            .chain(probe.iter().cloned().map(Ok))
            .collect::<Result<_>>()?;
        substitute(&self.expr, &|at| all.get(at).cloned())
            .ok_or_else(|| internal_datafusion_err!("cannot put values in {}", self.expr))
    }

    /// Which rows of a [`probe_batch`](Self::probe_batch) match one build row.
    pub fn test_row(
        &self,
        build: &[ArrayRef],
        row: usize,
        probe: &RecordBatch,
    ) -> Result<BooleanBuffer> {
        let own = (0..self.probe.len()).map(|at| column(&self.probe_schema, at));
        truths(&self.for_row(build, row, &Vec::from_iter(own))?, probe)
    }

    /// Which pairs match, given all its columns with a row for each pair.
    pub fn test_pairs(&self, columns: Vec<ArrayRef>) -> Result<BooleanBuffer> {
        truths(
            &self.expr,
            &RecordBatch::try_new(Arc::clone(&self.schema), columns)?,
        )
    }

    /// Its bounds for pairs of a build zone and a probe zone.
    pub fn test_zones(&self, build: &[Bounds], probe: &[Bounds], pairs: &[(u32, u32)]) -> Bounds {
        let Some(bounded) = self.bounded.as_ref().filter(|_| !pairs.is_empty()) else {
            return Bounds::unknown(pairs.len());
        };
        let (of_build, of_probe): (Vec<_>, Vec<_>) = pairs.iter().copied().unzip();
        bounded.evaluate(pairs.len(), &|at| match build.get(at) {
            Some(bounds) => Some(bounds.take(&of_build)),
            None => Some(probe.get(at - build.len())?.take(&of_probe)),
        })
    }

    /// The first key that has both ends, or else the first that has one.
    fn find_band(&self, build: &Schema, probe: &Schema) -> Option<Band> {
        let over_build =
            |expr: &Expr| substitute(expr, &|at| Some(column(build, *self.build.get(at)?)));
        let over_probe = |expr: &Expr| {
            let source =
                |at: usize| Some(column(probe, self.probe[at.checked_sub(self.build.len())?]));
            substitute(expr, &source).filter(|key| !columns([key]).is_empty())
        };
        let comparison = |expr: &Expr| {
            let binary = expr.downcast_ref::<BinaryExpr>()?;
            let (left, right, operator) = (binary.left(), binary.right(), *binary.op());
            let (key, operator, end) = match over_probe(left) {
                Some(key) => (key, operator, over_build(right)?),
                None => (over_probe(right)?, operator.swap()?, over_build(left)?),
            };
            let data_type = key.data_type(probe).ok()?;
            let is_ordered = data_type.is_primitive() || is_bytes(&data_type);
            (is_ordered && end.data_type(build).ok()? == data_type).then_some((key, operator, end))
        };
        let comparisons: Vec<_> = split_conjunction(&self.expr)
            .into_iter()
            .filter_map(comparison)
            .collect();
        let end = |of: &Expr, operators: [Operator; 2]| {
            let mut found = comparisons.iter().filter(|(key, _, _)| key == of);
            found
                .find(|(_, operator, _)| operators.contains(operator))
                .map(|(_, _, end)| Arc::clone(end))
        };
        let bands = comparisons.iter().map(|(key, _, _)| Band {
            key: Arc::clone(key),
            low: end(key, [Operator::Gt, Operator::GtEq]),
            high: end(key, [Operator::Lt, Operator::LtEq]),
        });
        let missing =
            |band: &Band| usize::from(band.low.is_none()) + usize::from(band.high.is_none());
        bands.filter(|band| missing(band) < 2).min_by_key(missing)
    }
}
