//! `rodent_assign`, which gives a value its column's type, and `rodent_untyped`, which hides one.

use std::sync::{Arc, LazyLock};

use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::metadata::FieldMetadata;
use datafusion::common::{Result, ScalarValue, exec_datafusion_err, internal_err, plan_err};
use datafusion::error::DataFusionError;
use datafusion::logical_expr::simplify::{ExprSimplifyResult, SimplifyContext};
use datafusion::logical_expr::sort_properties::{ExprProperties, SortProperties};
use datafusion::logical_expr::{
    ColumnarValue, Expr, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
    Volatility, cast, lit,
};

use crate::uuid::{UUID, parse_uuid};

pub const ASSIGN: &str = "rodent_assign";
pub const UNTYPED: &str = "rodent_untyped";

pub static ANY_ARGUMENTS: LazyLock<Signature> =
    LazyLock::new(|| Signature::variadic_any(Volatility::Immutable));

pub fn assign_function() -> Arc<ScalarUDF> {
    Arc::new(Assign.into())
}

pub fn untyped_function() -> Arc<ScalarUDF> {
    Arc::new(Untyped.into())
}

/// `value`, on its way into `column`. The table itself enforces NOT NULL on a whole column.
pub fn assigned(value: Expr, column: &Field) -> Result<Expr> {
    let null = lit(ScalarValue::try_from(column.data_type())?);
    Ok(assign_function().call(vec![value, null, lit(column.name())]))
}

/// As [`assigned`], for a new table, whose column takes its metadata and NOT NULL from the result.
pub fn declared(value: Expr, column: &Field) -> Result<Expr> {
    let metadata = Some(FieldMetadata::from(column));
    let null = Expr::Literal(ScalarValue::try_from(column.data_type())?, metadata);
    let nullable = lit(column.is_nullable());
    Ok(assign_function().call(vec![value, null, lit(column.name()), nullable]))
}

/// What [`assigned`] computes, for one constant.
pub fn assign_scalar(value: &ScalarValue, column: &Field) -> Result<ScalarValue> {
    if *column.data_type() == UUID
        && let Some(bytes) = parse_uuid(value)
    {
        return Ok(bytes);
    }
    let array = rodent_schema::assign(&value.to_array()?, column).map_err(refusal)?;
    ScalarValue::try_from_array(&array, 0)
}

pub fn refusal(error: rodent_schema::Error) -> DataFusionError {
    match error.cure() {
        Some(cure) => exec_datafusion_err!("{error}; ALTER TABLE ... {cure} would let it in"),
        None => exec_datafusion_err!("{error}"),
    }
}

/// `rodent_assign(value, a null of the column's type, 'column' [, nullable])`
#[derive(Debug, PartialEq, Eq, Hash)]
struct Assign;

impl ScalarUDFImpl for Assign {
    fn name(&self) -> &str {
        ASSIGN
    }

    fn signature(&self) -> &Signature {
        &ANY_ARGUMENTS
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        internal_err!("{ASSIGN} has return_field_from_args")
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        let ([value, column, ..], [_, _, Some(name), rest @ ..]) =
            (args.arg_fields, args.scalar_arguments)
        else {
            return plan_err!("{ASSIGN} takes a value, a null of the wanted type, and a name");
        };
        // On the way into an existing table, the value keeps its metadata, such as a geometry's CRS.
        let metadata = if rest.is_empty() { value } else { column }
            .metadata()
            .clone();
        let nullable = rest != [Some(&ScalarValue::from(false))];
        let field = Field::new(name.to_string(), column.data_type().clone(), nullable);
        Ok(Arc::new(field.with_metadata(metadata)))
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let [value, _, ColumnarValue::Scalar(name), ..] = &args.args[..] else {
            return internal_err!("{ASSIGN} was planned without a column's name");
        };
        let column = args.return_field.as_ref().clone();
        let column = column.with_name(name.to_string());
        Ok(match value {
            ColumnarValue::Scalar(value) => assign_scalar(value, &column)?.into(),
            ColumnarValue::Array(values) => {
                (rodent_schema::assign(values, &column).map_err(refusal)?).into()
            }
        })
    }

    /// Types are final only after coercion, so this is where a needless call is found out.
    fn simplify(
        &self,
        mut args: Vec<Expr>,
        context: &SimplifyContext,
    ) -> Result<ExprSimplifyResult> {
        let [value, null, _] = &args[..] else {
            return Ok(ExprSimplifyResult::Original(args));
        };
        let (from, to) = (context.get_data_type(value)?, context.get_data_type(null)?);
        let cannot_fail = (from.is_string() && to.is_string())
            || (from.is_integer() && to.is_integer() && rodent_schema::widens(&from, &to));
        Ok(match from == to {
            true => ExprSimplifyResult::Simplified(args.swap_remove(0)),
            false if cannot_fail => ExprSimplifyResult::Simplified(cast(args.swap_remove(0), to)),
            false => ExprSimplifyResult::Original(args),
        })
    }

    /// An integer that does not fit is refused, so distinct ones stay distinct.
    fn strictly_order_preserving(&self, inputs: &[ExprProperties]) -> Result<bool> {
        Ok(inputs[..2]
            .iter()
            .all(|input| input.range.data_type().is_integer()))
    }

    /// As for a cast. Without it, the `ORDER BY` of an `INSERT` would be dropped as unused.
    fn output_ordering(&self, inputs: &[ExprProperties]) -> Result<SortProperties> {
        let (from, to) = (inputs[0].range.data_type(), inputs[1].range.data_type());
        let is_instant =
            |side: &DataType| matches!(side, DataType::Timestamp(..) | DataType::Date32);
        let keeps_order = from == to
            || (from.is_numeric() && to.is_numeric())
            || (from.is_string() && to.is_string())
            || (is_instant(&from) && is_instant(&to));
        Ok(match keeps_order {
            true => inputs[0].sort_properties,
            false => SortProperties::Unordered,
        })
    }
}

/// `rodent_untyped(value)` passes for a null while DataFusion plans, and is removed straight after.
/// DataFusion would refuse some values that fit, such as a list of structs that lack a field.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Untyped;

impl ScalarUDFImpl for Untyped {
    fn name(&self) -> &str {
        UNTYPED
    }

    fn signature(&self) -> &Signature {
        &ANY_ARGUMENTS
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Null)
    }

    fn invoke_with_args(&self, _: ScalarFunctionArgs) -> Result<ColumnarValue> {
        plan_err!("{UNTYPED} is for RodentStore's own plans, and cannot be called")
    }
}
