//! One node of an expression, cut off from its children so that DataFusion can evaluate it on bounds.
//!
//! Most rules do not imitate a function. They know where its extremes lie and call the function
//! itself there, which keeps them in step with its rounding and its quirks.

use std::any::{Any, TypeId};
use std::collections::HashSet;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, LazyLock};

use arrow::array::{
    Array, ArrayRef, BooleanBufferBuilder, RecordBatch, RecordBatchOptions, new_null_array,
};
use arrow::buffer::BooleanBuffer;
use arrow::compute::{CastOptions, cast_with_options, concat};
use arrow::datatypes::{DataType, FieldRef, Schema, SchemaRef};
use datafusion::common::ScalarValue;
use datafusion::functions::all_default_functions;
use datafusion::logical_expr::{ColumnarValue, ScalarUDF};
use datafusion::physical_expr::ScalarFunctionExpr;
use datafusion::physical_expr::expressions::{Column, Literal};
use datafusion::physical_plan::PhysicalExpr;

use crate::bounds::Bounds;
use crate::order::{self, value_type};

pub type Expr = Arc<dyn PhysicalExpr>;

/// How many evaluations may be spent on finding the zones that make a function fail.
const MAX_ATTEMPTS: usize = 256;

/// Where the bounds of a sub-expression come from.
#[derive(Clone, Debug)]
pub enum Source {
    Constant(ScalarValue),
    /// A constant that depends on a scalar subquery, so that it is known only at run time.
    Deferred(Expr),
    /// The result of an earlier step, by its number.
    Step(usize),
}

/// A sub-expression as its parent sees it.
#[derive(Clone, Debug)]
pub struct Argument {
    pub field: FieldRef,
    pub source: Source,
}

impl Argument {
    pub fn value_type(&self) -> &DataType {
        value_type(self.field.data_type())
    }

    pub fn step(&self) -> Option<usize> {
        match self.source {
            Source::Step(step) => Some(step),
            _ => None,
        }
    }

    /// Its value, out of any dictionary, if that is known already.
    pub fn constant(&self) -> Option<&ScalarValue> {
        match &self.source {
            Source::Constant(ScalarValue::Dictionary(_, value)) => Some(value),
            Source::Constant(value) => Some(value),
            _ => None,
        }
    }

    /// Its bounds, given the results of the steps so far.
    pub fn bounds(&self, zones: usize, results: &[Option<Bounds>]) -> Bounds {
        let bounds = match &self.source {
            Source::Constant(value) => Some(Bounds::constant(value, zones)),
            Source::Deferred(expr) => {
                evaluate_constant(expr).map(|value| Bounds::constant(&value, zones))
            }
            Source::Step(step) => results[*step].clone(),
        };
        bounds.unwrap_or_else(|| Bounds::unknown(zones))
    }
}

/// An operator or function, and its arguments.
#[derive(Debug)]
pub struct Call {
    /// The node, with a column of `schema` in place of each argument that varies.
    pub expr: Expr,
    pub arguments: Vec<Argument>,
    pub field: FieldRef,
    schema: SchemaRef,
}

impl Call {
    /// Takes an argument for each child of `node`.
    pub fn new(node: &Expr, arguments: Vec<Argument>) -> Option<Self> {
        let mut fields = Vec::new();
        let child = |argument: &Argument| -> Expr {
            match &argument.source {
                Source::Constant(value) => {
                    let metadata = Some(argument.field.metadata()).filter(|all| !all.is_empty());
                    Arc::new(Literal::new_with_metadata(
                        value.clone(),
                        metadata.map(Into::into),
                    ))
                }
                Source::Deferred(expr) => Arc::clone(expr),
                Source::Step(_) => {
                    let (index, name) = (fields.len(), fields.len().to_string());
                    fields.push(
                        argument
                            .field
                            .as_ref()
                            .clone()
                            .with_name(&name)
                            .with_nullable(true),
                    );
                    Arc::new(Column::new(&name, index))
                }
            }
        };
        let expr = Arc::clone(node)
            .with_new_children(arguments.iter().map(child).collect())
            .ok()?;
        let schema = Arc::new(Schema::new(fields));
        let field = expr.return_field(&schema).ok()?;
        Some(Self {
            expr,
            arguments,
            field,
            schema,
        })
    }

    pub fn value_type(&self) -> &DataType {
        value_type(self.field.data_type())
    }

    /// The name of the function, if it is one of DataFusion's own. An application's `abs` is not.
    pub fn builtin(&self) -> Option<&str> {
        fn implementation(function: &ScalarUDF) -> TypeId {
            (function.inner().as_ref() as &dyn Any).type_id()
        }
        static BUILTINS: LazyLock<HashSet<TypeId>> = LazyLock::new(|| {
            all_default_functions()
                .iter()
                .map(|function| implementation(function))
                .collect()
        });
        let function = self.expr.downcast_ref::<ScalarFunctionExpr>()?.fun();
        BUILTINS
            .contains(&implementation(function))
            .then(|| function.inner().name())
    }

    /// An argument's value, if it is a constant other than null.
    pub fn constant(&self, position: usize) -> Option<&ScalarValue> {
        self.arguments
            .get(position)?
            .constant()
            .filter(|value| !value.is_null())
    }

    pub fn text(&self, position: usize) -> Option<&str> {
        self.constant(position)?.try_as_str()?
    }

    /// The positions of the arguments that differ from row to row.
    pub fn variables(&self) -> impl Iterator<Item = usize> {
        (0..self.arguments.len()).filter(|&position| self.arguments[position].step().is_some())
    }

    /// Evaluates the node on an array of values for each of its [`variables`](Self::variables).
    /// Returns the results and which of them were computed. The others failed, and are null.
    pub fn evaluate(&self, inputs: &[ArrayRef]) -> Option<(ArrayRef, BooleanBuffer)> {
        let rows = inputs.first()?.len();
        let (mut results, mut succeeded) = (Vec::new(), BooleanBufferBuilder::new(rows));
        // One bad value fails a whole array, so halve the array until the bad ones are alone.
        let (mut pending, mut attempts) = (Vec::new(), 0);
        pending.push(0..rows);
        while let Some(part) = pending.pop() {
            attempts += 1;
            let may_try = attempts <= MAX_ATTEMPTS;
            let result = may_try.then(|| self.try_evaluate(inputs, &part)).flatten();
            if result.is_none() && may_try && part.len() > 1 {
                let middle = part.start + part.len() / 2;
                pending.extend([middle..part.end, part.start..middle]);
                continue;
            }
            succeeded.append_n(part.len(), result.is_some());
            results.push(result.unwrap_or_else(|| new_null_array(self.value_type(), part.len())));
        }
        let results: Vec<&dyn Array> = results.iter().map(AsRef::as_ref).collect();
        Some((concat(&results).ok()?, succeeded.finish()))
    }

    fn try_evaluate(&self, inputs: &[ArrayRef], rows: &Range<usize>) -> Option<ArrayRef> {
        let exactly = CastOptions {
            safe: false,
            ..Default::default()
        };
        let columns = inputs
            .iter()
            .zip(self.schema.fields())
            .map(|(values, field)| {
                cast_with_options(
                    &values.slice(rows.start, rows.len()),
                    field.data_type(),
                    &exactly,
                )
                .ok()
            });
        let batch =
            RecordBatch::try_new(Arc::clone(&self.schema), columns.collect::<Option<_>>()?).ok()?;
        let result = evaluate_quietly(&self.expr, &batch)?
            .into_array(rows.len())
            .ok()?;
        order::values(&result)
            .filter(|result| result.data_type() == self.value_type() && result.len() == rows.len())
    }
}

/// The value of an expression that reads no column, unless it fails.
pub fn evaluate_constant(expr: &Expr) -> Option<ScalarValue> {
    let one_row = RecordBatchOptions::new().with_row_count(Some(1));
    let batch =
        RecordBatch::try_new_with_options(Arc::new(Schema::empty()), vec![], &one_row).ok()?;
    match evaluate_quietly(expr, &batch)? {
        ColumnarValue::Scalar(value) => Some(value),
        ColumnarValue::Array(array) => ScalarValue::try_from_array(&array, 0).ok(),
    }
}

/// A bound may be a value that the query would never have passed to the function, so neither an
/// error nor a panic of the function may end the query.
fn evaluate_quietly(expr: &Expr, batch: &RecordBatch) -> Option<ColumnarValue> {
    catch_unwind(AssertUnwindSafe(|| expr.evaluate(batch)))
        .ok()?
        .ok()
}

/// A call at the time of evaluation, when its arguments have bounds.
pub struct Operands<'a> {
    pub call: &'a Call,
    pub zones: usize,
    pub results: &'a [Option<Bounds>],
}

impl Operands<'_> {
    pub fn get(&self, position: usize) -> Bounds {
        self.call.arguments[position].bounds(self.zones, self.results)
    }

    pub fn all(&self) -> impl Iterator<Item = Bounds> {
        (0..self.call.arguments.len()).map(|position| self.get(position))
    }

    pub fn variables(&self) -> Vec<Bounds> {
        self.call
            .variables()
            .map(|position| self.get(position))
            .collect()
    }
}
