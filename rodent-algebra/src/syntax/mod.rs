//! Layout text and its syntax tree.
//!
//! One tree holds transforms, nestings, comprehensions and SQL expressions, since each can occur
//! inside the others.

mod clause;

mod name;
mod operator;

mod parse;
mod print;
mod program;
mod scalar;
mod signature;
mod sql;
mod tokens;

pub use name::quote;
pub(crate) use name::{Name, quote_path, table_key};
pub(crate) use operator::{CastStyle, Literal, Operator};
pub(crate) use print::dotted;
pub(crate) use program::{Definition, Names, Program, Referent};
pub(crate) use signature::{Grammar, Inputs, List, OnDrop, Signature};

use std::collections::HashSet;

use crate::error::{Result, Span};
use crate::limits;

/// A node of the syntax tree.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Term {
    pub kind: Kind,
    pub span: Span,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Kind {
    /// `T`, `N2`, `lat`, `r.lat` or `planes.year`. Never empty.
    Path(Vec<Name>),
    /// A column of the plan. The checker puts these in place of paths.
    Column(usize),
    Literal(Literal),
    Apply(Operator, Vec<Term>),
    Nesting(Vec<Term>),
    Comprehension(Comprehension),
    Transform(TransformCall),
}

/// `name[arguments](inputs)`.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct TransformCall {
    pub signature: &'static Signature,
    /// The place of the name alone.
    pub name: Span,
    /// One list per pair of brackets. None is empty.
    pub lists: Vec<Vec<Argument>>,
    pub inputs: Vec<Term>,
    /// The table that `prejoin` reads; empty for every other transform.
    pub other: Vec<Name>,
}

/// An item of a transform's list, or a key of a clause.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Argument {
    pub term: Term,
    pub descending: Option<bool>,
    pub nulls_first: Option<bool>,
    /// The name after `AS` in `append`, or after `=` in `prejoin`.
    pub alias: Option<Name>,
    /// The stride after a key of `partitionby`.
    pub stride: Option<Term>,
}

/// `[head | clauses]`.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Comprehension {
    pub head: Vec<Term>,
    pub clauses: Vec<Clause>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Clause {
    Generator(Pattern, Term),
    Condition(Term),
    Limit(Term),
    Keys(By, Vec<Argument>),
}

/// Which clause a list of keys belongs to: `orderby`, `groupby` or `partitionby`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum By {
    Order,
    Group,
    Partition,
}

impl By {
    /// The clause's word, without its `by`.
    fn verb(self) -> &'static str {
        match self {
            By::Order => "order",
            By::Group => "group",
            By::Partition => "partition",
        }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Pattern {
    Variable(Name),
    Nesting(Vec<Pattern>),
}

impl Term {
    pub fn new(kind: Kind, span: Span) -> Self {
        Self { kind, span }
    }

    pub fn name(name: Name) -> Self {
        let span = name.span;
        Self::new(Kind::Path(vec![name]), span)
    }

    /// Applies an operator, and puts parentheses around the operands that need them.
    pub fn apply(operator: Operator, operands: Vec<Term>, span: Span) -> Self {
        let wrap = |(at, operand): (usize, Term)| {
            let span = operand.span;
            match operator.must_wrap(at, &operand) {
                true => Self::new(Kind::Apply(Operator::Parentheses, vec![operand]), span),
                false => operand,
            }
        };
        let operands = operands.into_iter().enumerate().map(wrap).collect();
        Self::new(Kind::Apply(operator, operands), span)
    }

    /// `value['name']`. Unlike `value.name`, SQL cannot mistake this for a column of some table.
    pub fn field(value: Term, name: &str, span: Span) -> Self {
        let name = Self::new(Kind::Literal(Literal::Text(name.into())), span);
        Self::apply(Operator::Subscript, vec![value, name], span)
    }

    pub fn as_path(&self) -> Option<&[Name]> {
        match &self.kind {
            Kind::Path(path) => Some(path),
            _ => None,
        }
    }

    /// The name, if the term is nothing more.
    pub fn as_name(&self) -> Option<&Name> {
        self.as_path().filter(|path| path.len() == 1)?.first()
    }

    pub fn without_parentheses(&self) -> &Term {
        match &self.kind {
            Kind::Apply(Operator::Parentheses, inner) => inner[0].without_parentheses(),
            _ => self,
        }
    }

    pub fn children(&self) -> Vec<&Term> {
        match &self.kind {
            Kind::Path(_) | Kind::Column(_) | Kind::Literal(_) => Vec::new(),
            Kind::Apply(_, terms) | Kind::Nesting(terms) => terms.iter().collect(),
            Kind::Comprehension(Comprehension { head, clauses }) => head
                .iter()
                .chain(clauses.iter().flat_map(Clause::terms))
                .collect(),
            Kind::Transform(TransformCall { lists, inputs, .. }) => inputs
                .iter()
                .chain(lists.iter().flatten().map(|argument| &argument.term))
                .collect(),
        }
    }

    /// Calls `visit` on every term of the tree, children first.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Term)) {
        for child in self.children() {
            child.walk(visit);
        }
        visit(self);
    }

    pub fn depth(&self) -> usize {
        let depths = self.children().into_iter().map(Term::depth);
        1 + depths.max().unwrap_or(0)
    }
}

impl Argument {
    pub fn new(term: Term) -> Self {
        Self {
            term,
            descending: None,
            nulls_first: None,
            alias: None,
            stride: None,
        }
    }

    /// Whether the key descends and whether nulls come first, with SQL's defaults.
    pub fn direction(&self) -> (bool, bool) {
        let descending = self.descending.unwrap_or(false);
        (descending, self.nulls_first.unwrap_or(descending))
    }
}

impl Comprehension {
    /// How many leading terms of the head use no variable, though a later one does. These occur
    /// once and not once per binding, as the `0` does in the paper's `[0, n | \n <- N]`.
    pub fn constant_prefix(&self) -> usize {
        let variables: HashSet<_> = self.variables().map(Name::folded).collect();
        let is_variable = |path: &[Name]| variables.contains(&path[0].folded());
        let uses_one = |term: &Term| {
            let mut found = false;
            term.walk(&mut |term| found |= term.as_path().is_some_and(is_variable));
            found
        };
        self.head.iter().position(uses_one).unwrap_or(0)
    }

    /// The variables that its generators bind.
    pub fn variables(&self) -> impl Iterator<Item = &Name> {
        self.clauses.iter().flat_map(|clause| match clause {
            Clause::Generator(pattern, _) => pattern.variables(),
            _ => Vec::new(),
        })
    }
}

impl Clause {
    pub fn terms(&self) -> Vec<&Term> {
        match self {
            Clause::Generator(_, term) | Clause::Condition(term) | Clause::Limit(term) => {
                vec![term]
            }
            Clause::Keys(_, keys) => keys
                .iter()
                .flat_map(|key| std::iter::once(&key.term).chain(&key.stride))
                .collect(),
        }
    }
}

impl Pattern {
    pub fn variables(&self) -> Vec<&Name> {
        match self {
            Pattern::Variable(name) => vec![name],
            Pattern::Nesting(patterns) => patterns.iter().flat_map(Pattern::variables).collect(),
        }
    }
}

/// Every pass over the tree recurses, so this check is what bounds the stack.
pub(crate) fn check_depth(depth: usize, span: Span) -> Result<()> {
    if depth > limits::DEPTH {
        return Err(span.error(format!(
            "the layout is more than {} levels deep; shorten this chain of transforms or operators",
            limits::DEPTH
        )));
    }
    Ok(())
}
