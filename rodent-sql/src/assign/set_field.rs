//! `rodent_set_field`, which is what `SET ship.city = ...` assigns to `ship`.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, StructArray, new_empty_array};
use arrow::datatypes::{DataType, Field};
use datafusion::common::{Result, internal_err, plan_err};
use datafusion::logical_expr::{
    ColumnarValue, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
};

use super::function::{ANY_ARGUMENTS, refusal};

pub const SET_FIELD: &str = "rodent_set_field";

pub fn set_field_function() -> Arc<ScalarUDF> {
    Arc::new(SetField.into())
}

/// `rodent_set_field(struct, value, 'field', ...)` is the struct with `value` at the end of that
/// path. A struct on the path that was null becomes one whose other fields are null.
///
/// The field takes the type of `value`. The assignment of the whole column then converts it, and
/// checks NOT NULL once all of the statement's fields are set.
#[derive(Debug, PartialEq, Eq, Hash)]
struct SetField;

impl ScalarUDFImpl for SetField {
    fn name(&self) -> &str {
        SET_FIELD
    }

    fn signature(&self) -> &Signature {
        &ANY_ARGUMENTS
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        internal_err!("{SET_FIELD} has return_field_from_args")
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<Arc<Field>> {
        let ([parent, value, ..], [_, _, path @ ..]) = (args.arg_fields, args.scalar_arguments)
        else {
            return plan_err!("{SET_FIELD} takes a struct, a value and the names of fields");
        };
        let path: Vec<_> = path.iter().flatten().map(ToString::to_string).collect();
        let no_rows = |field: &Field| new_empty_array(field.data_type());
        let result = set(&no_rows(parent), &path, no_rows(value))?;
        Ok(Arc::new(Field::new(
            SET_FIELD,
            result.data_type().clone(),
            true,
        )))
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let name = |argument: &ColumnarValue| match argument {
            ColumnarValue::Scalar(name) => Some(name.to_string()),
            ColumnarValue::Array(_) => None,
        };
        let path: Vec<_> = args.args[2..].iter().filter_map(name).collect();
        let rows = |at: usize| args.args[at].to_array(args.number_rows);
        Ok(set(&rows(0)?, &path, rows(1)?)?.into())
    }
}

fn set(parent: &ArrayRef, path: &[String], value: ArrayRef) -> Result<ArrayRef> {
    let Some((name, rest)) = path.split_first() else {
        return Ok(value);
    };
    let found = parent
        .as_struct_opt()
        .and_then(|parent| Some((parent, parent.fields().find(name)?.0)));
    let Some((parent, place)) = found else {
        return plan_err!("{} has no field `{name}`", parent.data_type());
    };
    let (mut fields, mut children) = (Vec::new(), Vec::new());
    for (at, field) in parent.fields().iter().enumerate() {
        let mut child = rodent_schema::struct_field(parent, at).map_err(refusal)?;
        if at == place {
            child = set(&child, rest, Arc::clone(&value))?;
        }
        fields.push(Field::new(field.name(), child.data_type().clone(), true));
        children.push(child);
    }
    Ok(Arc::new(StructArray::try_new(
        fields.into(),
        children,
        None,
    )?))
}
