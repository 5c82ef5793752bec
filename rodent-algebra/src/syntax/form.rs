//! The table of transforms: each one's name and the lists that it takes.

use super::Name;
use crate::error::{Error, Span, nearest};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Form {
    Rows,
    Columns,
    Pax,
    Project,
    Append,
    Select,
    Limit,
    Partition,
    OrderBy,
    GroupBy,
    Fold,
    Unfold,
    Prejoin,
    Grid,
    ZOrder,
    Hilbert,
    Array,
    Chunk,
    Transpose,
    Delta,
    Compress,
    Mirror,
    BTree,
    RTree,
    Bloom,
}

/// What one pair of brackets holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum List {
    /// Names of columns.
    Columns,
    /// Expressions.
    Keys,
    /// Expressions, each with an optional direction.
    SortKeys,
    /// `expression AS name`.
    Named,
    /// `ours` or `ours = theirs`.
    JoinKeys,
    /// Numbers or intervals.
    Strides,
    /// Whole numbers.
    Sizes,
    /// One expression.
    Condition,
    /// One whole number.
    Count,
    /// One name.
    Codec,
}

pub(crate) struct Signature {
    pub form: Form,
    pub name: &'static str,
    pub lists: &'static [List],
    /// How many of the lists must be given.
    pub required: usize,
    pub example: &'static str,
}

const fn signature(
    form: Form,
    name: &'static str,
    lists: &'static [List],
    required: usize,
    example: &'static str,
) -> Signature {
    Signature {
        form,
        name,
        lists,
        required,
        example,
    }
}

/// In the order of [`Form`]'s variants.
#[rustfmt::skip]
const SIGNATURES: &[Signature] = &[
    signature(Form::Rows, "rows", &[], 0, "rows(T)"),
    signature(Form::Columns, "columns", &[], 0, "columns(T)"),
    signature(Form::Pax, "pax", &[List::Count], 0, "pax[1024](T)"),
    signature(Form::Project, "project", &[List::Columns], 1, "project[a, b](T)"),
    signature(Form::Append, "append", &[List::Named], 1, "append[a + b AS total](T)"),
    signature(Form::Select, "select", &[List::Condition], 1, "select[a > 0](T)"),
    signature(Form::Limit, "limit", &[List::Count], 1, "limit[100](T)"),
    signature(Form::Partition, "partition", &[List::Keys], 1, "partition[a, b > 0](T)"),
    signature(Form::OrderBy, "orderby", &[List::SortKeys], 1, "orderby[a, b DESC](T)"),
    signature(Form::GroupBy, "groupby", &[List::Keys], 1, "groupby[a](T)"),
    signature(Form::Fold, "fold", &[List::Columns, List::Columns], 2, "fold[b, c][a](T)"),
    signature(Form::Unfold, "unfold", &[], 0, "unfold(fold[b][a](T))"),
    signature(Form::Prejoin, "prejoin", &[List::JoinKeys], 1, "prejoin[key](T, other)"),
    signature(Form::Grid, "grid", &[List::Keys, List::Strides], 1, "grid[a, b][0.5, 10](T)"),
    signature(Form::ZOrder, "zorder", &[], 0, "zorder(grid[a, b](T))"),
    signature(Form::Hilbert, "hilbert", &[], 0, "hilbert(grid[a, b](T))"),
    signature(Form::Array, "array", &[List::Keys], 1, "array[y, x](T)"),
    signature(Form::Chunk, "chunk", &[List::Sizes], 1, "chunk[64, 64](array[y, x](T))"),
    signature(Form::Transpose, "transpose", &[], 0, "transpose(array[y, x](T))"),
    signature(Form::Delta, "delta", &[List::Columns], 0, "delta[a, b](T)"),
    signature(Form::Compress, "compress", &[List::Codec, List::Columns], 1, "compress[zstd][a, b](T)"),
    signature(Form::Mirror, "mirror", &[], 0, "mirror(rows(T), columns(T))"),
    signature(Form::BTree, "btree", &[List::Keys], 1, "btree[a](T)"),
    signature(Form::RTree, "rtree", &[List::Keys], 1, "rtree[a, b](T)"),
    signature(Form::Bloom, "bloom", &[List::Keys], 1, "bloom[a](T)"),
];

impl Form {
    pub fn named(name: &Name) -> Option<Form> {
        if name.resembles("Δ") {
            return Some(Form::Delta);
        }
        SIGNATURES
            .iter()
            .find(|signature| name.resembles(signature.name))
            .map(|signature| signature.form)
    }

    pub fn unknown(name: &str, span: Span) -> Error {
        let names = || SIGNATURES.iter().map(|signature| signature.name);
        let cure = match nearest(name, names()) {
            Some(form) => format!("did you mean `{form}`?"),
            None => format!(
                "the transforms are {}",
                names().collect::<Vec<_>>().join(", ")
            ),
        };
        span.error(format!("unknown transform `{name}` in the layout; {cure}"))
    }

    pub fn signature(self) -> &'static Signature {
        let signature = &SIGNATURES[self as usize];
        debug_assert_eq!(signature.form, self);
        signature
    }

    pub fn name(self) -> &'static str {
        self.signature().name
    }
}

impl List {
    pub fn takes_one(self) -> bool {
        matches!(self, List::Condition | List::Count | List::Codec)
    }
}
