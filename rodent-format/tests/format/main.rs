//! Tables on real stores: what every store must do, and how failures and slow links are met.

mod cache;
mod conformance;
mod failures;
mod local;
mod rows;
mod s3;
mod staleness;
mod timeouts;
