//! Converts sqlparser's expressions into terms, refusing what a layout may not hold.
//!
//! SQL's special call syntaxes become the plain calls that DataFusion rewrites them to.

mod literal;

use sqlparser::ast::{
    AccessExpr, BinaryOperator, CastKind, CeilFloorKind, DateTimeField, Expr, Function,
    FunctionArg, FunctionArgExpr, FunctionArguments, Ident, Subscript, TrimWhereField,
    UnaryOperator,
};
use sqlparser::tokenizer::{Location, Span as SqlSpan};

use super::operator::CastStyle;
use super::{Kind, Literal, Name, Operator, Term, check_depth};
use crate::error::{Error, Result, Span};

/// sqlparser keeps places as lines and columns, so byte offsets go through it as columns of line 1.
pub(super) fn to_sql_span(span: Span) -> SqlSpan {
    let location = |offset: usize| Location::new(1, offset as u64 + 1);
    SqlSpan::new(location(span.start), location(span.end))
}

pub(super) fn from_sql_span(span: SqlSpan) -> Option<Span> {
    let offset = |location: Location| (location.column as usize).checked_sub(1);
    Some(Span::new(offset(span.start)?, offset(span.end)?))
}

/// `placeholders` holds the terms that the expression's placeholders stand for.
pub(super) fn convert(expr: &Expr, placeholders: Vec<Option<Term>>, whole: Span) -> Result<Term> {
    Converter {
        placeholders,
        whole,
    }
    .convert(expr, 0)
}

struct Converter {
    placeholders: Vec<Option<Term>>,
    /// The whole expression, blamed when sqlparser keeps no narrower place.
    whole: Span,
}

type Application<'a> = (Operator, Vec<&'a Expr>);

impl Converter {
    fn convert(&mut self, expr: &Expr, depth: usize) -> Result<Term> {
        check_depth(depth, self.whole)?;
        match expr {
            Expr::Identifier(ident) => Ok(Term::name(self.name(ident)?)),
            Expr::CompoundIdentifier(idents) => self.path(idents),
            Expr::CompoundFieldAccess { root, access_chain } => {
                self.access(root, access_chain, depth)
            }
            Expr::Value(value) => self.value(value),
            Expr::Interval(interval) => self.interval(interval),
            Expr::TypedString(typed) => self.typed(typed),
            _ => {
                let (operator, operands) = self.application(expr)?;
                let mut terms = Vec::from_iter(self.implied_operand(expr));
                for operand in operands {
                    terms.push(self.convert(operand, depth + 1)?);
                }
                let spans = terms.iter().map(|term| term.span);
                let span = spans.reduce(Span::to).unwrap_or(self.whole);
                Ok(Term::new(Kind::Apply(operator, terms), span))
            }
        }
    }

    /// The first argument of the call that `EXTRACT` stands for.
    fn implied_operand(&self, expr: &Expr) -> Option<Term> {
        let Expr::Extract { field, .. } = expr else {
            return None;
        };
        Some(self.literal(Literal::Text(match field {
            DateTimeField::Custom(ident) => ident.value.to_lowercase(),
            field => field.to_string().to_lowercase(),
        })))
    }

    fn application<'a>(&self, expr: &'a Expr) -> Result<Application<'a>> {
        let is = |words, operand: &'a Expr| (Operator::Is(words), vec![operand]);
        let infix = |symbol: &str, left: &'a Expr, right: &'a Expr| {
            (Operator::Infix(symbol.into()), vec![left, right])
        };
        Ok(match expr {
            Expr::Nested(inner) => (Operator::Parentheses, vec![inner]),
            Expr::IsNull(operand) => is("NULL", operand),
            Expr::IsNotNull(operand) => is("NOT NULL", operand),
            Expr::IsUnknown(operand) => is("UNKNOWN", operand),
            Expr::IsNotUnknown(operand) => is("NOT UNKNOWN", operand),
            Expr::IsTrue(operand) => is("TRUE", operand),
            Expr::IsNotTrue(operand) => is("NOT TRUE", operand),
            Expr::IsFalse(operand) => is("FALSE", operand),
            Expr::IsNotFalse(operand) => is("NOT FALSE", operand),
            Expr::IsDistinctFrom(left, right) => infix("IS DISTINCT FROM", left, right),
            Expr::IsNotDistinctFrom(left, right) => infix("IS NOT DISTINCT FROM", left, right),
            Expr::AtTimeZone {
                timestamp,
                time_zone,
            } => infix("AT TIME ZONE", timestamp, time_zone),
            Expr::BinaryOp { left, op, right } if is_supported(op) => {
                infix(&op.to_string(), left, right)
            }
            Expr::Like {
                negated,
                any: false,
                expr,
                pattern,
                escape_char: None,
            } => infix(if *negated { "NOT LIKE" } else { "LIKE" }, expr, pattern),
            Expr::ILike {
                negated,
                any: false,
                expr,
                pattern,
                escape_char: None,
            } => infix(if *negated { "NOT ILIKE" } else { "ILIKE" }, expr, pattern),
            Expr::UnaryOp { op, expr } => match op {
                UnaryOperator::Not => (Operator::Not, vec![expr]),
                UnaryOperator::Minus => (Operator::Prefix('-'), vec![expr]),
                UnaryOperator::Plus => (Operator::Prefix('+'), vec![expr]),
                _ => return Err(self.unsupported()),
            },
            Expr::Between {
                expr,
                negated,
                low,
                high,
            } => (
                Operator::Between { negated: *negated },
                vec![expr, low, high],
            ),
            Expr::InList {
                expr,
                list,
                negated,
            } => (
                Operator::In { negated: *negated },
                std::iter::once(&**expr).chain(list).collect(),
            ),
            Expr::Case {
                operand,
                conditions,
                else_result,
                ..
            } => {
                let mut operands = Vec::from_iter(operand.as_deref());
                operands.extend(conditions.iter().flat_map(|it| [&it.condition, &it.result]));
                operands.extend(else_result.as_deref());
                let subject = operand.is_some();
                (Operator::Case { subject }, operands)
            }
            Expr::Cast {
                kind,
                expr,
                data_type,
                array: false,
                format: None,
            } => {
                let style = match kind {
                    CastKind::Cast => CastStyle::Cast,
                    CastKind::TryCast | CastKind::SafeCast => CastStyle::Try,
                    CastKind::DoubleColon => CastStyle::Colons,
                };
                let to = self.type_name(data_type)?;
                (Operator::Cast(style, to), vec![expr])
            }
            Expr::Function(function) => self.function(function)?,
            _ => special_call(expr).ok_or_else(|| self.unsupported())?,
        })
    }

    fn function<'a>(&self, function: &'a Function) -> Result<Application<'a>> {
        let name = match &function.name.0[..] {
            [part] => part.as_ident().filter(|ident| ident.quote_style.is_none()),
            _ => None,
        };
        let name = self.name(name.ok_or_else(|| self.unsupported())?)?;
        let refusal = || {
            name.span.error(format!("`{name}` is used as an aggregate or window function; a layout computes each row alone"))
        };
        if function.over.is_some()
            || function.filter.is_some()
            || function.null_treatment.is_some()
            || !function.within_group.is_empty()
        {
            return Err(refusal());
        }
        let arguments = match &function.args {
            FunctionArguments::None => return Ok((Operator::BareCall(name.folded()), Vec::new())),
            FunctionArguments::List(list)
                if list.duplicate_treatment.is_none() && list.clauses.is_empty() =>
            {
                &list.args
            }
            _ => return Err(refusal()),
        };
        let operands = arguments.iter().map(|argument| match argument {
            FunctionArg::Unnamed(FunctionArgExpr::Expr(expr)) => Ok(expr),
            FunctionArg::Unnamed(_) => Err(refusal()),
            _ => Err(self.unsupported()),
        });
        let operands = operands.collect::<Result<_>>()?;
        Ok((Operator::Call(name.folded()), operands))
    }

    fn access(&mut self, root: &Expr, chain: &[AccessExpr], depth: usize) -> Result<Term> {
        let mut term = self.convert(root, depth + 1)?;
        for (links, link) in chain.iter().enumerate() {
            check_depth(depth + links, self.whole)?;
            term = match link {
                AccessExpr::Dot(Expr::Identifier(ident)) => {
                    let name = self.name(ident)?;
                    let span = term.span.to(name.span);
                    match term.kind {
                        Kind::Path(path) => {
                            Term::new(Kind::Path([path, vec![name]].concat()), span)
                        }
                        Kind::Apply(..) => {
                            Term::new(Kind::Apply(Operator::Field(name), vec![term]), span)
                        }
                        _ => return Err(self.unsupported()),
                    }
                }
                AccessExpr::Subscript(Subscript::Index { index }) => {
                    let index = self.convert(index, depth + 1)?;
                    let span = term.span.to(index.span);
                    Term::new(Kind::Apply(Operator::Subscript, vec![term, index]), span)
                }
                _ => return Err(self.unsupported()),
            };
        }
        Ok(term)
    }

    fn path(&self, idents: &[Ident]) -> Result<Term> {
        let path = idents.iter().map(|ident| self.name(ident));
        let path: Vec<_> = path.collect::<Result<_>>()?;
        let span = path[0].span.to(path[path.len() - 1].span);
        Ok(Term::new(Kind::Path(path), span))
    }

    fn name(&self, ident: &Ident) -> Result<Name> {
        if ident.quote_style == Some('\'') {
            return Err(self.unsupported());
        }
        let span = from_sql_span(ident.span).unwrap_or(self.whole);
        Ok(Name {
            text: ident.value.clone(),
            quoted: ident.quote_style.is_some(),
            span,
        })
    }

    fn unsupported(&self) -> Error {
        self.whole.error(
            "a layout cannot hold this SQL syntax; use columns, literals, operators, CASE, CAST and scalar functions",
        )
    }
}

fn special_call(expr: &Expr) -> Option<Application<'_>> {
    const NO_FIELD: CeilFloorKind = CeilFloorKind::DateTimeField(DateTimeField::NoDateTime);
    let (name, operands): (_, Vec<&Expr>) = match expr {
        Expr::Extract { expr, .. } => ("date_part", vec![expr]),
        Expr::Ceil { expr, field } if *field == NO_FIELD => ("ceil", vec![expr]),
        Expr::Floor { expr, field } if *field == NO_FIELD => ("floor", vec![expr]),
        Expr::Position { expr, r#in } => ("strpos", vec![r#in, expr]),
        Expr::Substring {
            expr,
            substring_from: Some(from),
            substring_for,
            ..
        } => {
            let mut operands = vec![&**expr, from];
            operands.extend(substring_for.as_deref());
            ("substr", operands)
        }
        Expr::Substring {
            expr,
            substring_for: Some(length),
            ..
        } => ("left", vec![expr, length]),
        Expr::Trim {
            expr,
            trim_where,
            trim_what,
            trim_characters,
        } => {
            let name = match trim_where {
                Some(TrimWhereField::Leading) => "ltrim",
                Some(TrimWhereField::Trailing) => "rtrim",
                Some(TrimWhereField::Both) | None => "btrim",
            };
            let mut operands = vec![&**expr];
            operands.extend(trim_what.as_deref());
            operands.extend(trim_characters.iter().flatten());
            (name, operands)
        }
        _ => return None,
    };
    Some((Operator::Call(name.into()), operands))
}

/// The operators between two operands that a layout may hold, as sqlparser prints them.
const INFIX_OPERATORS: &str = "+ - * / % || > < >= <= = <> AND OR | & ^ << >> ~ ~* !~ !~*";

fn is_supported(operator: &BinaryOperator) -> bool {
    let symbol = operator.to_string();
    INFIX_OPERATORS.split(' ').any(|known| known == symbol)
}
