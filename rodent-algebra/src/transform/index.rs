//! `btree` and `rtree`, which index the whole table, and `bloom`, which adds Bloom filters to the
//! mirrors inside it.

use super::Transform;
use crate::check::Arguments;
use crate::error::{Result, Span};
use crate::lower::Lowering;
use crate::plan::{Boxes, Curve, Grid, Index, IndexKind};
use crate::syntax::{List, Signature};

impl Transform for Index {
    const SYNTAX: &[Signature] = &[
        Signature::new("btree", &[List::Keys], "btree[a](T)"),
        Signature::new("rtree", &[List::Keys], "rtree[a, b](T)"),
    ];

    fn check(arguments: &mut Arguments) -> Result<Self> {
        if arguments.name() == "btree" {
            return Ok(Index {
                kind: IndexKind::BTree,
                columns: arguments.keys()?,
                grid: None,
            });
        }
        let dimensions = arguments.dimensions()?;
        let grid = arguments.with_boxes(Grid {
            columns: dimensions,
            strides: None,
            curve: Curve::Hilbert,
            boxes: Boxes::default(),
        })?;
        Ok(Index {
            kind: IndexKind::RTree,
            columns: grid.all_columns(),
            grid: Some(grid),
        })
    }

    fn lower(&self, input: &mut Lowering) -> Result<()> {
        if !input.plan.indexes.contains(self) {
            input.plan.indexes.push(self.clone());
        }
        Ok(())
    }
}

/// Holds each column with its place in the layout.
pub(crate) struct Bloom(Vec<(usize, Span)>);

impl Transform for Bloom {
    const SYNTAX: &[Signature] = &[Signature::new("bloom", &[List::Keys], "bloom[a](T)")];

    fn check(arguments: &mut Arguments) -> Result<Self> {
        let spans = arguments.list(0).iter().map(|key| key.term.span);
        Ok(Self(arguments.keys()?.into_iter().zip(spans).collect()))
    }

    fn lower(&self, input: &mut Lowering) -> Result<()> {
        for mirror in input.mirrors.iter_mut() {
            mirror.blooms.extend(&self.0);
        }
        Ok(())
    }
}
