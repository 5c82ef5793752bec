//! Turns a transform's lists into columns of the plan.

use super::{Catalog, Scope, expression};
use crate::error::Result;
use crate::limits;
use crate::syntax::{Argument, Kind, Term, TransformCall, dotted};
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

    /// The column or field that has the values of an expression. It is added to the plan if it is new.
    pub fn column(&mut self, term: &Term) -> Result<usize> {
        // Resolving would inline a computed copy of a field, and give the field in its place.
        if let Some(path) = term.without_parentheses().as_path()
            && let (column, []) = self.scope.resolve(path, self.catalog)?
        {
            return Ok(column);
        }
        let resolved = expression::resolve(term, self.scope, self.catalog)?;
        match resolved.kind {
            Kind::Column(column) => Ok(column),
            _ => self.catalog.computed(resolved),
        }
    }

    /// Reads the first list as distinct expressions whose values can be ordered.
    pub fn keys(&mut self) -> Result<Vec<usize>> {
        self.distinct(self.list(0), Self::key)
    }

    pub fn key(&mut self, term: &Term) -> Result<usize> {
        if let Kind::Literal(_) = term.kind {
            let cure = "name a column, in double quotes if it needs any";
            let message = format!("`{term}` is a constant and cannot be a key; {cure}");
            return Err(term.span.error(message));
        }
        let column = self.column(term)?;
        self.require_order(column, term)?;
        Ok(column)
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

    /// Reads a list of distinct whole columns, all of which the transform's input must have.
    pub fn input_columns(&mut self, list: &[Argument]) -> Result<Vec<usize>> {
        self.distinct(list, |this, term| this.input_column(term, false))
    }

    /// As [`Arguments::input_columns`], but the list may also name fields of those columns.
    pub fn input_columns_or_fields(&mut self, list: &[Argument]) -> Result<Vec<usize>> {
        self.distinct(list, |this, term| this.input_column(term, true))
    }

    fn input_column(&mut self, term: &Term, allow_field: bool) -> Result<usize> {
        let path = term.as_path().expect("column lists hold only paths");
        let (column, fields) = self.scope.resolve(path, self.catalog)?;
        let (named, rest) = self.catalog.field(column, fields)?;
        if !rest.is_empty() || (named != column && !allow_field) {
            return Err(term.span.error(format!(
                "`{term}` is not a whole column; store a field with `append[{term} AS name]`"
            )));
        }
        if !self.scope.visible.contains(&column) {
            let (name, shown) = (self.name(), self.catalog.listing(&self.scope.visible));
            let missing = dotted(&path[..path.len() - fields.len()]);
            return Err(term.span.error(format!(
                "the input of `{name}` has no column `{missing}`, only {shown}; add it to the inner `project` or `fold`"
            )));
        }
        Ok(named)
    }

    /// Reads each item of a list with `find`, and refuses a column that is named twice.
    pub fn distinct(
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
