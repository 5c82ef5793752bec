//! `delta` and `compress`, which choose how columns or their fields are encoded. Without a list,
//! each applies to all the columns of its input that it can.

use super::Transform;
use crate::check::Arguments;
use crate::error::{Error, Result, Span};
use crate::lower::Lowering;
use crate::plan::Codec;
use crate::syntax::{List, Signature};
use crate::types::is_quantity;

pub(crate) struct Delta(pub Vec<usize>);

impl Transform for Delta {
    const SYNTAX: &[Signature] = &[Signature {
        alias: Some("Δ"),
        ..Signature::new("delta", &[List::Columns], "delta[a, b](T)").last_optional()
    }];
    const WORKS_PER_COLUMN: bool = true;

    fn check(arguments: &mut Arguments) -> Result<Self> {
        let list = arguments.list(0);
        let mut columns = arguments.input_columns_or_fields(list)?;
        let catalog = &*arguments.catalog;
        for (column, argument) in columns.iter().zip(list) {
            let need = "`delta` needs numbers, dates or times; try `compress`";
            catalog.require(*column, argument.term.span, is_quantity, need)?;
        }
        if list.is_empty() {
            columns.clone_from(&arguments.scope.visible);
            columns.retain(|column| catalog.data_type(*column).is_some_and(is_quantity));
        }
        if columns.is_empty() {
            return Err(Error::new(
                "`delta` finds no stored column of numbers, dates or times in its input; name a column or remove it",
            ));
        }
        Ok(Self(columns))
    }

    fn lower(&self, input: &mut Lowering) -> Result<()> {
        input.encode_columns(&self.0, |stored| stored.delta = true)
    }
}

pub(crate) struct Compress {
    /// The name of the codec, and its place in the layout.
    codec: (String, Span),
    pub columns: Vec<usize>,
}

impl Transform for Compress {
    const SYNTAX: &[Signature] = &[Signature::new(
        "compress",
        &[List::Codec, List::Columns],
        "compress[zstd][a, b](T)",
    )
    .last_optional()];
    const WORKS_PER_COLUMN: bool = true;

    fn check(arguments: &mut Arguments) -> Result<Self> {
        let name = arguments.list(0)[0].term.as_name();
        let name = name.expect("the parser reads a codec as a name");
        let codec = (name.folded(), name.span);
        let columns = match arguments.list(1) {
            [] => arguments.scope.visible.clone(),
            list => arguments.input_columns_or_fields(list)?,
        };
        Ok(Self { codec, columns })
    }

    fn lower(&self, input: &mut Lowering) -> Result<()> {
        input.plan.codecs.push(self.codec.clone());
        let codec = Codec::Named(self.codec.0.clone());
        input.encode_columns(&self.columns, |stored| stored.codec = codec.clone())
    }
}
