//! Checks a layout against a schema: resolves names, checks types and reads arguments.
//!
//! The result is a tree of [`Step`]s over numbered columns, with definitions expanded and
//! comprehensions rewritten. Both lowering and the evaluator start from it.

mod argument;
mod catalog;
mod comprehension;
mod expression;
mod prejoin;
mod scope;
mod transform;
pub(crate) mod types;

pub(crate) use argument::{stride, whole_number};
pub(crate) use catalog::Catalog;
pub(crate) use comprehension::as_transforms;
pub(crate) use prejoin::table_key;
pub(crate) use scope::unknown_column;

use self::scope::Scope;
use crate::error::{Result, Span};
use crate::limits;
use crate::plan::{Array, Curve, Grid, Index, Orientation, SortKey};
use crate::syntax::{
    Form, Kind, Label, Meaning, Names, Operator, Term, Transform, check_depth, dotted,
};

#[derive(Debug)]
pub(crate) enum Node {
    /// `T`, with this many columns.
    Table(usize),
    Nesting(Vec<(Node, Span)>),
    Mirror(Vec<(Node, Span)>),
    Apply(Box<Applied>),
}

/// A transform of one input.
#[derive(Debug)]
pub(crate) struct Applied {
    pub step: Step,
    pub input: Node,
    /// The place of the transform's name.
    pub span: Span,
    /// The transform's text before its input and after it.
    pub text: (String, String),
}

/// What a transform does, in terms of the plan's columns.
#[derive(Debug)]
pub(crate) enum Step {
    Orient(Orientation),
    /// Marks the result of a comprehension whose head is one value: a flat list.
    Vector,
    Project(Vec<usize>),
    /// `append` or `prejoin`.
    Extend(Vec<usize>),
    Select(usize),
    Limit(u64),
    Partition(Vec<usize>),
    OrderBy(Vec<SortKey>),
    GroupBy(Vec<usize>),
    Fold {
        keys: Vec<usize>,
        values: Vec<usize>,
    },
    Unfold,
    Grid(Grid),
    Curve(Curve),
    Array(Array),
    Chunk(Vec<u64>),
    Transpose,
    Delta(Vec<usize>),
    Compress {
        codec: String,
        span: Span,
        columns: Vec<usize>,
    },
    Index(Index),
    Bloom(Vec<(usize, Span)>),
}

/// Checks `term`, adding the columns that it derives to `catalog`.
pub(crate) fn check(term: &Term, names: Names, catalog: &mut Catalog) -> Result<Node> {
    Ok(Checker {
        catalog,
        parts: 0,
        column_uses: 0,
    }
    .layout(term, names, 0)?
    .0)
}

struct Checker<'a, 'b> {
    catalog: &'a mut Catalog<'b>,
    parts: usize,
    column_uses: usize,
}

impl Checker<'_, '_> {
    fn layout(&mut self, term: &Term, names: Names, depth: usize) -> Result<(Node, Scope)> {
        // A comprehension is shallow as text but becomes one transform per clause.
        check_depth(depth, term.span)?;
        let term = term.without_parentheses();
        match &term.kind {
            Kind::Path(path) if path.len() == 1 => match names.meaning(&path[0]) {
                Some(Meaning::Table) => self.table(term.span),
                Some(Meaning::Defined(term, names)) => self.layout(term, names, depth + 1),
                None => Err(names.unknown(&path[0])),
            },
            Kind::Nesting(parts) if !parts.is_empty() => {
                let (parts, scope) = self.each(parts, names, depth)?;
                Ok((Node::Nesting(parts), scope))
            }
            Kind::Transform(transform) if transform.form == Form::Mirror => {
                let (copies, scope) = self.each(&transform.inputs, names, depth)?;
                Ok((Node::Mirror(copies), scope))
            }
            Kind::Transform(transform) => {
                let before = self.parts;
                let (input, mut scope) = self.layout(&transform.inputs[0], names, depth + 1)?;
                let node = self.apply(transform, input, &mut scope)?;
                self.count_columns(transform, (self.parts - before) * scope.visible.len())?;
                Ok((node, scope))
            }
            Kind::Comprehension(comprehension) => {
                let (named, is_vector) = as_transforms(comprehension, term.span)?;
                let (input, scope) = self.layout(&named, names, depth + 1)?;
                let vector = |input| Applied { step: Step::Vector, input, span: term.span, text: Default::default() };
                Ok((if is_vector { Node::Apply(Box::new(vector(input))) } else { input }, scope))
            }
            Kind::Apply(Operator::Call(name), _) => Err(Form::unknown(name, term.span)),
            _ => Err(term.span.error(
                "this is a value and not an arrangement of the table, so it cannot be stored; build the layout from `T`",
            )),
        }
    }

    fn table(&mut self, span: Span) -> Result<(Node, Scope)> {
        self.parts += 1;
        if self.parts > limits::PARTS {
            return Err(span.error(format!(
                "the layout has more than {} parts; `columns(T)` stores every column apart",
                limits::PARTS
            )));
        }
        let width = self.catalog.width();
        Ok((Node::Table(width), Scope::new(width)))
    }

    /// These transforms do work, or keep a copy, for each column of each part inside them.
    fn count_columns(&mut self, transform: &Transform, uses: usize) -> Result<()> {
        use Form::{Append, Compress, Delta, Fold, Limit, Prejoin, Project, Select};
        if matches!(
            transform.form,
            Append | Compress | Delta | Fold | Limit | Prejoin | Project | Select
        ) {
            self.column_uses += uses;
        }
        if self.column_uses > limits::COLUMN_USES {
            return Err(transform.name.error(format!(
                "the layout's parts handle more than {} columns in all; use fewer parts",
                limits::COLUMN_USES
            )));
        }
        Ok(())
    }

    fn each(
        &mut self,
        terms: &[Term],
        names: Names,
        depth: usize,
    ) -> Result<(Vec<(Node, Span)>, Scope)> {
        let mut nodes = Vec::new();
        let mut all = Scope::new(0);
        for term in terms {
            let (node, scope) = self.layout(term, names, depth + 1)?;
            nodes.push((node, term.span));
            all.merge(scope);
        }
        Ok((nodes, all))
    }

    fn apply(&mut self, transform: &Transform, input: Node, scope: &mut Scope) -> Result<Node> {
        let step = transform::step(transform, scope, self.catalog)?;
        let after = match &transform.other[..] {
            [] => ")".into(),
            other => format!(", {})", dotted(other)),
        };
        let text = (format!("{}(", Label(transform)), after);
        Ok(Node::Apply(Box::new(Applied {
            step,
            input,
            span: transform.name,
            text,
        })))
    }
}
