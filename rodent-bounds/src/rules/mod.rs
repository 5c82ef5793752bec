//! How the bounds of each operator and function follow from those of its arguments.
//!
//! Each family of functions has a module whose `rule` recognizes its calls. To add a function, add a
//! case there, and a template to the fuzz test.

mod arithmetic;
mod cast;
mod clock;
mod comparison;
mod conditional;
mod corners;
mod float;
mod integer;
mod math;
mod rule;
mod single_value;
mod temporal;
mod text;
mod time_zone;

pub use rule::Rule;

use crate::call::Call;

impl Rule {
    pub fn of(call: &Call) -> Self {
        let families = [
            comparison::rule,
            conditional::rule,
            arithmetic::rule,
            cast::rule,
            math::rule,
            temporal::rule,
            text::rule,
        ];
        families
            .iter()
            .find_map(|rule| rule(call))
            .unwrap_or_else(Self::opaque)
    }
}
