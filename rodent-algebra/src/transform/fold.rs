//! `fold`, which stores each key once with its rows nested under it, and `unfold`.

use super::Transform;
use crate::check::Arguments;
use crate::error::{Error, Result};
use crate::lower::Lowering;
use crate::plan::Level;
use crate::syntax::{List, OnDrop, Signature};

pub(crate) struct Fold {
    pub keys: Vec<usize>,
    /// The keys, and then the columns that are nested under them.
    pub columns: Vec<usize>,
}

impl Transform for Fold {
    const SYNTAX: &[Signature] = &[
        Signature::new("fold", &[List::Columns; 2], "fold[b, c][a](T)")
            .on_drop(OnDrop::Become("project")),
    ];
    const WORKS_PER_COLUMN: bool = true;

    fn check(arguments: &mut Arguments) -> Result<Self> {
        let (nested, outer) = (arguments.list(0), arguments.list(1));
        let mut keys = arguments.input_columns(&[outer, nested].concat())?;
        let mut values = keys.split_off(outer.len());
        for (key, argument) in keys.iter().zip(outer) {
            arguments.require_order(*key, &argument.term)?;
        }
        let keys = arguments.catalog.with_match_flags(keys, &[]);
        values.retain(|value| !keys.contains(value));
        let values = arguments.catalog.with_match_flags(values, &keys);
        let columns = [&keys[..], &values].concat();
        arguments.scope.visible.clone_from(&columns);
        Ok(Self { keys, columns })
    }

    fn lower(&self, input: &mut Lowering) -> Result<()> {
        input.keep_columns(&self.columns)?;
        input.add_level(Level::Group(self.keys.clone()))?;
        input.each(|fragment| fragment.folds.push(self.keys.clone()))
    }
}

pub(crate) struct Unfold;

impl Transform for Unfold {
    const SYNTAX: &[Signature] = &[Signature::new("unfold", &[], "unfold(fold[b][a](T))")];

    fn check(_: &mut Arguments) -> Result<Self> {
        Ok(Self)
    }

    fn lower(&self, input: &mut Lowering) -> Result<()> {
        let missing = "`unfold` needs a `fold` inside it, as in `unfold(fold[b][a](T))`";
        let undone = input.fragments().filter_map(|it| it.folds.pop()).last();
        undone.map(drop).ok_or_else(|| Error::new(missing))
    }
}
