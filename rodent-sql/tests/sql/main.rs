//! rodent-sql on tables in memory, with a stand-in for the provider.

mod alterations;
mod assignment;
mod guards;
mod limits;
mod session;
mod statements;
