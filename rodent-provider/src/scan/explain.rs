//! What `EXPLAIN` shows of a scan.

use std::collections::BTreeSet;
use std::fmt;

use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan};

use super::metrics::Pruning;
use super::path::AccessPath;
use super::{Plan, ScanExec};
use crate::planner::Work;

/// The paths taken, in sum.
#[derive(Clone, Debug, Default)]
pub struct Summary {
    pub layouts: BTreeSet<String>,
    pub mirrors: BTreeSet<(usize, String)>,
    pub indexes: BTreeSet<String>,
    pub segments: Pruning,
    pub cells: Pruning,
    pub chunks: Pruning,
    /// The work of asking indexes and Bloom filters.
    pub lookups: Work,
    pub rows: f64,
    /// Whether the chunks that pass whole are left to the directory.
    pub summed: bool,
}

impl Summary {
    pub fn of(plan: &Plan, paths: &[&AccessPath]) -> Self {
        let mut summary = Self {
            layouts: plan.layouts.clone(),
            segments: plan.segments,
            ..Self::default()
        };
        for path in paths {
            summary.mirrors.extend(path.mirror.clone());
            summary.indexes.extend(path.index.clone());
            summary.cells += path.cells;
            summary.chunks += path.chunks;
            summary.lookups = summary.lookups.beside(&path.lookups);
            summary.rows += path.rows;
        }
        summary
    }
}

impl DisplayAs for ScanExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let join =
            |items: Vec<String>, by: &str| Some(items.join(by)).filter(|joined| !joined.is_empty());
        let Summary {
            layouts,
            mirrors,
            indexes,
            chunks,
            ..
        } = &self.summary;
        let names = self
            .scan
            .output
            .iter()
            .map(|(_, field)| field.name().as_str())
            .collect::<Vec<_>>();
        let conjuncts = self
            .scan
            .filter
            .conjuncts()
            .iter()
            .map(|conjunct| conjunct.source.to_string());
        let dynamic = self
            .dynamic
            .iter()
            .flat_map(|dynamic| &dynamic.exprs)
            .map(ToString::to_string);
        let items = [
            ("layout", join(layouts.iter().cloned().collect(), " + ")),
            (
                "mirror",
                join(
                    mirrors
                        .iter()
                        .map(|(number, text)| format!("{number}: {text}"))
                        .collect(),
                    " + ",
                ),
            ),
            ("index", join(indexes.iter().cloned().collect(), " + ")),
            ("projection", Some(format!("[{}]", names.join(", ")))),
            ("filter", join(conjuncts.collect(), " AND ")),
            ("dynamic_filter", join(dynamic.collect(), " AND ")),
            (
                "chunks",
                Some(format!(
                    "{} of {}",
                    chunks.read,
                    chunks.read + chunks.pruned
                )),
            ),
            (
                "output_ordering",
                self.properties
                    .output_ordering()
                    .map(|order| format!("[{order}]")),
            ),
            ("limit", self.limit.map(|limit| limit.to_string())),
        ];
        let items = items
            .into_iter()
            .filter_map(|(name, value)| Some(format!("{name}={}", value?)))
            .collect::<Vec<_>>();
        match format {
            DisplayFormatType::TreeRender => f.write_str(&items.join("\n")),
            _ => write!(f, "{}: {}", self.name(), items.join(", ")),
        }
    }
}

impl fmt::Debug for ScanExec {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, f)
    }
}
