//! Every limit on a layout. Past one, the answer is a quick error.

/// Bytes of layout text, as written and as printed.
pub const TEXT_BYTES: usize = 64 * 1024;
/// Bytes of layout text once each named sub-expression is written out in full.
pub const EXPANDED_BYTES: usize = 256 * 1024;
/// Brackets and parentheses open at once.
pub const OPEN_BRACKETS: usize = 64;
/// Height of the syntax tree, through named sub-expressions and operator chains, and of a value.
pub const DEPTH: usize = 128;
/// Nesting within one SQL expression. DataFusion's parser stops at 50.
pub const EXPRESSION_DEPTH: usize = 32;
/// Operators in one SQL expression.
pub const EXPRESSION_OPERATORS: usize = 512;
/// Terms in a computed column, once the computed columns that it names are inlined.
pub const EXPRESSION_TERMS: usize = 16 * 1024;
/// Computed columns in a plan.
pub const COMPUTED_COLUMNS: usize = 256;
/// Parts in all of a layout's nestings and mirrors.
pub const PARTS: usize = 4096;
/// Columns that `project`, `select`, `delta` and their like yield, over the parts inside each.
pub const COLUMN_USES: usize = 1 << 20;
/// Partitions in a plan, over all its mirrors.
pub const PARTITIONS: usize = 64;
/// Mirrors in a plan, the primary included.
pub const MIRRORS: usize = 8;
/// Dimensions of a grid, an array or an R-tree.
pub const DIMENSIONS: usize = 16;
/// Distinct values on one axis of an array.
pub const AXIS_VALUES: usize = 1 << 24;
/// Cells of an array, counting missing ones and the padding of tiles and curves.
pub const ARRAY_CELLS: u64 = 1 << 63;
/// Rows sampled for the boundaries of a quantile grid.
pub const SAMPLE_ROWS: usize = 1 << 16;
/// Bytes kept of each sampled value.
pub const SAMPLE_VALUE_BYTES: usize = 128;
/// Default number of steps that the evaluator takes, and of entries in a value that it builds.
pub const EVALUATION_STEPS: usize = 2_000_000;
/// Variables of comprehensions in scope at once.
pub const VARIABLES: usize = 64;
