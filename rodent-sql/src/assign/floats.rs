//! Refusing a literal that may have lost digits on its way to an exact column.
//!
//! DataFusion reads `12345678901234567890.123` as a float. When a rule sees the plan the text is
//! gone, so all that can be done is to tell whether the float is as long as floats get.

use std::collections::HashSet;

use arrow::datatypes::{DataType, Field};
use datafusion::common::{Column, Result, ScalarValue, plan_err};
use datafusion::logical_expr::{Expr, LogicalPlan, Operator};

/// Any number with this many significant digits comes back from a float as it was written.
const SAFE_DIGITS: i32 = f64::DIGITS as i32;

/// The functions whose result is made of their arguments' values.
pub const PASS_THROUGH: [&str; 10] = [
    "array",
    "coalesce",
    "greatest",
    "ifnull",
    "least",
    "make_array",
    "map",
    "nullif",
    "nvl",
    "struct",
];

/// Follows `value` back through `input` to the literals that it may come from.
pub fn check_digits(value: &Expr, input: Option<&LogicalPlan>, column: &Field) -> Result<()> {
    let mut search = Search::default();
    search.pending.push((value, input, column.data_type()));
    while let Some((value, input, to)) = search.pending.pop() {
        match (value, places(to)) {
            (_, None) => {}
            (Expr::Literal(ScalarValue::Float64(Some(float)), _), Some(places)) => {
                if may_have_lost_digits(*float, places) {
                    return plan_err!(
                        "column `{}`: DataFusion read a number as the float {float}, which may have lost digits; put the number in single quotes, or run the statement with rodent_provider::sql",
                        column.name()
                    );
                }
            }
            _ => search.follow(value, input, to),
        }
    }
    Ok(())
}

/// How many places after the point a type keeps exactly, if it keeps any numbers exactly.
fn places(data_type: &DataType) -> Option<i8> {
    use DataType::*;
    match data_type {
        Decimal32(_, scale) | Decimal64(_, scale) | Decimal128(_, scale) | Decimal256(_, scale) => {
            Some(*scale)
        }
        Int64 | UInt64 | Utf8 | LargeUtf8 | Utf8View => Some(0),
        List(item) | LargeList(item) | FixedSizeList(item, _) | Map(item, _) => {
            places(item.data_type())
        }
        Struct(fields) => fields
            .iter()
            .filter_map(|field| places(field.data_type()))
            .max(),
        Dictionary(_, values) => places(values),
        _ => None,
    }
}

fn may_have_lost_digits(float: f64, places: i8) -> bool {
    let text = format!("{:e}", float.abs());
    let Some((digits, Ok(exponent))) = text.split_once('e').map(|(a, b)| (a, b.parse::<i32>()))
    else {
        return false;
    };
    let (written, whole) = (digits.replace('.', "").len() as i32, exponent + 1);
    // Up to 2⁶⁴ a whole number is read as an integer, so a round float such as 1e18 was typed so.
    let is_as_typed =
        places <= 0 && float.abs() < u64::MAX as f64 && format!("{float:.0}") == float.to_string();
    let is_long = written > SAFE_DIGITS || (whole > SAFE_DIGITS && !is_as_typed);
    is_long && whole + i32::from(places) > SAFE_DIGITS
}

type Lead<'a> = (&'a Expr, Option<&'a LogicalPlan>, &'a DataType);

#[derive(Default)]
struct Search<'a> {
    /// Expressions, each with the plan whose columns it uses and the type that it is bound for.
    pending: Vec<Lead<'a>>,
    seen: HashSet<(*const LogicalPlan, usize)>,
}

impl<'a> Search<'a> {
    fn follow(&mut self, value: &'a Expr, input: Option<&'a LogicalPlan>, to: &'a DataType) {
        let mut push = |part: &'a Expr, to| self.pending.push((part, input, to));
        match (value, to) {
            (Expr::Alias(alias), _) => push(&alias.expr, to),
            (Expr::Negative(inner), _) => push(inner, to),
            (Expr::Cast(cast), _) => push(&cast.expr, to),
            (Expr::BinaryExpr(sum), _)
                if matches!(
                    sum.op,
                    Operator::Plus | Operator::Minus | Operator::Multiply
                ) =>
            {
                push(&sum.left, to);
                push(&sum.right, to);
            }
            (Expr::Case(case), _) => {
                let results = case.when_then_expr.iter().map(|(_, then)| then);
                results
                    .chain(&case.else_expr)
                    .for_each(|result| push(result, to));
            }
            (Expr::ScalarFunction(call), DataType::Struct(fields))
                if call.name() == "named_struct" =>
            {
                for pair in call.args.chunks_exact(2) {
                    let name = pair[0]
                        .as_literal()
                        .and_then(ScalarValue::try_as_str)
                        .flatten();
                    if let Some((_, field)) = name.and_then(|name| fields.find(name)) {
                        push(&pair[1], field.data_type());
                    }
                }
            }
            (Expr::ScalarFunction(call), DataType::List(item) | DataType::LargeList(item))
                if call.name() == "make_array" =>
            {
                call.args
                    .iter()
                    .for_each(|value| push(value, item.data_type()));
            }
            (Expr::ScalarFunction(call), _)
                if PASS_THROUGH.contains(&call.name()) || call.name() == "named_struct" =>
            {
                call.args.iter().for_each(|value| push(value, to));
            }
            (Expr::ScalarSubquery(query), _) => self.follow_column(&query.subquery, 0, to),
            (Expr::Column(column), _) => self.follow_name(input, column, to),
            _ => {}
        }
    }

    fn follow_name(
        &mut self,
        plans: impl IntoIterator<Item = &'a LogicalPlan>,
        column: &Column,
        to: &'a DataType,
    ) {
        for plan in plans {
            if let Some(at) = plan.schema().maybe_index_of_column(column) {
                self.follow_column(plan, at, to);
            }
        }
    }

    fn follow_column(&mut self, plan: &'a LogicalPlan, at: usize, to: &'a DataType) {
        if !self.seen.insert((plan, at)) || at >= plan.schema().fields().len() {
            return;
        }
        match plan {
            LogicalPlan::Projection(row) => {
                self.pending.push((&row.expr[at], Some(&row.input), to))
            }
            LogicalPlan::Values(list) => {
                self.pending
                    .extend(list.values.iter().map(|row| (&row[at], None, to)));
            }
            LogicalPlan::Union(_) | LogicalPlan::SubqueryAlias(_) => {
                for input in plan.inputs() {
                    self.follow_column(input, at, to);
                }
            }
            _ => self.follow_name(plan.inputs(), &plan.schema().qualified_field(at).into(), to),
        }
    }
}
