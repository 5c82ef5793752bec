//! Reading a DataFusion expression as a rule about columns' bounds.

use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::datatypes::{DataType, Schema};
use datafusion::common::ScalarValue;
use datafusion::common::tree_node::TreeNode;
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::ScalarFunctionExpr;
use datafusion::physical_expr::expressions::{
    BinaryExpr, CaseExpr, CastExpr, Column, InListExpr, IsNotNullExpr, IsNullExpr, LikeExpr,
    Literal, NotExpr,
};
use datafusion::physical_plan::PhysicalExpr;
use datafusion::physical_plan::joins::HashTableLookupExpr;
use rodent_bounds::RuntimeFilterExpr;
use rodent_format::{ColumnId, Zones};

use super::Bounded;
use crate::columns::Columns;

type Expr = Arc<dyn PhysicalExpr>;

/// An expression whose values a layout stores as a column.
#[derive(Clone, Debug)]
pub struct StoredExpression {
    pub id: ColumnId,
    pub expr: Expr,
    pub data_type: DataType,
}

impl StoredExpression {
    /// Whether it is `expr`.
    pub fn is(&self, expr: &Expr) -> bool {
        // Comparing two calls in full would list and compare all of their sessions' settings. Those
        // that could change a value were checked when this was planned.
        fn same(a: &Expr, b: &Expr) -> bool {
            match (
                a.downcast_ref::<ScalarFunctionExpr>(),
                b.downcast_ref::<ScalarFunctionExpr>(),
            ) {
                (Some(a), Some(b)) => {
                    a.fun() == b.fun()
                        && a.args().len() == b.args().len()
                        && a.args().iter().zip(b.args()).all(|(a, b)| same(a, b))
                }
                _ => a == b,
            }
        }
        same(&self.expr, expr)
    }

    /// The same over the columns `to`, if they have those of `from` that it needs.
    pub fn moved(&self, from: &Columns, to: &Columns) -> Option<Self> {
        Some(Self {
            expr: to.adopt(from, &self.expr)?,
            ..self.clone()
        })
    }
}

/// A stored column as a rule sees it.
#[derive(Clone, Debug, PartialEq)]
pub struct BoundedColumn {
    pub id: ColumnId,
    pub stored: DataType,
    /// The type of the values that it is compared with. A cast to it keeps the order of values.
    pub compared: DataType,
}

impl BoundedColumn {
    /// A column that is compared in its own type.
    pub fn new(id: ColumnId, data_type: &DataType) -> Self {
        Self {
            id,
            stored: data_type.clone(),
            compared: Zones::bound_type(data_type).unwrap_or(data_type).clone(),
        }
    }

    /// Whether the cast to the compared type can fail.
    pub fn may_overflow(&self) -> bool {
        let (from, to) = (
            Zones::bound_type(&self.stored).unwrap_or(&self.stored),
            &self.compared,
        );
        cast_may_fail(from, to)
    }
}

/// What an expression is, as far as bounds can tell. Every variant but `Implied` and `Unknown` is
/// exactly equivalent to its expression, nulls included.
#[derive(Clone, Debug)]
pub enum Rule {
    Unknown,
    Constant(Option<bool>),
    IsNull(BoundedColumn),
    /// In Arrow's total order.
    Range {
        subject: BoundedColumn,
        lower: Bound<ScalarValue>,
        upper: Bound<ScalarValue>,
    },
    /// The values are sorted, and none is null.
    Among {
        subject: BoundedColumn,
        values: ArrayRef,
    },
    /// Any other expression that interval arithmetic can bound.
    Bounded(Bounded),
    Not(Box<Rule>),
    And(Vec<Rule>),
    Or(Vec<Rule>),
    /// True wherever the expression is.
    Implied(Box<Rule>),
    /// Two readings of one expression.
    Both(Box<[Rule; 2]>),
}

impl Rule {
    pub fn of(expr: &Expr, columns: &Columns, computed: &[StoredExpression]) -> Self {
        Analyzer { columns, computed }.rule(expr)
    }

    /// Both rules as one, if they are ranges of the same thing.
    pub fn intersect(&self, other: &Rule) -> Option<Rule> {
        let (
            Self::Range {
                subject,
                lower,
                upper,
            },
            Self::Range {
                subject: same,
                lower: low,
                upper: high,
            },
        ) = (self, other)
        else {
            return None;
        };
        let tighter = |a: &Bound<ScalarValue>, b: &Bound<ScalarValue>, inward| {
            Some(match (a, b) {
                (Unbounded, only) | (only, Unbounded) => only.clone(),
                (Included(x) | Excluded(x), Included(y) | Excluded(y)) => {
                    let order = x.partial_cmp(y)?;
                    if order == inward || (order.is_eq() && matches!(a, Excluded(_))) {
                        a.clone()
                    } else {
                        b.clone()
                    }
                }
            })
        };
        let subject = Some(subject.clone()).filter(|subject| subject == same)?;
        let lower = tighter(lower, low, std::cmp::Ordering::Greater)?;
        Some(Self::Range {
            subject,
            lower,
            upper: tighter(upper, high, std::cmp::Ordering::Less)?,
        })
    }

    /// The few values that a column must have, bit for bit, for the rule to hold.
    pub fn values(&self) -> Option<(&BoundedColumn, ArrayRef)> {
        let (subject, values) = match self {
            Self::Range {
                subject,
                lower: Included(value),
                upper: Included(same),
            } if value == same => (subject, value.to_array().ok()?),
            Self::Among { subject, values } => (subject, Arc::clone(values)),
            Self::Implied(rule) => rule.values()?,
            Self::And(rules) => rules.iter().find_map(Self::values)?,
            Self::Both(rules) => rules.iter().find_map(Self::values)?,
            Self::Or(rules) => {
                // A join's filter has `false` for each of its partitions that has no keys.
                let possible = rules
                    .iter()
                    .filter(|rule| !matches!(rule, Self::Constant(Some(false))));
                let each: Vec<_> = possible.map(Self::values).collect::<Option<_>>()?;
                let subject = each
                    .first()
                    .map(|(first, _)| *first)
                    .filter(|first| each.iter().all(|(other, _)| other == first))?;
                (
                    subject,
                    arrow::compute::concat(
                        &each
                            .iter()
                            .map(|(_, values)| values.as_ref())
                            .collect::<Vec<_>>(),
                    )
                    .ok()?,
                )
            }
            _ => return None,
        };
        (Zones::bound_type(&subject.stored) == Some(&subject.compared)).then_some((subject, values))
    }

    /// Calls `visit` with each column whose bounds the rule looks at.
    pub fn for_each_column(&self, visit: &mut impl FnMut(&BoundedColumn)) {
        match self {
            Self::Unknown | Self::Constant(_) => {}
            Self::IsNull(subject) | Self::Range { subject, .. } | Self::Among { subject, .. } => {
                visit(subject)
            }
            Self::Bounded(bounded) => bounded.columns.iter().for_each(visit),
            Self::Not(rule) | Self::Implied(rule) => rule.for_each_column(visit),
            Self::And(rules) | Self::Or(rules) => {
                rules.iter().for_each(|rule| rule.for_each_column(visit))
            }
            Self::Both(rules) => rules.iter().for_each(|rule| rule.for_each_column(visit)),
        }
    }

    fn negated_if(self, negated: bool) -> Self {
        if negated {
            Self::Not(Box::new(self))
        } else {
            self
        }
    }
}

struct Analyzer<'a> {
    columns: &'a Columns,
    computed: &'a [StoredExpression],
}

impl Analyzer<'_> {
    fn rule(&self, expr: &Expr) -> Rule {
        let structure = self.structure(expr);
        let yes = || Included(ScalarValue::from(true));
        let stored = self
            .subject(expr)
            .filter(|subject| subject.compared == DataType::Boolean);
        match (
            structure,
            stored.map(|subject| Rule::Range {
                subject,
                lower: yes(),
                upper: yes(),
            }),
        ) {
            (Some(structure), Some(stored)) => Rule::Both(Box::new([structure, stored])),
            (structure, stored) => (structure.or(stored))
                .or_else(|| self.bounded(expr))
                .unwrap_or(Rule::Unknown),
        }
    }

    fn bounded(&self, expr: &Expr) -> Option<Rule> {
        Bounded::of(expr, self.columns, self.computed).map(Rule::Bounded)
    }

    #[recursive::recursive]
    fn structure(&self, expr: &Expr) -> Option<Rule> {
        if let Some(binary) = expr.downcast_ref::<BinaryExpr>() {
            let (left, op, right) = (binary.left(), *binary.op(), binary.right());
            return match op {
                Operator::And | Operator::Or => Some(self.connective(expr, op)),
                _ => self
                    .comparison(left, op, right)
                    .or_else(|| self.comparison(right, op.swap()?, left)),
            };
        }
        if let Some(list) = expr.downcast_ref::<InListExpr>() {
            return Some(self.among(list)?.negated_if(list.negated()));
        }
        if let Some(like) = expr.downcast_ref::<LikeExpr>() {
            return self.prefix(like);
        }
        if let Some(case) = expr.downcast_ref::<CaseExpr>() {
            let branches = case
                .when_then_expr()
                .iter()
                .map(|(_, then)| then)
                .chain(case.else_expr());
            let any = Rule::Or(branches.map(|branch| self.rule(branch)).collect());
            let any = Rule::Implied(Box::new(any));
            // A join's filter picks a branch by a hash, of which bounds say nothing.
            return Some(
                match case.expr().is_none().then(|| self.bounded(expr)).flatten() {
                    Some(bounded) => Rule::Both(Box::new([any, bounded])),
                    None => any,
                },
            );
        }
        if let Some(not) = expr.downcast_ref::<NotExpr>() {
            return Some(self.rule(not.arg()).negated_if(true));
        }
        if let Some(test) = expr.downcast_ref::<IsNullExpr>() {
            return self.stored(test.arg()).map(Rule::IsNull);
        }
        if let Some(test) = expr.downcast_ref::<IsNotNullExpr>() {
            return Some(Rule::IsNull(self.stored(test.arg())?).negated_if(true));
        }
        match literal(expr)? {
            ScalarValue::Boolean(value) => Some(Rule::Constant(value)),
            _ => None,
        }
    }

    /// A chain of `AND`s or of `OR`s as one flat list, so that a long chain makes no deep rule.
    fn connective(&self, expr: &Expr, op: Operator) -> Rule {
        let (mut unread, mut rules) = (expr.children(), Vec::new());
        while let Some(next) = unread.pop() {
            match next.downcast_ref::<BinaryExpr>() {
                Some(binary) if *binary.op() == op => unread.extend(next.children()),
                _ => rules.push(self.rule(next)),
            }
        }
        if op == Operator::And {
            Rule::And(rules)
        } else {
            Rule::Or(rules)
        }
    }

    /// The stored column that holds an expression's values.
    fn stored(&self, expr: &Expr) -> Option<BoundedColumn> {
        if let Some(computed) = self.computed.iter().find(|computed| computed.is(expr)) {
            return Some(BoundedColumn::new(computed.id, &computed.data_type));
        }
        let at = expr.downcast_ref::<Column>()?.index();
        Some(BoundedColumn::new(
            self.columns.ids()[at],
            self.columns.schema().field(at).data_type(),
        ))
    }

    /// The stored column whose bounds, cast or not, bound an expression.
    fn subject(&self, expr: &Expr) -> Option<BoundedColumn> {
        if let Some(subject) = self.stored(expr) {
            return Zones::bound_type(&subject.stored)
                .is_some()
                .then_some(subject);
        }
        let cast = expr.downcast_ref::<CastExpr>()?;
        let (subject, to) = (
            self.stored(cast.expr())?,
            Zones::bound_type(cast.cast_type())?,
        );
        keeps_order(Zones::bound_type(&subject.stored)?, to).then(|| BoundedColumn {
            compared: to.clone(),
            ..subject
        })
    }

    fn comparison(&self, left: &Expr, op: Operator, right: &Expr) -> Option<Rule> {
        let subject = self.subject(left)?;
        let (least, greatest) = equals(self.value(&subject, right)?);
        let is_null = Rule::IsNull(subject.clone());
        let range = |lower, upper| Rule::Range {
            subject,
            lower,
            upper,
        };
        Some(match op {
            Operator::Lt => range(Unbounded, Excluded(least)),
            Operator::LtEq => range(Unbounded, Included(greatest)),
            Operator::Gt => range(Excluded(greatest), Unbounded),
            Operator::GtEq => range(Included(least), Unbounded),
            Operator::Eq | Operator::NotEq => {
                range(Included(least), Included(greatest)).negated_if(op == Operator::NotEq)
            }
            Operator::IsNotDistinctFrom | Operator::IsDistinctFrom => {
                let same = Rule::And(vec![
                    is_null.negated_if(true),
                    range(Included(least), Included(greatest)),
                ]);
                same.negated_if(op == Operator::IsDistinctFrom)
            }
            _ => return None,
        })
    }

    /// A literal that can be compared with a subject's bounds.
    fn value(&self, subject: &BoundedColumn, expr: &Expr) -> Option<ScalarValue> {
        // A cast need not keep the order among NaNs.
        let nan = |value: &ScalarValue| {
            matches!(value, ScalarValue::Float64(Some(x)) if x.is_nan())
                && subject.stored != subject.compared
        };
        literal(expr).filter(|value| {
            !value.is_null() && value.data_type() == subject.compared && !nan(value)
        })
    }

    fn among(&self, list: &InListExpr) -> Option<Rule> {
        let subject = self.subject(list.expr())?;
        let (mut values, mut exact) = (Vec::new(), true);
        for item in list.list() {
            if literal(item)?.is_null() {
                exact = false;
                continue;
            }
            // Whether a list tells the zeros apart depends on its length, so allow for both.
            let (least, greatest) = equals(self.value(&subject, item)?);
            exact &= least == greatest;
            values.extend(
                (least != greatest)
                    .then_some(greatest)
                    .into_iter()
                    .chain([least]),
            );
        }
        let values = arrow::compute::sort(&ScalarValue::iter_to_array(values).ok()?, None).ok()?;
        let among = Rule::Among { subject, values };
        Some(if exact {
            among
        } else {
            Rule::Implied(Box::new(among))
        })
    }

    /// `LIKE 'abc%…'` implies a range from `abc` up to `abd`, and `LIKE 'abc%'` is that range.
    fn prefix(&self, like: &LikeExpr) -> Option<Rule> {
        let subject = self
            .subject(like.expr())
            .filter(|_| !like.case_insensitive())?;
        let pattern = literal(like.pattern())?;
        let pattern = pattern.try_as_str()??;
        let prefix = pattern
            .split(['%', '_', '\\'])
            .next()
            .filter(|prefix| !prefix.is_empty())?;
        let mut next = prefix.to_owned();
        let last = (next.pop()?..=char::MAX).nth(1)?;
        next.push(last);
        let text = |text: &str| ScalarValue::from(text).cast_to(&subject.compared).ok();
        let (lower, upper) = (Included(text(prefix)?), Excluded(text(&next)?));
        let range = Rule::Range {
            subject,
            lower,
            upper,
        };
        match &pattern[prefix.len()..] {
            "%" => Some(range.negated_if(like.negated())),
            _ => (!like.negated()).then(|| Rule::Implied(Box::new(range))),
        }
    }
}

fn literal(expr: &Expr) -> Option<ScalarValue> {
    match expr.downcast_ref::<Literal>()?.value() {
        ScalarValue::Dictionary(_, value) => Some(ScalarValue::clone(value)),
        value => Some(value.clone()),
    }
}

/// The least and greatest values, in the total order, that SQL holds equal to `value`.
fn equals(value: ScalarValue) -> (ScalarValue, ScalarValue) {
    match value {
        ScalarValue::Float16(Some(x)) if x.to_f32() == 0.0 => {
            let zero = |bits| ScalarValue::Float16(Some(half::f16::from_bits(bits)));
            (zero(0x8000), zero(0))
        }
        ScalarValue::Float32(Some(0.0)) => ((-0.0f32).into(), 0.0f32.into()),
        ScalarValue::Float64(Some(0.0)) => ((-0.0f64).into(), 0.0f64.into()),
        value => (value.clone(), value),
    }
}

/// Whether a cast never turns `a < b` into `a > b`, and never turns a value into null.
fn keeps_order(from: &DataType, to: &DataType) -> bool {
    use DataType::*;
    match (from, to) {
        (Float32, Float64) | (Timestamp(_, None), Date32) => true,
        (Decimal128(..), Decimal128(..) | Float64) => true,
        _ if from.is_integer() => to.is_integer() || matches!(to, Float64 | Decimal128(..)),
        _ => from == to || (from.is_string() && to.is_string()),
    }
}

/// Whether a cast that [keeps order](keeps_order) has values that do not fit.
fn cast_may_fail(from: &DataType, to: &DataType) -> bool {
    let widens = from.is_integer()
        && to.is_integer()
        && to.primitive_width() > from.primitive_width()
        && (to.is_signed_integer() || from.is_unsigned_integer());
    !(from == to || widens || to.is_floating() || to.is_string())
}

/// Whether an expression over `schema` gives a value for any input, so that it may be evaluated out
/// of turn.
pub fn cannot_fail(expr: &Expr, schema: &Schema) -> bool {
    let might_fail = |expr: &Expr| {
        if let Some(cast) = expr.downcast_ref::<CastExpr>() {
            let (from, to) = (cast.expr().data_type(schema)?, cast.cast_type());
            return Ok(!keeps_order(&from, to) || cast_may_fail(&from, to));
        }
        Ok(match expr.downcast_ref::<BinaryExpr>() {
            Some(binary) => {
                !(binary.op().supports_propagation() || binary.op().is_logic_operator())
            }
            None => {
                let simple = expr.is::<Column>() || expr.is::<Literal>() || expr.is::<NotExpr>();
                let nulls = expr.is::<IsNullExpr>() || expr.is::<IsNotNullExpr>();
                !(simple
                    || nulls
                    || expr.is::<InListExpr>()
                    || expr.is::<LikeExpr>()
                    || expr.is::<HashTableLookupExpr>()
                    || expr.is::<RuntimeFilterExpr>())
            }
        })
    };
    expr.exists(might_fail).is_ok_and(|might| !might)
}
