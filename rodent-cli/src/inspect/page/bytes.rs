//! Each segment's file as a strip: whose bytes lie where, and which of them the query reads.

use std::ops::Range;

use rodent_provider::describe::{ColumnDescription, RunDescription, SegmentDescription};

use super::Text;
use crate::inspect::query::Query;
use crate::terminal::{bytes, number};

/// A strip is drawn in this many slots, however many chunks the file has.
const SLOTS: u64 = 1200;
/// As many as the style sheet has.
const COLOURS: usize = 10;
const METADATA: &str = "directories and footer";

pub fn render(segments: &[&SegmentDescription], in_all: usize, query: Option<&Query>) -> String {
    if segments.is_empty() {
        return String::new();
    }
    let mut owners = Owners::default();
    let strips: String = segments
        .iter()
        .map(|segment| strip(segment, query, &mut owners))
        .collect();
    let some = match segments.len() < in_all {
        true => format!(
            ", for {} of {} segments",
            segments.len(),
            number(in_all as u64)
        ),
        false => String::new(),
    };
    let key = |class: &str, name: &str| format!("<span><i class={class}></i>{}</span>", Text(name));
    let mut legend: String = (0..owners.0.len())
        .map(|owner| key(&class(Some(owner)), &owners.0[owner]))
        .collect();
    legend += &key("metadata", METADATA);
    if query.is_some() {
        legend += &(key("read", "read by the query") + &key("skipped", "skipped"));
    }
    format!(
        "<section><h2>Bytes<small>each file from start to end{some}</small></h2>{strips}<div class=legend>{legend}</div></section>"
    )
}

/// The columns, or row-major groups, that have been given a colour.
#[derive(Default)]
struct Owners(Vec<String>);

impl Owners {
    fn of(&mut self, run: &RunDescription, column: &ColumnDescription) -> usize {
        let is_with = |other: &&ColumnDescription| match column.orientation.as_str() {
            "rows" => other.group == column.group,
            _ => other.name == column.name,
        };
        let names: Vec<_> = run
            .columns
            .iter()
            .filter(is_with)
            .map(|column| column.name.as_str())
            .collect();
        let name = match run.mirror {
            0 => names.join(" + "),
            mirror => format!(
                "{} ({} {mirror})",
                names.join(" + "),
                if run.is_index { "index" } else { "mirror" }
            ),
        };
        self.0
            .iter()
            .position(|known| *known == name)
            .unwrap_or_else(|| {
                self.0.push(name);
                self.0.len() - 1
            })
    }
}

fn class(owner: Option<usize>) -> String {
    owner.map_or("metadata".into(), |owner| format!("c{}", owner % COLOURS))
}

fn strip(segment: &SegmentDescription, query: Option<&Query>, owners: &mut Owners) -> String {
    // Rounding outward gives the smallest range a slot.
    let slots = |range: &Range<u64>| {
        let size = segment.bytes.max(1);
        (range.start * SLOTS / size) as usize
            ..(range.end * SLOTS).div_ceil(size).min(SLOTS) as usize
    };
    let mut owner_of = vec![None; SLOTS as usize];
    for run in &segment.runs {
        for column in run.columns.iter().filter(|column| column.bytes > 0) {
            let owner = owners.of(run, column);
            column
                .ranges
                .iter()
                .for_each(|range| owner_of[slots(range)].fill(Some(owner)));
        }
    }
    let mut shapes = band(&owner_of, "y=0 height=28", |owner| {
        (
            class(owner),
            owner.map_or(METADATA, |owner| &owners.0[owner]),
        )
    });
    if let Some(query) = query {
        let mut is_read = vec![false; SLOTS as usize];
        query
            .ranges
            .get(&segment.file)
            .into_iter()
            .flatten()
            .for_each(|range| is_read[slots(range)].fill(true));
        let label = |is_read| if is_read { "read" } else { "skipped" };
        shapes += &band(&is_read, "y=31 height=13", |is_read| {
            (label(is_read).into(), label(is_read))
        });
    }
    format!(
        "<p class=file>{} · {}</p><svg class=strip viewBox=\"0 0 {SLOTS} {}\" preserveAspectRatio=none role=img \
         aria-label=\"The file's bytes\">{shapes}</svg>",
        Text(&segment.file),
        bytes(segment.bytes),
        if query.is_some() { 44 } else { 28 },
    )
}

/// A rectangle for each stretch of equal slots. `look` gives its class and title.
fn band<'a, T: Copy + PartialEq>(
    slots: &[T],
    position: &str,
    look: impl Fn(T) -> (String, &'a str),
) -> String {
    let mut left = 0;
    let rectangle = |stretch: &[T]| {
        let ((class, title), width) = (look(stretch[0]), stretch.len());
        left += width;
        format!(
            "<rect class={class} x={} width={width} {position}><title>{}</title></rect>",
            left - width,
            Text(title)
        )
    };
    slots.chunk_by(|a, b| a == b).map(rectangle).collect()
}
