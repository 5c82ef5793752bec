//! A summary of any number of scans, in bounded space.
//!
//! Scans that differ only in their constants form a class, which has a count that fades with time
//! and a random sample of its scans. So a rare, costly query is not crowded out by a frequent one.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};

use crate::limits;

/// A class that has faded below this count is dropped.
const FORGOTTEN: f64 = 0.01;

/// A time in microseconds, and the seconds in which counts halve.
#[derive(Clone, Copy)]
pub struct Clock {
    pub now: u64,
    pub half_life: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Log<Scan> {
    classes: Vec<Class<Scan>>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Class<Scan> {
    key: u64,
    /// As of `time`.
    count: f64,
    time: u64,
    examples: Vec<Scan>,
}

impl<Scan> Default for Log<Scan> {
    fn default() -> Self {
        Self {
            classes: Vec::new(),
        }
    }
}

impl<Scan> Log<Scan> {
    pub fn is_empty(&self) -> bool {
        self.classes.is_empty()
    }

    /// Counts a scan of the class `key`. `example` is called only if the scan is to be kept.
    pub fn record(&mut self, key: u64, clock: Clock, example: impl FnOnce() -> Scan) {
        let class = self.class(key, clock);
        class.count += 1.0;
        if class.examples.len() < limits::WORKLOAD_EXAMPLES {
            return class.examples.push(example());
        }
        let mut random = ChaCha8Rng::seed_from_u64(class.count.to_bits() ^ clock.now);
        let slot = random.random::<f64>() * class.count.max(limits::WORKLOAD_EXAMPLES as f64);
        if let Some(slot) = class.examples.get_mut(slot as usize) {
            *slot = example();
        }
    }

    /// Adds another log's scans, and brings all counts up to date.
    pub fn merge(&mut self, other: Self, clock: Clock) {
        for mut theirs in other
            .classes
            .into_iter()
            .filter(|class| class.count.is_finite())
        {
            theirs.fade(clock);
            if theirs.count < FORGOTTEN {
                continue;
            }
            let ours = self.class(theirs.key, clock);
            ours.count += theirs.count;
            // Each side keeps examples in proportion to its count, and any room left over.
            let room = limits::WORKLOAD_EXAMPLES;
            let share = (room as f64 * theirs.count / ours.count).round() as usize;
            theirs
                .examples
                .truncate(share.max(room.saturating_sub(ours.examples.len())));
            ours.examples.truncate(room - theirs.examples.len());
            ours.examples.splice(0..0, theirs.examples);
        }
        self.classes.iter_mut().for_each(|class| class.fade(clock));
        self.classes.retain(|class| class.count >= FORGOTTEN);
    }

    pub fn map<Other>(&self, convert: impl Fn(&Scan) -> Other) -> Log<Other> {
        let class = |class: &Class<Scan>| Class {
            key: class.key,
            count: class.count,
            time: class.time,
            examples: class.examples.iter().map(&convert).collect(),
        };
        Log {
            classes: self.classes.iter().map(class).collect(),
        }
    }

    /// Each different example, with the number of scans that it stands for.
    pub fn weighted(&self) -> Vec<(f64, &Scan)>
    where
        Scan: PartialEq,
    {
        let mut weighted: Vec<(f64, &Scan)> = Vec::new();
        for class in &self.classes {
            let (first, each) = (weighted.len(), class.count / class.examples.len() as f64);
            for example in &class.examples {
                match weighted[first..]
                    .iter_mut()
                    .find(|(_, other)| *other == example)
                {
                    Some((weight, _)) => *weight += each,
                    None => weighted.push((each, example)),
                }
            }
        }
        weighted
    }

    /// The class `key`, up to date. A new one takes the place of the rarest if there is no room.
    fn class(&mut self, key: u64, clock: Clock) -> &mut Class<Scan> {
        let at = self
            .classes
            .iter()
            .position(|class| class.key == key)
            .unwrap_or_else(|| {
                if self.classes.len() >= limits::WORKLOAD_CLASSES {
                    self.classes.iter_mut().for_each(|class| class.fade(clock));
                    self.classes.sort_by(|a, b| b.count.total_cmp(&a.count));
                    self.classes.truncate(limits::WORKLOAD_CLASSES - 1);
                }
                self.classes.push(Class {
                    key,
                    count: 0.0,
                    time: clock.now,
                    examples: Vec::new(),
                });
                self.classes.len() - 1
            });
        self.classes[at].fade(clock);
        &mut self.classes[at]
    }
}

impl<Scan> Class<Scan> {
    fn fade(&mut self, clock: Clock) {
        let seconds = clock.now.saturating_sub(self.time) as f64 / 1e6;
        self.count *= (-seconds / clock.half_life.max(1) as f64).exp2();
        self.time = self.time.max(clock.now);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(seconds: u64) -> Clock {
        Clock {
            now: seconds * 1_000_000,
            half_life: 10,
        }
    }

    fn total(log: &Log<u64>) -> f64 {
        log.weighted().iter().map(|(weight, _)| weight).sum()
    }

    #[test]
    fn a_flood_of_one_class_keeps_a_fair_sample_and_the_rare_class() {
        let mut log = Log::default();
        log.record(1, at(0), || u64::MAX);
        (0..10_000).for_each(|scan| log.record(2, at(0), || scan));
        let weighted = log.weighted();
        assert_eq!(weighted.len(), 1 + limits::WORKLOAD_EXAMPLES);
        assert_eq!((weighted[0], total(&log)), ((1.0, &u64::MAX), 10_001.0));
        let early = weighted.iter().filter(|(_, scan)| **scan < 5000).count();
        assert!((8..=24).contains(&early), "{early}");
    }

    #[test]
    fn classes_are_bounded_and_the_commonest_stay() {
        let mut log = Log::default();
        (0..5).for_each(|_| log.record(0, at(0), || 0));
        (1..1000).for_each(|key| log.record(key, at(0), || key));
        assert_eq!(log.weighted().len(), limits::WORKLOAD_CLASSES);
        assert_eq!(log.weighted()[0], (5.0, &0));
    }

    #[test]
    fn counts_halve_and_are_then_forgotten() {
        let (mut old, mut merged) = (Log::default(), Log::default());
        (0..100).for_each(|scan| old.record(1, at(0), || scan));
        (0..75).for_each(|scan| merged.record(1, at(20), || 1000 + scan));
        merged.merge(old, at(20));
        assert_eq!(total(&merged), 100.0);
        assert_eq!(
            merged
                .weighted()
                .iter()
                .filter(|(_, scan)| **scan < 1000)
                .count(),
            8
        );
        merged.merge(Log::default(), at(1000));
        assert!(merged.is_empty());
    }
}
