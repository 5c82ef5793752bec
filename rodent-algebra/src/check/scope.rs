//! The columns that a transform's arguments can name.

use std::collections::BTreeSet;

use super::Catalog;
use crate::error::{Error, Result, listing, nearest};
use crate::syntax::{Name, dotted, quote};

/// What the input of a transform offers. The table's columns can always be named.
pub(super) struct Scope {
    /// The columns that the input shows, in order.
    pub visible: Vec<usize>,
    /// The derived columns, including any that a `project` has hidden since.
    derived: Vec<Entry>,
}

#[derive(PartialEq)]
pub(super) struct Entry {
    /// The joined table, if this spelling is a qualified one.
    pub table: Option<String>,
    pub name: String,
    pub column: usize,
}

impl Scope {
    pub fn new(width: usize) -> Self {
        Self {
            visible: (0..width).collect(),
            derived: Vec::new(),
        }
    }

    pub fn declare(&mut self, entry: Entry) {
        self.derived.retain(|known| *known != entry);
        self.derived.push(entry);
    }

    pub fn show(&mut self, columns: &[usize]) {
        let mut shown: BTreeSet<_> = self.visible.iter().copied().collect();
        self.visible
            .extend(columns.iter().filter(|column| shown.insert(**column)));
    }

    pub fn merge(&mut self, other: Scope) {
        match other.visible[..] {
            // A column store written out has a part for every column.
            [only] => self
                .visible
                .extend((!self.visible.contains(&only)).then_some(only)),
            _ if self.visible == other.visible => {}
            _ => self.show(&other.visible),
        }
        other
            .derived
            .into_iter()
            .for_each(|entry| self.declare(entry));
    }

    /// Finds the column that `path` starts with. The rest of the path names struct fields.
    pub fn resolve<'p>(&self, path: &'p [Name], catalog: &Catalog) -> Result<(usize, &'p [Name])> {
        if let [table, name, fields @ ..] = path {
            let of_table = |entry: &&Entry| {
                entry
                    .table
                    .as_ref()
                    .is_some_and(|it| table.is(it) || table.resembles(it))
            };
            let columns = self
                .derived
                .iter()
                .filter(of_table)
                .map(|entry| (entry.name.as_str(), entry.column));
            if let Some(column) = name.find(columns.clone()) {
                return Ok((column, fields));
            }
            if columns.clone().next().is_some() && table.find(self.unqualified(catalog)).is_none() {
                return Err(unknown_column(
                    &path[..2],
                    "in the layout",
                    columns.map(|(name, _)| name),
                ));
            }
        }
        match path[0].find(self.unqualified(catalog)) {
            Some(column) => Ok((column, &path[1..])),
            None => Err(unknown_column(
                path,
                "in the layout",
                self.unqualified(catalog).map(|(name, _)| name),
            )),
        }
    }

    fn unqualified<'a>(
        &'a self,
        catalog: &'a Catalog,
    ) -> impl Iterator<Item = (&'a str, usize)> + Clone {
        let table = catalog.columns[..catalog.width()]
            .iter()
            .map(|column| column.name.as_str())
            .zip(0..);
        let derived = self.derived.iter().filter(|entry| entry.table.is_none());
        table.chain(derived.map(|entry| (entry.name.as_str(), entry.column)))
    }
}

pub(crate) fn unknown_column<'a>(
    path: &[Name],
    place: &str,
    known: impl Iterator<Item = &'a str> + Clone,
) -> Error {
    let (first, last) = (&path[0], &path[path.len() - 1]);
    let cure =
        match nearest(&last.text, known.clone()).or_else(|| nearest(&first.text, known.clone())) {
            Some(name) => format!("did you mean `{}`?", quote(name)),
            None => format!("the columns are {}", listing(known.map(quote))),
        };
    first
        .span
        .to(last.span)
        .error(format!("unknown column `{}` {place}; {cure}", dotted(path)))
}
