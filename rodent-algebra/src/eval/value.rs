//! The algebra's values: atoms, and nestings of values.

use std::fmt;
use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::util::display::array_value_to_string;

use super::options::Budget;
use crate::error::{Error, Result};
use crate::limits;

/// What a layout evaluates to. It displays as the paper writes nestings: `[[1, 'a'], [2, NULL]]`.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// SQL's NULL, of any type.
    Null,
    /// True or false.
    Boolean(bool),
    /// An integer of any width.
    Integer(i128),
    /// A 64-bit float.
    Float(f64),
    /// A string of any flavour.
    Text(Arc<str>),
    /// A value of any other Arrow type, as an array of one row.
    Arrow(ArrayRef),
    /// A list of values that are stored together.
    Nesting(Nesting),
}

/// A list of values. Those of a row also have names, which equality ignores.
#[derive(Debug, Clone)]
pub struct Nesting {
    elements: Arc<[Value]>,
    labels: Option<Arc<[String]>>,
    size: usize,
    depth: usize,
}

impl Nesting {
    /// The values, in order.
    pub fn elements(&self) -> &[Value] {
        &self.elements
    }

    /// The name of each value, if this is a row.
    pub fn labels(&self) -> Option<&[String]> {
        self.labels.as_deref()
    }
}

impl PartialEq for Nesting {
    fn eq(&self, other: &Self) -> bool {
        self.elements == other.elements
    }
}

impl Value {
    /// The paper's φ: every atom, from the leftmost on, in one flat nesting.
    pub fn flatten(&self) -> Value {
        fn collect(value: &Value, atoms: &mut Vec<Value>) {
            match value {
                Value::Nesting(nesting) => nesting
                    .elements
                    .iter()
                    .for_each(|element| collect(element, atoms)),
                atom => atoms.push(atom.clone()),
            }
        }
        let mut atoms = Vec::new();
        collect(self, &mut atoms);
        Value::Nesting(Nesting {
            size: self.size(),
            depth: 1,
            elements: atoms.into(),
            labels: None,
        })
    }

    /// The elements, if this is a nesting.
    pub fn elements(&self) -> Option<&[Value]> {
        match self {
            Value::Nesting(nesting) => Some(nesting.elements()),
            _ => None,
        }
    }

    pub(super) fn nest(
        elements: impl IntoIterator<Item = Value>,
        budget: &Budget,
    ) -> Result<Value> {
        Self::row(elements.into_iter().collect(), None, budget)
    }

    pub(super) fn try_nest(
        elements: impl Iterator<Item = Result<Value>>,
        budget: &Budget,
    ) -> Result<Value> {
        Self::row(elements.collect::<Result<_>>()?, None, budget)
    }

    pub(super) fn row(
        elements: Vec<Value>,
        labels: Option<Arc<[String]>>,
        budget: &Budget,
    ) -> Result<Value> {
        budget.spend(1 + elements.len())?;
        let size = elements
            .iter()
            .map(Value::size)
            .fold(1, usize::saturating_add);
        budget.allow(size)?;
        let depth = 1 + elements.iter().map(Value::depth).max().unwrap_or(0);
        check_nesting_depth(depth)?;
        Ok(Value::Nesting(Nesting {
            elements: elements.into(),
            labels,
            size,
            depth,
        }))
    }

    /// The elements, or an error that says what needed a nesting.
    pub(super) fn elements_for(&self, needed_by: &str) -> Result<&[Value]> {
        self.elements().ok_or_else(|| {
            Error::new(format!(
                "{needed_by} needs a nesting, but got {}",
                self.brief()
            ))
        })
    }

    pub(super) fn is_null(&self) -> bool {
        matches!(self, Value::Null)
    }

    /// How many values it holds at all depths. A long string counts as several.
    pub(super) fn size(&self) -> usize {
        match self {
            Value::Nesting(nesting) => nesting.size,
            Value::Text(text) => 1 + text.len() / 32,
            _ => 1,
        }
    }

    pub(super) fn depth(&self) -> usize {
        match self {
            Value::Nesting(nesting) => nesting.depth,
            _ => 0,
        }
    }

    /// The value as a message shows it.
    pub(super) fn brief(&self) -> String {
        match self {
            Value::Nesting(nesting) => format!("a nesting of {}", nesting.elements.len()),
            atom => format!(
                "`{}`",
                atom.to_string().chars().take(40).collect::<String>()
            ),
        }
    }
}

pub(super) fn check_nesting_depth(depth: usize) -> Result<()> {
    if depth > limits::DEPTH {
        return Err(Error::new(format!(
            "the value would be nested more than {} deep; use fewer levels",
            limits::DEPTH
        )));
    }
    Ok(())
}

/// The alternate form, `{:#}`, puts each element that holds nestings on lines of its own.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write(0, f)
    }
}

impl Value {
    fn write(&self, indent: usize, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Value::Null => f.write_str("NULL"),
            Value::Boolean(value) => write!(f, "{value}"),
            Value::Integer(value) => write!(f, "{value}"),
            Value::Float(value) => write!(f, "{value:?}"),
            Value::Text(text) => write!(f, "'{}'", text.replace('\'', "''")),
            Value::Arrow(array) => f.write_str(
                &array_value_to_string(array, 0)
                    .unwrap_or_else(|_| format!("<{}>", array.data_type())),
            ),
            Value::Nesting(nesting) => {
                f.write_str("[")?;
                for (at, element) in nesting.elements.iter().enumerate() {
                    match at {
                        0 => {}
                        _ if f.alternate() && nesting.depth > 1 => {
                            write!(f, ",\n{:1$}", "", indent + 1)?
                        }
                        _ => f.write_str(", ")?,
                    }
                    element.write(indent + 1, f)?;
                }
                f.write_str("]")
            }
        }
    }
}
