//! The search: greedy climbs from the best single orders, then simulated annealing from the best
//! design so far. It is seeded, so it gives the same answer each time unless its time runs out.

use std::collections::BTreeMap;
use std::sync::Arc;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::design::Design;
use super::hints::Hints;
use super::moves::Moves;
use super::price::{Priced, Pricer};
use super::sample::Sample;

const RESULTS: usize = 5;
const CLIMBS: usize = 2;
const ANNEALING_STEPS: usize = 400;
/// The new row orders that annealing may try. Each takes a sort of the sample.
const ANNEALED_ORDERS: usize = 24;
/// A change that is worse by this share is at first taken about one time in three.
const TEMPERATURE: f64 = 0.05;
/// What a further copy of the table, and each stated choice, must save to be worth having.
const SPACE_PENALTY: f64 = 0.03;
const COMPLEXITY_PENALTY: f64 = 0.008;

pub struct Found {
    pub layout: String,
    pub priced: Priced,
    pub reason: String,
}

struct Search<'a> {
    pricer: &'a mut Pricer,
    sample: Arc<Sample>,
    plain_bytes: f64,
    budget: f64,
    is_late: &'a dyn Fn() -> bool,
    /// By layout: each valid design within the budget, with its score.
    tried: BTreeMap<String, Option<(f64, Design, Priced)>>,
}

/// The best designs that differ in more than details, best first. None takes more than `budget`
/// copies of the table.
pub fn search(pricer: &mut Pricer, budget: f64, is_late: &dyn Fn() -> bool) -> Vec<Found> {
    let sample = Arc::clone(&pricer.sample);
    let hints = Hints::new(&sample, &pricer.scans);
    let moves = Moves {
        sample: &sample,
        hints: &hints,
    };
    let mut search = Search {
        pricer,
        sample: Arc::clone(&sample),
        plain_bytes: sample.plain_bytes(),
        budget,
        is_late,
        tried: BTreeMap::new(),
    };

    let mut starts: Vec<_> = moves
        .starts()
        .into_iter()
        .map(|design| (search.score(&design), design))
        .collect();
    starts.sort_by(|a, b| a.0.total_cmp(&b.0));
    starts.dedup_by(|a, b| a.1.outline() == b.1.outline());
    for (_, start) in starts.into_iter().take(CLIMBS) {
        search.climb(start, |design| moves.additions(design));
    }
    search.anneal(&moves);
    if let Some(best) = search.best() {
        // Annealing leaves keys behind that do not help.
        search.climb(best, |design| {
            [moves.removals(design), moves.additions(design)].concat()
        });
    }
    search.results()
}

impl Search<'_> {
    /// Lower is better. It is infinite for what cannot be had, and once time has run out.
    fn score(&mut self, design: &Design) -> f64 {
        let layout = design.layout(&self.sample);
        if !self.tried.contains_key(&layout) {
            // However little time there is, the first few starts get a look.
            if self.tried.len() >= RESULTS && (self.is_late)() {
                return f64::INFINITY;
            }
            let scored = self.pricer.price(&layout).and_then(|priced| {
                let copies = Some(priced.bytes / self.plain_bytes)
                    .filter(|copies| *copies <= self.budget * 1.02)?;
                let score = priced.ms
                    * (1.0
                        + SPACE_PENALTY * copies
                        + COMPLEXITY_PENALTY * design.complexity() as f64);
                Some((score, design.clone(), priced))
            });
            self.tried.insert(layout.clone(), scored);
        }
        self.tried[&layout]
            .as_ref()
            .map_or(f64::INFINITY, |(score, ..)| *score)
    }

    fn best(&self) -> Option<Design> {
        self.tried
            .values()
            .flatten()
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .map(|(_, design, _)| design.clone())
    }

    fn climb(&mut self, mut design: Design, steps: impl Fn(&Design) -> Vec<Design>) {
        loop {
            let score = self.score(&design);
            let scored = steps(&design)
                .into_iter()
                .map(|next| (self.score(&next), next));
            match scored.min_by(|a, b| a.0.total_cmp(&b.0)) {
                Some((better, next)) if better < score => design = next,
                _ => return,
            }
        }
    }

    fn anneal(&mut self, moves: &Moves) {
        let Some(mut design) = self.best() else {
            return;
        };
        let (mut random, most_orders) = (
            ChaCha8Rng::seed_from_u64(0),
            self.pricer.orders() + ANNEALED_ORDERS,
        );
        for step in 0..ANNEALING_STEPS {
            let Some(next) =
                moves.neighbour(&design, self.pricer.orders() < most_orders, &mut random)
            else {
                continue;
            };
            let temperature = TEMPERATURE * (1.0 - step as f64 / ANNEALING_STEPS as f64).powi(2);
            let loss = (self.score(&next) / self.score(&design)).ln();
            if random.random::<f64>() < (-loss / temperature).exp() {
                design = next;
            }
        }
    }

    fn results(self) -> Vec<Found> {
        let mut ranked: Vec<_> = self
            .tried
            .into_iter()
            .filter_map(|(layout, scored)| Some((layout, scored?)))
            .collect();
        ranked.sort_by(|a, b| a.1.0.total_cmp(&b.1.0));
        let mut kept: Vec<(Design, Found)> = Vec::new();
        for (layout, (_, design, priced)) in ranked {
            // A runner-up is of interest if it is another idea, and not a better one with ballast.
            let is_new = |(better, found): &(Design, Found)| {
                better.outline() != design.outline()
                    && priced.ms >= found.priced.ms
                    && (priced.bytes < found.priced.bytes
                        || design.complexity() <= better.complexity())
            };
            if kept.len() < RESULTS && kept.iter().all(is_new) {
                let reason = format!(
                    "{}; a scan reads about {}",
                    design.reason(&self.sample),
                    size(priced.read)
                );
                kept.push((
                    design,
                    Found {
                        layout,
                        priced,
                        reason,
                    },
                ));
            }
        }
        kept.into_iter().map(|(_, found)| found).collect()
    }
}

fn size(bytes: f64) -> String {
    match bytes {
        ..1e6 => format!("{:.0} kB", (bytes / 1e3).ceil()),
        ..1e9 => format!("{:.1} MB", bytes / 1e6),
        _ => format!("{:.1} GB", bytes / 1e9),
    }
}
