//! The transforms. Each module has the syntax, the check and the lowering of one transform, or of
//! a close family, and the table at the end of this file lists them all.
//!
//! What a transform means is written a second time in `eval`, without using the lowering, so that
//! the two can be tested against each other.

mod array;
mod encoding;
mod fold;
mod grid;
mod index;
mod mirror;
mod order;
mod orientation;
mod prejoin;
mod projection;
mod selection;

pub(crate) use orientation::Vector;

use crate::check::Arguments;
use crate::error::Result;
use crate::lower::Lowering;
use crate::plan;
use crate::syntax::{Grammar, Signature};

/// A transform whose arguments have been checked and refer to the plan's columns by number.
trait Transform: Sized {
    /// How it is parsed and printed. Transforms that differ only in a setting share one type.
    const SYNTAX: &[Signature];

    /// Whether lowering takes time or memory for every column of every part of the input. That
    /// work counts against [`COLUMN_USES`](crate::limits::COLUMN_USES).
    const WORKS_PER_COLUMN: bool = false;

    /// Checks the arguments, and changes the scope from that of the input to that of the result.
    /// Here and in `lower`, an error that has no place is shown at the transform's name.
    fn check(arguments: &mut Arguments) -> Result<Self>;

    /// Applies the transform to its input, which has been lowered already.
    fn lower(&self, input: &mut Lowering) -> Result<()>;
}

/// Makes [`Step`] and [`GRAMMAR`] from the table of transforms.
macro_rules! transforms {
    ($($variant:ident($transform:ty),)*) => {
        /// Any one checked transform.
        pub(crate) enum Step {
            $($variant($transform),)*
        }

        pub(crate) const GRAMMAR: Grammar = Grammar(&[$(<$transform>::SYNTAX,)*]);

        impl Step {
            pub fn check(arguments: &mut Arguments) -> Result<Step> {
                $(if <$transform>::SYNTAX.contains(arguments.call.signature) {
                    return <$transform>::check(arguments).map(Step::$variant);
                })*
                unreachable!("the parser takes its signatures from this table")
            }

            pub fn lower(&self, input: &mut Lowering) -> Result<()> {
                match self { $(Step::$variant(transform) => transform.lower(input),)* }
            }

            pub fn works_per_column(&self) -> bool {
                match self { $(Step::$variant(_) => <$transform>::WORKS_PER_COLUMN,)* }
            }
        }
    };
}

transforms! {
    Orient(plan::Orientation),
    Vector(orientation::Vector),
    Project(projection::Project),
    Append(projection::Append),
    Select(selection::Select),
    Limit(selection::Limit),
    Partition(order::Partition),
    OrderBy(order::OrderBy),
    GroupBy(order::GroupBy),
    Fold(fold::Fold),
    Unfold(fold::Unfold),
    Prejoin(prejoin::Prejoin),
    Grid(plan::Grid),
    Curve(plan::Curve),
    Array(plan::Array),
    Chunk(array::Chunk),
    Transpose(array::Transpose),
    Delta(encoding::Delta),
    Compress(encoding::Compress),
    Mirror(mirror::Mirror),
    Index(plan::Index),
    Bloom(index::Bloom),
}
