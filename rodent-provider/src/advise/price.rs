//! What a layout would cost the workload.
//!
//! Each of its mirrors and indexes is simulated, and priced for every scan. A scan is then charged
//! for the cheapest, as it would choose when run. Candidate layouts share most of their parts, so
//! each row order and each mirror is worked out once.

use std::collections::HashMap;
use std::sync::Arc;

use rodent_algebra::{Index, Layout, Mirror, Order};

use super::arrangement::{Arrangement, CACHED_GROUPS, RowOrder};
use super::sample::Sample;
use super::scans::{ColumnRequest, Form, SampledScan, share_of};
use super::selection::Selection;
use super::simulated::{ROW_ID_BYTES, ROW_IDS, SimulatedRun};
use crate::limits;
use crate::planner::order::{StoredKey, direction, sort_keys};
use crate::planner::{Coding, Profile, RowCounts, Work, choice};
use crate::store::{Sizes, block_rows};

/// The bytes that a value takes in a Bloom filter.
const BLOOM_BYTES: f64 = 2.0;
/// An index is not simulated for a scan that finds more than this share of the rows.
const SELECTIVE: f64 = 1.0 / 64.0;

#[derive(Clone, Debug)]
pub struct Priced {
    /// The time and the bytes read of the workload's average scan.
    pub ms: f64,
    pub read: f64,
    pub bytes: f64,
    pub rewrite_ms: f64,
    pub prejoins: bool,
}

/// A set of the sample's joins, a bit for each: those that a layout stores.
type Joins = usize;

/// A scan of a table that stores some of the joins.
struct JoinedScan {
    request: ColumnRequest,
    /// The rows that pass its conditions.
    passing: f64,
    /// The time of the joins that it must still make.
    joining_ms: f64,
}

/// A row order, with the chunks that each scan would read of it.
#[derive(Clone)]
struct Ordered {
    arrangement: Arc<Arrangement>,
    selections: Arc<[Selection]>,
}

/// A mirror or an index.
struct Simulated {
    ordered: Ordered,
    run: SimulatedRun,
    /// For each scan that it can answer, the work and the rows found. For an index that is the lookup.
    answers: Vec<Option<(Work, f64)>>,
}

pub struct Pricer {
    pub sample: Arc<Sample>,
    pub scans: Vec<SampledScan>,
    sizes: Sizes,
    profile: Profile,
    threads: usize,
    /// The scans, for each set of stored joins.
    joined: Vec<Vec<JoinedScan>>,
    orders: Vec<(Joins, Ordered)>,
    simulated: HashMap<String, Option<Arc<Simulated>>>,
}

impl Pricer {
    pub fn new(
        sample: Sample,
        scans: Vec<SampledScan>,
        sizes: Sizes,
        profile: Profile,
        threads: usize,
    ) -> Self {
        let join = |scan: &SampledScan, joins| {
            let (request, joining_ms) = scan.given(joins);
            JoinedScan {
                passing: share_of(&request.conditions, sample.len) * sample.rows,
                request,
                joining_ms,
            }
        };
        let joined = (0..1 << sample.joins.len())
            .map(|joins| scans.iter().map(|scan| join(scan, joins)).collect());
        Self {
            joined: joined.collect(),
            sample: Arc::new(sample),
            scans,
            sizes,
            profile,
            threads,
            orders: Vec::new(),
            simulated: HashMap::new(),
        }
    }

    /// The row orders tried so far, which are most of the effort.
    pub fn orders(&self) -> usize {
        self.orders.len()
    }

    /// What the workload's average scan costs now. The sample is in the table's present order, and
    /// shows what metadata does not: how scattered the rows of each `GROUP BY` key are.
    pub fn current_ms(&self) -> f64 {
        let order = RowOrder::new(
            &Order::default(),
            &[],
            limits::CHUNK_ROWS,
            limits::CELL_ROWS,
        );
        let groups = self.scans.iter().any(|scan| !scan.groups.is_empty());
        let present = order
            .filter(|_| groups)
            .and_then(|order| Arrangement::new(&self.sample, order));
        self.average(|at| {
            let mut grouping = Work::default();
            present
                .iter()
                .for_each(|present| self.add_grouping(&mut grouping, present, 0, at));
            self.scans[at].current_ms + self.profile.milliseconds(&grouping) / self.threads as f64
        })
    }

    /// `None` if the layout is not valid, or has what the sample cannot show: selections, arrays,
    /// unknown expressions, parts in different orders, or an order that the workload has no use for.
    pub fn price(&mut self, layout: &str) -> Option<Priced> {
        let plan = Layout::parse(layout)
            .ok()?
            .plan(&self.sample.schema, &self.sample.others)
            .ok()?;
        let (attributes, joins) = self.sample.resolve(&plan)?;
        let (mut mirrors, mut indexes) = (Vec::new(), Vec::new());
        for (number, mirror) in plan.mirrors().iter().enumerate() {
            let key = format!(
                "{joins} {} {:?} {}",
                number == 0,
                mirror.blooms(),
                mirror.text()
            );
            mirrors.push(self.cached(key, |pricer| {
                pricer.simulate_mirror(mirror, number == 0, &attributes, joins)
            })?);
        }
        for index in plan.indexes() {
            let keys: Vec<_> = index
                .columns()
                .iter()
                .map(|&column| attributes[column])
                .collect();
            let key = format!("{joins} {:?} {keys:?}", index.kind());
            indexes.push(self.cached(key, |pricer| {
                pricer.simulate_index(index, &keys, &attributes, joins)
            })?);
        }
        let works = (0..self.scans.len()).map(|at| self.cheapest(&mirrors, &indexes, joins, at));
        let works: Vec<_> = works.collect::<Option<_>>()?;

        let (rows, stored) = (self.sample.rows, || mirrors.iter().chain(&indexes));
        let render = |stored: &Arc<Simulated>| {
            let sorts = stored.ordered.arrangement.order.sorts();
            self.elapsed(&Work::render(
                rows,
                stored.run.columns(),
                sorts,
                stored.run.row_bytes() * rows,
            ))
        };
        Some(Priced {
            ms: self.elapsed(&Work::statement(true))
                + self.average(|at| self.elapsed(&works[at]) + self.joined[joins][at].joining_ms),
            read: self.average(|at| works[at].bytes),
            bytes: stored().map(|stored| stored.run.row_bytes() * rows).sum(),
            rewrite_ms: stored().map(render).sum(),
            prejoins: joins != 0,
        })
    }

    /// The work of scan number `at` by its cheapest access path, and of choosing that.
    fn cheapest(
        &self,
        mirrors: &[Arc<Simulated>],
        indexes: &[Arc<Simulated>],
        joins: Joins,
        at: usize,
    ) -> Option<Work> {
        let cheaper = |a: &Work, b: &Work| self.elapsed(a).total_cmp(&self.elapsed(b));
        let able: Vec<_> = mirrors
            .iter()
            .filter(|mirror| mirror.answers[at].is_some())
            .collect();
        let direct = able
            .iter()
            .filter_map(|mirror| Some(mirror.answers[at]?.0))
            .min_by(cheaper)?;
        let looked_up = indexes
            .iter()
            .filter_map(|index| self.through_index(index, &mirrors[0], &direct, joins, at));
        let mut work = looked_up.chain([direct]).min_by(cheaper)?;

        let rows =
            |ordered: &Ordered| ordered.selections[at].chunks() * ordered.arrangement.chunk_rows();
        let fewest = able
            .iter()
            .map(|mirror| rows(&mirror.ordered))
            .fold(f64::INFINITY, f64::min);
        let conditions = self.joined[joins][at].request.conditions.len() as f64;
        for Simulated { ordered, .. } in able.iter().map(|mirror| &***mirror) {
            let is_priced = able.len() > 1
                && !(indexes.is_empty() && choice::is_hopeless(rows(ordered), fewest));
            let priced = if is_priced {
                ordered.selections[at].chunks()
            } else {
                0.0
            };
            work.consider_mirror(f64::from(ordered.arrangement.chunks()) * conditions, priced);
        }
        Some(work)
    }

    /// The work of a scan by way of an index, if it would try that rather than go `direct`.
    fn through_index(
        &self,
        index: &Simulated,
        primary: &Simulated,
        direct: &Work,
        joins: Joins,
        at: usize,
    ) -> Option<Work> {
        let ((lookup, found), scan) = (index.answers[at]?, &self.joined[joins][at]);
        let Ordered {
            arrangement,
            selections,
        } = &primary.ordered;
        let (hit, ms) = (choice::share_hit(found, selections[at].chunks()), |work| {
            self.profile.milliseconds(work)
        });
        if !choice::is_worth_a_lookup(ms(&lookup), hit, ms(direct)) {
            return None;
        }
        let counts = RowCounts {
            passing: scan.passing,
            wanted_by_id: Some(found),
            ids_are_positions: true,
        };
        let work = primary.run.price(
            arrangement,
            &self.profile,
            &scan.request,
            &selections[at].thinned(hit),
            counts,
        )?;
        Some(self.with_sorting(work.after(&lookup), &[], joins, at))
    }

    fn simulate_mirror(
        &mut self,
        mirror: &Mirror,
        is_first: bool,
        attributes: &[usize],
        joins: Joins,
    ) -> Option<Simulated> {
        let [partition] = mirror.partitions() else {
            return None;
        };
        let [part] = partition.parts() else {
            return None;
        };
        let chunk_rows =
            block_rows(part.groups()).fold(self.sizes.chunk_rows(part.order()) as u64, u64::min);
        let ordered = self.order(part.order(), attributes, chunk_rows as usize, joins)?;
        let arrangement = &*ordered.arrangement;

        let blooms: Vec<_> = mirror
            .blooms()
            .iter()
            .map(|&column| attributes[column])
            .collect();
        let mut run = SimulatedRun::default();
        part.groups()
            .iter()
            .for_each(|group| run.add_group(&self.sample, arrangement, group, attributes));
        run.overhead =
            if is_first { 0.0 } else { ROW_ID_BYTES } + BLOOM_BYTES * blooms.len() as f64;
        let key = |(column, options): (usize, _)| StoredKey {
            column: attributes[column] as u32,
            options,
            has_nulls: false,
        };
        let keys: Vec<_> = sort_keys(part.order()).into_iter().map(key).collect();

        let answer = |(at, scan): (usize, &JoinedScan)| {
            let others = if is_first { 0.0 } else { self.other_segments() };
            let selected = ordered.selections[at]
                .clone()
                .with_scattered(arrangement, others);
            let (selected, probing) = self.probe(selected, &scan.request, &blooms);
            let counts = RowCounts {
                passing: scan.passing,
                ..RowCounts::default()
            };
            let reading =
                run.price(arrangement, &self.profile, &scan.request, &selected, counts)?;
            let mut work = self.with_sorting(reading.after(&probing), &keys, joins, at);
            self.add_grouping(&mut work, arrangement, joins, at);
            Some((work, scan.passing))
        };
        let answers = self.joined[joins].iter().enumerate().map(answer).collect();
        Some(Simulated {
            ordered,
            run,
            answers,
        })
    }

    fn simulate_index(
        &mut self,
        index: &Index,
        keys: &[usize],
        attributes: &[usize],
        joins: Joins,
    ) -> Option<Simulated> {
        let ordered = self.order(
            &index.order(),
            attributes,
            self.sizes.index_chunk_rows(),
            joins,
        )?;
        let (sample, arrangement, mut run) =
            (&self.sample, &*ordered.arrangement, SimulatedRun::default());
        let leaf: Vec<_> = keys
            .iter()
            .chain([&ROW_IDS])
            .map(|&key| (key, Coding::Light))
            .collect();
        run.place(sample, arrangement, &leaf);

        let look_up = |scan: &JoinedScan| {
            let mut request = ColumnRequest {
                output: vec![ROW_IDS],
                summed: false,
                ..scan.request.clone()
            };
            request
                .conditions
                .retain(|condition| condition.inputs.iter().all(|input| keys.contains(input)));
            let found = Some(share_of(&request.conditions, sample.len))
                .filter(|share| *share < SELECTIVE)?
                * sample.rows;
            let selected = Selection::new(arrangement, &request, &self.profile)?
                .with_scattered(arrangement, self.other_segments());
            let counts = RowCounts {
                passing: found,
                ..RowCounts::default()
            };
            let mut work = run.price(arrangement, &self.profile, &request, &selected, counts)?;
            work.collect_row_ids(found);
            Some((work, found))
        };
        let answers = self.joined[joins].iter().map(look_up).collect();
        Some(Simulated {
            ordered,
            run,
            answers,
        })
    }

    /// What the Bloom filters on `blooms` leave of the `selected` chunks, and the work of asking them.
    fn probe(
        &self,
        mut selected: Selection,
        request: &ColumnRequest,
        blooms: &[usize],
    ) -> (Selection, Work) {
        let mut work = Work::default();
        for condition in &request.conditions {
            let chunks = selected.chunks();
            if let Form::Equal(at, values) = condition.form
                && blooms.contains(&at)
                && choice::is_worth_a_probe(values, chunks as usize)
            {
                work.read(choice::probe(values, chunks as usize));
                let hit = choice::share_hit(condition.share * self.sample.rows, chunks);
                selected = selected.thinned(choice::share_admitted(hit, values));
            }
        }
        (selected, work)
    }

    /// `work`, and what it then takes to give a scan's first rows in its order, from rows that are
    /// `stored` in another.
    fn with_sorting(&self, mut work: Work, stored: &[StoredKey], joins: Joins, at: usize) -> Work {
        let (
            JoinedScan {
                request, passing, ..
            },
            scan,
        ) = (&self.joined[joins][at], &self.scans[at]);
        let varies = |key: usize| {
            !request
                .conditions
                .iter()
                .any(|condition| condition.form == Form::Equal(key, 1))
        };
        let wanted = scan
            .order
            .iter()
            .filter(|(key, _)| varies(*key))
            .map(|&(key, options)| (key as u32, options));
        let stored = stored
            .iter()
            .copied()
            .filter(|key| varies(key.column as usize));
        match (
            direction(&Vec::from_iter(stored), &Vec::from_iter(wanted)),
            scan.limit,
        ) {
            (Some(_), Some(limit)) => work = work.stopped(limit, *passing),
            (Some(_), None) => {}
            (None, Some(_)) => work.top_k(*passing),
            (None, None) => work.sort(*passing),
        }
        work
    }

    /// Adds what it costs a scan's `GROUP BY` that an arrangement mixes the rows of its groups.
    fn add_grouping(&self, work: &mut Work, arrangement: &Arrangement, joins: Joins, at: usize) {
        let (keys, passing) = (&self.scans[at].groups, self.joined[joins][at].passing);
        let among = |values| {
            keys.iter()
                .map(move |&key| passing * arrangement.among_more(&self.sample, key, values))
        };
        work.group_unordered((among(CACHED_GROUPS).fold(0.0, f64::max), among(1.0).sum()));
    }

    fn order(
        &mut self,
        order: &Order,
        attributes: &[usize],
        chunk_rows: usize,
        joins: Joins,
    ) -> Option<Ordered> {
        let order = RowOrder::new(order, attributes, chunk_rows, self.sizes.cell_rows())?;
        let is_same = |(other, known): &&(Joins, Ordered)| {
            *other == joins && known.arrangement.order == order
        };
        if let Some((_, known)) = self.orders.iter().find(is_same) {
            return Some(known.clone());
        }
        let arrangement = Arc::new(Arrangement::new(&self.sample, order)?);
        let select = |scan: &JoinedScan| Selection::new(&arrangement, &scan.request, &self.profile);
        let selections = self.joined[joins]
            .iter()
            .map(select)
            .collect::<Option<_>>()?;
        let ordered = Ordered {
            arrangement,
            selections,
        };
        self.orders.push((joins, ordered.clone()));
        Some(ordered)
    }

    fn cached(
        &mut self,
        key: String,
        simulate: impl FnOnce(&mut Self) -> Option<Simulated>,
    ) -> Option<Arc<Simulated>> {
        if !self.simulated.contains_key(&key) {
            let simulated = simulate(self).map(Arc::new);
            self.simulated.insert(key.clone(), simulated);
        }
        self.simulated[&key].clone()
    }

    /// The table's segments but one. A second mirror or an index is sorted within each segment, so a
    /// scan reads about one more chunk of it for each of these.
    fn other_segments(&self) -> f64 {
        let by_rows = self.sample.rows / self.sizes.segment_rows() as f64;
        by_rows
            .max(self.sample.plain_bytes() / limits::SEGMENT_BYTES as f64)
            .ceil()
            - 1.0
    }

    fn elapsed(&self, work: &Work) -> f64 {
        self.profile.elapsed(work, self.threads)
    }

    /// The mean of a figure over the scans, by their weights.
    fn average(&self, of: impl Fn(usize) -> f64) -> f64 {
        let weights = || self.scans.iter().map(|scan| scan.weight);
        weights()
            .enumerate()
            .map(|(at, weight)| weight * of(at))
            .sum::<f64>()
            / weights().sum::<f64>()
    }
}
