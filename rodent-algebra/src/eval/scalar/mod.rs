//! SQL's operators on single values, with DataFusion's rules for NULL and for mixed types.

mod arithmetic;
mod convert;
mod function;

pub(super) use arithmetic::differences;
pub(super) use convert::{from_array, literal, to_column};

use arrow::array::AsArray;
use arrow::compute::kernels::comparison::{ilike, like};

use self::arithmetic::{arithmetic, compare};
use self::convert::{cast_value, sql_type};
use super::Value;
use super::options::Budget;
use crate::check::find_column;
use crate::error::{Error, Result};
use crate::syntax::{CastStyle, Name, Operator, Term};

/// The steps charged for a call into Arrow's kernels, which allocate, and for compiling a pattern.
const KERNEL_STEPS: usize = 32;
const PATTERN_STEPS: usize = 1024;

/// Evaluates an operand, when and if it is needed.
type Operand<'a, 'e> = &'e dyn Fn(&'a Term) -> Result<Value>;

pub(super) fn apply<'a>(
    operator: &Operator,
    operands: &'a [Term],
    evaluate: Operand<'a, '_>,
    budget: &Budget,
) -> Result<Value> {
    match (operator, operands) {
        (Operator::Case { subject }, _) => {
            case(operands.split_at(usize::from(*subject)), evaluate, budget)
        }
        (Operator::Infix(symbol), [left, right]) if symbol == "AND" || symbol == "OR" => {
            let decisive = symbol == "OR";
            let left = truth(&evaluate(left)?)?;
            let right = if left == Some(decisive) {
                left
            } else {
                truth(&evaluate(right)?)?
            };
            Ok(logical(combine(decisive, left, right)))
        }
        _ => {
            let values: Vec<_> = operands.iter().map(evaluate).collect::<Result<_>>()?;
            strict(operator, &values, budget)
        }
    }
}

/// Applies an operator that needs all its operands.
fn strict(operator: &Operator, values: &[Value], budget: &Budget) -> Result<Value> {
    let test = |symbol, left, right| truth(&infix(symbol, left, right, budget)?);
    Ok(match (operator, values) {
        (Operator::Call(name) | Operator::BareCall(name), _) => {
            function::call(name, values, budget)?
        }
        (Operator::Parentheses | Operator::Prefix('+'), [value]) => value.clone(),
        (Operator::Not, [value]) => logical(truth(value)?.map(|holds| !holds)),
        (Operator::Prefix(_), [value]) => arithmetic::negate(value, budget)?,
        (Operator::Infix(symbol), [left, right]) => infix(symbol, left, right, budget)?,
        (Operator::Is(words), [value]) => Value::Boolean(is(words, value)?),
        (Operator::Between { negated }, [value, low, high]) => logical(
            combine(false, test(">=", value, low)?, test("<=", value, high)?)
                .map(|holds| holds != *negated),
        ),
        (Operator::In { negated }, [value, list @ ..]) => {
            let found = list.iter().try_fold(Some(false), |found, item| {
                Ok::<_, Error>(combine(true, found, test("=", value, item)?))
            })?;
            logical(found.map(|found| found != *negated))
        }
        (Operator::Cast(style, to), [value]) => {
            cast_value(value, &sql_type(to)?, *style == CastStyle::Try, budget)?
        }
        (Operator::Subscript, [value, index]) => subscript(value, index, budget)?,
        (Operator::Field(name), [value]) => field(value, name, budget)?,
        _ => unreachable!("{operator:?} was built with {} operands", values.len()),
    })
}

/// True, false or unknown.
pub(super) fn truth(value: &Value) -> Result<Option<bool>> {
    match value {
        Value::Boolean(holds) => Ok(Some(*holds)),
        Value::Null => Ok(None),
        other => Err(Error::new(format!(
            "expected a boolean, but got {}",
            other.brief()
        ))),
    }
}

fn logical(truth: Option<bool>) -> Value {
    truth.map_or(Value::Null, Value::Boolean)
}

/// Three-valued OR if `decisive` is true, and AND if it is false.
fn combine(decisive: bool, left: Option<bool>, right: Option<bool>) -> Option<bool> {
    if left == Some(decisive) || right == Some(decisive) {
        Some(decisive)
    } else {
        left.and(right)
    }
}

fn is(words: &str, value: &Value) -> Result<bool> {
    let positive = words.trim_start_matches("NOT ");
    let holds = match positive {
        "TRUE" => truth(value)? == Some(true),
        "FALSE" => truth(value)? == Some(false),
        _ => value.is_null(),
    };
    Ok(holds == (positive == words))
}

fn infix(symbol: &str, left: &Value, right: &Value, budget: &Budget) -> Result<Value> {
    let has_null = left.is_null() || right.is_null();
    let order = || compare(left, right, budget);
    Ok(Value::Boolean(match symbol {
        "IS DISTINCT FROM" | "IS NOT DISTINCT FROM" => {
            let same = if has_null {
                left == right
            } else {
                order()?.is_eq()
            };
            same == symbol.contains("NOT")
        }
        _ if has_null => return Ok(Value::Null),
        "=" => order()?.is_eq(),
        "<>" => order()?.is_ne(),
        "<" => order()?.is_lt(),
        "<=" => order()?.is_le(),
        ">" => order()?.is_gt(),
        ">=" => order()?.is_ge(),
        "LIKE" | "NOT LIKE" | "ILIKE" | "NOT ILIKE" => {
            budget.spend(PATTERN_STEPS * right.size() + left.size())?;
            let kernel = if symbol.ends_with("ILIKE") {
                ilike
            } else {
                like
            };
            kernel(&convert::to_array(left)?, &convert::to_array(right)?)?.value(0)
                != symbol.starts_with("NOT")
        }
        "~" | "!~" | "~*" | "!~*" => {
            let flags = symbol.ends_with('*').then(|| Value::Text("i".into()));
            let mut arguments = vec![left.clone(), right.clone()];
            arguments.extend(flags);
            let found = truth(&function::call("regexp_like", &arguments, budget)?)?;
            return Ok(logical(found.map(|it| it != symbol.starts_with('!'))));
        }
        "||" => return function::call("concat", &[left.clone(), right.clone()], budget),
        _ => return arithmetic(symbol, left, right, budget),
    }))
}

fn case<'a>(
    (subject, branches): (&'a [Term], &'a [Term]),
    evaluate: Operand<'a, '_>,
    budget: &Budget,
) -> Result<Value> {
    let subject = subject.first().map(evaluate).transpose()?;
    for branch in branches.chunks(2) {
        let [when, then] = branch else {
            return evaluate(&branch[0]);
        };
        let when = evaluate(when)?;
        let holds = match &subject {
            Some(subject) => infix("=", subject, &when, budget)?,
            None => when,
        };
        if truth(&holds)? == Some(true) {
            return evaluate(then);
        }
    }
    Ok(Value::Null)
}

/// Counts from 1, or from the end if negative, and gives NULL out of range, as SQL does.
fn subscript(value: &Value, index: &Value, budget: &Budget) -> Result<Value> {
    let pick = |length: usize, index: i128| {
        let at = if index < 0 {
            length as i128 + index
        } else {
            index - 1
        };
        usize::try_from(at).ok().filter(|at| *at < length)
    };
    match (value, index) {
        (Value::Null, _) | (_, Value::Null) => Ok(Value::Null),
        (_, Value::Text(name)) => {
            field(value, &Name::quoted(name), budget).map_err(|error| Error::new(error.message()))
        }
        (Value::Arrow(array), Value::Integer(index)) if array.as_list_opt::<i32>().is_some() => {
            let list = array.as_list::<i32>().value(0);
            pick(list.len(), *index).map_or(Ok(Value::Null), |at| from_array(&list, at))
        }
        (_, Value::Integer(index)) => {
            let elements = value.elements_for("a subscript")?;
            Ok(pick(elements.len(), *index).map_or(Value::Null, |at| elements[at].clone()))
        }
        _ => Err(Error::new(format!(
            "a subscript must be a whole number or a name, not {}",
            index.brief()
        ))),
    }
}

/// A column of a row or a field of a struct. Of a nesting of rows, that column of each.
pub(super) fn field(value: &Value, name: &Name, budget: &Budget) -> Result<Value> {
    let find = |labels: &[&str]| {
        budget.spend(labels.len() / 8)?;
        find_column(name, "in the layout", labels.iter().copied())
    };
    match value {
        Value::Null => Ok(Value::Null),
        Value::Nesting(nesting) => match nesting.labels() {
            Some(labels) => Ok(nesting.elements()
                [find(&labels.iter().map(String::as_str).collect::<Vec<_>>())?]
            .clone()),
            None => {
                let rows = nesting.elements().iter();
                Value::try_nest(rows.map(|row| field(row, name, budget)), budget)
            }
        },
        Value::Arrow(array) if array.as_struct_opt().is_some() => {
            let fields = array.as_struct();
            from_array(fields.column(find(&fields.column_names())?), 0)
        }
        _ => Err(name.span.error(format!(
            "{} is not a row, so it has no column `{name}`",
            value.brief()
        ))),
    }
}
