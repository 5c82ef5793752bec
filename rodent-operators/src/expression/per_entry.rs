//! Evaluating a function of one dictionary column once for each entry that a row uses.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, DictionaryArray, RecordBatch, UInt32Array};
use arrow::compute::take;
use arrow::datatypes::{FieldRef, Schema, SchemaRef, UInt32Type};
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::physical_plan::{ColumnarValue, PhysicalExpr};

use super::{columns, evaluate, is_pure, substitute};
use crate::arrays::counts_up;
use crate::plan::{Expr, column, position};

/// A pure expression of one column, apart from any batch.
#[derive(Clone, Debug)]
pub struct Function {
    /// Over the one column of `schema`.
    body: Expr,
    schema: SchemaRef,
}

impl Function {
    /// The expression as a function, and the position of its column, if it is one.
    pub fn of(expr: &Expr, schema: &Schema) -> Option<(usize, Self)> {
        let read = columns([expr]);
        let at = *read.first().filter(|_| read.len() == 1 && is_pure(expr))?;
        // An outer join can give nulls for a column that its table declares to have none.
        let field = schema.field(at).clone().with_nullable(true);
        let schema = Arc::new(Schema::new(vec![field]));
        let body = substitute(expr, &|_| Some(column(&schema, 0)))?;
        Some((at, Self { body, schema }))
    }

    pub fn apply(&self, values: ArrayRef) -> Result<ArrayRef> {
        let batch = RecordBatch::try_new(Arc::clone(&self.schema), vec![values])?;
        evaluate(&self.body, &batch)
    }

    fn is_identity(&self) -> bool {
        position(&self.body).is_some()
    }
}

/// The columns that have a function of them, and of no other column, within `expr`.
#[recursive::recursive]
pub fn function_columns(expr: &Expr, found: &mut BTreeSet<usize>) {
    match columns([expr]) {
        read if read.len() > 1 => {
            for child in expr.children() {
                function_columns(child, found);
            }
        }
        read if position(expr).is_none() => found.extend(read),
        _ => {}
    }
}

/// A pure expression over `schema`, for batches in which the columns `encoded` are dictionaries.
pub fn over_dictionaries(expr: &Expr, schema: &Schema, encoded: &BTreeSet<usize>) -> Result<Expr> {
    let replace = |expr: Expr| {
        if columns([&expr]).is_disjoint(encoded) {
            return Ok(Transformed::new(expr, false, TreeNodeRecursion::Jump));
        }
        let Some((at, function)) = Function::of(&expr, schema) else {
            return Ok(Transformed::no(expr));
        };
        let per_entry = Arc::new(PerEntry {
            dictionary: column(schema, at),
            function,
            field: expr.return_field(schema)?,
        });
        Ok(Transformed::new(
            per_entry as Expr,
            true,
            TreeNodeRecursion::Jump,
        ))
    };
    Ok(Arc::clone(expr).transform_down(replace)?.data)
}

/// Whether a dictionary is plain data in disguise, with the keys `0..n`.
pub fn is_identity(dictionary: &DictionaryArray<UInt32Type>) -> bool {
    let keys = dictionary.keys();
    keys.len() == dictionary.values().len() && keys.null_count() == 0 && counts_up(keys.values())
}

/// A [`Function`] of the values in a dictionary column. It gives a plain array.
#[derive(Clone, Debug)]
pub struct PerEntry {
    dictionary: Expr,
    function: Function,
    field: FieldRef,
}

impl PerEntry {
    pub fn function(&self) -> &Function {
        &self.function
    }

    pub fn dictionary(&self, batch: &RecordBatch) -> Result<DictionaryArray<UInt32Type>> {
        let array = evaluate(&self.dictionary, batch)?;
        let dictionary = array.as_dictionary_opt().cloned();
        dictionary.ok_or_else(|| {
            internal_datafusion_err!("{} is not the dictionary that was planned", self.dictionary)
        })
    }
}

impl PartialEq for PerEntry {
    fn eq(&self, other: &Self) -> bool {
        self.dictionary.eq(&other.dictionary) && self.function.body.eq(&other.function.body)
    }
}

impl Eq for PerEntry {}

impl std::hash::Hash for PerEntry {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        (&self.dictionary, &self.function.body).hash(state);
    }
}

impl PhysicalExpr for PerEntry {
    fn return_field(&self, _: &Schema) -> Result<FieldRef> {
        Ok(Arc::clone(&self.field))
    }

    fn evaluate(&self, batch: &RecordBatch) -> Result<ColumnarValue> {
        let dictionary = self.dictionary(batch)?;
        let (keys, values) = (dictionary.keys(), dictionary.values());
        let results = if is_identity(&dictionary) {
            self.function.apply(Arc::clone(values))?
        } else if self.function.is_identity() || values.len() > 8 * keys.len() {
            self.function.apply(take(values, keys, None)?)?
        } else {
            let (used, positions) = used_entries(keys, values.len());
            let results = self.function.apply(take(values, &used, None)?)?;
            take(&results, &positions, None)?
        };
        Ok(ColumnarValue::Array(results))
    }

    fn children(&self) -> Vec<&Expr> {
        vec![&self.dictionary]
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Expr>) -> Result<Expr> {
        Ok(Arc::new(Self {
            dictionary: children.swap_remove(0),
            ..Self::clone(&self)
        }))
    }

    fn fmt_sql(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl fmt::Display for PerEntry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let whole = substitute(&self.function.body, &|_| Some(Arc::clone(&self.dictionary)));
        write!(f, "per_entry({})", whole.ok_or(fmt::Error)?)
    }
}

/// The different keys, null included, and each row's position among them. An entry that no row uses
/// must not be evaluated, since it might raise an error.
fn used_entries(keys: &UInt32Array, entries: usize) -> (UInt32Array, UInt32Array) {
    const UNUSED: u32 = u32::MAX;
    let (mut used, mut positions) = (Vec::new(), vec![UNUSED; entries + 1]);
    let mut position = |key: Option<u32>| {
        let position = &mut positions[key.map_or(entries, |key| key as usize)];
        if *position == UNUSED {
            *position = used.len() as u32;
            used.push(key);
        }
        *position
    };
    let of_rows: Vec<u32> = match keys.null_count() {
        0 => keys
            .values()
            .iter()
            .map(|&key| position(Some(key)))
            .collect(),
        _ => keys.iter().map(position).collect(),
    };
    (used.into(), of_rows.into())
}
