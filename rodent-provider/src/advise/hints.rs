//! What the workload suggests: its classes of scan, and the orders and indexes that would suit each.

use std::collections::{BTreeMap, BTreeSet};

use super::attribute::Role;
use super::design::{Grid, Index, Lead, MirrorDesign};
use super::sample::Sample;
use super::scans::{Form, SampledScan};

/// The costliest classes that get designs of their own.
const CLASSES: usize = 6;
pub const DIMENSIONS: usize = 4;

/// Scans that restrict and read the same attributes.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Class {
    /// Each most selective first.
    equal: Vec<usize>,
    ranges: Vec<usize>,
    /// Geometry columns that it filters by their place.
    shapes: Vec<usize>,
    order: Vec<(usize, bool)>,
    groups: Vec<usize>,
    pub needs: BTreeSet<usize>,
    /// The joins that it makes, as a mask.
    pub joins: usize,
}

pub struct Hints {
    /// Costliest first.
    pub classes: Vec<Class>,
    /// The attributes that are worth ordering by, likewise.
    pub keys: Vec<usize>,
    /// The median width of the ranges that are asked of an attribute.
    widths: BTreeMap<usize, f64>,
}

impl Hints {
    pub fn new(sample: &Sample, scans: &[SampledScan]) -> Self {
        let (mut costs, mut shares, mut widths) = (
            BTreeMap::<Class, f64>::new(),
            BTreeMap::<usize, Vec<f64>>::new(),
            BTreeMap::<usize, Vec<f64>>::new(),
        );
        for scan in scans {
            let columns = scan.given(usize::MAX).0;
            let order = scan
                .order
                .iter()
                .take_while(|(key, _)| sample.attributes[*key].ranks.is_some());
            let mut class = Class {
                order: order
                    .map(|(key, options)| (*key, options.descending != scan.order[0].1.descending))
                    .collect(),
                groups: scan
                    .groups
                    .iter()
                    .copied()
                    .filter(|&key| sample.attributes[key].ranks.is_some())
                    .collect(),
                needs: columns.needs().collect(),
                joins: scan
                    .joins
                    .iter()
                    .fold(0, |mask, (join, ..)| mask | 1 << join),
                ..Class::default()
            };
            for condition in &columns.conditions {
                let mut bounded = Vec::new();
                condition
                    .rule
                    .for_each_column(&mut |column| bounded.push(column.id as usize));
                // Whatever the form, as in a circle, it confines each attribute that bounds it to a range.
                for key in bounded
                    .into_iter()
                    .filter(|&key| sample.attributes[key].ranks.is_some())
                {
                    let (keys, key) = match (sample.attributes[key].role, condition.form) {
                        (Role::BoxOf(geometry), _) => (&mut class.shapes, geometry),
                        (_, Form::Equal(..)) => (&mut class.equal, key),
                        (_, Form::Range(_, width)) => {
                            widths.entry(key).or_default().extend(width);
                            (&mut class.ranges, key)
                        }
                        (_, Form::Other) => (&mut class.ranges, key),
                    };
                    keys.extend(Some(key).filter(|key| !keys.contains(key)));
                    shares.entry(key).or_default().push(condition.share);
                }
            }
            class.ranges.retain(|key| !class.equal.contains(key));
            *costs.entry(class).or_default() += scan.weight * scan.current_ms;
        }
        let shares = medians(shares);
        let mut classes: Vec<_> = costs.into_iter().collect();
        classes.sort_by(|a, b| b.1.total_cmp(&a.1));
        let (mut classes, mut keys): (Vec<_>, _) = (
            classes.into_iter().map(|(class, _)| class).collect(),
            Vec::new(),
        );
        for class in &mut classes {
            class.equal.sort_by(|a, b| shares[a].total_cmp(&shares[b]));
            class.ranges.sort_by(|a, b| shares[a].total_cmp(&shares[b]));
            for key in class
                .restricted()
                .into_iter()
                .chain(class.order.iter().map(|(key, _)| *key))
                .chain(class.groups.iter().copied())
            {
                keys.extend(Some(key).filter(|key| !keys.contains(key)));
            }
        }
        classes.truncate(CLASSES);
        Self {
            classes,
            keys,
            widths: medians(widths),
        }
    }

    /// A grid by quantiles, or with so many `cells` across the usual range of each dimension.
    pub fn grid(&self, sample: &Sample, dimensions: &[usize], cells: Option<f64>) -> Option<Grid> {
        let mut dimensions = Some(dimensions.to_vec())
            .filter(|dimensions| (2..=DIMENSIONS).contains(&dimensions.len()))?;
        dimensions.sort_unstable();
        let strides = match cells {
            Some(cells) => Some(
                dimensions
                    .iter()
                    .map(|&at| Some(stride(sample, at, self.widths.get(&at)? / cells)))
                    .collect::<Option<_>>()?,
            ),
            None => None,
        };
        Some(Grid {
            dimensions,
            strides,
            curve: Some("hilbert"),
        })
    }

    /// The orders that could suit a class, likeliest first.
    pub fn orders(&self, sample: &Sample, class: &Class) -> Vec<MirrorDesign> {
        let gridded = |dimensions: &[usize], cells| {
            Some(MirrorDesign {
                grid: Some(self.grid(sample, dimensions, cells)?),
                ..MirrorDesign::default()
            })
        };
        let first = |keys: &[usize]| keys[..keys.len().min(DIMENSIONS)].to_vec();
        let (restricted, ranges) = (first(&class.restricted()), first(&class.ranges));
        let mut mirrors = vec![
            Some(MirrorDesign::sorted(
                class.equal.iter().copied().chain(ranges.first().copied()),
            )),
            gridded(&restricted, None),
        ];
        for &geometry in &class.shapes {
            let grid = Grid {
                dimensions: vec![geometry],
                strides: None,
                curve: Some("hilbert"),
            };
            mirrors.insert(
                0,
                Some(MirrorDesign {
                    grid: Some(grid),
                    ..MirrorDesign::default()
                }),
            );
        }
        if !class.order.is_empty() {
            let mut mirror = MirrorDesign::sorted(class.equal.iter().copied());
            mirror.sort.extend(
                class
                    .order
                    .iter()
                    .filter(|(key, _)| !class.equal.contains(key)),
            );
            mirrors.push(Some(mirror));
        }
        mirrors.extend(
            restricted
                .iter()
                .map(|&key| Some(MirrorDesign::sorted([key]))),
        );
        mirrors.push(gridded(&ranges, Some(4.0)));
        if !class.groups.is_empty() {
            let inner = ranges.first().filter(|key| !class.groups.contains(key));
            mirrors.push(Some(MirrorDesign::sorted(
                class.groups.iter().chain(inner).copied(),
            )));
        }
        if let Some(&key) = class.equal.first() {
            mirrors.push(gridded(&ranges, None).map(|mirror| MirrorDesign {
                lead: Some((key, Lead::Group)),
                ..mirror
            }));
        }
        // Coarse cells over all dimensions but one, and within them that one in order.
        for &inner in ranges.iter().filter(|_| ranges.len() > 2) {
            let outer: Vec<_> = ranges.iter().copied().filter(|&key| key != inner).collect();
            mirrors.push(gridded(&outer, Some(1.0)).map(|mirror| MirrorDesign {
                sort: vec![(inner, false)],
                ..mirror
            }));
        }
        mirrors.into_iter().flatten().collect()
    }

    /// Orders that serve several classes at once, none of them as well as its own would.
    pub fn compromises(&self, sample: &Sample) -> Vec<MirrorDesign> {
        let grids = (2..=self.keys.len().min(DIMENSIONS))
            .filter_map(|count| self.grid(sample, &self.keys[..count], None));
        grids
            .map(|grid| MirrorDesign {
                grid: Some(grid),
                ..MirrorDesign::default()
            })
            .collect()
    }

    /// Disjoint sets of columns that are read together, among `count` in all.
    pub fn groups(&self, count: usize) -> Vec<Vec<usize>> {
        let mut by_readers = BTreeMap::<Vec<bool>, Vec<usize>>::new();
        for at in 0..count {
            by_readers
                .entry(
                    self.classes
                        .iter()
                        .map(|class| class.needs.contains(&at))
                        .collect(),
                )
                .or_default()
                .push(at);
        }
        by_readers
            .into_iter()
            .filter(|(readers, group)| readers.contains(&true) && group.len() > 1)
            .map(|(_, group)| group)
            .collect()
    }
}

impl Class {
    fn restricted(&self) -> Vec<usize> {
        [&self.equal[..], &self.ranges].concat()
    }

    pub fn indexes(&self) -> Vec<Index> {
        let tree = self
            .equal
            .iter()
            .chain(self.ranges.first())
            .copied()
            .take(2)
            .collect::<Vec<_>>();
        let mut indexes: Vec<_> = self
            .equal
            .first()
            .map(|&key| Index::Bloom(key))
            .into_iter()
            .collect();
        indexes.extend((!tree.is_empty()).then_some(Index::BTree(tree)));
        indexes.extend(
            (2..=DIMENSIONS)
                .contains(&self.ranges.len())
                .then(|| Index::RTree(self.ranges.clone())),
        );
        indexes
    }
}

fn medians(all: BTreeMap<usize, Vec<f64>>) -> BTreeMap<usize, f64> {
    let median = |(key, mut values): (usize, Vec<f64>)| {
        values.sort_by(f64::total_cmp);
        Some((key, *values.get(values.len() / 2)?))
    };
    all.into_iter().filter_map(median).collect()
}

/// `size` to one digit, and whole unless the attribute has fractions.
pub fn stride(sample: &Sample, at: usize, size: f64) -> f64 {
    let data_type = &sample.attributes[at].data_type;
    let size = if data_type.is_integer() || data_type.is_temporal() {
        size.max(1.0)
    } else {
        size
    };
    format!("{size:.0e}").parse().unwrap_or(size)
}
