//! Dividing a plan's tasks among DataFusion's partitions, and arranging them to serve an order.

use std::cmp::Ordering;

use arrow::compute::SortOptions;
use rodent_format::ColumnId;

use super::Task;
use super::path::AccessPath;
use crate::limits;
use crate::planner::order::{Direction, direction};
use crate::planner::{Profile, Work};

/// Tasks whose rows follow one another.
pub type TaskSequence = Vec<Task>;
/// One partition's sequences. If there are several, they are merged.
pub type PartitionTasks = Vec<TaskSequence>;

pub type Order = [(ColumnId, SortOptions)];

/// Cuts each sequence into `partitions` stretches of about equal weight. A stretch is contiguous in its
/// files, so its reads still merge and, in a grid, it follows the curve.
pub fn divide(sequences: Vec<TaskSequence>, partitions: usize) -> Vec<PartitionTasks> {
    let mut shares = vec![PartitionTasks::new(); partitions];
    for sequence in sequences {
        let total = u128::from(sequence.iter().map(Task::weight).sum::<u64>()).max(1);
        let (mut stretches, mut before) = (vec![TaskSequence::new(); partitions], 0);
        for task in &sequence {
            let mut visits = task.visits.clone();
            if task.direction == Direction::Backward {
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

/// For each segment a path that is in `order`, if all have one and taking them beats sorting.
pub fn ordered_paths<'a>(
    paths: &'a [Vec<AccessPath>],
    order: &Order,
    profile: &Profile,
) -> Option<Vec<&'a AccessPath>> {
    let in_order = |path: &&AccessPath| {
        path.tasks
            .iter()
            .all(|task| direction(&task.order.keys, order).is_some())
    };
    let ordered: Vec<_> = paths
        .iter()
        .map(|paths| paths.iter().find(in_order))
        .collect::<Option<_>>()?;
    let (mut reading, mut sorting) = (Work::default(), Work::default());
    for (ordered, paths) in ordered.iter().zip(paths) {
        (reading, sorting) = (
            reading.beside(&ordered.work()),
            sorting.beside(&paths[0].work()),
        );
    }
    sorting.sort(paths.iter().map(|paths| paths[0].rows).sum());
    (profile.milliseconds(&reading) <= profile.milliseconds(&sorting)).then_some(ordered)
}

/// Sequences that are each in `order`, if there are few enough to merge. Tasks whose keys do not
/// overlap, such as those of appends in time order, share a sequence.
pub fn ordered_sequences(paths: &[&AccessPath], order: &Order) -> Option<Vec<TaskSequence>> {
    let directed = |task: &Task| {
        Some(Task {
            direction: direction(&task.order.keys, order)?,
            ..task.clone()
        })
    };
    let mut tasks: Vec<_> = paths
        .iter()
        .flat_map(|path| &path.tasks)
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
        task.order.span.clone().map(|(min, max)| {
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
    let mut sequences: Vec<TaskSequence> = Vec::new();
    for task in tasks {
        let follows = |sequence: &TaskSequence| match (sequence.last().and_then(ends), ends(&task))
        {
            (Some((_, last)), Some((first, _))) => {
                compare(&last, &first).is_lt() || (order.len() == 1 && last == first)
            }
            _ => false,
        };
        match sequences.iter().position(follows) {
            Some(sequence) => sequences[sequence].push(task),
            None if sequences.len() == limits::MERGED_RUNS => return None,
            None => sequences.push(vec![task]),
        }
    }
    Some(sequences)
}
