//! The directory that a mirror or an index would have, worked out from the sample.
//!
//! The read planner takes it in place of a real one, and so prices a layout that was never rendered.

use std::collections::BTreeMap;
use std::ops::Range;

use arrow::datatypes::DataType;
use rodent_algebra::{Group, Orientation};

use super::arrangement::Arrangement;
use super::attribute::Role;
use super::sample::Sample;
use super::scans::ColumnRequest;
use super::selection::Selection;
use crate::planner::{
    Coding, ColumnUse, DecodeCost, Directory, Precision, Profile, RowCounts, RunPlanner, Visit,
    Work,
};

/// Stands among the sample's attributes for the row ids in an index.
pub const ROW_IDS: usize = usize::MAX;
/// The bytes of a row's id in a second mirror or an index.
pub const ROW_ID_BYTES: f64 = 2.75;
/// Sizes are whole numbers of this part of a byte, so that neighbouring chunks touch exactly.
const UNITS_PER_BYTE: u64 = 256;

/// Where a column's chunks would lie. Sizes are in units for each row.
struct PlacedColumn {
    group: usize,
    row_major: bool,
    /// The size of all earlier groups, and of its own.
    earlier_groups: u64,
    group_size: u64,
    /// The part of each of the group's chunks that is its own.
    within: Range<u64>,
    cost: DecodeCost,
}

#[derive(Default)]
pub struct SimulatedRun {
    /// By attribute.
    columns: BTreeMap<usize, PlacedColumn>,
    /// The size of a row in all groups so far.
    size: u64,
    /// How much of that is the fields of structs.
    counted_twice: u64,
    /// The bytes of each row besides its columns: its id, and its share of any Bloom filters.
    pub overhead: f64,
}

impl SimulatedRun {
    /// Adds a group of a plan whose columns are the sample's `attributes`.
    pub fn add_group(
        &mut self,
        sample: &Sample,
        arrangement: &Arrangement,
        group: &Group,
        attributes: &[usize],
    ) {
        let columns = group
            .columns()
            .iter()
            .map(|stored| (attributes[stored.column()], Coding::of(group, stored)));
        // A field can be read by itself, so it gets a place too. Its bytes are counted with its struct.
        for (column, coding) in columns.clone() {
            let is_field = |&at: &usize| sample.attributes[at].role == Role::FieldOf(column);
            for field in (0..sample.attributes.len()).filter(is_field) {
                let before = self.size;
                self.place(sample, arrangement, &[(field, coding)]);
                self.counted_twice += self.size - before;
            }
        }
        match group.orientation() {
            Orientation::Columns => {
                columns.for_each(|column| self.place(sample, arrangement, &[column]))
            }
            _ => self.place(sample, arrangement, &Vec::from_iter(columns)),
        }
    }

    /// Places attributes side by side within each chunk, after all that is placed so far.
    pub fn place(
        &mut self,
        sample: &Sample,
        arrangement: &Arrangement,
        columns: &[(usize, Coding)],
    ) {
        let sized = |&(at, coding): &(usize, Coding)| {
            let Some(attribute) = sample.attributes.get(at) else {
                return (
                    ROW_ID_BYTES,
                    DecodeCost::new(&DataType::UInt32, coding, ROW_ID_BYTES),
                );
            };
            let bytes = match coding {
                Coding::RowMajor => attribute.size.plain,
                Coding::Light => arrangement.bytes(sample, at),
                Coding::Serial | Coding::Block => {
                    arrangement.bytes(sample, at) * attribute.size.dense
                }
            };
            (bytes, DecodeCost::new(&attribute.data_type, coding, bytes))
        };
        let units = |bytes: f64| (bytes * UNITS_PER_BYTE as f64).ceil() as u64;
        let sizes: Vec<_> = columns.iter().map(sized).collect();
        let group_size = sizes.iter().map(|(bytes, _)| units(*bytes)).sum();
        let (group, mut start) = (self.columns.len(), 0);
        for (&(at, coding), (bytes, cost)) in columns.iter().zip(sizes) {
            let (row_major, own) = (coding == Coding::RowMajor, start..start + units(bytes));
            start = own.end;
            let within = if row_major { 0..group_size } else { own };
            self.columns.insert(
                at,
                PlacedColumn {
                    group,
                    row_major,
                    earlier_groups: self.size,
                    group_size,
                    within,
                    cost,
                },
            );
        }
        self.size += group_size;
    }

    pub fn columns(&self) -> usize {
        self.columns.len()
    }

    pub fn row_bytes(&self) -> f64 {
        (self.size - self.counted_twice) as f64 / UNITS_PER_BYTE as f64 + self.overhead
    }

    /// The work of reading the `selected` chunks for `request`, or `None` if a column is missing.
    pub fn price(
        &self,
        arrangement: &Arrangement,
        profile: &Profile,
        request: &ColumnRequest,
        selected: &Selection,
        counts: RowCounts,
    ) -> Option<Work> {
        let mut uses = BTreeMap::<usize, ColumnUse>::new();
        for (at, condition) in request.conditions.iter().enumerate() {
            condition
                .inputs
                .iter()
                .for_each(|&input| uses.entry(input).or_default().filters |= 1 << at);
        }
        request
            .output
            .iter()
            .for_each(|&output| uses.entry(output).or_default().output = true);
        let columns: Vec<_> = uses
            .keys()
            .map(|at| self.columns.get(at))
            .collect::<Option<_>>()?;
        let placed = |(used, column): (ColumnUse, &&PlacedColumn)| ColumnUse {
            group: column.group,
            row_major: column.row_major,
            ..used
        };
        let uses = uses.into_values().zip(&columns).map(placed).collect();
        let planner = RunPlanner::new(
            SimulatedDirectory {
                arrangement,
                columns,
            },
            uses,
            *profile,
            true,
        );

        let weighed = |visit: &Visit| Visit {
            weight: planner.weight(visit.chunk),
            ..*visit
        };
        let visits: Vec<_> = selected.visits.iter().map(weighed).collect();
        let counts = RowCounts {
            passing: ((counts.passing - selected.summed) / selected.scale)
                .clamp(0.0, planner.rows(&visits)),
            wanted_by_id: counts.wanted_by_id.map(|wanted| wanted / selected.scale),
            ..counts
        };
        Some(
            planner
                .price(&visits, counts, Precision::Sampled)
                .times(selected.scale),
        )
    }
}

struct SimulatedDirectory<'a> {
    arrangement: &'a Arrangement,
    columns: Vec<&'a PlacedColumn>,
}

impl Directory for SimulatedDirectory<'_> {
    fn rows(&self, chunk: u32) -> u32 {
        let rows = self.arrangement.rows_of(chunk);
        (rows.end - rows.start) as u32
    }

    fn range(&self, column: usize, chunk: u32) -> Range<u64> {
        let (column, rows) = (self.columns[column], self.arrangement.rows_of(chunk));
        let start =
            column.earlier_groups * self.arrangement.rows() + column.group_size * rows.start;
        let offset = |within: u64| (start + within * (rows.end - rows.start)) / UNITS_PER_BYTE;
        offset(column.within.start)..offset(column.within.end)
    }

    fn decode_cost(&self, column: usize, _: u32) -> DecodeCost {
        self.columns[column].cost
    }
}
