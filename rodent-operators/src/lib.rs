//! DataFusion operators and rewrites that use what a storage layout knows.
//!
//! A storage engine describes its scans with [`Scans`], and [`install`] adds the rules to a session.
//! They change what a query costs and never what it returns, and they leave alone any part of a plan
//! that has none of the engine's scans under it.
//!
//! | for | what changes |
//! |---|---|
//! | Aggregates | Groups are found from dictionary keys and small integers without hashing, and runs are summed at once. |
//! | Functions | One of a dictionary column is evaluated once for each entry. |
//! | Hash joins | They are ordered by cost, and give their scans the exact keys of their build sides. A string key is looked up once for each entry. |
//! | Range joins | They prune their scans, and test only the pairs that bounds or a sort leave. |
//! | Windows | The common functions work on whole arrays. |
//! | Stored order | A window or an aggregate on the table's sort keys needs no shuffle and no sort. |

mod aggregate;
mod arrays;
mod dictionaries;
mod estimate;
mod expression;
mod join;
mod lookup_join;
mod operator;
mod pair_join;
mod plan;
mod projection;
mod range_join;
mod rules;
mod scans;
mod stored_order;
mod trace;
mod window;

pub use rules::install;
pub use scans::Scans;
