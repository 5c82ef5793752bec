//! Following each probe row's chain of build rows.

use std::sync::Arc;

use arrow::array::{RecordBatch, UInt32Array};
use arrow::compute::take;
use datafusion::common::{JoinSide, Result};
use datafusion::physical_plan::joins::utils::JoinFilter;

use super::index::{Index, NONE};
use crate::arrays;
use crate::expression::{EntryCodes, PerEntry, evaluate, truths};
use crate::pair_join::{BuildSide, Pairs, Prober};
use crate::plan::Expr;

pub struct Build {
    pub rows: RecordBatch,
    pub index: Index,
    pub probe_keys: Vec<Expr>,
    pub filter: Option<JoinFilter>,
}

impl BuildSide for Build {
    fn rows(&self) -> &RecordBatch {
        &self.rows
    }

    fn prober(self: Arc<Self>) -> Box<dyn Prober> {
        Box::new(Probe {
            entries: self
                .probe_keys
                .iter()
                .map(|_| EntryCodes::default())
                .collect(),
            batch: RecordBatch::new_empty(self.rows.schema()),
            build: self,
            chains: Vec::new(),
            row: 0,
        })
    }
}

struct Probe {
    build: Arc<Build>,
    /// For each key, the codes of its dictionary's entries.
    entries: Vec<EntryCodes>,
    batch: RecordBatch,
    /// For each row of the batch, the next build row to pair it with.
    chains: Vec<u32>,
    /// The first row whose chain is unfinished.
    row: usize,
}

impl Prober for Probe {
    fn start(&mut self, batch: &RecordBatch, _: &dyn Fn(u32) -> bool) -> Result<()> {
        let index = &self.build.index;
        let keys = self
            .build
            .probe_keys
            .iter()
            .zip(&mut self.entries)
            .enumerate();
        let codes = keys.map(|(at, (key, entries))| {
            let Some(key) = key.downcast_ref::<PerEntry>() else {
                return Ok(index.codes(at, &evaluate(key, batch)?));
            };
            let mut codes = Vec::new();
            entries.encode(key, batch, &mut codes, |values, codes| {
                *codes = index.codes(at, values);
                Ok(())
            })?;
            Ok(codes)
        });
        self.chains = index.first_rows(codes.collect::<Result<_>>()?);
        (self.batch, self.row) = (batch.clone(), 0);
        Ok(())
    }

    fn next_pairs(&mut self, enough: usize) -> Result<Option<Pairs>> {
        if self.row >= self.chains.len() {
            return Ok(None);
        }
        let pairs = match self.build.index.is_unique() {
            true => only_matches(std::mem::take(&mut self.chains)),
            false => self.follow_chains(enough),
        };
        match &self.build.filter {
            Some(filter) if !pairs.build.is_empty() => self.passing(filter, pairs).map(Some),
            _ => Ok(Some(pairs)),
        }
    }
}

impl Probe {
    fn follow_chains(&mut self, enough: usize) -> Pairs {
        let mut pairs = Pairs {
            build: Vec::with_capacity(enough.min(self.chains.len())),
            probe: Vec::with_capacity(enough.min(self.chains.len())),
        };
        while let Some(chain) = self
            .chains
            .get_mut(self.row)
            .filter(|_| pairs.build.len() < enough)
        {
            if *chain != NONE {
                pairs.build.push(*chain);
                pairs.probe.push(self.row as u32);
                *chain = self.build.index.next_row(*chain);
            }
            self.row += usize::from(*chain == NONE);
        }
        pairs
    }

    fn passing(&self, filter: &JoinFilter, pairs: Pairs) -> Result<Pairs> {
        let (build, probe) = (
            UInt32Array::from(pairs.build),
            UInt32Array::from(pairs.probe),
        );
        let columns = filter
            .column_indices()
            .iter()
            .map(|origin| match origin.side {
                JoinSide::Left => take(self.build.rows.column(origin.index), &build, None),
                _ => take(self.batch.column(origin.index), &probe, None),
            });
        let columns = arrays::batch(
            filter.schema(),
            columns.collect::<Result<_, _>>()?,
            build.len(),
        )?;
        let passes = truths(filter.expression(), &columns)?;
        let (build, probe) = passes
            .set_indices()
            .map(|at| (build.value(at), probe.value(at)))
            .unzip();
        Ok(Pairs { build, probe })
    }
}

/// The pairs of rows that each have one match or none. It has no branch that depends on which.
fn only_matches(mut build: Vec<u32>) -> Pairs {
    let mut probe = Vec::from_iter(0..build.len() as u32);
    if build.contains(&NONE) {
        let mut kept = 0;
        for row in 0..build.len() {
            let found = build[row];
            (build[kept], probe[kept]) = (found, row as u32);
            kept += usize::from(found != NONE);
        }
        build.truncate(kept);
        probe.truncate(kept);
    }
    Pairs { build, probe }
}
