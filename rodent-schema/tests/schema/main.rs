//! Tests of the rule for what enters a table, and of schema changes.

mod arrays;
mod changes;
mod generate;
mod model;
mod properties;
mod values;
