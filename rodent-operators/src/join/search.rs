//! Finding the cheapest tree of joins, by dynamic programming over the sets of inputs.

use super::graph::{Graph, Inputs};
use crate::estimate::{CONDITION_SELECTIVITY, Domain, Estimate, composite_values};

// What a row costs, relative to one that probes a hash table.
const BUILD_COST: f64 = 3.0;
const OUTPUT_COST: f64 = 1.0;
/// A row of a table seldom gets as far as the hash table, if a key filter can rule it out.
const FILTERED_PROBE_COST: f64 = 0.3;

/// The cheapest way to join a set of inputs.
#[derive(Clone, Copy)]
pub struct Choice {
    pub rows: f64,
    /// The inputs on the build side of the last join. None for a single input.
    pub build: Inputs,
    cost: f64,
}

/// For each set of inputs, the cheapest way to join it without a cross product, if there is one.
pub fn search(graph: &Graph, estimates: &[Estimate]) -> Vec<Option<Choice>> {
    let model = Model::new(graph, estimates);
    let mut best: Vec<Option<Choice>> = vec![None; 1 << estimates.len()];
    for set in 1..best.len() {
        if set.is_power_of_two() {
            let rows = estimates[set.trailing_zeros() as usize].rows;
            best[set] = Some(Choice {
                rows,
                build: 0,
                cost: 0.0,
            });
            continue;
        }
        let smaller = |&subset: &Inputs| Some((subset - 1) & set).filter(|&next| next != 0);
        let splits = std::iter::successors(smaller(&set), smaller).filter_map(|build| {
            let probe = set ^ build;
            let (built, probing) = (best[build]?, best[probe]?);
            let per_probe = if probe.is_power_of_two() {
                FILTERED_PROBE_COST
            } else {
                1.0
            };
            let cost =
                built.cost + probing.cost + BUILD_COST * built.rows + per_probe * probing.rows;
            model.are_joined(build, probe).then_some((build, cost))
        });
        best[set] = splits
            .min_by(|a, b| a.1.total_cmp(&b.1))
            .map(|(build, cost)| {
                let rows = model.rows(set);
                let cost = cost + OUTPUT_COST * rows;
                Choice { rows, build, cost }
            });
    }
    best
}

/// The size of a join of any set of inputs, whatever its order.
struct Model {
    rows: Vec<f64>,
    /// For each class of equal keys, the inputs that have one, and how many values they share.
    classes: Vec<(Inputs, f64)>,
    /// For each input, the rows of the largest table that one of its keys is from.
    table_rows: Vec<f64>,
    conditions: Vec<Inputs>,
}

impl Model {
    fn new(graph: &Graph, estimates: &[Estimate]) -> Self {
        let mut table_rows = vec![1.0_f64; estimates.len()];
        let classes = graph.classes.iter().map(|class| {
            let domains = class.iter().filter_map(|key| {
                let input = graph.inputs_of(key);
                let local = graph.localized(key, &Vec::from_iter(graph.columns_of(input)))?;
                let input = input.trailing_zeros() as usize;
                let domain = estimates[input].domain(&local);
                table_rows[input] = table_rows[input].max(domain.table_rows);
                Some(domain)
            });
            let values = Domain::shared(&Vec::from_iter(domains));
            (
                class.iter().fold(0, |all, key| all | graph.inputs_of(key)),
                values,
            )
        });
        Self {
            rows: estimates.iter().map(|estimate| estimate.rows).collect(),
            classes: classes.collect(),
            table_rows,
            conditions: graph
                .conditions
                .iter()
                .map(|expr| graph.inputs_of(expr))
                .collect(),
        }
    }

    fn are_joined(&self, a: Inputs, b: Inputs) -> bool {
        self.classes
            .iter()
            .any(|&(inputs, _)| inputs & a != 0 && inputs & b != 0)
    }

    fn rows(&self, set: Inputs) -> f64 {
        let members = || (0..self.rows.len()).filter(move |input| set >> input & 1 == 1);
        let mut rows: f64 = members().map(|input| self.rows[input]).product();
        for &(inputs, values) in &self.classes {
            rows /= values.powi((inputs & set).count_ones().saturating_sub(1) as i32);
        }
        for input in members() {
            let earlier = members().take_while(|&other| other < input);
            rows *= earlier
                .map(|other| self.correlation(input, other))
                .fold(1.0, f64::max);
        }
        let tested = self.conditions.iter().filter(|&&inputs| inputs & !set == 0);
        (rows * CONDITION_SELECTIVITY.powi(tested.count() as i32)).max(1.0)
    }

    /// How many times more pairs two inputs have than if the columns of their key were independent.
    fn correlation(&self, a: usize, b: usize) -> f64 {
        let both = 1 << a | 1 << b;
        let shared = self
            .classes
            .iter()
            .filter(|(inputs, _)| inputs & both == both);
        if shared.clone().count() < 2 {
            return 1.0;
        }
        let each: Vec<_> = shared.map(|&(_, values)| values).collect();
        let smaller = self.table_rows[a].min(self.table_rows[b]);
        each.iter().product::<f64>() / composite_values(&each, smaller)
    }
}
