//! Resolves an SQL expression into one canonical form, so that equal expressions share a column.

use arrow::datatypes::DataType;

use super::Catalog;
use super::scope::Scope;

use crate::error::{Result, Span};
use crate::limits;
use crate::plan::Source;
use crate::syntax::{CastStyle, Kind, Literal, Name, Operator, Term, check_depth};
use crate::types::value_type;

/// Functions of many rows, the paper's `pos` among them. The query engine refuses any others.
const MANY_ROW_FUNCTIONS: &str = "approx_distinct approx_median array_agg avg bit_and bit_or bit_xor \
    bool_and bool_or corr count cume_dist dense_rank first_value lag last_value lead max mean median \
    min nth_value ntile percent_rank pos rank row_number stddev string_agg sum unnest var";

/// Replaces names by columns, inlines computed columns, and keeps only the parentheses needed.
pub(super) fn resolve(term: &Term, scope: &Scope, catalog: &Catalog) -> Result<Term> {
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
    catalog: &'a Catalog<'b>,
    terms: usize,
}

impl Resolver<'_, '_> {
    fn term(&mut self, term: &Term) -> Result<Term> {
        let span = term.span;
        self.count(1, span)?;
        match &term.kind {
            Kind::Literal(_) | Kind::Column(_) => Ok(term.clone()),
            Kind::Path(path) => self.path(path, span),
            Kind::Nesting(elements) => Ok(Term::new(Kind::Nesting(self.each(elements)?), span)),
            Kind::Apply(Operator::Parentheses, inner) => self.term(&inner[0]),
            Kind::Apply(Operator::Field(name), value) => Ok(field(self.term(&value[0])?, name.folded(), span)),
            Kind::Apply(Operator::Call(name), _) if MANY_ROW_FUNCTIONS.split(' ').any(|known| known == name) => {
                Err(span.error(format!("`{name}` looks at many rows, so it cannot be stored; a layout computes each row alone")))
            }
            Kind::Apply(Operator::Cast(CastStyle::Colons, to), value) => {
                Ok(Term::apply(Operator::Cast(CastStyle::Cast, to.clone()), self.each(value)?, span))
            }
            Kind::Apply(operator, operands) => Ok(Term::apply(operator.clone(), self.each(operands)?, span)),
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
        let mut term = match &self.catalog.columns[column].source {
            Source::Computed(expression) => {
                let mut size = 0;
                expression.term.walk(&mut |term| size += weight(term));
                self.count(size, span)?;
                expression.term.clone()
            }
            _ => Term::new(Kind::Column(column), span),
        };
        let mut data_type = self.catalog.data_type(column);
        for name in fields {
            let found = data_type
                .map(|parent| struct_field(parent, name))
                .transpose()?;
            data_type = found.map(|(_, data_type)| data_type);
            term = field(
                term,
                found.map_or_else(|| name.folded(), |(name, _)| name.into()),
                span,
            );
        }
        Ok(term)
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

fn struct_field<'a>(parent: &'a DataType, name: &Name) -> Result<(&'a str, &'a DataType)> {
    let fields = match value_type(parent) {
        DataType::Struct(fields) => &fields[..],
        _ => &[],
    };
    let field = name.find(fields.iter().map(|field| (field.name().as_str(), field)));
    let field = field.ok_or_else(|| {
        name.span
            .error(format!("a value of type {parent} has no field `{name}`"))
    })?;
    Ok((field.name(), field.data_type()))
}

/// A field is written as a subscript, which SQL cannot mistake for a table's column.
fn field(value: Term, name: String, span: Span) -> Term {
    let name = Term::new(Kind::Literal(Literal::Text(name)), span);
    Term::apply(Operator::Subscript, vec![value, name], span)
}
