//! A rule for one call, and the handling of nulls and of single values that rules share.

use arrow::buffer::BooleanBuffer;

use super::single_value;
use crate::bounds::Bounds;
use crate::call::Operands;

type Derive = dyn Fn(&Operands) -> Option<Bounds> + Send + Sync;

pub struct Rule {
    derive: Box<Derive>,
    nulls: Nulls,
    /// Whether `derive` says all that can be said where every argument has one value.
    is_exact: bool,
}

#[derive(PartialEq)]
enum Nulls {
    /// The result is null if any argument is.
    Strict,
    /// The rule deals with nulls itself.
    Handled,
    /// Nothing is known of the function.
    Opaque,
}

impl Rule {
    /// For a function that is null if any argument is. `derive` bounds it on the other rows, and
    /// returns `None` if it cannot.
    pub fn strict(derive: impl Fn(&Operands) -> Option<Bounds> + Send + Sync + 'static) -> Self {
        Self {
            derive: Box::new(derive),
            nulls: Nulls::Strict,
            is_exact: false,
        }
    }

    /// For a function whose `derive` bounds it on all rows, with or without nulls.
    pub fn with_nulls(
        derive: impl Fn(&Operands) -> Option<Bounds> + Send + Sync + 'static,
    ) -> Self {
        Self {
            nulls: Nulls::Handled,
            ..Self::strict(derive)
        }
    }

    /// For a function that is known only where its arguments have single values.
    pub fn opaque() -> Self {
        Self {
            nulls: Nulls::Opaque,
            ..Self::strict(|_| None)
        }
    }

    /// Says that evaluating the call on single values would add nothing.
    pub fn exact(self) -> Self {
        Self {
            is_exact: true,
            ..self
        }
    }

    /// Whether the rule can tell next to nothing if one argument has no range.
    pub fn needs_every_range(&self) -> bool {
        self.nulls != Nulls::Handled
    }

    pub fn apply(&self, operands: &Operands) -> Bounds {
        let mut bounds = (self.derive)(operands).unwrap_or_else(|| Bounds::unknown(operands.zones));
        if self.nulls == Nulls::Strict {
            let mut may_be_null = BooleanBuffer::new_unset(operands.zones);
            for position in 0..operands.call.arguments.len() {
                if operands.call.constant(position).is_none() {
                    let argument = operands.get(position);
                    bounds = bounds.within(argument.may_have_value());
                    may_be_null = &may_be_null | argument.may_be_null();
                }
            }
            bounds = bounds.or_null(&may_be_null);
        }
        if !self.is_exact
            && let Some(evaluated) = single_value::evaluate(operands, &bounds)
        {
            return bounds.intersection(evaluated);
        }
        bounds
    }
}
