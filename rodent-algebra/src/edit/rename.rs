//! Renames a column, or a struct's field, wherever a layout refers to it.

use std::collections::HashMap;

use crate::check::{Catalog, FieldUses};
use crate::compile::check;
use crate::error::{Result, Span};
use crate::syntax::{Argument, Clause, Kind, List, Literal, Name, Operator, Program, Term};

/// Replaces each column name for which `is_old` holds by `new`.
pub(crate) fn rename_column(program: &mut Program, is_old: &dyn Fn(&Name) -> bool, new: &str) {
    let tables = program.joined_tables();
    let qualifiers: Vec<_> = tables.iter().map(|it| it[it.len() - 1].folded()).collect();
    edit_names(program, &|term, place| {
        let path = match (&mut term.kind, place) {
            (Kind::Path(path), Place::Argument) => &mut path[..],
            (Kind::Path(path), Place::Comprehension) => &mut path[1..],
            _ => return,
        };
        match path {
            [table, _, ..] if qualifiers.contains(&table.folded()) => {}
            [column, ..] if is_old(column) => *column = Name::exact(new, column.span),
            _ => {}
        }
    });
}

/// Renames the field `old` of the struct at `parent`.
///
/// Which struct a name belongs to depends on types and on the names that `append` gives, so the
/// layout is checked first, and the checker reports each place that names a field of this struct.
pub(crate) fn rename_field(
    program: &mut Program,
    mut catalog: Catalog,
    parent: &[String],
    old: &str,
    new: &str,
) -> Result<()> {
    catalog.field_uses = FieldUses {
        parent: parent.to_vec(),
        found: Vec::new(),
    };
    check(&program.body, program.names(), &mut catalog)?;
    let found = catalog.field_uses.found.iter();
    let uses: HashMap<_, _> = found.map(|(field, span)| (span.range(), field)).collect();
    let field_at = |span: Span| uses.get(&span.range()).map(|field| field.as_str());
    let rename = |name: &mut Name| match field_at(name.span) {
        Some(field) if field == old => *name = Name::exact(new, name.span),
        // A name that found its field by ignoring case must not come to mean the renamed one.
        Some(field) if name.resembles(new) => *name = Name::exact(field, name.span),
        _ => {}
    };
    edit_names(program, &|term, _| match &mut term.kind {
        Kind::Path(path) => path.iter_mut().for_each(rename),
        Kind::Apply(Operator::Field(name), _) => rename(name),
        Kind::Literal(Literal::Text(text)) if field_at(term.span) == Some(old) => {
            *text = new.into()
        }
        _ => {}
    });
    Ok(())
}

/// Where a term stands, which says which name of a path is a column.
#[derive(Clone, Copy)]
enum Place {
    /// None: `T`, `N2`.
    Layout,
    /// The first: `lat`, `point.x`.
    Argument,
    /// The second: `r.lat`.
    Comprehension,
}

type Edit<'a> = &'a dyn Fn(&mut Term, Place);

/// Calls `edit` on every term that could name a column or a field.
fn edit_names(program: &mut Program, edit: Edit) {
    for term in program.terms_mut() {
        visit(term, Place::Layout, edit);
    }
}

fn visit(term: &mut Term, place: Place, edit: Edit) {
    edit(term, place);
    match &mut term.kind {
        Kind::Apply(_, terms) | Kind::Nesting(terms) => {
            terms.iter_mut().for_each(|term| visit(term, place, edit))
        }
        Kind::Comprehension(comprehension) => {
            let visit = |term: &mut Term| visit(term, Place::Comprehension, edit);
            comprehension.head.iter_mut().for_each(visit);
            for clause in &mut comprehension.clauses {
                match clause {
                    Clause::Generator(_, it) | Clause::Condition(it) | Clause::Limit(it) => {
                        visit(it)
                    }
                    Clause::Keys(_, keys) => keys.iter_mut().for_each(|key| visit(&mut key.term)),
                }
            }
        }
        Kind::Transform(call) => {
            for input in &mut call.inputs {
                visit(input, Place::Layout, edit);
            }
            for (arguments, list) in call.lists.iter_mut().zip(call.signature.lists) {
                for argument in arguments {
                    match list {
                        List::Codec => {}
                        List::JoinKeys => visit_join_key(argument, edit),
                        _ => visit(&mut argument.term, Place::Argument, edit),
                    }
                }
            }
        }
        _ => {}
    }
}

/// A key without `=` also names the other table's column, which keeps its name.
fn visit_join_key(key: &mut Argument, edit: Edit) {
    let last_name = |term: &Term| term.as_path()?.last().cloned();
    let before = last_name(&key.term);
    edit(&mut key.term, Place::Argument);
    if key.alias.is_none() && last_name(&key.term) != before {
        key.alias = before;
    }
}
