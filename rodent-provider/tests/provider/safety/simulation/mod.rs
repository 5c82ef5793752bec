//! A seeded simulation of several processes on one table, over a store that fails, delays and
//! loses replies at any call.
//!
//! All of it runs on one thread in simulated time, so a seed always does the same. The [`world`]
//! tells the [`model`] which commits the store took, and the model says what the [`actor`]s should
//! have been told. `RODENT_FUZZ_ITERATIONS` sets the number of seeds, and `RODENT_SEED` prints the
//! story of one.

mod actor;
mod model;
mod world;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use actor::{Actor, Role};
use world::{Plant, World};

use crate::session::iterations;

const ROLES: [Role; 7] = [
    Role::Writer,
    Role::Writer,
    Role::Writer,
    Role::Reader,
    Role::Reader,
    Role::Rewriter,
    Role::Cleaner,
];

struct Report {
    violations: Vec<String>,
    /// How often each kind of thing happened.
    counts: BTreeMap<String, u64>,
    story: Vec<String>,
}

fn simulate(seed: u64, plant: Option<Plant>) -> Report {
    let world = Arc::new(World::new(seed));
    let clock = Arc::clone(&world);
    let runtime = tokio::runtime::Builder::new_current_thread()
        .on_thread_park(move || clock.advance())
        .build();
    runtime.unwrap().block_on(async {
        Actor::new(&world).create().await;
        world.begin_faults(plant);
        let actors = ROLES.map(|role| tokio::spawn(Actor::new(&world).play(role)));
        for actor in actors {
            if let Err(panic) = actor.await {
                world.model().violate(panic);
            }
        }
        world.end_faults();
        // Requests that were given up on may still arrive.
        world.sleep(Duration::from_secs(3600)).await;
        Actor::new(&world).audit().await;
    });
    world.report()
}

/// Runs every other seed from `first` on, and returns their counts.
fn run_seeds(first: u64) -> BTreeMap<String, u64> {
    let mut counts = BTreeMap::new();
    for seed in (first..iterations(300)).step_by(2) {
        let report = simulate(seed, None);
        assert_eq!(report.violations, [""; 0], "RODENT_SEED={seed}");
        for (what, count) in report.counts {
            *counts.entry(what).or_default() += count;
        }
    }
    counts
}

#[test]
fn no_write_is_lost_doubled_or_seen_in_part() {
    if let Ok(seed) = std::env::var("RODENT_SEED") {
        let report = simulate(seed.parse().unwrap(), None);
        println!("{}", report.story.join("\n"));
        return assert_eq!(report.violations, [""; 0]);
    }
    let odd = std::thread::spawn(|| run_seeds(1));
    let mut counts = run_seeds(0);
    for (what, count) in odd.join().unwrap() {
        *counts.entry(what).or_default() += count;
    }
    println!("{counts:#?}");
    for what in [
        "commit by insert",
        "commit by delete",
        "commit by update",
        "commit by merge",
        "commit by compact",
        "commit by reorganize",
        "commit by convert",
        "commit by maintenance",
        "commit by alter",
        "commit by vacuum",
        "race lost",
        "number reused after vacuum",
        "reply lost",
        "request late",
        "error Conflict",
        "killed",
    ] {
        assert!(counts.contains_key(what), "no seed had a {what}");
    }
}

#[test]
fn a_seed_always_does_the_same() {
    for seed in 0..4 {
        let [first, second] = [(); 2].map(|()| simulate(seed, None).story);
        assert!(first.len() > 50 && first == second, "seed {seed}");
    }
}

#[test]
fn planted_faults_are_caught() {
    for (plant, symptom) in [
        (Plant::ConditionIgnored, "acknowledged, and never committed"),
        (Plant::DataDropped, "is missing"),
        (Plant::StaleListing, "no version from"),
    ] {
        let caught = |&seed: &u64| {
            let violations = simulate(seed, Some(plant)).violations;
            violations.iter().any(|found| found.contains(symptom))
        };
        let seed = (0..50).find(caught);
        println!("{plant:?} is caught by seed {seed:?}");
        assert!(seed.is_some(), "{plant:?} went unnoticed");
    }
}
