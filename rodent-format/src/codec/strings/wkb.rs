//! Geometries in well-known binary, taken apart into their structure and a column for each axis.
//!
//! As bytes, coordinates look nearly random. As numbers they are mostly decimals that lie close to
//! the one before, which the codecs for floats store in a few bytes and decode faster than zstd.

use super::Flat;
use crate::codec::bits::Selection;
use crate::codec::error::{Result, damaged, ensure};
use crate::codec::limits::{MAX_BYTES, MAX_VALUES};
use crate::codec::node::{Node, id};
use crate::codec::wire::{Put, Reader};
use crate::codec::words;

const LITTLE_ENDIAN: u8 = 1;
/// How many collections may lie around a geometry.
const MAX_DEPTH: usize = 16;
/// The type code of a value with no bytes, which is how a null is stored.
const NO_GEOMETRY: i64 = 0;

/// The streams. Each geometry's type code; each count of rings or members; each count of points.
const TYPES: usize = 0;
const PARTS: usize = 1;
const POINTS: usize = 2;
/// Then the first to fourth coordinate of every point that has one.
const AXES: usize = 3;
const STREAMS: usize = AXES + 4;

/// What follows a geometry's type code.
enum Body {
    Point,
    Line,
    Rings,
    Members,
}

/// The body of an ISO type code, and the coordinates in each of its points.
fn body(code: i64) -> Option<(Body, usize)> {
    let axes = *[2, 3, 3, 4].get(usize::try_from(code / 1000).ok()?)?;
    let body = match code % 1000 {
        1 => Body::Point,
        2 => Body::Line,
        3 => Body::Rings,
        4..=7 => Body::Members,
        _ => return None,
    };
    Some((body, axes))
}

/// Some geometries, as streams of words.
#[derive(Default)]
pub(in crate::codec) struct Streams([Vec<i64>; STREAMS]);

impl Streams {
    /// `None` unless every value is empty or exactly one little-endian geometry, and some are not
    /// empty.
    pub fn split(items: &[&[u8]]) -> Option<Self> {
        let first = items.iter().find_map(|item| item.first());
        first.filter(|&&order| order == LITTLE_ENDIAN)?;
        let mut streams = Self::default();
        for &(mut item) in items {
            match item {
                [] => streams.0[TYPES].push(NO_GEOMETRY),
                _ => streams.geometry(&mut item, 0)?,
            }
            item.is_empty().then_some(())?;
        }
        let fits = streams.0.iter().all(|stream| stream.len() <= MAX_VALUES);
        fits.then_some(streams)
    }

    fn geometry(&mut self, bytes: &mut &[u8], depth: usize) -> Option<()> {
        (*bytes.split_off_first()? == LITTLE_ENDIAN && depth <= MAX_DEPTH).then_some(())?;
        let (body, axes) = body(self.integer(TYPES, bytes)?)?;
        match body {
            Body::Point => self.points(bytes, 1, axes),
            Body::Line => self.line(bytes, axes),
            Body::Rings => {
                (0..self.integer(PARTS, bytes)?).try_for_each(|_| self.line(bytes, axes))
            }
            Body::Members => {
                (0..self.integer(PARTS, bytes)?).try_for_each(|_| self.geometry(bytes, depth + 1))
            }
        }
    }

    fn integer(&mut self, stream: usize, bytes: &mut &[u8]) -> Option<i64> {
        let integer = u32::from_le_bytes(bytes.split_off(..4)?.try_into().ok()?).into();
        self.0[stream].push(integer);
        Some(integer)
    }

    fn line(&mut self, bytes: &mut &[u8], axes: usize) -> Option<()> {
        let count = self.integer(POINTS, bytes)?;
        self.points(bytes, count as usize, axes)
    }

    fn points(&mut self, bytes: &mut &[u8], count: usize, axes: usize) -> Option<()> {
        let (coordinates, _) = bytes.split_off(..count.checked_mul(8 * axes)?)?.as_chunks();
        for (axis, stream) in self.0[AXES..][..axes].iter_mut().enumerate() {
            let points = coordinates.chunks_exact(axes);
            stream.extend(points.map(|point| i64::from_le_bytes(point[axis])));
        }
        Some(())
    }

    /// Writes the node, given how to encode counts and the bits of doubles.
    pub fn encode(
        &self,
        integers: impl Fn(&[i64]) -> Vec<u8>,
        doubles: impl Fn(&[i64]) -> Vec<u8>,
    ) -> Vec<u8> {
        let mut out = vec![id::WKB];
        for (index, stream) in self.0.iter().enumerate() {
            out.put_count(stream.len());
            out.extend(match index {
                ..AXES => integers(stream),
                _ => doubles(stream),
            });
        }
        out
    }
}

#[derive(Clone)]
pub(in crate::codec) struct Wkb<'a> {
    rows: usize,
    streams: Vec<Node<'a>>,
}

impl<'a> Wkb<'a> {
    pub fn read(reader: &mut Reader<'a>, rows: usize) -> Result<Self> {
        let streams = (0..STREAMS).map(|_| Node::read_counted(reader, MAX_VALUES));
        let streams = streams.collect::<Result<_>>()?;
        Ok(Self { rows, streams })
    }

    /// The codecs of the x coordinates, which are typical of the rest.
    pub fn first_axis(&self) -> &Node<'a> {
        &self.streams[AXES]
    }

    pub fn decode(&self, selection: Option<&Selection>) -> Result<Flat> {
        // A type code comes with a byte for the byte order.
        let widths = [5, 4, 4, 8, 8, 8, 8].into_iter().zip(&self.streams);
        let bytes: u64 = widths.map(|(width, node)| width * node.rows as u64).sum();
        ensure(
            bytes <= (MAX_BYTES + 5 * self.rows) as u64,
            "its geometries are too long",
        )?;
        let streams = self.streams.iter().map(|node| words::decode(node, None));
        let streams = streams.collect::<Result<Vec<_>>>()?;
        let count = Selection::count_of(selection, self.rows);
        let mut joiner = Joiner {
            streams: std::array::from_fn(|index| &streams[index][..]),
            flat: Flat::with_capacity(count, super::share(bytes as usize, count, self.rows)),
            wanted: true,
        };
        let joined = (0..self.rows).try_for_each(|row| {
            joiner.wanted = selection.is_none_or(|selection| selection.bits.get(row));
            joiner.value()
        });
        joined
            .filter(|()| joiner.streams.iter().all(|rest| rest.is_empty()))
            .filter(|()| joiner.flat.data.len() <= MAX_BYTES)
            .map(|()| joiner.flat)
            .ok_or_else(|| damaged("its geometries do not add up"))
    }
}

/// Takes words off the streams and writes geometries. It gives `None` if they do not fit together.
struct Joiner<'a> {
    streams: [&'a [i64]; STREAMS],
    flat: Flat,
    /// Whether the current row is written, or only passed over.
    wanted: bool,
}

impl Joiner<'_> {
    fn value(&mut self) -> Option<()> {
        match self.streams[TYPES] {
            [NO_GEOMETRY, rest @ ..] => self.streams[TYPES] = rest,
            _ => self.geometry(0)?,
        }
        if self.wanted {
            self.flat.ends.push(self.flat.data.len() as u32);
        }
        Some(())
    }

    fn geometry(&mut self, depth: usize) -> Option<()> {
        (depth <= MAX_DEPTH).then_some(())?;
        self.flat.data.extend(self.wanted.then_some(LITTLE_ENDIAN));
        let (body, axes) = body(self.integer(TYPES)?.into())?;
        match body {
            Body::Point => self.points(1, axes),
            Body::Line => self.line(axes),
            Body::Rings => (0..self.integer(PARTS)?).try_for_each(|_| self.line(axes)),
            Body::Members => (0..self.integer(PARTS)?).try_for_each(|_| self.geometry(depth + 1)),
        }
    }

    fn integer(&mut self, stream: usize) -> Option<u32> {
        let integer = u32::try_from(*self.streams[stream].split_off_first()?).ok()?;
        if self.wanted {
            self.flat.data.extend_from_slice(&integer.to_le_bytes());
        }
        Some(integer)
    }

    fn line(&mut self, axes: usize) -> Option<()> {
        let count = self.integer(POINTS)?;
        self.points(count as usize, axes)
    }

    fn points(&mut self, count: usize, axes: usize) -> Option<()> {
        let mut taken = [&[][..]; 4];
        for (taken, stream) in taken.iter_mut().zip(&mut self.streams[AXES..][..axes]) {
            *taken = stream.split_off(..count)?;
        }
        let data = &mut self.flat.data;
        match taken[..axes] {
            _ if !self.wanted => {}
            [xs, ys] => {
                for (&x, &y) in xs.iter().zip(ys) {
                    data.extend_from_slice(bytemuck::bytes_of(&[x, y]));
                }
            }
            ref all => {
                let points = (0..count).flat_map(|point| all.iter().map(move |axis| axis[point]));
                data.extend(points.flat_map(i64::to_le_bytes));
            }
        }
        Some(())
    }
}
