//! `mirror`, which keeps several copies of the table.

use super::Transform;
use crate::check::Arguments;
use crate::error::Result;
use crate::lower::Lowering;
use crate::syntax::{Inputs, Signature};

/// The signature makes each input a mirror, which leaves nothing to check or to change.
pub(crate) struct Mirror;

impl Transform for Mirror {
    const SYNTAX: &[Signature] = &[Signature {
        inputs: Inputs::Mirrors,
        ..Signature::new("mirror", &[], "mirror(rows(T), columns(T))")
    }];

    fn check(_: &mut Arguments) -> Result<Self> {
        Ok(Self)
    }

    fn lower(&self, _: &mut Lowering) -> Result<()> {
        Ok(())
    }
}
