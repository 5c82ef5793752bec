//! What a layout would cost the workload. Candidates share most of their parts, so each row order and
//! each mirror is worked out once.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::compute::SortOptions;
use rodent_algebra::{Index, Layout, Level, Mirror, Order, Orientation, Plan};

use super::arrangement::{Arrangement, CACHED_GROUPS, Recipe};
use super::copy::{Column, StoredCopy};
use super::question::{Ask, Form, Question, share_of};
use super::reach::Reach;
use super::sample::Sample;
use crate::cost::{Coding, Fetch, Profile, Work};
use crate::limits;
use crate::table::Sizes;

/// The bytes of a row's id in a second mirror or an index, and of a value in a Bloom filter.
const ROW_ID_BYTES: f64 = 2.75;
const BLOOM_BYTES: f64 = 2.0;

#[derive(Clone, Debug)]
pub struct Priced {
    /// The time and the bytes read of the workload's average scan.
    pub ms: f64,
    pub read: f64,
    pub bytes: f64,
    pub rewrite_ms: f64,
    pub prejoins: bool,
}

/// A question, of a table that stores some of the joins.
struct Posed {
    ask: Ask,
    passing: f64,
    joining_ms: f64,
}

/// A mirror or an index, with its work for each question that it can answer.
struct Route {
    arrangement: Arc<Arrangement>,
    copy: StoredCopy,
    reaches: Arc<[Reach]>,
    /// For an index, the work of the lookup and the rows that it finds.
    works: Vec<Option<(Work, f64)>>,
}

pub struct Pricer {
    pub sample: Arc<Sample>,
    pub questions: Vec<Question>,
    sizes: Sizes,
    profile: Profile,
    threads: usize,
    /// By the mask of stored joins.
    posed: Vec<Vec<Posed>>,
    arranged: Vec<(usize, Arc<Arrangement>, Arc<[Reach]>)>,
    routes: HashMap<String, Option<Arc<Route>>>,
}

impl Pricer {
    pub fn new(
        sample: Sample,
        questions: Vec<Question>,
        sizes: Sizes,
        profile: Profile,
        threads: usize,
    ) -> Self {
        let pose = |question: &Question, mask| {
            let (ask, joining_ms) = question.given(mask);
            Posed {
                passing: share_of(&ask.conditions, sample.len) * sample.rows,
                ask,
                joining_ms,
            }
        };
        let posed = (0..1 << sample.joins.len())
            .map(|mask| {
                questions
                    .iter()
                    .map(|question| pose(question, mask))
                    .collect()
            })
            .collect();
        Self {
            sample: Arc::new(sample),
            questions,
            sizes,
            profile,
            threads,
            posed,
            arranged: Vec::new(),
            routes: HashMap::new(),
        }
    }

    /// The row orders tried so far, which are most of the effort.
    pub fn orders(&self) -> usize {
        self.arranged.len()
    }

    /// What the workload's average scan costs now. The sample is in the table's present order, and
    /// shows what metadata does not: how scattered its groups are.
    pub fn current_ms(&self) -> f64 {
        let recipe = Recipe::new(
            &Order::default(),
            &[],
            limits::CHUNK_ROWS,
            limits::CELL_ROWS,
        );
        let groups = self
            .questions
            .iter()
            .any(|question| !question.groups.is_empty());
        let present = recipe
            .filter(|_| groups)
            .and_then(|recipe| Arrangement::new(&self.sample, recipe));
        self.average(|at| {
            let mut grouping = Work::default();
            if let Some(present) = &present {
                grouping.disorder(self.disorder(present, (0, at)));
            }
            self.questions[at].current_ms
                + self.profile.milliseconds(&grouping) / self.threads as f64
        })
    }

    fn average(&self, of: impl Fn(usize) -> f64) -> f64 {
        let weights = || self.questions.iter().map(|question| question.weight);
        weights()
            .enumerate()
            .map(|(at, weight)| weight * of(at))
            .sum::<f64>()
            / weights().sum::<f64>()
    }

    /// `None` if the layout is not valid, or has what the sample cannot show: selections, arrays,
    /// computed columns, parts in different orders, or an order that the workload has no use for.
    pub fn price(&mut self, layout: &str) -> Option<Priced> {
        let plan = Layout::parse(layout)
            .ok()?
            .plan(&self.sample.schema, &self.sample.others)
            .ok()?;
        let (attributes, mask) = self.sample.resolve(&plan)?;
        let mirrors: Vec<_> = (0..plan.mirrors().len())
            .map(|number| self.mirror(&plan, number, &attributes, mask))
            .collect::<Option<_>>()?;
        let indexes: Vec<_> = plan
            .indexes()
            .iter()
            .map(|index| self.index(index, &attributes, mask))
            .collect::<Option<_>>()?;

        let elapsed = |work: &Work| self.profile.elapsed(work, self.threads);
        let cheapest = |at: usize| {
            let direct = mirrors
                .iter()
                .filter_map(|mirror| Some(mirror.works[at]?.0))
                .min_by(|a, b| elapsed(a).total_cmp(&elapsed(b)))?;
            let looked_up = indexes
                .iter()
                .filter_map(|index| self.through(index, &mirrors[0], &direct, (mask, at)));
            let mut work = looked_up
                .chain([direct])
                .min_by(|a, b| elapsed(a).total_cmp(&elapsed(b)))?;
            // The scan prunes every mirror that could answer it, and prices those that stand a chance.
            let able = || mirrors.iter().filter(|mirror| mirror.works[at].is_some());
            let least = able()
                .map(|mirror| mirror.reaches[at].rows)
                .fold(f64::INFINITY, f64::min);
            for mirror in able() {
                let reach = &mirror.reaches[at];
                let hopeless =
                    indexes.is_empty() && reach.rows > limits::HOPELESS_MIRROR as f64 * least;
                let priced = if hopeless || able().count() == 1 {
                    0.0
                } else {
                    reach.chunks
                };
                let tests = mirror.arrangement.chunks() * reach.pending.len() as f64;
                work.route(tests, priced);
            }
            Some(work)
        };
        let works: Vec<_> = (0..self.questions.len())
            .map(cheapest)
            .collect::<Option<_>>()?;
        let routes = || mirrors.iter().chain(&indexes);
        let render = |route: &Arc<Route>| {
            let (rows, sorts) = (self.sample.rows, route.arrangement.recipe.sorts());
            Work::render(
                rows,
                route.copy.columns().count(),
                sorts,
                route.copy.row_bytes() * rows,
            )
        };
        Some(Priced {
            ms: elapsed(&Work::statement(true))
                + self.average(|at| elapsed(&works[at]) + self.posed[mask][at].joining_ms),
            read: self.average(|at| works[at].bytes),
            bytes: routes()
                .map(|route| route.copy.row_bytes() * self.sample.rows)
                .sum(),
            rewrite_ms: routes().map(|route| elapsed(&render(route))).sum(),
            prejoins: mask != 0,
        })
    }

    fn arrange(
        &mut self,
        order: &Order,
        attributes: &[usize],
        chunk_rows: usize,
        mask: usize,
    ) -> Option<(Arc<Arrangement>, Arc<[Reach]>)> {
        let recipe = Recipe::new(order, attributes, chunk_rows, self.sizes.cell_rows())?;
        let known = self
            .arranged
            .iter()
            .find(|(other, arrangement, _)| *other == mask && arrangement.recipe == recipe);
        if let Some((_, arrangement, reaches)) = known {
            return Some((Arc::clone(arrangement), Arc::clone(reaches)));
        }
        let arrangement = Arc::new(Arrangement::new(&self.sample, recipe)?);
        let reaches: Arc<[_]> = self.posed[mask]
            .iter()
            .map(|posed| Reach::new(&arrangement, &posed.ask))
            .collect();
        self.arranged
            .push((mask, Arc::clone(&arrangement), Arc::clone(&reaches)));
        Some((arrangement, reaches))
    }

    fn cached(
        &mut self,
        key: String,
        make: impl FnOnce(&mut Self) -> Option<Route>,
    ) -> Option<Arc<Route>> {
        if let Some(route) = self.routes.get(&key) {
            return route.clone();
        }
        let route = make(self).map(Arc::new);
        self.routes.insert(key, route.clone());
        route
    }

    fn mirror(
        &mut self,
        plan: &Plan,
        number: usize,
        attributes: &[usize],
        mask: usize,
    ) -> Option<Arc<Route>> {
        let mirror = &plan.mirrors()[number];
        let key = format!(
            "{mask} {} {:?} {}",
            number == 0,
            mirror.blooms(),
            mirror.text()
        );
        self.cached(key, |pricer| {
            pricer.new_mirror(mirror, number == 0, attributes, mask)
        })
    }

    fn new_mirror(
        &mut self,
        mirror: &Mirror,
        is_first: bool,
        attributes: &[usize],
        mask: usize,
    ) -> Option<Route> {
        let ([partition], blooms) = (
            mirror.partitions(),
            mirror
                .blooms()
                .iter()
                .map(|&column| attributes[column])
                .collect::<Vec<_>>(),
        ) else {
            return None;
        };
        let [part] = partition.parts() else {
            return None;
        };
        let has_cells = part
            .order()
            .levels()
            .iter()
            .any(|level| matches!(level, Level::Grid(_)));
        let usual = self.sizes.chunk_rows(if has_cells {
            limits::CELL_ROWS
        } else {
            limits::CHUNK_ROWS
        });
        let blocks = part.groups().iter().filter_map(|group| {
            if let Orientation::Pax(rows) = group.orientation() {
                rows
            } else {
                None
            }
        });
        let chunk_rows = blocks.fold(usual as u64, u64::min) as usize;
        let (arrangement, reaches) = self.arrange(part.order(), attributes, chunk_rows, mask)?;

        let mut copy = StoredCopy::default();
        part.groups()
            .iter()
            .for_each(|group| copy.add_group(&self.sample, &arrangement, group, attributes));
        copy.overhead =
            if is_first { 0.0 } else { ROW_ID_BYTES } + BLOOM_BYTES * blooms.len() as f64;
        let sorted = sort_keys(part.order(), attributes);
        let work = |(at, reach): (usize, &Reach)| {
            let posed = &self.posed[mask][at];
            let reach = if is_first {
                reach.clone()
            } else {
                reach
                    .clone()
                    .and_scattered(&arrangement, self.segments() - 1.0)
            };
            let (reach, probing) = probed(reach, &arrangement, &posed.ask, &blooms);
            let work = copy.work(
                &self.profile,
                &posed.ask,
                &reach,
                posed.passing,
                self.sample.rows,
            )?;
            let mut work = self.ordered(work.after(&probing), (mask, at), &sorted);
            work.disorder(self.disorder(&arrangement, (mask, at)));
            Some((work, posed.passing))
        };
        let works = reaches.iter().enumerate().map(work).collect();
        Some(Route {
            arrangement,
            copy,
            reaches,
            works,
        })
    }

    /// What an arrangement adds to grouping a question's rows, for [`Work::disorder`].
    fn disorder(&self, arrangement: &Arrangement, (mask, at): (usize, usize)) -> (f64, f64) {
        let (keys, passing) = (&self.questions[at].groups, self.posed[mask][at].passing);
        let among = |values| {
            keys.iter()
                .map(move |&key| passing * arrangement.among_more(&self.sample, key, values))
        };
        (among(CACHED_GROUPS).fold(0.0, f64::max), among(1.0).sum())
    }

    /// Each has a second mirror or an index of its own rows only.
    fn segments(&self) -> f64 {
        (self.sample.rows / self.sizes.segment_rows() as f64)
            .max(self.sample.plain_bytes() / limits::SEGMENT_BYTES as f64)
            .ceil()
    }

    /// `work`, and what it then takes to give a question's first rows in its order.
    fn ordered(
        &self,
        mut work: Work,
        (mask, at): (usize, usize),
        sorted: &[(usize, SortOptions)],
    ) -> Work {
        let (question, posed) = (&self.questions[at], &self.posed[mask][at]);
        let varies = |(key, _): &&(usize, SortOptions)| {
            !posed
                .ask
                .conditions
                .iter()
                .any(|condition| condition.form == Form::Equal(*key, 1))
        };
        let (wanted, given): (Vec<_>, Vec<_>) = (
            question.order.iter().filter(varies).collect(),
            sorted.iter().filter(varies).collect(),
        );
        let agrees = |reverse: bool| {
            wanted.len() <= given.len()
                && wanted
                    .iter()
                    .zip(&given)
                    .all(|(a, b)| a.0 == b.0 && (a.1.descending != b.1.descending) == reverse)
        };
        match (agrees(false) || agrees(true), question.limit) {
            (true, Some(limit)) => work = work.stopped(limit, posed.passing),
            (true, None) => {}
            (false, Some(_)) => work.top(posed.passing),
            (false, None) => work.sort(posed.passing),
        }
        work
    }

    fn index(&mut self, index: &Index, attributes: &[usize], mask: usize) -> Option<Arc<Route>> {
        let keys: Vec<_> = index
            .columns()
            .iter()
            .map(|&column| attributes[column])
            .collect();
        self.cached(format!("{mask} {:?} {keys:?}", index.kind()), |pricer| {
            let chunk_rows = pricer
                .sizes
                .chunk_rows(limits::INDEX_CHUNK_ROWS)
                .min(limits::INDEX_CHUNK_ROWS);
            let (arrangement, reaches) =
                pricer.arrange(&index.order(), attributes, chunk_rows, mask)?;
            let (sample, mut copy) = (&pricer.sample, StoredCopy::default());
            copy.add_strip(
                keys.iter()
                    .map(|&key| Column::new(sample, &arrangement, key, Coding::Light))
                    .collect(),
            );
            copy.overhead = ROW_ID_BYTES;
            let lookup = |posed: &Posed| {
                let answered =
                    posed.ask.conditions.iter().filter(|condition| {
                        condition.inputs.iter().all(|input| keys.contains(input))
                    });
                let ask = Ask {
                    conditions: answered.cloned().collect(),
                    output: vec![keys[0]],
                    summed: false,
                };
                let found = Some(share_of(&ask.conditions, sample.len) * sample.rows)
                    .filter(|found| *found < sample.rows / 64.0)?;
                let reach = Reach::new(&arrangement, &ask)
                    .and_scattered(&arrangement, pricer.segments() - 1.0);
                let mut work = copy.work(&pricer.profile, &ask, &reach, found, sample.rows)?;
                work.find(found);
                Some((work, found))
            };
            let works = pricer.posed[mask].iter().map(lookup).collect();
            Some(Route {
                arrangement,
                copy,
                reaches,
                works,
            })
        })
    }

    /// The work of a question by way of an index, if the scan would try that rather than go `direct`.
    fn through(
        &self,
        index: &Route,
        primary: &Route,
        direct: &Work,
        (mask, at): (usize, usize),
    ) -> Option<Work> {
        let ((lookup, found), posed, reach) = (
            index.works[at]?,
            &self.posed[mask][at],
            &primary.reaches[at],
        );
        let missed = (-found / reach.chunks).exp();
        if self.profile.milliseconds(&lookup)
            > self.profile.milliseconds(direct) * (missed / 2.0).max(0.05)
        {
            return None;
        }
        let reach = reach.thinned(&primary.arrangement, 1.0 - missed);
        let work = match primary.copy.pickable(&posed.ask) {
            Some(row_bytes) if Work::picks(found, reach.rows) => Work::pick(found, row_bytes),
            _ => primary.copy.work(
                &self.profile,
                &posed.ask,
                &reach,
                posed.passing,
                self.sample.rows,
            )?,
        };
        Some(self.ordered(work.after(&lookup), (mask, at), &[]))
    }
}

/// What the Bloom filters on `blooms` leave of `reach`, and the work of asking them.
fn probed(
    mut reach: Reach,
    arrangement: &Arrangement,
    ask: &Ask,
    blooms: &[usize],
) -> (Reach, Work) {
    let mut work = Work::default();
    for condition in &ask.conditions {
        if let Form::Equal(at, values) = condition.form
            && blooms.contains(&at)
            && values <= limits::BLOOM_PROBES
            && reach.chunks > 1.0
        {
            work.read(Fetch::probe(values, reach.chunks));
            let matches = condition.share * arrangement.starts[arrangement.starts.len() - 1];
            let share =
                1.0 - (-matches / reach.chunks).exp() + Fetch::FALSE_MATCHES * values as f64;
            if share < 0.5 {
                reach = reach.thinned(arrangement, share);
            }
        }
    }
    (reach, work)
}

/// The keys that an order sorts by, up to its first grid.
fn sort_keys(order: &Order, attributes: &[usize]) -> Vec<(usize, SortOptions)> {
    let mut keys = Vec::new();
    for level in order.levels() {
        match level {
            Level::Group(columns) | Level::Partition(columns) => keys.extend(
                columns
                    .iter()
                    .map(|&column| (attributes[column], SortOptions::default())),
            ),
            _ => return keys,
        }
    }
    keys.extend(order.sort().iter().map(|key| {
        (
            attributes[key.column()],
            SortOptions::new(key.descending(), key.nulls_first()),
        )
    }));
    keys
}
