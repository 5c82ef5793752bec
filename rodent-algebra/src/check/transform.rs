//! Checks the arguments of each transform and turns it into a step.

use arrow::datatypes::DataType;

use super::argument::{is_constant, stride, whole_number};
use super::scope::{Entry, Scope};
use super::types::{is_orderable, is_quantity, value_type};
use super::{Catalog, Step, expression, prejoin};
use crate::error::{Result, Span, listing};
use crate::limits;
use crate::plan::{Array, Curve, Grid, Index, IndexKind, Orientation, SortKey, Source};
use crate::syntax::{Argument, Form, Kind, Literal, Term, Transform};

const NEEDS_ORDER: &str =
    "a key needs a type that can be ordered; use one of its fields or an expression";

/// Checks `transform`, and updates `scope` from its input's to its result's.
pub(super) fn step(
    transform: &Transform,
    scope: &mut Scope,
    catalog: &mut Catalog,
) -> Result<Step> {
    let list = |at: usize| transform.lists.get(at).map_or(&[][..], Vec::as_slice);
    let (first, second) = (list(0), list(1));
    let mut checker = Arguments {
        form: transform.form,
        span: transform.name,
        scope,
        catalog,
    };
    Ok(match transform.form {
        Form::Rows => Step::Orient(Orientation::Rows),
        Form::Columns => Step::Orient(Orientation::Columns),
        Form::Pax => Step::Orient(Orientation::Pax(
            first
                .first()
                .map(|rows| whole_number(&rows.term, 1))
                .transpose()?,
        )),
        Form::Project => checker.project(first)?,
        Form::Append => checker.append(first)?,
        Form::Select => checker.select(&first[0].term)?,
        Form::Limit => Step::Limit(whole_number(&first[0].term, 0)?),
        Form::Partition => Step::Partition(checker.keys(first)?),
        Form::OrderBy => checker.order_by(first)?,
        Form::GroupBy => Step::GroupBy(checker.keys(first)?),
        Form::Fold => checker.fold(first, second)?,
        Form::Unfold => Step::Unfold,
        Form::Prejoin => Step::Extend(prejoin::check(
            first,
            &transform.other,
            checker.scope,
            checker.catalog,
        )?),
        Form::Grid => checker.grid(first, second)?,
        Form::ZOrder => Step::Curve(Curve::ZOrder),
        Form::Hilbert => Step::Curve(Curve::Hilbert),
        Form::Array => Step::Array(Array {
            columns: checker.dimensions(first)?,
            tile: None,
            curve: Curve::RowMajor,
        }),
        Form::Chunk => checker.chunk(first)?,
        Form::Transpose => Step::Transpose,
        Form::Delta => checker.delta(first)?,
        Form::Compress => checker.compress(&first[0].term, second)?,
        Form::BTree => Step::Index(Index {
            kind: IndexKind::BTree,
            columns: checker.keys(first)?,
        }),
        Form::RTree => Step::Index(Index {
            kind: IndexKind::RTree,
            columns: checker.dimensions(first)?,
        }),
        Form::Bloom => Step::Bloom(
            checker
                .keys(first)?
                .into_iter()
                .zip(first.iter().map(|key| key.term.span))
                .collect(),
        ),
        Form::Mirror => unreachable!("a mirror has several inputs and is not a step"),
    })
}

struct Arguments<'a, 'b> {
    form: Form,
    span: Span,
    scope: &'a mut Scope,
    catalog: &'a mut Catalog<'b>,
}

impl Arguments<'_, '_> {
    /// The column that holds an expression over any columns in scope.
    fn column(&mut self, term: &Term) -> Result<usize> {
        let resolved = expression::resolve(term, self.scope, self.catalog)?;
        self.catalog.computed(resolved)
    }

    fn distinct(
        &mut self,
        list: &[Argument],
        mut find: impl FnMut(&mut Self, &Term) -> Result<usize>,
    ) -> Result<Vec<usize>> {
        let mut columns = Vec::new();
        for Argument { term, .. } in list {
            let column = find(self, term)?;
            if columns.contains(&column) {
                return Err(term.span.error(format!(
                    "`{}` names `{term}` twice; remove one",
                    self.form.name()
                )));
            }
            columns.push(column);
        }
        Ok(columns)
    }

    fn keys(&mut self, list: &[Argument]) -> Result<Vec<usize>> {
        self.distinct(list, |this, term| {
            if let Kind::Literal(_) = term.kind {
                let cure = "name a column, in double quotes if it needs any";
                return Err(term.span.error(format!(
                    "`{term}` is a constant and cannot be a key; {cure}"
                )));
            }
            let column = this.column(term)?;
            this.catalog
                .require(column, term.span, is_orderable, NEEDS_ORDER)?;
            Ok(column)
        })
    }

    fn dimensions(&mut self, list: &[Argument]) -> Result<Vec<usize>> {
        self.check_rank(list)?;
        self.keys(list)
    }

    fn check_rank(&self, list: &[Argument]) -> Result<()> {
        match list.get(limits::DIMENSIONS) {
            Some(extra) => Err(extra.term.span.error(format!(
                "`{}` takes at most {} dimensions",
                self.form.name(),
                limits::DIMENSIONS
            ))),
            None => Ok(()),
        }
    }

    /// Whole columns that the input shows.
    fn stored(&mut self, list: &[Argument]) -> Result<Vec<usize>> {
        self.distinct(list, |this, term| {
            let Kind::Path(path) = &term.kind else { unreachable!("column lists hold only paths") };
            let (column, fields) = this.scope.resolve(path, this.catalog)?;
            if !fields.is_empty() {
                return Err(term.span.error(format!("`{term}` is not a whole column; store a field with `append[{term} AS name]`")));
            }
            if !this.scope.visible.contains(&column) {
                let shown = listing(this.scope.visible.iter().map(|column| this.catalog.label(*column)));
                return Err(term.span.error(format!(
                    "the input of `{}` has no column `{term}`, only {shown}; add it to the inner `project` or `fold`",
                    this.form.name()
                )));
            }
            Ok(column)
        })
    }

    /// Adds the `Matched` column of each joined column, unless `elsewhere` has it.
    fn with_companions(&self, mut columns: Vec<usize>, elsewhere: &[usize]) -> Vec<usize> {
        for at in 0..columns.len() {
            let companion = self.catalog.companion(columns[at]);
            columns.extend(companion.filter(|it| !columns.contains(it) && !elsewhere.contains(it)));
        }
        columns
    }

    fn project(&mut self, list: &[Argument]) -> Result<Step> {
        let columns = self.stored(list)?;
        self.scope.visible = self.with_companions(columns, &[]);
        Ok(Step::Project(self.scope.visible.clone()))
    }

    fn append(&mut self, list: &[Argument]) -> Result<Step> {
        let mut columns = Vec::new();
        for argument in list {
            let column = self.column(&argument.term)?;
            if let Some(alias) = &argument.alias {
                self.catalog.alias(column, alias)?;
                self.scope.declare(Entry {
                    table: None,
                    name: alias.folded(),
                    column,
                });
            }
            columns.push(column);
        }
        let columns = self.with_companions(columns, &[]);
        self.scope.show(&columns);
        Ok(Step::Extend(columns))
    }

    fn select(&mut self, condition: &Term) -> Result<Step> {
        if let Kind::Literal(Literal::Number(_) | Literal::Text(_)) = condition.kind {
            return Err(condition
                .span
                .error("`select` needs a condition, as in `select[a > 0](T)`"));
        }
        let column = self.column(condition)?;
        let need = "a condition must be boolean; compare it with something";
        self.catalog
            .require(column, condition.span, |it| *it == DataType::Boolean, need)?;
        if let Source::Computed(expression) = &mut self.catalog.columns[column].source {
            expression.condition = true;
        }
        Ok(Step::Select(column))
    }

    fn order_by(&mut self, list: &[Argument]) -> Result<Step> {
        let keys = self.keys(list)?.into_iter().zip(list).map(|(column, key)| {
            let (descending, nulls_first) = key.direction();
            SortKey {
                column,
                descending,
                nulls_first,
            }
        });
        Ok(Step::OrderBy(keys.collect()))
    }

    fn fold(&mut self, nested: &[Argument], outer: &[Argument]) -> Result<Step> {
        let mut keys = self.stored(&[outer, nested].concat())?;
        let mut values = keys.split_off(outer.len());
        for (key, argument) in keys.iter().zip(outer) {
            self.catalog
                .require(*key, argument.term.span, is_orderable, NEEDS_ORDER)?;
        }
        let keys = self.with_companions(keys, &[]);
        values.retain(|value| !keys.contains(value));
        let values = self.with_companions(values, &keys);
        self.scope.visible = [&keys[..], &values].concat();
        Ok(Step::Fold { keys, values })
    }

    fn grid(&mut self, first: &[Argument], second: &[Argument]) -> Result<Step> {
        // The paper's `grid[height, width](N)` gives only strides, for the columns that N shows.
        let (columns, sizes) =
            if second.is_empty() && first.iter().all(|argument| is_constant(&argument.term)) {
                self.check_rank(first)?;
                (self.scope.visible.clone(), first)
            } else {
                (self.dimensions(first)?, second)
            };
        if !sizes.is_empty() && sizes.len() != columns.len() {
            let span = sizes[0].term.span.to(sizes[sizes.len() - 1].term.span);
            let names = listing(columns.iter().map(|column| self.catalog.label(*column)));
            return Err(span.error(format!(
                "`grid` needs one stride for each of {names}, but has {}",
                sizes.len()
            )));
        }
        let mut strides = Vec::new();
        for ((&column, size), dimension) in columns.iter().zip(sizes).zip(first) {
            let stride = stride(&size.term)?;
            let need =
                "a stride needs numbers, dates or times; leave the strides out to use quantiles";
            self.catalog.require(
                column,
                dimension.term.span,
                |it| is_quantity(value_type(it)),
                need,
            )?;
            let need = "an INTERVAL stride needs dates or times; use a number";
            self.catalog.require(
                column,
                size.term.span,
                |it| !stride.is_interval() || value_type(it).is_temporal(),
                need,
            )?;
            strides.push(stride);
        }
        Ok(Step::Grid(Grid {
            columns,
            strides: (!strides.is_empty()).then_some(strides),
            curve: Curve::RowMajor,
        }))
    }

    fn chunk(&self, list: &[Argument]) -> Result<Step> {
        let tile: Vec<_> = list
            .iter()
            .map(|size| whole_number(&size.term, 1))
            .collect::<Result<_>>()?;
        let cells = tile
            .iter()
            .try_fold(1u64, |cells, size| cells.checked_mul(*size));
        if cells.is_none_or(|cells| cells > limits::ARRAY_CELLS) {
            return Err(self
                .span
                .error("a tile would have more than 2^63 cells; use smaller sizes"));
        }
        Ok(Step::Chunk(tile))
    }

    fn delta(&mut self, list: &[Argument]) -> Result<Step> {
        let mut columns = self.stored(list)?;
        for (column, argument) in columns.iter().zip(list) {
            self.catalog.require(
                *column,
                argument.term.span,
                is_quantity,
                "`delta` needs numbers, dates or times; try `compress`",
            )?;
        }
        if list.is_empty() {
            let eligible =
                |column: &&usize| self.catalog.data_type(**column).is_some_and(is_quantity);
            columns.extend(self.scope.visible.iter().filter(eligible));
        }
        if columns.is_empty() {
            return Err(self.span.error("`delta` finds no stored column of numbers, dates or times in its input; name a column or remove it"));
        }
        Ok(Step::Delta(columns))
    }

    fn compress(&mut self, codec: &Term, list: &[Argument]) -> Result<Step> {
        let columns = if list.is_empty() {
            self.scope.visible.clone()
        } else {
            self.stored(list)?
        };
        let name = codec.as_name().expect("the parser reads a codec as a name");
        Ok(Step::Compress {
            codec: name.folded(),
            span: codec.span,
            columns,
        })
    }
}
