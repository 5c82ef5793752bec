//! Evaluates a comprehension by applying its clauses, left to right, to a list of bindings.

use super::Value;
use super::grouped::Grouped;
use super::interpreter::{Interpreter, Scope};
use super::rank::{by_item, rank, rank_values, with_direction};
use super::scalar::{to_column, truth};
use super::table::stride_positions;
use crate::check::stride;
use crate::error::{Error, Result};
use crate::limits;
use crate::syntax::{Argument, By, Clause, Comprehension, Name, Pattern, Term};

type Bindings<'a> = Grouped<Scope<'a>>;

impl<'a> Interpreter<'a> {
    pub(super) fn comprehension(
        &self,
        comprehension: &'a Comprehension,
        outer: &Scope<'a>,
    ) -> Result<Value> {
        if outer.variable_count() + comprehension.variables().count() > limits::VARIABLES {
            return Err(Error::new(format!(
                "more than {} variables are in scope here; use fewer",
                limits::VARIABLES
            )));
        }
        let head_bytes = comprehension.head.iter().map(|it| it.span.range().len());
        self.budget.spend(head_bytes.sum::<usize>() / 4)?;
        let mut bindings = Grouped::new([outer.clone()]);
        for clause in &comprehension.clauses {
            self.budget.spend(1)?;
            match clause {
                Clause::Generator(pattern, source) => {
                    self.generate(pattern, source, &mut bindings)?
                }
                Clause::Condition(condition) => self.filter(condition, &mut bindings)?,
                Clause::Limit(count) => bindings.items.truncate(self.limit(count, outer)?),
                Clause::Keys(by, keys) => self.arrange(*by, keys, &mut bindings)?,
            }
        }
        let (prefix, head) = comprehension.head.split_at(comprehension.constant_prefix());
        let mut values = Grouped {
            items: Vec::new(),
            levels: bindings.levels,
        };
        for (path, scope) in &bindings.items {
            for term in head {
                values.items.push((path.clone(), self.term(term, scope)?));
            }
        }
        let prefix = prefix.iter().map(|term| self.term(term, outer));
        let mut elements: Vec<_> = prefix.collect::<Result<_>>()?;
        let values = values.into_value(self.budget)?;
        elements.extend_from_slice(values.elements().unwrap_or_default());
        Value::nest(elements, self.budget)
    }

    fn generate(
        &self,
        pattern: &'a Pattern,
        source: &'a Term,
        bindings: &mut Bindings<'a>,
    ) -> Result<()> {
        for (path, scope) in std::mem::take(&mut bindings.items) {
            let value = self.term(source, &scope)?;
            let mut lists = Vec::new();
            pair_up(pattern, &value, &mut lists).map_err(|error| error.or_at(source.span))?;
            let length = lists.iter().map(|(_, list)| list.len()).min().unwrap_or(0);
            self.budget
                .spend((1 + length) * (lists.len() + path.len()))?;
            for position in 0..length {
                let mut scope = scope.clone();
                lists
                    .iter()
                    .for_each(|(name, list)| scope.bind(name, list[position].clone(), position));
                bindings.items.push((path.clone(), scope));
            }
        }
        Ok(())
    }

    fn filter(&self, condition: &'a Term, bindings: &mut Bindings<'a>) -> Result<()> {
        for (path, scope) in std::mem::take(&mut bindings.items) {
            let holds = truth(&self.term(condition, &scope)?)
                .map_err(|error| error.or_at(condition.span))?;
            if holds == Some(true) {
                bindings.items.push((path, scope));
            }
        }
        Ok(())
    }

    /// A negative limit keeps nothing, so that `limit count(N) - 1` holds for an empty `N`.
    fn limit(&self, count: &'a Term, outer: &Scope<'a>) -> Result<usize> {
        match self.term(count, outer)? {
            Value::Integer(count) => Ok(count.clamp(0, usize::MAX as i128) as usize),
            other => Err(count.span.error(format!(
                "a limit must be a whole number, not {}",
                other.brief()
            ))),
        }
    }

    fn arrange(&self, by: By, keys: &'a [Argument], bindings: &mut Bindings<'a>) -> Result<()> {
        let ranks = keys.iter().map(|key| {
            self.ranks(key, bindings)
                .map_err(|error| error.or_at(key.term.span))
        });
        let ranks: Vec<_> = ranks.collect::<Result<_>>()?;
        let count = bindings.items.len();
        match by {
            By::Order => bindings.sort(&by_item(&ranks, count)),
            _ if keys.iter().any(|key| key.stride.is_some()) => {
                bindings.regroup(&ranks, self.budget)?
            }
            _ => bindings.group(&by_item(&ranks, count), self.budget)?,
        }
        Ok(())
    }

    fn ranks(&self, key: &'a Argument, bindings: &Bindings<'a>) -> Result<Vec<u64>> {
        let values: Vec<_> = bindings
            .iter()
            .map(|scope| self.term(&key.term, scope))
            .collect::<Result<_>>()?;
        self.budget
            .spend(16 + 4 * values.iter().map(Value::size).sum::<usize>())?;
        if let Some(size) = &key.stride {
            let positions = stride_positions(&to_column(&values)?, &stride(size)?)?;
            return Ok(rank(&positions));
        }
        let (descending, nulls_first) = key.direction();
        Ok(with_direction(
            rank_values(&values)?,
            descending,
            nulls_first,
        ))
    }
}

/// Gives each variable the list that it runs over. A pattern `[\a, \b]` takes a nesting of two
/// lists and runs over them in step, as the paper's Δ and `interleave` do.
fn pair_up<'a, 'v>(
    pattern: &'a Pattern,
    value: &'v Value,
    lists: &mut Vec<(&'a Name, &'v [Value])>,
) -> Result<()> {
    let elements = value.elements_for("a generator")?;
    match pattern {
        Pattern::Variable(name) => lists.push((name, elements)),
        Pattern::Nesting(patterns) if patterns.len() == elements.len() => {
            patterns
                .iter()
                .zip(elements)
                .try_for_each(|(pattern, element)| pair_up(pattern, element, lists))?;
        }
        Pattern::Nesting(patterns) => {
            let wanted = patterns.len();
            return Err(Error::new(format!(
                "the pattern runs over {wanted} lists in step, but got {}",
                value.brief()
            )));
        }
    }
    Ok(())
}
