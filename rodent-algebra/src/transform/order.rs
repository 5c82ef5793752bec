//! `partition`, `orderby` and `groupby`, which arrange rows by the values of keys.

use super::Transform;
use crate::check::Arguments;
use crate::error::Result;
use crate::lower::Lowering;
use crate::plan::{Level, SortKey};
use crate::syntax::{Argument, List, Signature};

pub(crate) struct Partition(pub Vec<usize>);

impl Transform for Partition {
    const SYNTAX: &[Signature] = &[Signature::new(
        "partition",
        &[List::Keys],
        "partition[a, b > 0](T)",
    )];

    fn check(arguments: &mut Arguments) -> Result<Self> {
        arguments.keys().map(Self)
    }

    fn lower(&self, input: &mut Lowering) -> Result<()> {
        input.add_level(Level::Partition(self.0.clone()))
    }
}

pub(crate) struct OrderBy(pub Vec<SortKey>);

impl Transform for OrderBy {
    const SYNTAX: &[Signature] = &[Signature::new(
        "orderby",
        &[List::SortKeys],
        "orderby[a, b DESC](T)",
    )];

    fn check(arguments: &mut Arguments) -> Result<Self> {
        let sort_key = |(column, key): (usize, &Argument)| {
            let (descending, nulls_first) = key.direction();
            SortKey {
                column,
                descending,
                nulls_first,
            }
        };
        let keys = arguments.keys()?.into_iter().zip(arguments.list(0));
        Ok(Self(keys.map(sort_key).collect()))
    }

    fn lower(&self, input: &mut Lowering) -> Result<()> {
        // The sort is stable, so the keys of an inner sort remain to break ties.
        input.each(|fragment| {
            let sort = &mut fragment.order.sort;
            sort.retain(|inner| self.0.iter().all(|key| key.column != inner.column));
            sort.splice(..0, self.0.iter().copied());
        })
    }
}

pub(crate) struct GroupBy(pub Vec<usize>);

impl Transform for GroupBy {
    const SYNTAX: &[Signature] = &[Signature::new("groupby", &[List::Keys], "groupby[a](T)")];

    fn check(arguments: &mut Arguments) -> Result<Self> {
        arguments.keys().map(Self)
    }

    fn lower(&self, input: &mut Lowering) -> Result<()> {
        input.add_level(Level::Group(self.0.clone()))
    }
}
