//! Renames a column wherever a layout refers to it.

use crate::syntax::{
    Argument, Clause, Comprehension, Kind, List, Name, Program, Term, TransformCall,
};

/// Replaces each column name for which `is_old` holds by `new`.
pub(crate) fn rename(program: &mut Program, is_old: &dyn Fn(&Name) -> bool, new: &str) {
    let tables = program
        .joined_tables()
        .into_iter()
        .filter_map(|path| path.last())
        .map(Name::folded)
        .collect();
    let renamer = Renamer {
        is_old,
        new,
        tables,
    };
    program
        .terms_mut()
        .for_each(|term| renamer.term(term, Place::Layout));
}

/// Says which name of a path is a column.
#[derive(Clone, Copy)]
enum Place {
    /// None: `T`, `N2`.
    Layout,
    /// The first: `lat`, `point.x`.
    Argument,
    /// The second: `r.lat`.
    Comprehension,
}

struct Renamer<'a> {
    is_old: &'a dyn Fn(&Name) -> bool,
    new: &'a str,
    /// The qualifiers of prejoined columns.
    tables: Vec<String>,
}

impl Renamer<'_> {
    fn term(&self, term: &mut Term, place: Place) {
        match (&mut term.kind, place) {
            (Kind::Path(path), Place::Argument) => self.path(path),
            (Kind::Path(path), Place::Comprehension) => self.path(&mut path[1..]),
            (Kind::Apply(_, terms) | Kind::Nesting(terms), _) => {
                terms.iter_mut().for_each(|term| self.term(term, place))
            }
            (Kind::Comprehension(comprehension), _) => self.comprehension(comprehension),
            (Kind::Transform(transform), _) => self.transform(transform),
            _ => {}
        }
    }

    fn path(&self, path: &mut [Name]) {
        match path {
            [table, _, ..] if self.tables.contains(&table.folded()) => {}
            [column, ..] if (self.is_old)(column) => *column = Name::exact(self.new, column.span),
            _ => {}
        }
    }

    fn comprehension(&self, Comprehension { head, clauses }: &mut Comprehension) {
        let visit = |term: &mut Term| self.term(term, Place::Comprehension);
        head.iter_mut().for_each(visit);
        for clause in clauses {
            match clause {
                Clause::Generator(_, term) | Clause::Condition(term) | Clause::Limit(term) => {
                    visit(term)
                }
                Clause::Keys(_, keys) => keys.iter_mut().for_each(|key| visit(&mut key.term)),
            }
        }
    }

    fn transform(&self, transform: &mut TransformCall) {
        for input in &mut transform.inputs {
            self.term(input, Place::Layout);
        }
        for (arguments, list) in transform.lists.iter_mut().zip(transform.signature.lists) {
            for argument in arguments {
                match list {
                    List::Codec => {}
                    List::JoinKeys => self.join_key(argument),
                    _ => self.term(&mut argument.term, Place::Argument),
                }
            }
        }
    }

    /// A lone key names both tables' columns, and the other table's keeps its name.
    fn join_key(&self, key: &mut Argument) {
        if let Some(name) = key.term.as_name().filter(|name| (self.is_old)(name)) {
            key.alias.get_or_insert_with(|| name.clone());
        }
        self.term(&mut key.term, Place::Argument);
    }
}
