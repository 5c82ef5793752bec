//! One use of the table in a layout, with the transforms around it applied.

use std::collections::BTreeMap;
use std::rc::Rc;

use crate::check::Catalog;
use crate::error::Span;
use crate::plan::{Order, Orientation, Stored};

/// Some columns of some rows, in one order.
#[derive(Clone, Default)]
pub(crate) struct Fragment {
    /// Shared, since a wide table may be used thousands of times and each selection keeps a copy.
    pub columns: Rc<Vec<Stored>>,
    /// The fields of those columns that have an encoding of their own, by their column in the plan.
    pub fields: BTreeMap<usize, Stored>,
    pub order: Order,
    /// The selections that a row must pass, innermost first.
    pub filters: Vec<Filter>,
    /// What the outermost of `rows`, `columns` and `pax` asked for.
    pub orientation: Option<Orientation>,
    pub is_projected: bool,
    /// Whether it is one column, written as a comprehension.
    pub is_vector: bool,
    /// The keys of each `fold` that no `unfold` has undone, innermost first.
    pub folds: Vec<Vec<usize>>,
    /// The part of the layout that it came from.
    pub span: Span,
}

/// A `select` or a `limit` around a fragment.
#[derive(Clone)]
pub(crate) struct Filter {
    pub selector: usize,
    /// The selection's input. Rows that fail are laid out like this, unless a later part takes them.
    pub rejected: Rc<Fragment>,
    pub span: Span,
}

impl Fragment {
    /// Gives a field settings of its own, if the fragment has its column. They start as those of
    /// the nearest thing around it.
    pub fn add_field(&mut self, field: usize, catalog: &Catalog) {
        let in_columns = |at| self.columns.iter().find(|stored| stored.column == at);
        let settings = |at| self.fields.get(&at).or_else(|| in_columns(at));
        if let Some(mut stored) = catalog.enclosing(field).find_map(settings).cloned() {
            stored.column = field;
            self.fields.entry(field).or_insert(stored);
        }
    }

    /// The columns that it would hold, in groups or as an array's coordinates.
    pub fn held_columns(&self) -> impl Iterator<Item = usize> {
        let stored = self.columns.iter().map(Stored::column);
        stored.chain(self.order.array_dimensions().iter().copied())
    }
}
