//! Keeping every digit of a literal, by making it a decimal before DataFusion makes it a float.
//!
//! Only literals that flow into a column are touched, and not those in conditions or divisions.
//! Literals that must share one type, such as a column of a `VALUES` list, are converted together,
//! since one float among them would round the rest.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::ops::ControlFlow;

use arrow::datatypes::{DECIMAL128_MAX_PRECISION, DataType, FieldRef};
use sqlparser::ast::{
    self, BinaryOperator, ExactNumberInfo, Expr, FunctionArg, FunctionArgExpr, FunctionArguments,
    Query, SelectItem, SetExpr, UnaryOperator, VisitMut, VisitorMut,
};

use super::number::Number;
use crate::assign::PASS_THROUGH;
use crate::syntax::{cast, text};

/// For a value that is assigned to a column or field of type `to`.
pub fn keep_digits(value: &mut Expr, to: &DataType) {
    // The commonest case, and the quickest: assignment reads text at the column's own scale.
    if let DataType::Decimal128(_, 0..) = to
        && let Some(number) = Number::of(value).filter(Number::fits_a_decimal)
    {
        *value = text(number.to_string());
    } else if has_decimals(to) || to.is_integer() || to.is_string() {
        // With a float in it, `price + 0.1` would be computed as a float.
        convert([&mut *value], to.is_decimal());
        if has_decimals(to) {
            let _ = value.visit(&mut Queries::default());
        }
    }
}

/// For a query whose columns are assigned to `columns`, in order.
pub fn keep_digits_in_query(query: &mut Query, columns: &[FieldRef]) {
    if columns
        .iter()
        .any(|column| has_decimals(column.data_type()))
    {
        let outermost = columns
            .iter()
            .map(|column| !column.data_type().is_floating());
        let _ = query.visit(&mut Queries(outermost.collect()));
    }
}

/// For the source of a `MERGE` into a table with these columns.
pub fn keep_digits_in_source(source: &mut impl VisitMut, columns: &[FieldRef]) {
    if columns
        .iter()
        .any(|column| has_decimals(column.data_type()))
    {
        let _ = source.visit(&mut Queries::default());
    }
}

fn has_decimals(data_type: &DataType) -> bool {
    use DataType::*;
    match data_type {
        List(item) | LargeList(item) | FixedSizeList(item, _) | Map(item, _) => {
            has_decimals(item.data_type())
        }
        Struct(fields) => fields.iter().any(|field| has_decimals(field.data_type())),
        Dictionary(_, values) => has_decimals(values),
        other => other.is_decimal(),
    }
}

/// Converts the columns of each query. It starts with which of the outermost query's need it.
#[derive(Default)]
struct Queries(Vec<bool>);

impl VisitorMut for Queries {
    type Break = Infallible;

    fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<Infallible> {
        let (wanted, mut columns) = (std::mem::take(&mut self.0), Vec::<Vec<_>>::new());
        let mut bodies = vec![&mut *query.body];
        while let Some(body) = bodies.pop() {
            let rows: Vec<Vec<&mut Expr>> = match body {
                SetExpr::Values(list) => list
                    .rows
                    .iter_mut()
                    .map(|row| row.content.iter_mut().collect())
                    .collect(),
                SetExpr::Select(select) => {
                    vec![select.projection.iter_mut().filter_map(selected).collect()]
                }
                SetExpr::Query(inner) => {
                    bodies.push(&mut inner.body);
                    continue;
                }
                SetExpr::SetOperation { left, right, .. } => {
                    bodies.extend([&mut **left, &mut **right]);
                    continue;
                }
                _ => continue,
            };
            for (at, value) in rows.into_iter().flat_map(|row| row.into_iter().enumerate()) {
                columns.resize_with(columns.len().max(at + 1), Vec::new);
                columns[at].push(value);
            }
        }
        // With a `*` in the list, places do not tell which column a value is for.
        let are_placed = wanted.len() == columns.len();
        for (at, values) in columns.into_iter().enumerate() {
            if !are_placed || wanted[at] {
                convert(values, false);
            }
        }
        ControlFlow::Continue(())
    }
}

fn selected(item: &mut SelectItem) -> Option<&mut Expr> {
    match item {
        SelectItem::UnnamedExpr(expr) | SelectItem::ExprWithAlias { expr, .. } => Some(expr),
        _ => None,
    }
}

/// Makes decimals of the literals in `values`: of all, or of each group in which a float would
/// change one.
fn convert<'a>(values: impl IntoIterator<Item = &'a mut Expr>, all: bool) {
    let mut groups = Groups::new();
    for value in values {
        gather(value, "", &mut groups);
    }
    for mut group in groups.into_values() {
        group.retain(|(number, _)| number.fits_a_decimal());
        let numbers = || group.iter().map(|(number, _)| number);
        let whole = numbers().map(Number::whole_digits).max().unwrap_or(0);
        let width = whole + numbers().map(Number::scale).max().unwrap_or(0);
        if !(all || numbers().any(Number::is_changed_by_float)) {
            continue;
        }
        // DataFusion's common type for 128-bit decimals stops at 38 digits.
        let narrow = u64::from(DECIMAL128_MAX_PRECISION);
        let least = if width > narrow { narrow + 1 } else { 1 };
        for (number, literal) in group.into_iter().filter(|(number, _)| !number.is_integer) {
            let (scale, precision) = (number.scale(), number.whole_digits() + number.scale());
            let size = ExactNumberInfo::PrecisionAndScale(precision.max(least), scale as i64);
            *literal = cast(text(number.to_string()), ast::DataType::Decimal(size));
        }
    }
}

/// Literals, by the path of the field that each is bound for.
type Groups<'a> = BTreeMap<String, Vec<(Number, &'a mut Expr)>>;

fn gather<'a>(value: &'a mut Expr, path: &str, groups: &mut Groups<'a>) {
    use BinaryOperator::{Minus, Multiply, Plus};
    if let Some(number) = Number::of(value) {
        return groups
            .entry(path.to_owned())
            .or_default()
            .push((number, value));
    }
    let mut within =
        |part: &'a mut Expr, name: &str| gather(part, &format!("{path}{name}"), groups);
    match value {
        Expr::Nested(inner)
        | Expr::UnaryOp {
            op: UnaryOperator::Minus | UnaryOperator::Plus,
            expr: inner,
        } => within(inner, ""),
        Expr::Cast {
            expr,
            data_type: ast::DataType::Decimal(_) | ast::DataType::Numeric(_),
            ..
        } => within(expr, ""),
        Expr::BinaryOp {
            left,
            op: Plus | Minus | Multiply,
            right,
        } => {
            within(left, "");
            within(right, "");
        }
        Expr::Case {
            conditions,
            else_result,
            ..
        } => {
            let results = conditions.iter_mut().map(|when| &mut when.result);
            results
                .chain(else_result.as_deref_mut())
                .for_each(|result| within(result, ""));
        }
        Expr::Array(array) => array.elem.iter_mut().for_each(|item| within(item, "")),
        Expr::Dictionary(fields) => {
            for field in fields {
                within(&mut field.value, &format!(".{}", field.key.value));
            }
        }
        Expr::Struct { values, .. } => values.iter_mut().for_each(|field| within(field, "")),
        Expr::Named { expr, name } => within(expr, &format!(".{}", name.value)),
        Expr::Map(map) => {
            for entry in &mut map.entries {
                within(&mut entry.key, ".key");
                within(&mut entry.value, ".value");
            }
        }
        Expr::Function(call) => {
            let name = call.name.to_string().to_lowercase();
            let FunctionArguments::List(list) = &mut call.args else {
                return;
            };
            let mut arguments = list.args.iter_mut().filter_map(|argument| match argument {
                FunctionArg::Unnamed(FunctionArgExpr::Expr(argument)) => Some(argument),
                _ => None,
            });
            if name == "named_struct" {
                while let (Some(field), Some(value)) = (arguments.next(), arguments.next()) {
                    within(value, &format!(".{}", field.to_string().trim_matches('\'')));
                }
            } else if PASS_THROUGH.contains(&name.as_str()) {
                arguments.for_each(|argument| within(argument, ""));
            }
        }
        _ => {}
    }
}
