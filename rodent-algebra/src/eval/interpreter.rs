//! Evaluates terms: names, nestings, expressions, comprehensions and transforms.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

use arrow::array::RecordBatch;

use super::options::{Budget, EvalOptions};
use super::table::{Tables, rows_of};
use super::{Value, positional, scalar};
use crate::compile::as_transforms;
use crate::error::{Error, Result, nearest};
use crate::syntax::{
    Clause, Kind, Name, Names, Operator, Program, Referent, Term, TransformCall, table_key,
};

pub(crate) fn evaluate(program: &Program, tables: Tables, options: &EvalOptions) -> Result<Value> {
    let interpreter = Interpreter {
        tables,
        budget: &Budget::new(options),
        constants: RefCell::default(),
    };
    interpreter.term(&program.body, &Scope::new(program.names()))
}

pub(super) struct Interpreter<'a> {
    tables: Tables<'a>,
    pub budget: &'a Budget<'a>,
    /// The values of tables, and of terms that no variable affects, so that a loop computes each
    /// only once. The key is the address of the table or term.
    constants: RefCell<HashMap<usize, Value>>,
}

/// The names and variables in scope.
#[derive(Clone)]
pub(super) struct Scope<'a> {
    names: Names<'a>,
    variables: Option<Rc<Variable<'a>>>,
}

struct Variable<'a> {
    name: &'a Name,
    value: Value,
    /// Where the value lies in the nesting that it was drawn from.
    position: usize,
    outer: Option<Rc<Variable<'a>>>,
}

impl<'a> Scope<'a> {
    fn new(names: Names<'a>) -> Self {
        let variables = None;
        Self { names, variables }
    }

    pub fn bind(&mut self, name: &'a Name, value: Value, position: usize) {
        self.variables = Some(Rc::new(Variable {
            name,
            value,
            position,
            outer: self.variables.take(),
        }));
    }

    fn innermost_first(&self) -> impl Iterator<Item = &Variable<'a>> {
        std::iter::successors(self.variables.as_deref(), |variable| {
            variable.outer.as_deref()
        })
    }

    pub fn variable_count(&self) -> usize {
        self.innermost_first().count()
    }

    fn variable(&self, name: &Name) -> Option<&Variable<'a>> {
        let folded = name.folded();
        self.innermost_first()
            .find(|variable| variable.name.is(&folded))
    }
}

impl<'a> Interpreter<'a> {
    pub fn term(&self, term: &'a Term, scope: &Scope<'a>) -> Result<Value> {
        self.budget
            .spend(1)
            .and_then(|()| self.dispatch(term, scope))
            .map_err(|error| error.or_at(term.span))
    }

    fn dispatch(&self, term: &'a Term, scope: &Scope<'a>) -> Result<Value> {
        match &term.kind {
            Kind::Path(path) => self.path(path, scope),
            Kind::Literal(literal) => scalar::literal(literal, self.budget),
            Kind::Apply(Operator::Call(name), operands) if name == "pos" => {
                position(operands, scope)
            }
            Kind::Apply(operator, operands) => scalar::apply(
                operator,
                operands,
                &|operand| self.term(operand, scope),
                self.budget,
            ),
            Kind::Nesting(elements) => self.nesting(elements, scope),
            Kind::Comprehension(_) | Kind::Transform(_) if self.is_of_table(term, scope)? => {
                self.constant(term, || self.of_table(term, scope))
            }
            Kind::Comprehension(comprehension) => self.comprehension(comprehension, scope),
            Kind::Transform(transform) => self.of_values(transform, scope),
            Kind::Column(_) => unreachable!("only the checker makes columns"),
        }
    }

    fn constant<T>(
        &self,
        source: &'a T,
        evaluate: impl FnOnce() -> Result<Value>,
    ) -> Result<Value> {
        let address = std::ptr::from_ref(source).addr();
        if let Some(value) = self.constants.borrow().get(&address) {
            return Ok(value.clone());
        }
        let value = evaluate()?;
        self.constants.borrow_mut().insert(address, value.clone());
        Ok(value)
    }

    fn rows_of(&self, table: &'a RecordBatch) -> Result<Value> {
        self.constant(table, || rows_of(table, self.budget))
    }

    fn path(&self, path: &[Name], scope: &Scope<'a>) -> Result<Value> {
        let root = if let Some(variable) = scope.variable(&path[0]) {
            variable.value.clone()
        } else if let Some(meaning) = scope.names.resolve(&path[0]) {
            match meaning {
                Referent::Table => self.rows_of(self.tables.table)?,
                Referent::Defined(term, names) => {
                    self.constant(term, || self.term(term, &Scope::new(names)))?
                }
            }
        } else {
            let other = self.tables.others.get(&table_key(path));
            let other = other.ok_or_else(|| unknown(&path[0], scope))?;
            return self.rows_of(other);
        };
        path[1..]
            .iter()
            .try_fold(root, |value, name| scalar::field(&value, name, self.budget))
    }

    /// `[r.a, r.b]` keeps its columns' names, so that a later generator can use them.
    fn nesting(&self, elements: &'a [Term], scope: &Scope<'a>) -> Result<Value> {
        let values = elements
            .iter()
            .map(|element| self.term(element, scope))
            .collect::<Result<_>>()?;
        let label = |element: &Term| Some(element.as_path()?[1..].last()?.text.clone());
        let labels: Option<_> = elements.iter().map(label).collect();
        let labels = labels.filter(|_| !elements.is_empty());
        Value::row(values, labels, self.budget)
    }

    /// Whether the term only rearranges the rows and columns of `T`, as a stored layout does.
    fn is_of_table(&self, term: &Term, scope: &Scope<'a>) -> Result<bool> {
        self.budget.spend(1)?;
        let all = |terms: &[Term]| {
            terms.iter().try_fold(!terms.is_empty(), |all, term| {
                Ok(all && self.is_of_table(term, scope)?)
            })
        };
        match &term.without_parentheses().kind {
            Kind::Path(path) if path.len() > 1 || scope.variable(&path[0]).is_some() => Ok(false),
            Kind::Path(path) => match scope.names.resolve(&path[0]) {
                Some(Referent::Defined(term, names)) => self.is_of_table(term, &Scope::new(names)),
                meaning => Ok(meaning.is_some()),
            },
            Kind::Nesting(parts) => all(parts),
            Kind::Transform(transform) => all(&transform.inputs),
            Kind::Comprehension(comprehension) => match &comprehension.clauses[0] {
                Clause::Generator(_, source) if self.is_of_table(source, scope)? => {
                    self.budget.spend(term.span.range().len() / 4)?;
                    Ok(as_transforms(comprehension, term.span).is_ok())
                }
                _ => Ok(false),
            },
            _ => Ok(false),
        }
    }

    /// Evaluates a layout of the table. One that cannot be stored may still have a value by
    /// position, as the transpose of a list of rows does.
    fn of_table(&self, term: &'a Term, scope: &Scope<'a>) -> Result<Value> {
        let unstorable = match self.tables.check(term, scope.names, self.budget) {
            Ok(checked) => return self.tables.evaluate(checked, self.budget),
            Err(error) => error,
        };
        let value = match &term.kind {
            Kind::Comprehension(comprehension) => self.comprehension(comprehension, scope),
            Kind::Transform(transform)
                if !matches!(transform.signature.name, "zorder" | "hilbert" | "chunk") =>
            {
                self.of_values(transform, scope)
            }
            _ => return Err(unstorable),
        };
        value.map_err(|_| unstorable)
    }

    fn of_values(&self, transform: &'a TransformCall, scope: &Scope<'a>) -> Result<Value> {
        let inputs = transform.inputs.iter().map(|input| self.term(input, scope));
        let inputs = inputs.collect::<Result<_>>()?;
        positional::transform(transform, inputs, self.budget)
            .map_err(|error| error.or_at(transform.name))
    }
}

fn position(operands: &[Term], scope: &Scope) -> Result<Value> {
    let variable = match operands {
        [operand] => operand.as_name().and_then(|name| scope.variable(name)),
        _ => None,
    };
    let variable = variable
        .ok_or_else(|| Error::new("`pos` takes one variable of a generator, as in `pos(r)`"))?;
    Ok(Value::Integer(variable.position as i128))
}

fn unknown(name: &Name, scope: &Scope) -> Error {
    let variables = scope.innermost_first().map(|it| it.name.text.as_str());
    match nearest(&name.text, variables) {
        Some(variable) => name.span.error(format!(
            "unknown name `{name}` in the layout; did you mean `{variable}`?"
        )),
        None => scope.names.unknown(name),
    }
}
