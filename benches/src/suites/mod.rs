//! The suites. To add one, write `pub async fn run(bench: Bench) -> Result<()>` and name it here.

mod advice;
mod boxes;
mod cache;
mod case_study;
mod costs;
mod forms;
mod interop;
mod living;
mod load;
mod nested;
mod safety;
mod shapes;
mod sizes;
mod spatial;
mod take;
mod tpch;
mod wide;

use datafusion::common::Result;
use futures::FutureExt;
use futures::future::BoxFuture;

use crate::harness::Bench;

type Suite = fn(Bench) -> BoxFuture<'static, Result<()>>;

pub const ALL: &[(&str, Suite)] = &[
    ("case-study", |bench| case_study::run(bench).boxed()),
    ("boxes", |bench| boxes::local(bench).boxed()),
    ("remote-boxes", |bench| boxes::remote(bench).boxed()),
    ("cached-boxes", |bench| cache::run(bench).boxed()),
    ("shapes", |bench| shapes::run(bench).boxed()),
    ("sizes", |bench| sizes::run(bench).boxed()),
    ("living", |bench| living::run(bench).boxed()),
    ("spatial", |bench| spatial::run(bench).boxed()),
    ("forms", |bench| forms::run(bench).boxed()),
    ("take", |bench| take::run(bench).boxed()),
    ("nested", |bench| nested::run(bench).boxed()),
    ("wide", |bench| wide::run(bench).boxed()),
    ("lineitem", |bench| tpch::scans(bench).boxed()),
    ("tpch", |bench| tpch::queries(bench).boxed()),
    ("load", |bench| load::against_parquet(bench).boxed()),
    ("scale", |bench| load::ten_times(bench).boxed()),
    ("costs", |bench| costs::local(bench).boxed()),
    ("remote-costs", |bench| costs::remote(bench).boxed()),
    ("advice", |bench| advice::run(bench).boxed()),
    ("interop", |bench| interop::run(bench).boxed()),
    ("commits", |bench| safety::commits(bench).boxed()),
    ("memory", |bench| safety::memory(bench).boxed()),
];
