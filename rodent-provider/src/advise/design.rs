//! A point in the advisor's search, and how it is written: as a layout, and as a reason.

use std::collections::BTreeSet;

use super::attribute::Role;
use super::sample::Sample;

/// A dense codec is named only for the columns that it shrinks to less than this share.
const DENSE_ENOUGH: f64 = 0.85;

/// Numbers stand for the sample's attributes throughout.
#[derive(Clone, Debug, PartialEq)]
pub struct Design {
    /// The first holds every column.
    pub mirrors: Vec<MirrorDesign>,
    pub indexes: BTreeSet<Index>,
    /// A bit for each of the sample's joins that is stored.
    pub joins: usize,
}

/// A mirror. Its rows go by `lead`, then by the cells of `grid`, then by `sort`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct MirrorDesign {
    pub lead: Option<(usize, Lead)>,
    pub grid: Option<Grid>,
    /// Each key, and whether it descends.
    pub sort: Vec<(usize, bool)>,
    pub shape: Shape,
    /// Whether slow, small codecs are named.
    pub dense: bool,
    /// `None` for all.
    pub columns: Option<BTreeSet<usize>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Lead {
    Group,
    Partition,
    Fold,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Grid {
    pub dimensions: Vec<usize>,
    pub strides: Option<Vec<f64>>,
    pub curve: Option<&'static str>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub enum Shape {
    #[default]
    Columns,
    Rows,
    Pax(Option<usize>),
    /// These columns lie together, and the rest are column-major.
    Groups(Vec<Vec<usize>>),
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Index {
    BTree(Vec<usize>),
    RTree(Vec<usize>),
    Bloom(usize),
}

fn names<'a>(sample: &Sample, attributes: impl IntoIterator<Item = &'a usize>) -> String {
    attributes
        .into_iter()
        .map(|&at| sample.attributes[at].name.as_str())
        .collect::<Vec<_>>()
        .join(", ")
}

impl Design {
    pub fn of(mirror: MirrorDesign, joins: usize) -> Self {
        Self {
            mirrors: vec![mirror],
            indexes: BTreeSet::new(),
            joins,
        }
    }

    /// Every column that it stores.
    pub fn attributes<'a>(&self, sample: &'a Sample) -> impl Iterator<Item = usize> + use<'a> {
        let joins = self.joins;
        (0..sample.attributes.len()).filter(move |&at| {
            let attribute = &sample.attributes[at];
            attribute.role == Role::Column
                && attribute.join.is_none_or(|join| joins >> join & 1 == 1)
        })
    }

    pub fn layout(&self, sample: &Sample) -> String {
        let stored = sample
            .joins
            .iter()
            .enumerate()
            .filter(|(join, _)| self.joins >> join & 1 == 1);
        let source = stored.fold("T".to_owned(), |input, (_, join)| {
            format!("{}{input}{}", join.text.0, join.text.1)
        });
        let all: Vec<_> = self.attributes(sample).collect();
        let mirrors: Vec<_> = self
            .mirrors
            .iter()
            .map(|mirror| mirror.layout(sample, &source, &all))
            .collect();
        let stored = match &mirrors[..] {
            [only] if only == "T" => "columns(T)".to_owned(),
            [only] => only.clone(),
            _ => format!("mirror({})", mirrors.join(", ")),
        };
        self.indexes.iter().fold(stored, |input, index| {
            let (name, keys) = index.parts();
            format!("{name}[{}]({input})", names(sample, keys))
        })
    }

    /// What it does, in words.
    pub fn reason(&self, sample: &Sample) -> String {
        let mut parts = self.mirrors[0].reason(sample);
        for mirror in &self.mirrors[1..] {
            let columns = mirror.columns.as_ref().map_or(String::new(), |columns| {
                format!(" of {}", names(sample, columns))
            });
            parts.push(format!(
                "a mirror{columns} {}",
                mirror.reason(sample).join(" and ")
            ));
        }
        let joins = sample
            .joins
            .iter()
            .enumerate()
            .filter(|(join, _)| self.joins >> join & 1 == 1);
        parts.extend(
            joins.map(|(_, join)| format!("the join with {} is stored", join.lowered.table())),
        );
        parts.extend(self.indexes.iter().map(|index| match index {
            Index::Bloom(key) => format!(
                "Bloom filters find the chunks with a given {}",
                names(sample, [key])
            ),
            Index::BTree(keys) | Index::RTree(keys) => {
                format!("an index finds rows by {}", names(sample, keys))
            }
        }));
        if parts.is_empty() {
            parts.push("plain columns, of which a scan reads only those it needs".to_owned());
        }
        parts.join("; ")
    }

    /// What tells it from a design that differs only in details.
    pub fn outline(&self) -> (BTreeSet<BTreeSet<usize>>, BTreeSet<Index>, usize) {
        (
            self.mirrors
                .iter()
                .map(|mirror| mirror.keys().collect())
                .collect(),
            self.indexes.clone(),
            self.joins,
        )
    }

    /// How many choices it states. Of two that cost the same, the one with fewer is better advice.
    pub fn complexity(&self) -> usize {
        let of = |mirror: &MirrorDesign| {
            let unusual = mirror.grid.as_ref().map_or(0, |grid| {
                usize::from(grid.strides.is_some()) + usize::from(grid.curve != Some("hilbert"))
            });
            mirror.keys().count()
                + unusual
                + usize::from(mirror.shape != Shape::Columns)
                + usize::from(mirror.dense)
                + usize::from(mirror.lead.is_some())
        };
        self.mirrors.iter().map(of).sum::<usize>()
            + 2 * (self.mirrors.len() + self.indexes.len())
            + self.joins.count_ones() as usize
    }
}

impl Index {
    fn parts(&self) -> (&'static str, &[usize]) {
        match self {
            Self::BTree(keys) => ("btree", keys),
            Self::RTree(keys) => ("rtree", keys),
            Self::Bloom(key) => ("bloom", std::slice::from_ref(key)),
        }
    }
}

impl MirrorDesign {
    pub fn sorted(keys: impl IntoIterator<Item = usize>) -> Self {
        Self {
            sort: keys.into_iter().map(|key| (key, false)).collect(),
            ..Self::default()
        }
    }

    /// The attributes of its order, outermost first.
    pub fn keys(&self) -> impl Iterator<Item = usize> {
        let dimensions = self.grid.iter().flat_map(|grid| &grid.dimensions).copied();
        self.lead
            .map(|(key, _)| key)
            .into_iter()
            .chain(dimensions)
            .chain(self.sort.iter().map(|(key, _)| *key))
    }

    fn layout(&self, sample: &Sample, source: &str, all: &[usize]) -> String {
        let held: Vec<_> = match &self.columns {
            Some(columns) => all
                .iter()
                .copied()
                .filter(|&at| {
                    let is_in =
                        |key: usize| key == at || sample.attributes[key].role == Role::FieldOf(at);
                    columns.iter().copied().chain(self.keys()).any(is_in)
                })
                .collect(),
            None => all.to_vec(),
        };
        let project = |columns: &[usize]| format!("project[{}]({source})", names(sample, columns));
        let is_partial = held.len() < all.len();
        let mut text = match &self.shape {
            _ if is_partial => project(&held),
            Shape::Groups(groups) => format!(
                "[{}, {source}]",
                groups
                    .iter()
                    .map(|group| project(group))
                    .collect::<Vec<_>>()
                    .join(", ")
            ),
            _ => source.to_owned(),
        };
        text = self.ordered(sample, text, &held);
        for codec in ["pco", "zstd"].into_iter().filter(|_| self.dense) {
            let shrinks = |at: &&usize| {
                sample.attributes[**at].dense_codec() == codec
                    && sample.attributes[**at].size.dense < DENSE_ENOUGH
            };
            if held.iter().any(|at| shrinks(&at)) {
                text = format!(
                    "compress[{codec}][{}]({text})",
                    names(sample, held.iter().filter(shrinks))
                );
            }
        }
        match self.shape {
            Shape::Rows => format!("rows({text})"),
            Shape::Pax(Some(rows)) => format!("pax[{rows}]({text})"),
            Shape::Pax(None) if !is_partial => format!("pax({text})"),
            Shape::Columns if is_partial => format!("columns({text})"),
            _ => text,
        }
    }

    fn ordered(&self, sample: &Sample, mut text: String, held: &[usize]) -> String {
        if !self.sort.is_empty() {
            let key = |(key, descends): &(usize, bool)| {
                names(sample, [key]) + if *descends { " DESC" } else { "" }
            };
            text = format!(
                "orderby[{}]({text})",
                self.sort.iter().map(key).collect::<Vec<_>>().join(", ")
            );
        }
        if let Some(Grid {
            dimensions,
            strides,
            curve,
        }) = &self.grid
        {
            let strides = strides.as_ref().map(|strides| {
                format!(
                    "[{}]",
                    strides
                        .iter()
                        .map(f64::to_string)
                        .collect::<Vec<_>>()
                        .join(", ")
                )
            });
            text = format!(
                "grid[{}]{}({text})",
                names(sample, dimensions),
                strides.unwrap_or_default()
            );
            text = curve.map_or(text.clone(), |curve| format!("{curve}({text})"));
        }
        match self.lead {
            Some((key, Lead::Group)) => format!("groupby[{}]({text})", names(sample, [&key])),
            Some((key, Lead::Partition)) => format!("partition[{}]({text})", names(sample, [&key])),
            Some((key, Lead::Fold)) => format!(
                "fold[{}][{}]({text})",
                names(sample, held.iter().filter(|&&at| at != key)),
                names(sample, [&key])
            ),
            None => text,
        }
    }

    fn reason(&self, sample: &Sample) -> Vec<String> {
        let mut order = Vec::new();
        order.extend(
            self.lead
                .map(|(key, _)| format!("grouped by {}", names(sample, [&key]))),
        );
        order.extend(
            self.grid
                .as_ref()
                .map(|grid| format!("in cells over {}", names(sample, &grid.dimensions))),
        );
        order.extend((!self.sort.is_empty()).then(|| {
            format!(
                "sorted by {}",
                names(sample, self.sort.iter().map(|(key, _)| key))
            )
        }));
        let order = (!order.is_empty()).then(|| order.join(", then "));
        let shape = match &self.shape {
            Shape::Columns => None,
            Shape::Rows => Some("row-major, so that a row is one small read".to_owned()),
            Shape::Pax(_) => Some("with each chunk's columns side by side".to_owned()),
            Shape::Groups(_) => {
                Some("with the columns that are read together side by side".to_owned())
            }
        };
        let shrinks = |(at, attribute): (usize, &super::attribute::Attribute)| {
            let held = self
                .columns
                .as_ref()
                .is_none_or(|columns| columns.contains(&at));
            held && attribute.size.dense < DENSE_ENOUGH
        };
        let dense = self.dense && sample.attributes.iter().enumerate().any(shrinks);
        order
            .into_iter()
            .chain(shape)
            .chain(dense.then(|| "under denser codecs".to_owned()))
            .collect()
    }
}
