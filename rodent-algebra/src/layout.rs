//! A parsed layout, and everything that can be asked of one.

use std::collections::HashMap;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Schema, SchemaRef};

use crate::check::Catalog;
use crate::compile::compile;
use crate::edit;
use crate::error::{Error, Result, Span};
use crate::eval::{EvalOptions, Tables, Value, evaluate};
use crate::plan::Plan;
use crate::syntax::{Name, Program, table_key};
use crate::transform::GRAMMAR;

/// Takes the place of a dropped column's or field's name, so that each use of it becomes an error
/// to prune. Left as it is, a use could come to mean a joined column, or a name in another case.
const DROPPED: &str = "\0dropped";

/// A table's physical layout, as an expression of the storage algebra.
///
/// It prints as text that parses to an equal layout. The default is `columns(T)`.
#[derive(Clone)]
pub struct Layout {
    program: Arc<Program>,
    /// What was parsed, which spans point into.
    text: Arc<str>,
}

impl Layout {
    /// Parses layout text. Columns and types are checked later, by [`Layout::plan`].
    ///
    /// # Errors
    /// If the text is not in the algebra's syntax, or passes a [limit](crate::limits).
    pub fn parse(text: &str) -> Result<Self> {
        let program = Program::parse(text, GRAMMAR).map_err(|error| error.quoting(text))?;
        Ok(Self {
            program: Arc::new(program),
            text: text.into(),
        })
    }

    /// The tables that `prejoin` names, each once, as SQL text with unquoted names in lower case.
    pub fn joined_tables(&self) -> Vec<String> {
        let mut tables = Vec::new();
        for table in self.program.joined_tables().into_iter().map(table_key) {
            if !tables.contains(&table) {
                tables.push(table);
            }
        }
        tables
    }

    /// Checks the layout against a table's schema and lowers it to a plan.
    ///
    /// `others` holds the schema of each of [`Layout::joined_tables`].
    ///
    /// # Errors
    /// If a column or table is unknown, a type does not suit its transform, a transform lacks the
    /// input that it needs, the layout cannot be stored, or the plan passes a [limit](crate::limits).
    pub fn plan(&self, schema: &Schema, others: &HashMap<String, SchemaRef>) -> Result<Plan> {
        compile(&self.program, schema, others).map_err(|error| error.quoting(&self.text))
    }

    /// Evaluates the layout on a few rows, with `table` as `T`.
    ///
    /// The value is the one that the paper defines: it leaves out the rows and columns that would
    /// go to the remainder. Expressions that cannot be stored, such as literal nestings, evaluate
    /// too. `others` is keyed as [`Layout::joined_tables`]; generators can draw from it as well.
    ///
    /// ```
    /// # use std::sync::Arc;
    /// # use arrow::array::{ArrayRef, Int32Array, RecordBatch};
    /// # use rodent_algebra::{EvalOptions, Layout};
    /// let column = |values: [i32; 3]| Arc::new(Int32Array::from(values.to_vec())) as ArrayRef;
    /// let table = RecordBatch::try_from_iter([("area", column([617, 212, 617])), ("zip", column([1, 2, 3]))])?;
    ///
    /// let value = Layout::parse("fold[zip][area](T)")?.evaluate(&table, &Default::default(), EvalOptions::default())?;
    /// assert_eq!(value.to_string(), "[[212, [[2]]], [617, [[1], [3]]]]");
    /// assert_eq!(value.flatten().to_string(), "[212, 2, 617, 1, 3]");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If a name is unknown, a value has the wrong type or shape, the data breaks a rule of `array`
    /// or `prejoin`, or the work passes the limit in `options`.
    pub fn evaluate(
        &self,
        table: &RecordBatch,
        others: &HashMap<String, RecordBatch>,
        options: impl AsRef<EvalOptions>,
    ) -> Result<Value> {
        let value = evaluate(&self.program, Tables::new(table, others), options.as_ref());
        value.map_err(|error| error.quoting(&self.text))
    }

    /// The order in which one write of `table` stores its rows, found by evaluation.
    ///
    /// There is a map for each mirror, in the plan's order. It gives, for each column that the
    /// mirror holds, the input's row numbers as stored, one partition after another. Grids and
    /// arrays are fitted to each partition's own rows.
    ///
    /// # Errors
    /// As for [`Layout::plan`] and [`Layout::evaluate`].
    pub fn stored_order(
        &self,
        table: &RecordBatch,
        others: &HashMap<String, RecordBatch>,
        options: impl AsRef<EvalOptions>,
    ) -> Result<Vec<HashMap<String, Vec<usize>>>> {
        let tables = Tables::new(table, others);
        // Only to refuse what cannot be stored.
        self.plan(table.schema_ref(), &tables.schemas)?;
        let order = tables.stored_order(&self.program, options.as_ref());
        order.map_err(|error| error.quoting(&self.text))
    }

    /// An error that points into this layout, for faults that only the caller can see.
    pub fn error_at(&self, span: Span, message: impl Into<String>) -> Error {
        span.error(message).quoting(&self.text)
    }

    /// The layout as an indented tree, one transform to a line, outermost first.
    pub fn tree(&self) -> String {
        self.program.outline()
    }

    /// The same layout for a table whose column `old` is now `new`. Both are exact stored names.
    ///
    /// Any unquoted name that equals `old` ignoring case is taken to mean it. If the table may have
    /// names that differ only in case, use [`Layout::rename_column_of`].
    pub fn rename_column(&self, old: &str, new: &str) -> Layout {
        let mut program = Program::clone(&self.program);
        let is_old = |name: &Name| name.is(old) || name.resembles(old);
        edit::rename_column(&mut program, &is_old, new);
        self.edited(program)
    }

    /// As [`Layout::rename_column`], resolving names against the schema before the change.
    pub fn rename_column_of(&self, schema_before: &Schema, old: &str, new: &str) -> Layout {
        self.edited(self.renamed(schema_before, old, new))
    }

    /// The layout without whatever used column `name`. It always plans on the narrower schema.
    ///
    /// ```
    /// # use arrow::datatypes::{DataType, Field, Schema};
    /// # use rodent_algebra::Layout;
    /// let schema = Schema::new(["a", "b"].map(|name| Field::new(name, DataType::Int32, true)).to_vec());
    /// let layout = Layout::parse("zorder(grid[a, b][5, 10](orderby[a](T)))")?;
    /// assert_eq!(layout.drop_column("a", &schema, &Default::default()).to_string(), "zorder(grid[b][10](T))");
    /// # Ok::<(), rodent_algebra::Error>(())
    /// ```
    pub fn drop_column(
        &self,
        name: &str,
        schema_before: &Schema,
        others: &HashMap<String, SchemaRef>,
    ) -> Layout {
        let kept = schema_before
            .fields()
            .iter()
            .filter(|field| field.name() != name);
        let schema = Schema::new(kept.cloned().collect::<Vec<_>>());
        self.pruned(self.renamed(schema_before, name, DROPPED), &schema, others)
    }

    /// The same layout for a table in which the struct field at `path` is now called `new`.
    ///
    /// `path` holds exact names: the column's, and then those of the fields that lead into it. Lists
    /// and maps on the way add no name. A path of one name renames a column.
    ///
    /// ```
    /// # use arrow::datatypes::{DataType, Field, Schema};
    /// # use rodent_algebra::Layout;
    /// let fields = ["city", "zip"].map(|name| Field::new(name, DataType::Utf8, true));
    /// let schema = Schema::new(vec![Field::new_struct("ship", fields.to_vec(), true)]);
    /// let layout = Layout::parse("orderby[ship.city, ship.zip](T)")?;
    ///
    /// let renamed = layout.rename_field(&["ship", "city"], "town", &schema, &Default::default())?;
    /// assert_eq!(renamed.to_string(), "orderby[ship.town, ship.zip](T)");
    /// let pruned = layout.drop_field(&["ship", "city"], &schema, &Default::default())?;
    /// assert_eq!(pruned.to_string(), "orderby[ship.zip](T)");
    /// # Ok::<(), rodent_algebra::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the layout does not fit `schema_before` and `others`.
    pub fn rename_field(
        &self,
        path: &[impl AsRef<str>],
        new: &str,
        schema_before: &Schema,
        others: &HashMap<String, SchemaRef>,
    ) -> Result<Layout> {
        Ok(self.edited(self.renamed_field(path, new, schema_before, others)?))
    }

    /// The layout without whatever used the struct field at `path`, or anything inside it.
    ///
    /// # Errors
    /// As for [`Layout::rename_field`], which also describes `path`.
    pub fn drop_field(
        &self,
        path: &[impl AsRef<str>],
        schema_before: &Schema,
        others: &HashMap<String, SchemaRef>,
    ) -> Result<Layout> {
        if let [column] = path {
            return Ok(self.drop_column(column.as_ref(), schema_before, others));
        }
        let program = self.renamed_field(path, DROPPED, schema_before, others)?;
        Ok(self.pruned(program, schema_before, others))
    }

    fn renamed_field(
        &self,
        path: &[impl AsRef<str>],
        new: &str,
        schema: &Schema,
        others: &HashMap<String, SchemaRef>,
    ) -> Result<Program> {
        let path: Vec<_> = path.iter().map(|name| name.as_ref().to_owned()).collect();
        match &path[..] {
            [] => Err(Error::new("a field's path needs at least one name")),
            [column] => Ok(self.renamed(schema, column, new)),
            [parent @ .., old] => {
                let mut program = Program::clone(&self.program);
                let catalog = Catalog::new(schema, others);
                let outcome = edit::rename_field(&mut program, catalog, parent, old, new);
                outcome.map_err(|error| error.quoting(&self.text))?;
                Ok(program)
            }
        }
    }

    /// Removes pieces of `program` until it plans. If that fails, the result is the default layout.
    fn pruned(
        &self,
        mut program: Program,
        schema: &Schema,
        others: &HashMap<String, SchemaRef>,
    ) -> Layout {
        while let Err(fault) = compile(&program, schema, others) {
            if !fault.span().is_some_and(|at| edit::prune(&mut program, at)) {
                return Layout::default();
            }
        }
        edit::remove_unused_definitions(&mut program);
        let layout = Some(self.edited(program));
        layout
            .filter(|it| it.plan(schema, others).is_ok())
            .unwrap_or_default()
    }

    fn renamed(&self, schema: &Schema, old: &str, new: &str) -> Program {
        let columns = schema
            .fields()
            .iter()
            .map(|field| (field.name().as_str(), field.name()));
        let is_old = |name: &Name| {
            name.find(columns.clone())
                .is_some_and(|column| column == old)
        };
        let mut program = Program::clone(&self.program);
        edit::rename_column(&mut program, &is_old, new);
        program
    }

    /// Parses an edited program afresh, so that its errors quote its own text.
    fn edited(&self, program: Program) -> Layout {
        Layout::parse(&program.to_string()).unwrap_or_else(|_| Layout {
            program: Arc::new(program),
            text: self.text.clone(),
        })
    }
}

impl Default for Layout {
    fn default() -> Self {
        Layout::parse("columns(T)").expect("the default layout parses")
    }
}

impl FromStr for Layout {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Layout::parse(text)
    }
}

impl PartialEq for Layout {
    fn eq(&self, other: &Self) -> bool {
        self.program == other.program
    }
}

impl fmt::Display for Layout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.program.to_string())
    }
}

impl fmt::Debug for Layout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Layout({})", self.program)
    }
}
