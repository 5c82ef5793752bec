//! The map: each chunk's bounds as a box, shaded by density, and the curve through them.
//!
//! A chunk is one cell, some sparse cells together, or part of a dense one. Its bounds are what a
//! scan prunes by, so the map shows why a query reads what it does.

use rodent_provider::describe::{ColumnDescription, RunDescription, SegmentDescription};

use super::Text;
use super::axis::{Axis, Extent};
use super::dimensions::{self, Dimension, column};
use crate::error::{Error, Result};
use crate::inspect::query::Query;
use crate::limits;
use crate::terminal::{count, number, quoted};

const WIDTH: f64 = 540.0;
const HEIGHT: f64 = 440.0;
/// Room for the labels, to the left and below.
const MARGIN: f64 = 24.0;
/// The least side of a box, so that a chunk of one value shows.
const DOT: f64 = 1.5;

const NO_GRID: &str = "<section><h2>Map</h2><p>There is no grid to draw. A layout such as \
    <code>hilbert(grid[x, y](T))</code> or <code>hilbert(grid[geometry](T))</code> makes one, and \
    <code>--axes x,y</code> draws the chunks of any layout by two of its columns.</p></section>";

/// A chunk that has bounds on both axes.
struct Chunk<'a> {
    run: usize,
    number: usize,
    cells: Option<usize>,
    is_read: bool,
    x: Extent<'a>,
    y: Extent<'a>,
}

pub fn render(
    segments: &[&SegmentDescription],
    query: Option<&Query>,
    axes: &[String],
) -> Result<String> {
    if !matches!(axes.len(), 0 | 2) {
        return Err(Error::new("--axes takes two columns, as in --axes lon,lat"));
    }
    let runs = segments
        .iter()
        .flat_map(|segment| segment.runs.iter().map(move |run| (*segment, run)));
    let mut drawable =
        runs.filter_map(|(segment, run)| Some((segment, run, dimensions::of(run, axes)?)));
    let is_read =
        |segment, run| query.is_some_and(|query| !query.chunks_of(segment, run).is_empty());
    let read = drawable
        .clone()
        .find(|(segment, run, _)| is_read(segment, run));
    let Some((segment, first, [x, y])) = read.or_else(|| drawable.next()) else {
        return match axes {
            [x, y] if !segments.is_empty() => Err(Error::at(
                "--axes",
                format_args!("no run stores both {} and {}", quoted(x), quoted(y)),
            )),
            _ => Ok(NO_GRID.into()),
        };
    };
    let runs = segment.runs.iter().filter(|run| run.mirror == first.mirror);
    let chunks: Vec<_> = runs
        .flat_map(|run| chunks(segment, run, [x, y], query))
        .collect();
    let map = Map {
        x: Axis::new(
            x.name,
            &chunks.iter().map(|chunk| chunk.x).collect::<Vec<_>>(),
        ),
        y: Axis::new(
            y.name,
            &chunks.iter().map(|chunk| chunk.y).collect::<Vec<_>>(),
        ),
        chunks,
    };
    Ok(map.section(segments.len() > 1, &segment.file, query.is_some()))
}

fn chunks<'a>(
    segment: &SegmentDescription,
    run: &'a RunDescription,
    [x, y]: [Dimension; 2],
    query: Option<&Query>,
) -> Vec<Chunk<'a>> {
    let read = query
        .map(|query| query.chunks_of(segment, run))
        .unwrap_or_default();
    let columns = |axis: Dimension| column(run, axis.low).zip(column(run, axis.high));
    let Some((x, y)) = columns(x).zip(columns(y)) else {
        return Vec::new();
    };
    let chunk = |number: usize| {
        let chunk = &run.chunks[number];
        let extent = |(low, high): (&'a ColumnDescription, &'a ColumnDescription)| {
            Some((
                low.min[number].as_deref()?,
                high.max[number].as_deref()?,
                chunk.rows,
            ))
        };
        let cells = chunk.cells.as_ref().map(ExactSizeIterator::len);
        Some(Chunk {
            run: run.run,
            number,
            cells,
            is_read: read.contains(&number),
            x: extent(x)?,
            y: extent(y)?,
        })
    };
    (0..run.chunks.len()).filter_map(chunk).collect()
}

/// In the picture's units, from its top left.
struct Rectangle {
    left: f64,
    top: f64,
    width: f64,
    height: f64,
}

impl Rectangle {
    fn area(&self) -> f64 {
        self.width * self.height
    }
}

struct Map<'a> {
    x: Axis,
    y: Axis,
    chunks: Vec<Chunk<'a>>,
}

impl Map<'_> {
    fn section(&self, is_one_of_many: bool, file: &str, has_query: bool) -> String {
        let chunks = count(self.chunks.len() as u64, "chunk");
        let of = if is_one_of_many {
            format!(" of {}", Text(file))
        } else {
            String::new()
        };
        let read = if has_query {
            "<span><i class=read></i>read by the query</span>"
        } else {
            ""
        };
        let off_map = |chunk: &&Chunk| self.rectangle(chunk, true).is_none();
        let beyond = match self.chunks.iter().filter(off_map).count() {
            0 => String::new(),
            strays => format!("<span>{} beyond the edges</span>", number(strays as u64)),
        };
        format!(
            "<section><h2>Map<small>{chunks}{of}, each box the bounds of its cells' rows</small></h2>\
             <svg viewBox=\"-{MARGIN} 0 {} {}\" role=img aria-label=\"Chunks by {} and {}\">\
             <g class=chunks>{}</g>{}<rect class=frame width={WIDTH} height={HEIGHT} />{}</svg>\
             <div class=legend><span><i class=ramp></i>sparse to dense</span>\
             <span><i class=line></i>order in the file</span>{read}{beyond}</div></section>",
            WIDTH + MARGIN + 1.0,
            HEIGHT + MARGIN,
            Text(&self.x.name),
            Text(&self.y.name),
            self.boxes(),
            self.curve(),
            self.labels(),
        )
    }

    /// `None` if it is `clipped` and nothing is left.
    fn rectangle(&self, chunk: &Chunk, clipped: bool) -> Option<Rectangle> {
        let side = |axis: &Axis, (min, max, _): Extent, length: f64| {
            let (mut low, mut high) = (axis.place(min), axis.place(max));
            if clipped {
                (low, high) =
                    (low <= 1.0 && high >= 0.0).then_some((low.max(0.0), high.min(1.0)))?;
            }
            Some((low * length, ((high - low) * length).max(DOT)))
        };
        let ((left, width), (bottom, height)) = (
            side(&self.x, chunk.x, WIDTH)?,
            side(&self.y, chunk.y, HEIGHT)?,
        );
        Some(Rectangle {
            left,
            top: (HEIGHT - bottom - height).max(0.0),
            width,
            height,
        })
    }

    /// Sparse boxes go under dense ones. The shade follows the density's logarithm.
    fn boxes(&self) -> String {
        let mut boxes = Vec::new();
        for chunk in &self.chunks {
            if let Some((whole, shown)) = self
                .rectangle(chunk, false)
                .zip(self.rectangle(chunk, true))
            {
                boxes.push(((chunk.x.2 as f64 / whole.area()).ln(), shown, chunk));
            }
        }
        boxes.sort_by(|a, b| a.0.total_cmp(&b.0));
        let density_at = |percent: usize| {
            boxes
                .get(boxes.len() * percent / 100)
                .map_or(0.0, |each| each.0)
        };
        let (sparse, dense) = (density_at(2), density_at(98));
        // Nearly even densities stay nearly even in shade.
        let (middle, spread) = ((sparse + dense) / 2.0, (dense - sparse).max(2.0));
        let draw = |(density, shown, chunk): &(f64, Rectangle, &Chunk)| {
            let shade = (100.0 * (0.5 + (density - middle) / spread)).clamp(0.0, 100.0);
            let Rectangle {
                left,
                top,
                width,
                height,
            } = shown;
            let class = if chunk.is_read { " class=read" } else { "" };
            let title = if boxes.len() <= limits::TITLED_CHUNKS {
                self.title(chunk)
            } else {
                String::new()
            };
            format!(
                "<rect{class} x={left:.1} y={top:.1} width={width:.1} height={height:.1} style=--d:{shade:.0}%>{title}</rect>\n"
            )
        };
        boxes.iter().map(draw).collect()
    }

    fn title(&self, chunk: &Chunk) -> String {
        let cells = chunk
            .cells
            .map(|cells| format!(" in {}", count(cells as u64, "cell")))
            .unwrap_or_default();
        let bounds = |axis: &Axis, (min, max, _): Extent| format!("{}: {min} to {max}", axis.name);
        let (rows, x, y) = (
            count(chunk.x.2, "row"),
            bounds(&self.x, chunk.x),
            bounds(&self.y, chunk.y),
        );
        format!(
            "<title>{}</title>",
            Text(&format!("chunk {}: {rows}{cells}\n{x}\n{y}", chunk.number))
        )
    }

    /// Through the boxes' centres in stored order, lifting the pen between runs and off the map.
    fn curve(&self) -> String {
        let mut path = String::new();
        let mut pen = None;
        for chunk in &self.chunks {
            let shown = self.rectangle(chunk, true);
            if let Some(Rectangle {
                left,
                top,
                width,
                height,
            }) = shown
            {
                let command = if pen == Some(chunk.run) { 'L' } else { 'M' };
                path += &format!(
                    "{command}{:.1} {:.1}",
                    left + width / 2.0,
                    top + height / 2.0
                );
            }
            pen = shown.map(|_| chunk.run);
        }
        let thickness = (24.0 / (self.chunks.len() as f64).sqrt()).clamp(0.25, 1.2);
        format!("<path class=curve stroke-width={thickness:.2} d=\"{path}\" />")
    }

    fn labels(&self) -> String {
        let side = |axis: &Axis, length: f64, transform: String| {
            // The last stretch is the name's.
            let name_length = 8.0 * axis.name.chars().count() as f64;
            let ticks = axis
                .ticks()
                .into_iter()
                .filter(|(place, _)| place * length + 32.0 + name_length < length);
            let tick = |(place, label): (f64, String)| {
                format!(
                    "<text x={:.1} text-anchor=middle>{}</text>",
                    place * length,
                    Text(&label)
                )
            };
            let name = format!(
                "<text class=name x={length} text-anchor=end>{}</text>",
                Text(&axis.name)
            );
            format!(
                "<g transform=\"{transform}\">{}{name}</g>",
                ticks.map(tick).collect::<String>()
            )
        };
        side(&self.x, WIDTH, format!("translate(0 {})", HEIGHT + 17.0))
            + &side(
                &self.y,
                HEIGHT,
                format!("translate(-9 {HEIGHT}) rotate(-90)"),
            )
    }
}
