//! A plan's columns and where their values come from.

use crate::error::Span;
use crate::syntax::{Kind, Name, Term};

/// A column of a plan: one of the table's, a field of one, or derived from them.
#[derive(Debug, Clone, PartialEq)]
pub struct Column {
    pub(crate) name: String,
    pub(crate) source: Source,
}

impl Column {
    /// The column's name. An expression that was not given one is named by its SQL text, and
    /// a field by its path, such as `ship.city`.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Where its values come from.
    pub fn source(&self) -> &Source {
        &self.source
    }
}

/// Where a column's values come from.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Source {
    /// The table's column at the same index.
    Table,
    /// A field of one of the table's struct columns. It is NULL wherever a struct around it is.
    ///
    /// It is stored as a part of that column, so it is in no [`Group`](crate::Group).
    Field {
        /// The table's column.
        column: usize,
        /// The exact names of the fields that lead from that column to this one. Never empty.
        path: Vec<String>,
    },
    /// An expression over columns that are not themselves computed.
    Computed(Expression),
    /// A column of a prejoined table; NULL in a row with no match.
    Joined {
        /// The index in [`Plan::joins`](crate::Plan::joins).
        join: usize,
        /// The index in the other table's schema.
        field: usize,
    },
    /// Whether the row found a match in a prejoined table.
    Matched {
        /// The index in [`Plan::joins`](crate::Plan::joins).
        join: usize,
    },
}

/// A scalar SQL expression over a plan's columns.
///
/// Its names are resolved, but its functions and types are left for the query engine to check.
#[derive(Debug, Clone, PartialEq)]
pub struct Expression {
    pub(crate) term: Term,
    pub(crate) condition: bool,
}

impl Expression {
    /// The columns that it reads, ascending and without repeats.
    pub fn columns(&self) -> Vec<usize> {
        let mut columns = Vec::new();
        self.term.walk(&mut |term| {
            if let Kind::Column(column) = term.kind {
                columns.push(column);
            }
        });
        columns.sort_unstable();
        columns.dedup();
        columns
    }

    /// The expression as SQL. `name` gives each column's bare name, which is quoted here.
    pub fn to_sql(&self, name: impl Fn(usize) -> String) -> String {
        with_columns(&self.term, &|column| {
            Term::name(Name::quoted(&name(column)))
        })
        .to_string()
    }

    /// Whether it selects rows, and so must be boolean.
    pub fn is_condition(&self) -> bool {
        self.condition
    }

    /// Where the layout first writes it.
    pub fn span(&self) -> Span {
        self.term.span
    }

    /// As [`Expression::to_sql`], with quotes only where needed and fields as subscripts.
    pub(crate) fn describe(&self, columns: &[Column]) -> String {
        let span = self.span();
        let name = |column: usize| Term::name(Name::exact(&columns[column].name, span));
        let written = |at: usize| match &columns[at].source {
            Source::Field { column, path } => path.iter().fold(name(*column), |value, field| {
                Term::field(value, field, span)
            }),
            _ => name(at),
        };
        with_columns(&self.term, &written).to_string()
    }
}

/// Copies an expression, with a term in place of each column's number.
fn with_columns(term: &Term, replace: &dyn Fn(usize) -> Term) -> Term {
    let each = |terms: &[Term]| terms.iter().map(|it| with_columns(it, replace)).collect();
    let kind = match &term.kind {
        Kind::Column(column) => return replace(*column),
        Kind::Apply(operator, operands) => Kind::Apply(operator.clone(), each(operands)),
        Kind::Nesting(elements) => Kind::Nesting(each(elements)),
        other => other.clone(),
    };
    Term::new(kind, term.span)
}

/// A left join to a table in which the keys are unique.
#[derive(Debug, Clone, PartialEq)]
pub struct Join {
    pub(crate) table: String,
    pub(crate) keys: Vec<(usize, usize)>,
}

impl Join {
    /// The other table's name, as [`Layout::joined_tables`](crate::Layout::joined_tables) gives it.
    pub fn table(&self) -> &str {
        &self.table
    }

    /// Pairs of a column of the plan and the field of the other table that it must equal.
    pub fn keys(&self) -> &[(usize, usize)] {
        &self.keys
    }
}
