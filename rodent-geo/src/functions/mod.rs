//! The spatial SQL functions: what DataFusion is told of each, and how their arguments are read.

mod accessors;
mod arguments;
mod constructors;
mod relations;
mod stored;
mod table;

use std::fmt::{self, Debug};
use std::hash::{Hash, Hasher};
use std::sync::{Arc, LazyLock};

use arrow::array::ArrayRef;
use arrow::datatypes::{DataType, Field, FieldRef, Schema};
use datafusion::common::{Result, ScalarValue, internal_err, plan_err};
use datafusion::config::ConfigOptions;
use datafusion::logical_expr::{
    ColumnarValue, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
    Volatility,
};
use datafusion::physical_expr::{PhysicalExpr, ScalarFunctionExpr};

pub use stored::{round_down, round_up};
pub use table::{BOX_FUNCTIONS, BOXES_MEET};

use crate::crs::Crs;
use crate::field::{check_same_crs, crs_of, geometry_field, is_binary, is_geoarrow};
use crate::shape::Predicate;
use arguments::Arguments;

pub type Expr = Arc<dyn PhysicalExpr>;

/// What a function computes. Bounds and joins recognize it by this, and never by its name.
#[derive(Clone, Copy)]
pub enum Operation {
    /// For `ST_DWithin`, the distance is the third argument.
    Test(Predicate),
    Distance,
    DistanceSphere,
    Point,
    /// The same geometry, with other metadata.
    Same,
    /// An x (0) or a y (1) that lies within the geometry's envelope.
    Coordinate(usize, Kernel),
    /// One of the sides in [`BOX_FUNCTIONS`].
    BoxSide(usize),
    Other(Kernel),
}

type Kernel = fn(&Arguments) -> Result<ArrayRef>;

#[derive(Clone, Copy, PartialEq)]
enum Parameter {
    Geometry,
    Number,
    Text,
    /// A constant: an EPSG code, or text that describes a system.
    Crs,
    /// The same, last, and it may be left out.
    OptionalCrs,
}

#[derive(Clone)]
enum Returns {
    /// In the CRS that it is given, or else in that of its argument.
    Geometry,
    Plain(DataType),
}

struct Function {
    name: &'static str,
    parameters: &'static [Parameter],
    returns: Returns,
    operation: Operation,
}

static FUNCTIONS: LazyLock<Vec<Arc<ScalarUDF>>> = LazyLock::new(|| {
    let functions = table::functions().into_iter();
    functions
        .map(|function| Arc::new(function.into()))
        .collect()
});

/// Every spatial function, for an application that picks which to register.
pub fn functions() -> &'static [Arc<ScalarUDF>] {
    &FUNCTIONS
}

/// What `expr` computes and its arguments, if it calls one of these functions.
pub fn recognize(expr: &Expr) -> Option<(Operation, &ScalarFunctionExpr)> {
    let call = expr.downcast_ref::<ScalarFunctionExpr>()?;
    Some((
        call.fun().inner().downcast_ref::<Function>()?.operation,
        call,
    ))
}

/// A call of one of these functions, as the planner would make it.
pub fn call(
    name: &str,
    args: Vec<Expr>,
    schema: &Schema,
    config: &Arc<ConfigOptions>,
) -> Result<Expr> {
    let Some(function) = functions().iter().find(|function| function.name() == name) else {
        return internal_err!("there is no spatial function `{name}`");
    };
    let call = ScalarFunctionExpr::try_new(Arc::clone(function), args, schema, Arc::clone(config))?;
    Ok(Arc::new(call))
}

impl Function {
    fn usage(&self) -> String {
        let words = self.parameters.iter().map(|parameter| match parameter {
            Parameter::Geometry => "geometry",
            Parameter::Number => "number",
            Parameter::Text => "text",
            Parameter::Crs => "crs",
            Parameter::OptionalCrs => "[crs]",
        });
        format!("{}({})", self.name, words.collect::<Vec<_>>().join(", "))
    }

    fn coerce(&self, parameter: Parameter, given: &DataType) -> Result<DataType> {
        Ok(match (parameter, given) {
            (Parameter::Crs | Parameter::OptionalCrs, _) => given.clone(),
            (_, DataType::Dictionary(_, values)) => self.coerce(parameter, values)?,
            // A nested type may be GeoArrow's. Only its field can tell.
            (Parameter::Geometry, _) if is_binary(given) || given.is_nested() => given.clone(),
            (Parameter::Geometry, DataType::Null | DataType::FixedSizeBinary(_)) => {
                DataType::Binary
            }
            (Parameter::Geometry, _) if given.is_string() => {
                return plan_err!(
                    "{} was given text; read it with ST_GeomFromText",
                    self.usage()
                );
            }
            (Parameter::Number, _) if given.is_numeric() || given.is_null() => DataType::Float64,
            (Parameter::Text, _) if given.is_string() => given.clone(),
            (Parameter::Text, DataType::Null) => DataType::Utf8,
            _ => return plan_err!("{} cannot take {given}", self.usage()),
        })
    }

    fn crs_argument(&self, value: Option<&ScalarValue>) -> Result<Option<Crs>> {
        match value.filter(|value| value.data_type().is_integer() || value.data_type().is_string())
        {
            Some(value) if !value.is_null() => {
                let text = value.to_string();
                Ok((text != "0").then(|| Crs::new(&text)))
            }
            _ => plan_err!(
                "the crs of {} must be a constant, such as 4326 or 'EPSG:3857'",
                self.usage()
            ),
        }
    }
}

impl ScalarUDFImpl for Function {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self) -> &Signature {
        static SIGNATURE: LazyLock<Signature> =
            LazyLock::new(|| Signature::user_defined(Volatility::Immutable));
        &SIGNATURE
    }

    fn coerce_types(&self, given: &[DataType]) -> Result<Vec<DataType>> {
        if !matches!(
            self.parameters.get(given.len()..),
            Some([] | [Parameter::OptionalCrs])
        ) {
            return plan_err!("{} was given {} arguments", self.usage(), given.len());
        }
        let pairs = self.parameters.iter().zip(given);
        pairs
            .map(|(&parameter, given)| self.coerce(parameter, given))
            .collect()
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(match &self.returns {
            Returns::Geometry => DataType::Binary,
            Returns::Plain(data_type) => data_type.clone(),
        })
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        let (mut geometry, mut stated) = (None, None);
        for (at, (parameter, field)) in self.parameters.iter().zip(args.arg_fields).enumerate() {
            match parameter {
                Parameter::Geometry if field.data_type().is_nested() && !is_geoarrow(field) => {
                    return plan_err!("{} cannot take {}", self.usage(), field.data_type());
                }
                Parameter::Geometry => check_same_crs(geometry.get_or_insert(field), field)?,
                Parameter::Crs | Parameter::OptionalCrs => {
                    stated =
                        Some(self.crs_argument(args.scalar_arguments.get(at).copied().flatten())?);
                }
                Parameter::Number | Parameter::Text => {}
            }
        }
        Ok(Arc::new(match &self.returns {
            Returns::Geometry => {
                let crs = stated.unwrap_or_else(|| crs_of(geometry?));
                geometry_field(self.name, crs.as_ref())
            }
            Returns::Plain(data_type) => Field::new(self.name, data_type.clone(), true),
        }))
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let arguments = Arguments::new(args);
        let result = match self.operation {
            Operation::Test(predicate) => relations::test(predicate, &arguments),
            Operation::Distance => relations::distance(&arguments),
            Operation::DistanceSphere => relations::distance_sphere(&arguments),
            Operation::Point => constructors::point(&arguments),
            Operation::Same => constructors::from_wkb(&arguments),
            Operation::BoxSide(side) => stored::box_side(&arguments, side),
            Operation::Coordinate(_, kernel) | Operation::Other(kernel) => kernel(&arguments),
        };
        arguments.finish(result?)
    }
}

impl PartialEq for Function {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Function {}

impl Hash for Function {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

impl Debug for Function {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}
