//! Turns a transform's lists into columns of the plan.

use super::{Catalog, Scope, expression};
use crate::error::Result;
use crate::limits;
use crate::syntax::{Argument, Kind, Term, TransformCall};
use crate::types::is_orderable;

/// One use of a transform, and the columns that its arguments can name.
pub(crate) struct Arguments<'a, 'b> {
    pub call: &'a TransformCall,
    pub scope: &'a mut Scope,
    pub catalog: &'a mut Catalog<'b>,
}

impl<'a> Arguments<'a, '_> {
    /// The name of the transform.
    pub fn name(&self) -> &'static str {
        self.call.signature.name
    }

    /// The items in one pair of brackets. There are none if the brackets were left out.
    pub fn list(&self, at: usize) -> &'a [Argument] {
        self.call.lists.get(at).map_or(&[], Vec::as_slice)
    }

    /// The column that holds the values of an expression. It is added to the plan if it is new.
    pub fn column(&mut self, term: &Term) -> Result<usize> {
        let resolved = expression::resolve(term, self.scope, self.catalog)?;
        self.catalog.computed(resolved)
    }

    /// Reads the first list as distinct expressions whose values can be ordered.
    pub fn keys(&mut self) -> Result<Vec<usize>> {
        self.distinct(self.list(0), |this, term| {
            if let Kind::Literal(_) = term.kind {
                let cure = "name a column, in double quotes if it needs any";
                let message = format!("`{term}` is a constant and cannot be a key; {cure}");
                return Err(term.span.error(message));
            }
            let column = this.column(term)?;
            this.require_order(column, term)?;
            Ok(column)
        })
    }

    pub fn require_order(&self, column: usize, key: &Term) -> Result<()> {
        let need = "a key needs a type that can be ordered; use one of its fields or an expression";
        self.catalog.require(column, key.span, is_orderable, need)
    }

    /// Reads the first list as the keys of a grid, an array or an R-tree.
    pub fn dimensions(&mut self) -> Result<Vec<usize>> {
        self.check_dimension_count()?;
        self.keys()
    }

    pub fn check_dimension_count(&self) -> Result<()> {
        let (name, most) = (self.name(), limits::DIMENSIONS);
        self.list(0).get(most).map_or(Ok(()), |extra| {
            let message = format!("`{name}` takes at most {most} dimensions");
            Err(extra.term.span.error(message))
        })
    }

    /// Reads a list of distinct columns, all of which the transform's input must have.
    pub fn input_columns(&mut self, list: &[Argument]) -> Result<Vec<usize>> {
        self.distinct(list, |this, term| {
            let path = term.as_path().expect("column lists hold only paths");
            let (column, fields) = this.scope.resolve(path, this.catalog)?;
            if !fields.is_empty() {
                return Err(term.span.error(format!(
                    "`{term}` is not a whole column; store a field with `append[{term} AS name]`"
                )));
            }
            if !this.scope.visible.contains(&column) {
                let (name, shown) = (this.name(), this.catalog.listing(&this.scope.visible));
                return Err(term.span.error(format!(
                    "the input of `{name}` has no column `{term}`, only {shown}; add it to the inner `project` or `fold`"
                )));
            }
            Ok(column)
        })
    }

    fn distinct(
        &mut self,
        list: &[Argument],
        find: impl Fn(&mut Self, &Term) -> Result<usize>,
    ) -> Result<Vec<usize>> {
        let mut columns = Vec::new();
        for Argument { term, .. } in list {
            let column = find(self, term)?;
            if columns.contains(&column) {
                let message = format!("`{}` names `{term}` twice; remove one", self.name());
                return Err(term.span.error(message));
            }
            columns.push(column);
        }
        Ok(columns)
    }
}
