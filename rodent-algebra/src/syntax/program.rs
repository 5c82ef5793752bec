//! A whole layout: its named sub-expressions, its body, and what each name stands for.

use std::collections::{HashMap, HashSet};

use super::parse::Parser;
use super::{Clause, Grammar, Kind, Name, Term, check_depth};
use crate::error::{Error, Result, nearest};
use crate::limits;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Program {
    pub definitions: Vec<Definition>,
    pub body: Term,
    /// What the generators call the table, if not `T`.
    table: Option<String>,
}

/// `name = term;`
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Definition {
    pub name: Name,
    pub term: Term,
}

/// The names in scope at some point. A definition sees only earlier ones, so none can recur.
#[derive(Clone, Copy)]
pub(crate) struct Names<'a> {
    definitions: &'a [Definition],
    table: Option<&'a str>,
}

/// What a name stands for, where a layout is expected.
pub(crate) enum Referent<'a> {
    Table,
    Defined(&'a Term, Names<'a>),
}

impl Program {
    pub fn parse(text: &str, grammar: Grammar) -> Result<Self> {
        check_length(text)?;
        let (definitions, body) = Parser::new(text, grammar)?.program()?;
        let mut program = Self {
            definitions,
            body,
            table: None,
        };
        program.check_definitions()?;
        // Printing adds spaces, and what is printed must parse again.
        check_length(&program.to_string())?;
        program.table = program.table_name();
        Ok(program)
    }

    pub fn names(&self) -> Names<'_> {
        Names {
            definitions: &self.definitions,
            table: self.table.as_deref(),
        }
    }

    /// The definitions' terms and then the body.
    pub fn terms(&self) -> impl Iterator<Item = &Term> {
        let defined = self.definitions.iter().map(|it| &it.term);
        defined.chain([&self.body])
    }

    pub fn terms_mut(&mut self) -> impl Iterator<Item = &mut Term> {
        let defined = self.definitions.iter_mut().map(|it| &mut it.term);
        defined.chain([&mut self.body])
    }

    /// The other table of each `prejoin`.
    pub fn joined_tables(&self) -> Vec<&[Name]> {
        let mut tables = Vec::new();
        for term in self.terms() {
            term.walk(&mut |term| match &term.kind {
                Kind::Transform(transform) if !transform.other.is_empty() => {
                    tables.push(&transform.other[..])
                }
                _ => {}
            });
        }
        tables
    }

    fn check_definitions(&self) -> Result<()> {
        let mut sizes = HashMap::new();
        for Definition { name, term } in &self.definitions {
            if is_table(name) {
                let message = "`T` is the table; give this sub-expression another name";
                return Err(name.span.error(message));
            }
            let size = expanded_size(term, &sizes)?;
            if sizes.insert(name.folded(), size).is_some() {
                return Err(name.span.error(format!(
                    "`{name}` is defined twice in the layout; rename one"
                )));
            }
        }
        expanded_size(&self.body, &sizes).map(drop)
    }

    /// The paper's generators draw from `Traces`. A layout that never says `T` may likewise call
    /// the table by the first undefined name that a generator draws from.
    fn table_name(&self) -> Option<String> {
        let mut bound: HashSet<_> = self.definitions.iter().map(|it| it.name.folded()).collect();
        let mut inputs: Vec<_> = self.terms().collect();
        let mut sources = Vec::new();
        for term in self.terms() {
            term.walk(&mut |term| match &term.kind {
                Kind::Transform(transform) => inputs.extend(&transform.inputs),
                Kind::Nesting(parts) => inputs.extend(parts),
                Kind::Comprehension(comprehension) => {
                    for clause in &comprehension.clauses {
                        if let Clause::Generator(pattern, source) = clause {
                            bound.extend(pattern.variables().into_iter().map(Name::folded));
                            sources.push(source);
                        }
                    }
                }
                _ => {}
            });
        }
        let mut used = inputs.iter().chain(&sources).filter_map(|it| it.as_name());
        if used.any(is_table) {
            return None;
        }
        let sources = sources.into_iter().filter_map(Term::as_name);
        sources.map(Name::folded).find(|name| !bound.contains(name))
    }
}

impl<'a> Names<'a> {
    pub fn resolve(self, name: &Name) -> Option<Referent<'a>> {
        if is_table(name) || self.table.is_some_and(|table| name.is(table)) {
            return Some(Referent::Table);
        }
        let folded = name.folded();
        let at = self.definitions.iter().position(|it| it.name.is(&folded))?;
        let definitions = &self.definitions[..at];
        let earlier = Names {
            definitions,
            ..self
        };
        Some(Referent::Defined(&self.definitions[at].term, earlier))
    }

    pub fn unknown(self, name: &Name) -> Error {
        let defined = self.definitions.iter().map(|it| it.name.text.as_str());
        let cure = match nearest(&name.text, defined) {
            Some(defined) => format!("did you mean `{defined}`?"),
            None => format!(
                "the table is `T`, and other names are defined first, as in `{name} = rows(T); ...`"
            ),
        };
        name.span
            .error(format!("unknown name `{name}` in the layout; {cure}"))
    }
}

fn is_table(name: &Name) -> bool {
    name.is("t") || name.is("T")
}

fn check_length(text: &str) -> Result<()> {
    if text.len() > limits::TEXT_BYTES {
        return Err(Error::new(format!(
            "the layout is {} bytes long and the limit is {}; columns that it leaves out are stored anyway",
            text.len(),
            limits::TEXT_BYTES
        )));
    }
    Ok(())
}

/// The bytes and depth that `term` would have with each name replaced by its definition.
fn expanded_size(term: &Term, defined: &HashMap<String, (usize, usize)>) -> Result<(usize, usize)> {
    fn measure(term: &Term, defined: &HashMap<String, (usize, usize)>, bytes: &mut usize) -> usize {
        if let Some((more, depth)) = term.as_name().and_then(|name| defined.get(&name.folded())) {
            *bytes = bytes.saturating_add(*more);
            return 1 + depth;
        }
        let children = term.children().into_iter();
        let depths = children.map(|child| measure(child, defined, bytes));
        1 + depths.max().unwrap_or(0)
    }
    let mut bytes = term.to_string().len();
    let depth = measure(term, defined, &mut bytes);
    check_depth(depth, term.span)?;
    if bytes > limits::EXPANDED_BYTES {
        return Err(term.span.error(format!(
            "the layout's names expand to more than {} bytes; use each name fewer times",
            limits::EXPANDED_BYTES
        )));
    }
    Ok((bytes, depth))
}
