//! Resolves an SQL expression into one canonical form, so that equal expressions share a column.

use super::Catalog;
use super::field::{Origin, subscript_name};
use super::scope::Scope;

use crate::error::{Result, Span};
use crate::limits;
use crate::plan::Source;
use crate::syntax::{CastStyle, Kind, Name, Operator, Term, check_depth};

/// Functions of many rows, the paper's `pos` among them. The query engine refuses any others.
const MANY_ROW_FUNCTIONS: &str = "approx_distinct approx_median array_agg avg bit_and bit_or bit_xor \
    bool_and bool_or corr count cume_dist dense_rank first_value lag last_value lead max mean median \
    min nth_value ntile percent_rank pos rank row_number stddev string_agg sum unnest var";

/// Replaces names by columns, inlines computed columns, and keeps only the parentheses needed.
pub(super) fn resolve(term: &Term, scope: &Scope, catalog: &mut Catalog) -> Result<Term> {
    let mut resolved = Resolver {
        scope,
        catalog,
        terms: 0,
    }
    .term(term)?;
    resolved.span = term.span;
    check_depth(resolved.depth(), term.span)?;
    Ok(resolved)
}

struct Resolver<'a, 'b> {
    scope: &'a Scope,
    catalog: &'a mut Catalog<'b>,
    terms: usize,
}

impl<'b> Resolver<'_, 'b> {
    fn term(&mut self, term: &Term) -> Result<Term> {
        let span = term.span;
        self.count(1, span)?;
        match &term.kind {
            Kind::Literal(_) | Kind::Column(_) => Ok(term.clone()),
            Kind::Path(path) => self.path(path, span),
            Kind::Nesting(elements) => Ok(Term::new(Kind::Nesting(self.each(elements)?), span)),
            Kind::Apply(Operator::Parentheses, inner) => self.term(&inner[0]),
            Kind::Apply(Operator::Field(name), value) => {
                let value = self.term(&value[0])?;
                let parent = self.origin(&value).filter(Origin::is_struct);
                self.field(value, parent, name, span)
            }
            Kind::Apply(Operator::Call(name), _) if MANY_ROW_FUNCTIONS.split(' ').any(|known| known == name) => {
                Err(span.error(format!("`{name}` looks at many rows, so it cannot be stored; a layout computes each row alone")))
            }
            Kind::Apply(Operator::Cast(CastStyle::Colons, to), value) => {
                Ok(Term::apply(Operator::Cast(CastStyle::Cast, to.clone()), self.each(value)?, span))
            }
            Kind::Apply(operator, operands) => {
                let operands = self.each(operands)?;
                self.check_subscripts(operator, &operands)?;
                Ok(Term::apply(operator.clone(), operands, span))
            }
            Kind::Comprehension(_) | Kind::Transform(_) => {
                Err(span.error("expected an expression over one row's columns here, found a layout"))
            }
        }
    }

    fn each(&mut self, terms: &[Term]) -> Result<Vec<Term>> {
        terms.iter().map(|term| self.term(term)).collect()
    }

    fn path(&mut self, path: &[Name], span: Span) -> Result<Term> {
        let (column, fields) = self.scope.resolve(path, self.catalog)?;
        check_depth(fields.len(), span)?;
        let (column, fields) = self.catalog.field(column, fields)?;
        let mut term = match &self.catalog.columns[column].source {
            Source::Computed(expression) => {
                let (inlined, mut size) = (expression.term.clone(), 0);
                inlined.walk(&mut |term| size += weight(term));
                self.count(size, span)?;
                inlined
            }
            _ => Term::new(Kind::Column(column), span),
        };
        // A computed column's type is for the query engine to judge, and it may allow more than structs.
        let is_computed = self.catalog.data_type(column).is_none();
        for name in fields {
            let parent = self
                .origin(&term)
                .filter(|it| !is_computed || it.is_struct());
            term = self.field(term, parent, name, span)?;
        }
        Ok(term)
    }

    /// Takes a field of `value`. The name is checked if `parent` says what the value is.
    fn field(
        &mut self,
        value: Term,
        parent: Option<Origin<'b>>,
        name: &Name,
        span: Span,
    ) -> Result<Term> {
        Ok(match parent {
            Some(parent) => Term::field(value, self.catalog.use_field(parent, name)?.name(), span),
            None => Term::field(value, &name.folded(), span),
        })
    }

    /// Checks the names in `ship['city']` and `get_field(ship, 'city')`.
    fn check_subscripts(&mut self, operator: &Operator, operands: &[Term]) -> Result<()> {
        let Some((value, indexes)) = subscripts(operator, operands) else {
            return Ok(());
        };
        let mut origin = self.origin(value);
        for index in indexes {
            origin = match (origin, subscript_name(index)) {
                (Some(it), Some(name)) if it.is_struct() => {
                    Some(self.catalog.use_field(it, &name)?)
                }
                (origin, _) => origin.and_then(|it| it.subscript(index)),
            };
        }
        Ok(())
    }

    /// What a resolved term reads, if it only picks something out of a column.
    fn origin(&self, term: &Term) -> Option<Origin<'b>> {
        match &term.kind {
            Kind::Column(column) => self.catalog.origin(*column),
            Kind::Apply(operator, operands) => {
                let (value, indexes) = subscripts(operator, operands)?;
                indexes
                    .iter()
                    .try_fold(self.origin(value)?, Origin::subscript)
            }
            _ => None,
        }
    }

    fn count(&mut self, terms: usize, span: Span) -> Result<()> {
        self.terms += terms;
        if self.terms > limits::EXPRESSION_TERMS {
            return Err(span.error(format!(
                "this expression has more than {} terms once the computed columns in it are written out; simplify it",
                limits::EXPRESSION_TERMS
            )));
        }
        Ok(())
    }
}

/// A long literal counts as many terms, or inlining could copy it thousands of times.
fn weight(term: &Term) -> usize {
    match &term.kind {
        Kind::Literal(literal) => 1 + literal.to_string().len() / 16,
        Kind::Apply(Operator::Call(name), _) => 1 + name.len() / 16,
        _ => 1,
    }
}

/// A value and its subscripts, if the operator does nothing but apply them.
fn subscripts<'t>(operator: &Operator, operands: &'t [Term]) -> Option<(&'t Term, &'t [Term])> {
    match operator {
        Operator::Subscript | Operator::Parentheses => operands.split_first(),
        Operator::Call(name) if name == "get_field" || name == "array_element" => {
            operands.split_first()
        }
        _ => None,
    }
}
