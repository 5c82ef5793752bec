//! Dividing a plan's tasks among DataFusion's partitions, and arranging them to serve an order.

use std::cmp::Ordering;

use arrow::compute::SortOptions;
use rodent_format::ColumnId;

use super::Task;
use super::route::Route;
use crate::cost::{Profile, Work};
use crate::limits;

/// Tasks whose rows follow one another.
pub type Lane = Vec<Task>;
/// One partition's lanes. If there are several, they are merged.
pub type Share = Vec<Lane>;

pub type Order = [(ColumnId, SortOptions)];

/// Cuts each lane into `partitions` stretches of about equal weight. A stretch is contiguous in its
/// files, so its reads still merge and, in a grid, it follows the curve.
pub fn divide(lanes: Vec<Lane>, partitions: usize) -> Vec<Share> {
    let mut shares = vec![Share::new(); partitions];
    for lane in lanes {
        let total = u128::from(lane.iter().map(Task::weight).sum::<u64>()).max(1);
        let (mut stretches, mut before) = (vec![Lane::new(); partitions], 0);
        for task in &lane {
            let mut visits = task.visits.clone();
            if task.reverse {
                visits.reverse();
            }
            let mut owner = |weight: u32| {
                let middle = before + u128::from(weight) / 2;
                before += u128::from(weight);
                ((middle * partitions as u128 / total) as usize).min(partitions - 1)
            };
            let owned: Vec<_> = visits
                .into_iter()
                .map(|visit| (owner(visit.weight), visit))
                .collect();
            for stretch in owned.chunk_by(|a, b| a.0 == b.0) {
                let mut visits: Vec<_> = stretch.iter().map(|(_, visit)| *visit).collect();
                visits.sort_unstable_by_key(|visit| visit.chunk);
                stretches[stretch[0].0].push(task.with_visits(visits));
            }
        }
        for (share, stretch) in shares.iter_mut().zip(stretches) {
            share.extend(Some(stretch).filter(|stretch| !stretch.is_empty()));
        }
    }
    shares
}

/// Whether a task's rows are in `order` when read backwards, or forwards, or `None` if neither.
fn direction(task: &Task, order: &Order) -> Option<bool> {
    let stored = task.sorted.keys.get(..order.len())?;
    [false, true].into_iter().find(|&reverse| {
        stored
            .iter()
            .zip(order)
            .all(|((key, dense), (id, wanted))| {
                let given = if reverse {
                    !key.options()
                } else {
                    key.options()
                };
                key.column() == *id
                    && given.descending == wanted.descending
                    && (*dense || given.nulls_first == wanted.nulls_first)
            })
    })
}

/// For each segment a route that is in `order`, if all have one and taking them beats sorting.
pub fn ordered_routes<'a>(
    routes: &'a [Vec<Route>],
    order: &Order,
    profile: &Profile,
) -> Option<Vec<&'a Route>> {
    let in_order = |route: &&Route| {
        route
            .tasks
            .iter()
            .all(|task| direction(task, order).is_some())
    };
    let ordered: Vec<_> = routes
        .iter()
        .map(|routes| routes.iter().find(in_order))
        .collect::<Option<_>>()?;
    let (mut reading, mut sorting) = (Work::default(), Work::default());
    for (ordered, routes) in ordered.iter().zip(routes) {
        (reading, sorting) = (
            reading.beside(&ordered.work),
            sorting.beside(&routes[0].work),
        );
    }
    sorting.sort(routes.iter().map(|routes| routes[0].rows).sum());
    (profile.milliseconds(&reading) <= profile.milliseconds(&sorting)).then_some(ordered)
}

/// Lanes that are each in `order`, if there are few enough to merge. Tasks whose keys do not
/// overlap, such as those of appends in time order, share a lane.
pub fn ordered_lanes(routes: &[&Route], order: &Order) -> Option<Vec<Lane>> {
    let directed = |task: &Task| {
        Some(Task {
            reverse: direction(task, order)?,
            ..task.clone()
        })
    };
    let mut tasks: Vec<_> = routes
        .iter()
        .flat_map(|route| &route.tasks)
        .map(directed)
        .collect::<Option<_>>()?;
    let Some((_, options)) = order.first() else {
        return Some(vec![tasks]);
    };

    let compare = |a: &_, b: &_| {
        let ascending = PartialOrd::partial_cmp(a, b).unwrap_or(Ordering::Equal);
        if options.descending {
            ascending.reverse()
        } else {
            ascending
        }
    };
    let ends = |task: &Task| {
        task.sorted.span.clone().map(|(min, max)| {
            if options.descending {
                (max, min)
            } else {
                (min, max)
            }
        })
    };
    tasks.sort_by(|a, b| match (ends(a), ends(b)) {
        (Some((a, _)), Some((b, _))) => compare(&a, &b),
        (a, b) => a.is_some().cmp(&b.is_some()),
    });
    let mut lanes: Vec<Lane> = Vec::new();
    for task in tasks {
        let follows = |lane: &Lane| match (lane.last().and_then(ends), ends(&task)) {
            (Some((_, last)), Some((first, _))) => {
                compare(&last, &first).is_lt() || (order.len() == 1 && last == first)
            }
            _ => false,
        };
        match lanes.iter().position(follows) {
            Some(lane) => lanes[lane].push(task),
            None if lanes.len() == limits::MERGED_RUNS => return None,
            None => lanes.push(vec![task]),
        }
    }
    Some(lanes)
}
