//! Bounding boxes, and an index of many.

use geo::{Coord, Line, Rect};
use geo_index::rtree::sort::HilbertSort;
use geo_index::rtree::{NeighborsOptions, RTree, RTreeBuilder, RTreeIndex};

/// A computed distance is trusted to within this share of the coordinates that it came from. That is
/// thousands of times the rounding error, and a thousandth of a millimetre on the ground.
const ROUNDING: f64 = 1e-12;

/// A box with its edges.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Envelope {
    pub xmin: f64,
    pub ymin: f64,
    pub xmax: f64,
    pub ymax: f64,
}

impl Envelope {
    /// The box of nothing, which intersects no finite box.
    pub const EMPTY: Self = Self::new([
        f64::INFINITY,
        f64::INFINITY,
        f64::NEG_INFINITY,
        f64::NEG_INFINITY,
    ]);

    pub const fn new([xmin, ymin, xmax, ymax]: [f64; 4]) -> Self {
        Self {
            xmin,
            ymin,
            xmax,
            ymax,
        }
    }

    pub fn of_point(point: Coord) -> Self {
        Self::new([point.x, point.y, point.x, point.y])
    }

    pub fn of_edge(edge: Line) -> Self {
        Self::of_point(edge.start).union(Self::of_point(edge.end))
    }

    pub fn sides(self) -> [f64; 4] {
        [self.xmin, self.ymin, self.xmax, self.ymax]
    }

    /// Counter-clockwise from the lower left.
    pub fn corners(self) -> [Coord; 4] {
        let Self {
            xmin,
            ymin,
            xmax,
            ymax,
        } = self;
        [(xmin, ymin), (xmax, ymin), (xmax, ymax), (xmin, ymax)].map(Coord::from)
    }

    pub fn rect(self) -> Rect {
        Rect::new((self.xmin, self.ymin), (self.xmax, self.ymax))
    }

    pub fn is_empty(self) -> bool {
        self.xmin > self.xmax || self.ymin > self.ymax
    }

    pub fn is_finite(self) -> bool {
        self.sides().iter().all(|side| side.is_finite())
    }

    pub fn union(self, other: Self) -> Self {
        Self {
            xmin: self.xmin.min(other.xmin),
            ymin: self.ymin.min(other.ymin),
            xmax: self.xmax.max(other.xmax),
            ymax: self.ymax.max(other.ymax),
        }
    }

    pub fn intersection(self, other: Self) -> Self {
        Self {
            xmin: self.xmin.max(other.xmin),
            ymin: self.ymin.max(other.ymin),
            xmax: self.xmax.min(other.xmax),
            ymax: self.ymax.min(other.ymax),
        }
    }

    #[inline]
    pub fn intersects(self, other: Self) -> bool {
        (self.xmin <= other.xmax)
            & (other.xmin <= self.xmax)
            & (self.ymin <= other.ymax)
            & (other.ymin <= self.ymax)
    }

    #[inline]
    pub fn covers(self, other: Self) -> bool {
        (self.xmin <= other.xmin)
            & (other.xmax <= self.xmax)
            & (self.ymin <= other.ymin)
            & (other.ymax <= self.ymax)
    }

    /// Whether `other` lies inside without touching a side.
    #[inline]
    pub fn surrounds(self, other: Self) -> bool {
        (self.xmin < other.xmin)
            & (other.xmax < self.xmax)
            & (self.ymin < other.ymin)
            & (other.ymax < self.ymax)
    }

    pub fn expand(self, by: f64) -> Self {
        Self::new([
            self.xmin - by,
            self.ymin - by,
            self.xmax + by,
            self.ymax + by,
        ])
    }

    /// A box around everything whose computed distance from something in this one may be at most
    /// `distance`.
    pub fn reach(self, distance: f64) -> Self {
        self.expand(distance + distance.abs() * ROUNDING + self.slack())
    }

    /// At most the computed distance between anything in this box and anything in the other.
    pub fn least_distance(self, other: Self) -> f64 {
        let dx = (self.xmin - other.xmax)
            .max(other.xmin - self.xmax)
            .max(0.0);
        let dy = (self.ymin - other.ymax)
            .max(other.ymin - self.ymax)
            .max(0.0);
        // `max` also turns the NaN of two infinities into zero.
        (length(dx, dy) - self.slack() - other.slack()).max(0.0)
    }

    /// At least the computed distance between anything in this box and anything in the other.
    pub fn greatest_distance(self, other: Self) -> f64 {
        let dx = (self.xmax - other.xmin).max(other.xmax - self.xmin);
        let dy = (self.ymax - other.ymin).max(other.ymax - self.ymin);
        length(dx, dy) + self.slack() + other.slack()
    }

    /// More than the rounding error of arithmetic on coordinates in this box.
    pub fn slack(self) -> f64 {
        self.sides()
            .iter()
            .fold(0.0, |most: f64, side| most.max(side.abs()))
            * ROUNDING
    }
}

/// Several times faster than `hypot`, and as good unless the squares overflow or vanish.
fn length(dx: f64, dy: f64) -> f64 {
    let square = dx * dx + dy * dy;
    if square.is_normal() {
        square.sqrt()
    } else {
        dx.hypot(dy)
    }
}

/// A packed R-tree of boxes, which are known by their position in the list that it was built from.
pub struct EnvelopeIndex(Option<RTree<f64>>);

impl EnvelopeIndex {
    /// What the index takes for each box, inner nodes included.
    pub const BYTES_PER_ENTRY: usize = 44;
    const NODE_SIZE: u16 = 8;

    pub fn new(envelopes: impl ExactSizeIterator<Item = Envelope>) -> Self {
        if envelopes.len() == 0 {
            return Self(None);
        }
        let mut builder = RTreeBuilder::new_with_node_size(envelopes.len() as u32, Self::NODE_SIZE);
        for Envelope {
            xmin,
            ymin,
            xmax,
            ymax,
        } in envelopes
        {
            builder.add(xmin, ymin, xmax, ymax);
        }
        Self(Some(builder.finish::<HilbertSort>()))
    }

    /// Whether `test` holds for some box that intersects `area`. Unlike the tree's own search, this
    /// allocates nothing and stops at the first.
    pub fn any(&self, area: Envelope, mut test: impl FnMut(usize) -> bool) -> bool {
        let tree = self.0.as_ref();
        tree.is_some_and(|tree| any_among(tree, tree.num_levels() - 1, 0, area, &mut test))
    }

    /// The least `distance` to an entry, given that none is less than that from `from` to its box.
    pub fn least(&self, from: Envelope, at_most: f64, distance: impl Fn(usize) -> f64) -> f64 {
        let nearest = self.0.as_ref().and_then(|tree| {
            let options = NeighborsOptions::k(1).max_distance(at_most);
            let to_box = |sides| from.least_distance(Envelope::new(sides));
            let to_entry = |at: u32, _| Some(distance(at as usize)).filter(|found| !found.is_nan());
            tree.neighbors_with_callbacks(options, to_box, to_entry)
                .pop()
        });
        nearest.map_or(at_most, |(_, distance)| distance)
    }

    /// At most `limit` boxes that together cover all of the entries.
    pub fn outline(&self, limit: usize) -> Vec<Envelope> {
        let levels = self.0.iter().flat_map(|tree| {
            (0..tree.num_levels()).filter_map(|level| tree.boxes_at_level(level).ok())
        });
        let mut levels = levels.map(|sides| sides.as_chunks::<4>().0);
        let boxes = levels
            .find(|boxes| boxes.len() <= limit)
            .unwrap_or_default();
        boxes.iter().copied().map(Envelope::new).collect()
    }
}

/// Searches the children of the node numbered `parent`, which are at `level`. The tree is packed, so
/// they lie side by side, and can all be compared before any branch depends on one.
fn any_among(
    tree: &RTree<f64>,
    level: usize,
    parent: usize,
    area: Envelope,
    test: &mut impl FnMut(usize) -> bool,
) -> bool {
    let width = usize::from(EnvelopeIndex::NODE_SIZE);
    let (boxes, _) = tree
        .boxes_at_level(level)
        .unwrap_or_default()
        .as_chunks::<4>();
    let first = parent * width;
    let mut hits = 0_u32;
    for (child, &sides) in boxes[first..].iter().take(width).enumerate() {
        hits |= u32::from(Envelope::new(sides).intersects(area)) << child;
    }
    while hits != 0 {
        let node = first + hits.trailing_zeros() as usize;
        hits &= hits - 1;
        let is_found = match level {
            0 => test(tree.indices().get(node)),
            _ => any_among(tree, level - 1, node, area, test),
        };
        if is_found {
            return true;
        }
    }
    false
}
