//! From a design to its neighbours: additions that a greedy step tries, and random small changes.

use rand::Rng;
use rand::seq::{IndexedRandom, IteratorRandom};
use rand_chacha::ChaCha8Rng;

use super::design::{Design, Lead, MirrorDesign, Shape};
use super::hints::{Hints, stride};
use super::sample::Sample;

const MIRRORS: usize = 4;
const SORT_KEYS: usize = 3;
/// A column with more values than this would make partitions of a few rows.
const PARTITION_ROWS: f64 = 2048.0;

pub struct Moves<'a> {
    pub sample: &'a Sample,
    pub hints: &'a Hints,
}

impl Moves<'_> {
    /// Designs of one mirror: the table as it comes, and an order for each class and for all.
    pub fn starts(&self) -> Vec<Design> {
        let mut each: Vec<_> = self
            .hints
            .classes
            .iter()
            .map(|class| {
                (
                    self.hints.orders(self.sample, class).into_iter(),
                    class.joins,
                )
            })
            .collect();
        let mut starts = vec![Design::of(MirrorDesign::default(), 0)];
        // In turns, so that every class has had its likeliest order if time runs out.
        while each.iter().any(|(orders, _)| orders.len() > 0) {
            starts.extend(
                each.iter_mut()
                    .filter_map(|(orders, joins)| Some(Design::of(orders.next()?, *joins))),
            );
        }
        let joins = self
            .hints
            .classes
            .iter()
            .fold(0, |mask, class| mask | class.joins);
        starts.extend(
            self.hints
                .compromises(self.sample)
                .into_iter()
                .map(|mirror| Design::of(mirror, joins)),
        );
        starts
    }

    /// The design with one more mirror, index or join, or with one mirror in another shape.
    pub fn additions(&self, design: &Design) -> Vec<Design> {
        let mut all = Vec::new();
        let mut add = |change: &dyn Fn(&mut Design)| {
            let mut changed = design.clone();
            change(&mut changed);
            all.push(changed);
        };
        for class in &self.hints.classes {
            for mirror in self
                .hints
                .orders(self.sample, class)
                .into_iter()
                .filter(|_| design.mirrors.len() < MIRRORS)
            {
                add(&|design| {
                    design.mirrors.push(MirrorDesign {
                        columns: Some(class.needs.clone()),
                        ..mirror.clone()
                    });
                    design.joins |= class.joins;
                });
            }
            for index in class.indexes() {
                add(&|design| design.indexes.extend([index.clone()]));
                add(&|design| {
                    design.indexes.insert(index.clone());
                    design.mirrors[0].shape = Shape::Rows;
                });
            }
            for at in 1..design.mirrors.len() {
                add(&|design| {
                    design.mirrors[at]
                        .columns
                        .iter_mut()
                        .for_each(|columns| columns.extend(&class.needs))
                });
            }
        }
        (0..self.sample.joins.len()).for_each(|join| add(&|design| design.joins ^= 1 << join));
        for at in 0..design.mirrors.len() {
            self.shapes()
                .iter()
                .for_each(|shape| add(&|design| design.mirrors[at].shape = shape.clone()));
            add(&|design| design.mirrors[at].dense ^= true);
        }
        all
    }

    /// The design without one of its sort keys.
    pub fn removals(&self, design: &Design) -> Vec<Design> {
        let keys = design
            .mirrors
            .iter()
            .enumerate()
            .flat_map(|(at, mirror)| (0..mirror.sort.len()).map(move |key| (at, key)));
        let without = |(at, key): (usize, usize)| {
            let mut design = design.clone();
            design.mirrors[at].sort.remove(key);
            design
        };
        keys.map(without).collect()
    }

    fn shapes(&self) -> Vec<Shape> {
        let count = self.sample.schema.fields().len();
        let groups = Some(self.hints.groups(count))
            .filter(|groups| (1..count).contains(&groups.iter().map(Vec::len).sum()));
        let mut shapes = vec![
            Shape::Columns,
            Shape::Pax(None),
            Shape::Pax(Some(1024)),
            Shape::Rows,
        ];
        shapes.extend(groups.map(Shape::Groups));
        shapes
    }

    /// The design with one random change, if the one drawn applies to it.
    pub fn neighbour(
        &self,
        design: &Design,
        may_reorder: bool,
        random: &mut ChaCha8Rng,
    ) -> Option<Design> {
        let (mut design, at) = (design.clone(), random.random_range(0..design.mirrors.len()));
        match random.random_range(0..if may_reorder { 12 } else { 4 }) {
            0 => design = self.additions(&design).choose(random)?.clone(),
            1 => drop(
                design
                    .indexes
                    .take(&design.indexes.iter().choose(random)?.clone()),
            ),
            2 if design.mirrors.len() > 1 => drop(design.mirrors.remove(at)),
            3 if at > 0 => {
                // The first mirror needs no row ids, so it matters which one that is.
                design.mirrors.swap(0, at);
                design.mirrors[at].columns = Some(self.hints.classes.choose(random)?.needs.clone());
            }
            4..=7 => self.regrid(&mut design.mirrors[at], random)?,
            8.. => self.rekey(&mut design.mirrors[at], random)?,
            _ => return None,
        }
        design.mirrors[0].columns = None;
        let repeats = |mirror: &MirrorDesign| {
            mirror
                .keys()
                .enumerate()
                .any(|(at, key)| mirror.keys().take(at).any(|other| other == key))
        };
        Some(design).filter(|design| !design.mirrors.iter().any(repeats))
    }

    fn regrid(&self, mirror: &mut MirrorDesign, random: &mut ChaCha8Rng) -> Option<()> {
        let grid = mirror.grid.as_mut()?;
        let factor = *[0.25, 0.5, 2.0, 4.0].choose(random)?;
        match (random.random_range(0..6), &mut grid.strides) {
            (0, _) => grid.curve = *[Some("hilbert"), Some("zorder"), None].choose(random)?,
            (1, strides @ Some(_)) => *strides = None,
            (2, Some(strides)) => {
                let at = random.random_range(0..strides.len());
                strides[at] = stride(self.sample, grid.dimensions[at], strides[at] * factor);
            }
            (_, Some(strides)) => strides
                .iter_mut()
                .zip(&grid.dimensions)
                .for_each(|(size, &at)| *size = stride(self.sample, at, *size * factor)),
            (_, None) => {
                *grid = self
                    .hints
                    .grid(self.sample, &grid.dimensions, Some(4.0 * factor))?
            }
        }
        Some(())
    }

    /// Moves an attribute to another place in the order, or out of it.
    fn rekey(&self, mirror: &mut MirrorDesign, random: &mut ChaCha8Rng) -> Option<()> {
        let key = *self.hints.keys.choose(random)?;
        let cells = mirror
            .grid
            .as_ref()
            .and_then(|grid| grid.strides.as_ref())
            .map(|_| 2.0);
        let mut dimensions = mirror
            .grid
            .as_ref()
            .map_or(Vec::new(), |grid| grid.dimensions.clone());
        let before = dimensions.clone();
        dimensions.retain(|&other| other != key);
        mirror.sort.retain(|(other, _)| *other != key);
        mirror.lead.take_if(|(other, _)| *other == key);
        let few = self.sample.attributes[key].ranks.as_ref()?.distinct * PARTITION_ROWS
            <= self.sample.rows;
        match random.random_range(0..5) {
            0 if few => {
                mirror.lead = Some((
                    key,
                    *[Lead::Partition, Lead::Partition, Lead::Group, Lead::Fold].choose(random)?,
                ))
            }
            0 | 1 => mirror.sort.insert(0, (key, false)),
            2 => mirror.sort.push((key, false)),
            3 if dimensions.is_empty() && !mirror.sort.is_empty() => {
                dimensions = vec![mirror.sort.remove(0).0, key]
            }
            3 => dimensions.push(key),
            _ => {}
        }
        if dimensions != before {
            mirror.grid = self
                .hints
                .grid(self.sample, &dimensions, cells)
                .or(self.hints.grid(self.sample, &dimensions, None));
            if let [only] = dimensions[..] {
                mirror.sort.insert(0, (only, false));
            }
        }
        mirror.sort.truncate(SORT_KEYS);
        Some(())
    }
}
