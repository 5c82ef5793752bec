//! The columns that a transform's arguments can name.

use std::collections::BTreeSet;

use super::Catalog;
use crate::error::{Error, Result, listing, nearest};
use crate::syntax::{Name, dotted, quote};

/// What the input of a transform offers. The table's columns can always be named.
pub(crate) struct Scope {
    /// The columns that the input shows, in order.
    pub visible: Vec<usize>,
    /// The derived columns, including any that a `project` has hidden since.
    derived: Vec<Entry>,
}

/// One name for a derived column.
#[derive(PartialEq)]
struct Entry {
    /// The joined table, if this spelling is a qualified one.
    table: Option<String>,
    name: String,
    column: usize,
}

impl Scope {
    pub fn new(width: usize) -> Self {
        Self {
            visible: (0..width).collect(),
            derived: Vec::new(),
        }
    }

    /// Lets a derived column be called `name`, or `table.name`.
    pub fn declare(&mut self, table: Option<&str>, name: &str, column: usize) {
        self.add(Entry {
            table: table.map(String::from),
            name: name.into(),
            column,
        });
    }

    fn add(&mut self, entry: Entry) {
        self.derived.retain(|known| *known != entry);
        self.derived.push(entry);
    }

    /// Adds those of `columns` that are not yet visible.
    pub fn show(&mut self, columns: &[usize]) {
        let mut shown: BTreeSet<_> = self.visible.iter().copied().collect();
        self.visible
            .extend(columns.iter().filter(|column| shown.insert(**column)));
    }

    /// Adds the scope of another part of the same nesting, or of another mirror.
    pub fn merge(&mut self, other: Scope) {
        match other.visible[..] {
            // A column store that is written out has a part for every column, so this case is kept cheap.
            [only] if self.visible.contains(&only) => {}
            [only] => self.visible.push(only),
            _ if self.visible == other.visible => {}
            _ => self.show(&other.visible),
        }
        other.derived.into_iter().for_each(|entry| self.add(entry));
    }

    /// Finds the column that `path` starts with. The rest of the path names struct fields.
    pub fn resolve<'p>(&self, path: &'p [Name], catalog: &Catalog) -> Result<(usize, &'p [Name])> {
        let own = catalog.columns[..catalog.width()].iter();
        let own = own.map(|column| column.name.as_str()).zip(0..);
        let unqualified = own.chain(self.derived_in(None));
        let first = path[0].find(unqualified.clone());
        if let [table, name, fields @ ..] = path {
            let joined = self.derived_in(Some(table));
            if let Some(column) = name.find(joined.clone()) {
                return Ok((column, fields));
            }
            if first.is_none() && joined.clone().next().is_some() {
                return Err(unknown_column(&path[..2], "in the layout", joined, None));
            }
        }
        let field = || catalog.similar_field(path);
        let column =
            first.ok_or_else(|| unknown_column(path, "in the layout", unqualified, field()))?;
        Ok((column, &path[1..]))
    }

    /// The derived columns that are named with the qualifier `table`, or with none.
    fn derived_in(&self, table: Option<&Name>) -> impl Iterator<Item = (&str, usize)> + Clone {
        let is_in = move |entry: &&Entry| match (table, &entry.table) {
            (Some(table), Some(known)) => table.is(known) || table.resembles(known),
            (table, known) => table.is_none() && known.is_none(),
        };
        let entries = self.derived.iter().filter(is_in);
        entries.map(|entry| (entry.name.as_str(), entry.column))
    }
}

/// The position of `name` among `names`. The error says that it is unknown in `place`.
pub(crate) fn find_column<'a>(
    name: &Name,
    place: &str,
    names: impl Iterator<Item = &'a str> + Clone,
) -> Result<usize> {
    let columns = names.zip(0..);
    let found = name.find(columns.clone());
    found.ok_or_else(|| unknown_column(std::slice::from_ref(name), place, columns, None))
}

/// `field` is the path of a struct's field that may have been meant.
fn unknown_column<'a>(
    path: &[Name],
    place: &str,
    known: impl Iterator<Item = (&'a str, usize)>,
    field: Option<String>,
) -> Error {
    let known: Vec<_> = known.map(|(name, _)| name).collect();
    let (first, last) = (&path[0], &path[path.len() - 1]);
    let similar = |name: &Name| nearest(&name.text, known.iter().copied());
    let column = || similar(last).or_else(|| similar(first)).map(quote);
    let cure = match field.or_else(column) {
        Some(name) => format!("did you mean `{name}`?"),
        None => format!("the columns are {}", listing(known.into_iter().map(quote))),
    };
    let message = format!("unknown column `{}` {place}; {cure}", dotted(path));
    first.span.to(last.span).error(message)
}
