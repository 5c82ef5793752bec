//! Removes the smallest piece of a layout that covers a fault.
//!
//! Dropping a column repeats this until the layout plans. What depended on a removed piece, such
//! as a `zorder` whose grid is gone, shows up as the next fault.

use std::collections::HashSet;

use crate::error::Span;
use crate::syntax::{
    Argument, Clause, Comprehension, Inputs, Kind, List, OnDrop, Program, Term, TransformCall,
};
use crate::transform::GRAMMAR;

/// Returns false if there is nothing at `fault` that can be removed.
pub(crate) fn prune(program: &mut Program, fault: Span) -> bool {
    let root = program.terms_mut().find(|term| term.span.contains(fault));
    root.is_some_and(|root| term(root, fault, false) == Outcome::Pruned)
}

pub(crate) fn remove_unused_definitions(program: &mut Program) {
    let mut used = HashSet::new();
    let note = |term: &Term, used: &mut HashSet<String>| {
        term.walk(&mut |term| used.extend(term.as_name().map(|name| name.folded())))
    };
    note(&program.body, &mut used);
    for at in (0..program.definitions.len()).rev() {
        if used.contains(&program.definitions[at].name.folded()) {
            note(&program.definitions[at].term, &mut used);
        } else {
            program.definitions.remove(at);
        }
    }
}

#[derive(PartialEq)]
enum Outcome {
    Pruned,
    /// The term must go as a whole.
    RemoveWhole,
}

/// `has_siblings` says whether an enclosing nesting or mirror could do without this term.
fn term(term: &mut Term, fault: Span, has_siblings: bool) -> Outcome {
    let (outcome, replacement) = match &mut term.kind {
        Kind::Nesting(parts) => (part(parts, fault, has_siblings), only(parts)),
        Kind::Transform(it) if it.signature.inputs == Inputs::Mirrors => {
            (part(&mut it.inputs, fault, has_siblings), only(&it.inputs))
        }
        Kind::Transform(it) => transform(it, fault, has_siblings),
        Kind::Comprehension(it) => comprehension(it, fault, has_siblings),
        _ => (Outcome::RemoveWhole, None),
    };
    if let Some(replacement) = replacement {
        *term = replacement;
    }
    outcome
}

fn only(terms: &[Term]) -> Option<Term> {
    (terms.len() == 1).then(|| terms[0].clone())
}

fn part(parts: &mut Vec<Term>, fault: Span, has_siblings: bool) -> Outcome {
    let Some(at) = parts.iter().position(|part| part.span.contains(fault)) else {
        return Outcome::RemoveWhole;
    };
    let is_alone = parts.len() == 1;
    let is_whole = fault.contains(parts[at].span);
    if !is_whole && term(&mut parts[at], fault, has_siblings || !is_alone) == Outcome::Pruned {
        return Outcome::Pruned;
    }
    if is_alone {
        return Outcome::RemoveWhole;
    }
    parts.remove(at);
    Outcome::Pruned
}

fn covers(argument: &Argument, fault: Span) -> bool {
    let alias = argument.alias.as_ref();
    argument.term.span.contains(fault) || alias.is_some_and(|alias| alias.span.contains(fault))
}

/// Returns the outcome, and the term that is to replace the transform, if any.
fn transform(call: &mut TransformCall, fault: Span, has_siblings: bool) -> (Outcome, Option<Term>) {
    let (signature, lists, inputs) = (call.signature, &mut call.lists, &mut call.inputs);
    if inputs[0].span.contains(fault) {
        return (term(&mut inputs[0], fault, has_siblings), None);
    }
    let found = lists.iter().enumerate().find_map(|(list, arguments)| {
        Some((list, arguments.iter().position(|it| covers(it, fault))?))
    });
    match (found, &signature.on_drop) {
        (Some((list, at)), on_drop) if *on_drop != OnDrop::Remove && lists[list].len() > 1 => {
            // A dimension and its stride go together.
            let has_strides = signature.lists.contains(&List::Strides);
            for (index, arguments) in lists.iter_mut().enumerate() {
                if index == list || (has_strides && at < arguments.len()) {
                    arguments.remove(at);
                }
            }
        }
        (Some((list, _)), OnDrop::Become(other)) => {
            lists.remove(list);
            call.signature = GRAMMAR.get(other);
        }
        (_, OnDrop::RemovePart) if has_siblings => return (Outcome::RemoveWhole, None),
        _ => return (Outcome::Pruned, Some(inputs[0].clone())),
    }
    (Outcome::Pruned, None)
}

fn comprehension(
    Comprehension { head, clauses }: &mut Comprehension,
    fault: Span,
    has_siblings: bool,
) -> (Outcome, Option<Term>) {
    let covering = clauses
        .iter()
        .position(|clause| clause.terms().iter().any(|term| term.span.contains(fault)));
    if let Some(at) = covering {
        match &mut clauses[at] {
            Clause::Generator(_, source) => return (term(source, fault, has_siblings), None),
            Clause::Condition(_) if has_siblings => return (Outcome::RemoveWhole, None),
            Clause::Keys(_, keys)
                if keys.len() > 1 && keys.iter().any(|key| covers(key, fault)) =>
            {
                keys.retain(|key| !covers(key, fault))
            }
            _ => drop(clauses.remove(at)),
        }
        return (Outcome::Pruned, None);
    }
    if remove_value(head, fault) && !head.is_empty() {
        return (Outcome::Pruned, None);
    }
    match &clauses[0] {
        Clause::Generator(_, source) if !has_siblings => (Outcome::Pruned, Some(source.clone())),
        _ => (Outcome::RemoveWhole, None),
    }
}

/// Removes the value at `fault` from a head, and any nesting that this leaves empty.
fn remove_value(values: &mut Vec<Term>, fault: Span) -> bool {
    let Some(at) = values.iter().position(|value| value.span.contains(fault)) else {
        return false;
    };
    let keeps_some = match &mut values[at].kind {
        Kind::Nesting(inner) => remove_value(inner, fault) && !inner.is_empty(),
        _ => false,
    };
    if !keeps_some {
        values.remove(at);
    }
    true
}
