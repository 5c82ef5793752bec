//! Checks a whole layout, expanding its definitions and rewriting its comprehensions on the way.

use super::as_transforms;
use crate::check::{Arguments, Catalog, Scope};
use crate::error::{Result, Span};
use crate::limits;
use crate::syntax::{Inputs, Kind, Names, Operator, Referent, Term, TransformCall, check_depth};
use crate::transform::{GRAMMAR, Step, Vector};

/// A checked layout. Both lowering and the reference evaluator start from this.
pub(crate) enum Node {
    Table,
    Nesting(Vec<(Node, Span)>),
    Mirrors(Vec<(Node, Span)>),
    Apply(Box<Applied>),
}

/// A transform and its input.
pub(crate) struct Applied {
    pub step: Step,
    pub input: Node,
    /// The place of the transform's name.
    pub span: Span,
    /// What the transform adds to a mirror's text, before its input and after it.
    pub text: [String; 2],
}

/// Checks `term`, adding the columns that it derives to `catalog`.
pub(crate) fn check(term: &Term, names: Names, catalog: &mut Catalog) -> Result<Node> {
    let mut checker = Checker {
        catalog,
        parts: 0,
        column_uses: 0,
    };
    Ok(checker.layout(term, names, 0)?.0)
}

struct Checker<'a, 'b> {
    catalog: &'a mut Catalog<'b>,
    /// How many times `T` has been used so far.
    parts: usize,
    column_uses: usize,
}

/// A layout, and the columns that a transform around it can name.
type Checked<T = Node> = Result<(T, Scope)>;

impl Checker<'_, '_> {
    fn layout(&mut self, term: &Term, names: Names, depth: usize) -> Checked {
        // A comprehension is shallow as text but becomes one transform per clause.
        check_depth(depth, term.span)?;
        let term = term.without_parentheses();
        match &term.kind {
            Kind::Path(path) if path.len() == 1 => match names.resolve(&path[0]) {
                Some(Referent::Table) => self.table(term.span),
                Some(Referent::Defined(term, names)) => self.layout(term, names, depth + 1),
                None => Err(names.unknown(&path[0])),
            },
            Kind::Nesting(parts) if !parts.is_empty() => {
                let (parts, scope) = self.each(parts, names, depth)?;
                Ok((Node::Nesting(parts), scope))
            }
            Kind::Transform(call) => self.transform(call, names, depth),
            Kind::Comprehension(comprehension) => {
                let (named, is_vector) = as_transforms(comprehension, term.span)?;
                let (mut node, scope) = self.layout(&named, names, depth + 1)?;
                if is_vector {
                    node = apply(Step::Vector(Vector), node, term.span, Default::default());
                }
                Ok((node, scope))
            }
            Kind::Apply(Operator::Call(name), _) => Err(GRAMMAR.unknown(name, term.span)),
            _ => Err(term.span.error(
                "this is a value and not an arrangement of the table, so it cannot be stored; build the layout from `T`",
            )),
        }
    }

    fn table(&mut self, span: Span) -> Checked {
        self.parts += 1;
        if self.parts > limits::PARTS {
            return Err(span.error(format!(
                "the layout has more than {} parts; `columns(T)` stores every column apart",
                limits::PARTS
            )));
        }
        Ok((Node::Table, Scope::new(self.catalog.width())))
    }

    fn each(&mut self, terms: &[Term], names: Names, depth: usize) -> Checked<Vec<(Node, Span)>> {
        let mut nodes = Vec::new();
        let mut all = Scope::new(0);
        for term in terms {
            let (node, scope) = self.layout(term, names, depth + 1)?;
            nodes.push((node, term.span));
            all.merge(scope);
        }
        Ok((nodes, all))
    }

    fn transform(&mut self, call: &TransformCall, names: Names, depth: usize) -> Checked {
        let parts_before = self.parts;
        let (input, mut scope, text) = if call.signature.inputs == Inputs::Mirrors {
            let (mirrors, scope) = self.each(&call.inputs, names, depth)?;
            (Node::Mirrors(mirrors), scope, Default::default())
        } else {
            let (input, scope) = self.layout(&call.inputs[0], names, depth + 1)?;
            (input, scope, call.text_around_inputs())
        };
        let step = Step::check(&mut Arguments {
            call,
            scope: &mut scope,
            catalog: self.catalog,
        });
        let step = step.map_err(|error| error.or_at(call.name))?;
        if step.works_per_column() {
            let columns = scope.visible.len() + self.catalog.field_count();
            self.column_uses += (self.parts - parts_before) * columns;
        }
        if self.column_uses > limits::COLUMN_USES {
            return Err(call.name.error(format!(
                "the layout's parts handle more than {} columns in all; use fewer parts",
                limits::COLUMN_USES
            )));
        }
        Ok((apply(step, input, call.name, text), scope))
    }
}

fn apply(step: Step, input: Node, span: Span, text: [String; 2]) -> Node {
    Node::Apply(Box::new(Applied {
        step,
        input,
        span,
        text,
    }))
}
