//! Kinds of query over the data sets, each drawn at random, and their tables under any layout.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};

use datafusion::arrow::temporal_conversions::{date32_to_datetime, timestamp_s_to_datetime};
use datafusion::common::Result;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{taxi, tpch};
use crate::harness::engine::{Engine, answer};
use crate::harness::{Bench, parquet};

pub const AS_LOADED: &str = "columns(T)";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Data {
    Taxi,
    Flights,
    Lineitem,
    Retail,
    Logs,
    Shapes,
    Water,
}

/// Makes up a query of the table `t`.
pub type Kind = fn(&mut Draw) -> String;

pub struct Draw {
    random: ChaCha8Rng,
    /// The values that a lookup may ask for, such as the cabs or the planes that flew.
    keys: Vec<String>,
}

impl Draw {
    pub fn key(&mut self) -> String {
        self.keys
            .choose(&mut self.random)
            .expect("the table has keys")
            .clone()
    }

    fn area(&mut self) -> String {
        taxi::inside(&taxi::boxes(1, self.random.random())[0])
    }

    /// So many hours of the three weeks from 18 May 2008.
    fn hours(&mut self, hours: i64) -> String {
        let start = 1_211_068_800 + self.random.random_range(0..(21 * 24 - hours) * 3600);
        let time = |seconds| timestamp_s_to_datetime(seconds).expect("it is in 2008");
        format!(
            "t >= '{}' AND t < '{}'",
            time(start),
            time(start + hours * 3600)
        )
    }

    /// So many days of 1993 to 1997.
    fn shipped(&mut self, days: i32) -> String {
        let start = self.random.random_range(8401..10227 - days);
        let date = |day| date32_to_datetime(day).expect("it is in the 1990s").date();
        format!(
            "l_shipdate >= '{}' AND l_shipdate < '{}'",
            date(start),
            date(start + days)
        )
    }

    pub fn below(&mut self, end: u32) -> u32 {
        self.random.random_range(1..end)
    }
}

pub const BOX: Kind = |draw| {
    format!(
        "SELECT count(*), avg(lat), avg(lon) FROM t WHERE {}",
        draw.area()
    )
};
pub const BOX_POINTS: Kind = |draw| format!("SELECT lat, lon FROM t WHERE {}", draw.area());
pub const BOX_AND_DAY: Kind = |draw| {
    format!(
        "SELECT cab, t, lat, lon FROM t WHERE {} AND {}",
        draw.area(),
        draw.hours(24)
    )
};
pub const HOUR: Kind = |draw| format!("SELECT * FROM t WHERE {}", draw.hours(1));
pub const CAB_AND_DAY: Kind = |draw| {
    format!(
        "SELECT t, lat, lon FROM t WHERE cab = '{}' AND {}",
        draw.key(),
        draw.hours(24)
    )
};
pub const OCCUPIED: Kind = |_| "SELECT t FROM t WHERE occupied = 1".to_owned();
pub const ALL: Kind = |_| "SELECT * FROM t".to_owned();

pub const PLANE: Kind = |draw| format!("SELECT * FROM t WHERE tailnum = '{}'", draw.key());
pub const DELAYED: Kind = |draw| {
    format!(
        "SELECT carrier, flight, dep_delay FROM t WHERE dep_delay > {}",
        60 + draw.below(120)
    )
};
pub const DAY: Kind = |draw| {
    format!(
        "SELECT origin, dest, air_time FROM t WHERE month = {} AND day = {}",
        draw.below(13),
        draw.below(29)
    )
};
pub const BY_DELAY: Kind = |_| "SELECT dep_delay, distance FROM t ORDER BY dep_delay".to_owned();
pub const SEATS: Kind = |draw| {
    let seats = 100 + draw.below(200);
    format!(
        "SELECT count(*), avg(arr_delay) FROM t JOIN planes USING (tailnum) WHERE seats BETWEEN {seats} AND {}",
        seats + 20
    )
};

pub const PART: Kind = |draw| format!("SELECT * FROM t WHERE l_partkey = {}", draw.below(200_000));
pub const ORDER: Kind = |draw| {
    format!(
        "SELECT * FROM t WHERE l_orderkey = {}",
        32 * draw.below(180_000) + 1
    )
};
pub const WEEK: Kind = |draw| {
    format!(
        "SELECT l_orderkey, l_shipmode, l_extendedprice FROM t WHERE {}",
        draw.shipped(7)
    )
};
pub const REVENUE: Kind = |draw| {
    let discount = 1 + draw.below(8);
    let discounts = format!(
        "l_discount BETWEEN 0.0{} AND 0.0{}",
        discount - 1,
        discount + 1
    );
    format!(
        "SELECT sum(l_extendedprice * l_discount) FROM t WHERE {} AND {discounts} AND l_quantity < 24",
        draw.shipped(365)
    )
};
pub const SUMMARY: Kind = |draw| {
    format!(
        "SELECT l_returnflag, l_linestatus, sum(l_quantity), sum(l_extendedprice), avg(l_discount), avg(l_tax), count(*) \
         FROM t WHERE l_shipdate <= DATE '1998-12-01' - INTERVAL '{} days' GROUP BY 1, 2",
        60 + draw.below(60)
    )
};
pub const COMMENTS: Kind = |_| "SELECT l_comment FROM t".to_owned();

/// Each data set under each layout that has been asked for, loaded once.
pub struct Tables {
    bench: Bench,
    loaded: HashMap<String, Engine>,
}

impl Tables {
    pub fn new(bench: &Bench) -> Self {
        Self {
            bench: bench.clone(),
            loaded: HashMap::new(),
        }
    }

    pub fn folder(data: Data, layout: &str) -> String {
        let mut hasher = DefaultHasher::new();
        layout.hash(&mut hasher);
        format!("{data:?}-{:016x}", hasher.finish()).to_lowercase()
    }

    /// An engine with the table `t`, and for the flights `planes` too.
    pub async fn engine(&mut self, data: Data, layout: &str) -> Result<Engine> {
        let (bench, folder) = (&self.bench, Self::folder(data, layout));
        if let Some(engine) = self.loaded.get(&folder) {
            return Ok(engine.clone());
        }
        let mut engine = Engine::rodent(layout)?;
        let rows = match data {
            Data::Taxi => taxi::rows(bench).await?,
            Data::Lineitem => tpch::rows(bench, "lineitem").await?,
            Data::Retail => parquet::rows(&bench.data("online_retail.parquet")?).await?,
            Data::Logs => parquet::rows(&bench.data("zeek_logs.parquet")?).await?,
            Data::Shapes => parquet::rows(&bench.data("aws_shapes.parquet")?).await?,
            Data::Water => parquet::rows(&bench.data("osm_water.parquet")?).await?,
            Data::Flights => {
                let planes = parquet::rows(&bench.data("planes.parquet")?).await?;
                bench
                    .load(
                        &mut engine,
                        ("planes", &format!("{folder}-planes")),
                        planes,
                        AS_LOADED,
                    )
                    .await?;
                engine.bytes = 0;
                parquet::rows(&bench.data("flights.parquet")?).await?
            }
        };
        bench
            .load(&mut engine, ("t", &folder), rows, layout)
            .await?;
        self.loaded.insert(folder, engine.clone());
        Ok(engine)
    }

    /// `count` queries that take turns at `kinds`.
    pub async fn queries(
        &mut self,
        data: Data,
        kinds: &[Kind],
        count: usize,
        seed: u64,
    ) -> Result<Vec<String>> {
        let keys = match data {
            Data::Taxi => "SELECT DISTINCT cab FROM t ORDER BY 1",
            Data::Flights => "SELECT DISTINCT tailnum FROM t WHERE tailnum IS NOT NULL ORDER BY 1",
            Data::Lineitem => "SELECT ''",
            Data::Retail => {
                r#"SELECT DISTINCT "CustomerID" FROM t WHERE "CustomerID" IS NOT NULL ORDER BY 1"#
            }
            Data::Logs => "SELECT DISTINCT uid FROM t WHERE uid IS NOT NULL ORDER BY 1",
            Data::Shapes => "SELECT DISTINCT service FROM t ORDER BY 1",
            Data::Water => "SELECT id FROM t WHERE id % 100 = 0 ORDER BY 1",
        };
        let keys = answer(&self.engine(data, AS_LOADED).await?.run(keys).await?.1)?.concat();
        let mut draw = Draw {
            random: ChaCha8Rng::seed_from_u64(seed),
            keys,
        };
        Ok(kinds
            .iter()
            .cycle()
            .take(count)
            .map(|kind| kind(&mut draw))
            .collect())
    }
}
