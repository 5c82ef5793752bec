//! Rewrites a comprehension as named transforms, or says why it cannot be stored.

use crate::error::{Error, Result, Span};
use crate::syntax::{
    Argument, By, Clause, Comprehension, Kind, Name, Operator, Pattern, Term, TransformCall,
    check_depth,
};
use crate::transform::GRAMMAR;

/// Returns the named equivalent, and whether the head is a single value and not a row.
pub(crate) fn as_transforms(comprehension: &Comprehension, span: Span) -> Result<(Term, bool)> {
    let Comprehension { head, clauses } = comprehension;
    check_depth(clauses.len(), span)?;
    let (row, source) = match &clauses[0] {
        Clause::Generator(Pattern::Variable(row), source) => (row, source),
        Clause::Generator(_, source) => {
            let why =
                "a pattern takes rows apart by position; bind the whole row, as in `\\r <- T`";
            return Err(unstorable(source.span, why));
        }
        _ => {
            let why = "it must start with a generator, as in `\\r <- T`";
            return Err(unstorable(span, why));
        }
    };
    if comprehension.constant_prefix() > 0 {
        let why = "it starts with a value that belongs to no row";
        return Err(unstorable(head[0].span, why));
    }
    let mut rewrite = Rewrite {
        row,
        term: source.clone(),
        span,
    };
    let both_conditions =
        |a: &Clause, b: &Clause| matches!((a, b), (Clause::Condition(_), Clause::Condition(_)));
    for run in clauses[1..].chunk_by(both_conditions) {
        rewrite.clauses(run)?;
    }
    let is_vector = rewrite.head(head)?;
    Ok((rewrite.term, is_vector))
}

fn unstorable(span: Span, why: &str) -> Error {
    span.error(format!("this comprehension cannot be stored: {why}"))
}

struct Rewrite<'a> {
    /// The generator's variable.
    row: &'a Name,
    term: Term,
    span: Span,
}

impl Rewrite<'_> {
    /// Puts the transform called `name` around the layout so far.
    fn wrap(&mut self, name: &str, lists: Vec<Vec<Argument>>) {
        let empty = Term::new(Kind::Nesting(Vec::new()), self.span);
        let input = std::mem::replace(&mut self.term, empty);
        self.term.kind = Kind::Transform(TransformCall {
            signature: GRAMMAR.get(name),
            name: self.span,
            lists,
            inputs: vec![input],
            other: Vec::new(),
        });
    }

    /// Applies one clause, or a run of conditions as one `select`.
    fn clauses(&mut self, run: &[Clause]) -> Result<()> {
        match &run[0] {
            Clause::Generator(_, source) => {
                let why = "a second generator would repeat or drop rows; use `prejoin` for a join, and `zorder` or `transpose` to reorder cells";
                return Err(unstorable(source.span, why));
            }
            Clause::Condition(_) => {
                let conditions = run.iter().flat_map(Clause::terms).map(|it| self.scalar(it));
                let condition = conjunction(conditions.collect::<Result<_>>()?);
                self.wrap("select", vec![vec![Argument::new(condition)]]);
            }
            Clause::Limit(count) if matches!(count.kind, Kind::Literal(_)) => {
                self.wrap("limit", vec![vec![Argument::new(count.clone())]])
            }
            Clause::Limit(count) => {
                return Err(unstorable(count.span, "its limit must be a plain number"));
            }
            Clause::Keys(by, keys) => self.keys(*by, keys)?,
        }
        Ok(())
    }

    fn keys(&mut self, by: By, keys: &[Argument]) -> Result<()> {
        let name = match by {
            By::Order => "orderby",
            By::Group => "groupby",
            By::Partition => "partition",
        };
        let strides = keys.iter().filter_map(|key| key.stride.clone());
        let strides: Vec<_> = strides.map(Argument::new).collect();
        let rewritten = keys.iter().map(|key| {
            Ok(Argument {
                term: self.scalar(&key.term)?,
                stride: None,
                ..key.clone()
            })
        });
        let rewritten = rewritten.collect::<Result<_>>()?;
        match keys.iter().find(|key| key.stride.is_none()) {
            None => self.wrap("grid", vec![rewritten, strides]),
            Some(_) if strides.is_empty() => self.wrap(name, vec![rewritten]),
            Some(key) => {
                let why = "give every key of `partitionby` a stride, or none";
                return Err(unstorable(key.term.span, why));
            }
        }
        Ok(())
    }

    fn head(&mut self, head: &[Term]) -> Result<bool> {
        let mut values = Vec::new();
        head.iter().for_each(|term| leaves(term, &mut values));
        let is_single = matches!(head, [only] if !matches!(only.kind, Kind::Nesting(_)));
        match values[..] {
            [] => return Err(unstorable(self.span, "its head holds no column")),
            [only] if self.is_row(only) && is_single => return Ok(false),
            [only] if self.is_row(only) => {}
            _ => self.project(&values)?,
        }
        self.wrap(if is_single { "columns" } else { "rows" }, Vec::new());
        Ok(is_single)
    }

    fn project(&mut self, values: &[&Term]) -> Result<()> {
        let (mut computed, mut shown) = (Vec::new(), Vec::new());
        for value in values {
            let mut term = self.scalar(value.without_parentheses())?;
            if !matches!(term.kind, Kind::Path(_)) {
                let alias = Name::exact(&term.to_string(), term.span);
                let expression = std::mem::replace(&mut term, Term::name(alias.clone()));
                computed.push(Argument {
                    alias: Some(alias),
                    ..Argument::new(expression)
                });
            }
            shown.push(Argument::new(term));
        }
        if !computed.is_empty() {
            self.wrap("append", vec![computed]);
        }
        self.wrap("project", vec![shown]);
        Ok(())
    }

    fn is_row(&self, term: &Term) -> bool {
        term.as_name()
            .is_some_and(|name| name.is(&self.row.folded()))
    }

    /// Rewrites an expression over `r.a` as one over `a`.
    fn scalar(&self, term: &Term) -> Result<Term> {
        let row = self.row;
        let each =
            |terms: &[Term]| -> Result<_> { terms.iter().map(|it| self.scalar(it)).collect() };
        let kind = match &term.kind {
            Kind::Path(_) if self.is_row(term) => {
                let why = format!(
                    "it uses `{row}` as a whole, for its position or beside other values; name its columns, as in `{row}.a`"
                );
                return Err(unstorable(term.span, &why));
            }
            Kind::Path(path) if path[0].is(&row.folded()) => Kind::Path(path[1..].to_vec()),
            Kind::Path(path) => {
                let why = format!(
                    "`{term}` is not a column of the row `{row}`; did you mean `{row}.{}`?",
                    path[path.len() - 1]
                );
                return Err(unstorable(term.span, &why));
            }
            Kind::Apply(operator, operands) => Kind::Apply(operator.clone(), each(operands)?),
            Kind::Nesting(elements) => Kind::Nesting(each(elements)?),
            Kind::Comprehension(_) | Kind::Transform(_) => {
                let why = "it nests a list in each row, which repeats values; use `fold`";
                return Err(unstorable(term.span, why));
            }
            other => other.clone(),
        };
        Ok(Term::new(kind, term.span))
    }
}

fn leaves<'a>(term: &'a Term, into: &mut Vec<&'a Term>) {
    match &term.kind {
        Kind::Nesting(elements) => elements.iter().for_each(|element| leaves(element, into)),
        _ => into.push(term),
    }
}

fn conjunction(conditions: Vec<Term>) -> Term {
    let both = |left: Term, right: Term| {
        let span = left.span.to(right.span);
        Term::apply(Operator::Infix("AND".into()), vec![left, right], span)
    };
    let all = conditions.into_iter().reduce(both);
    all.expect("a run holds at least one clause")
}
