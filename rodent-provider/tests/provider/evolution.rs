//! What enters a table, and schemas that change under stored rows.

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::session::{Session, iterations};

async fn copy(session: &Session, query: &str, options: &str) -> Result<(), String> {
    let copy = format!("COPY ({query}) TO 'memory:///t' STORED AS RODENT {options}");
    session
        .try_run(&copy)
        .await
        .map(drop)
        .map_err(|error| error.to_string())
}

#[tokio::test]
async fn fields_are_matched_by_name_and_the_advice_works() {
    let session = Session::new();
    session
        .create(
            "t",
            "SELECT 1::INT AS n, {a: 1, b: 2} AS s",
            "columns(T)",
            10,
        )
        .await;
    copy(&session, "SELECT {b: 4, a: 3} AS s, 2.0 AS n", "")
        .await
        .unwrap();

    let wider = "SELECT 3000000000 AS n, {a: 5, b: 6} AS s";
    let error = copy(&session, wider, "").await.unwrap_err();
    assert!(
        error.contains("3000000000") && error.contains("`ALTER COLUMN n TYPE BIGINT`"),
        "{error}"
    );
    let longer = "SELECT 3000000000 AS n, {a: 5, b: 6, c: 'new'} AS s";
    let error = copy(&session, longer, "").await.unwrap_err();
    assert!(
        error.contains("ADD COLUMN s.c") && error.contains("'rodent.evolve' 'true'"),
        "{error}"
    );

    copy(&session, longer, "OPTIONS ('rodent.evolve' 'true')")
        .await
        .unwrap();
    assert_eq!(
        session.rows("SELECT * FROM t ORDER BY n").await,
        [
            "1 {a: 1, b: 2, c: NULL}",
            "2 {a: 3, b: 4, c: NULL}",
            "3000000000 {a: 5, b: 6, c: new}"
        ]
    );
    assert_eq!(
        session
            .number("SELECT max(version) FROM rodent_history('t')")
            .await,
        3
    );
}

#[tokio::test]
async fn small_dictionary_keys_widen_only_once_they_would_overflow() {
    let session = Session::new();
    let shops = |first| {
        format!(
            "SELECT arrow_cast('shop' || value, 'Dictionary(Int8, Utf8)') AS shop FROM range({first}, {first} + 100)"
        )
    };
    let data_type = "SELECT DISTINCT arrow_typeof(shop) FROM t";
    session.create("t", &shops(0), "columns(T)", 1000).await;
    copy(&session, &shops(20), "").await.unwrap();
    assert_eq!(session.rows(data_type).await, ["Dictionary(Int8, Utf8)"]);
    copy(&session, &shops(200), "").await.unwrap();
    assert_eq!(session.rows(data_type).await, ["Dictionary(Int32, Utf8)"]);
    assert_eq!(
        session
            .rows("SELECT shop FROM t GROUP BY shop ORDER BY shop")
            .await
            .len(),
        220
    );
}

#[tokio::test]
async fn an_append_may_bring_a_dictionary_that_the_keys_cannot_number() {
    let session = Session::new();
    let shops = |keys, count| {
        format!(
            "SELECT arrow_cast('shop' || value, 'Dictionary({keys}, Utf8)') AS shop FROM range({count})"
        )
    };
    session.create("t", &shops("Int8", 3), "T", 1000).await;
    copy(&session, &shops("Int16", 900), "").await.unwrap();
    let counts = "SELECT count(*), count(DISTINCT shop) FROM t";
    assert_eq!(session.rows(counts).await, ["903 900"]);
}

/// What a table of `n`, `x`, `t` and `s` has become, as the expressions that give its next rows.
struct Shape {
    n: &'static str,
    x: &'static str,
    t: &'static str,
    /// The struct's fields: each one's name, and its value.
    fields: Vec<(&'static str, &'static str)>,
}

impl Shape {
    /// Rows whose ids are in `ids`. A field that was added at `born` is null before that.
    fn rows(&self, ids: std::ops::Range<u64>, born: u64) -> String {
        let field = |(name, value): &(&str, &str)| match *name {
            "late" => format!("'late', CASE WHEN value >= {born} THEN {value} END"),
            _ => format!("'{name}', {value}"),
        };
        let fields: Vec<_> = self.fields.iter().map(field).collect();
        format!(
            "SELECT value AS id, arrow_cast(nullif(value * 7 % 23, 3), '{}') AS n, arrow_cast(value % 9 * 0.5, '{}') AS x,
             arrow_cast(to_timestamp_seconds(value * 3600), 'Timestamp({}, None)') AS t, named_struct({}) AS s FROM range({}, {})",
            self.n, self.x, self.t, fields.join(", "), ids.start, ids.end
        )
    }
}

const LAYOUTS: [&str; 9] = [
    "columns(T)",
    "rows(T)",
    "orderby[n, s.a](T)",
    "orderby[n / 2](T)",
    "bloom[n](btree[s.a](T))",
    "hilbert(grid[n, x](T))",
    "partition[s.a % 2](orderby[t](T))",
    "[project[id, n](orderby[n](T)), project[x, t, s](orderby[t DESC](T))]",
    "mirror(T, project[n, s](orderby[s.a](T)))",
];

/// Appends and alterations in random order, against a view that computes the same rows afresh.
#[tokio::test]
async fn answers_survive_every_change_of_schema() {
    for seed in 0..iterations(18) {
        let (mut random, session) = (ChaCha8Rng::seed_from_u64(seed), Session::new());
        let mut shape = Shape {
            n: "Int16",
            x: "Float32",
            t: "Second",
            fields: vec![("a", "(value % 11)::INT"), ("b", "'b' || (value % 4)")],
        };
        let (layout, mut born, mut end) =
            (LAYOUTS[seed as usize % LAYOUTS.len()], u64::MAX >> 1, 40);
        session
            .create("t", &shape.rows(0..end, born), layout, 7)
            .await;
        for _ in 0..4 {
            let has =
                |shape: &Shape, name| shape.fields.iter().position(|(other, _)| *other == name);
            let change = match (random.random_range(0..7), has(&shape, "b")) {
                (0, _) if shape.n != "Float64" => {
                    shape.n = if shape.n == "Int16" {
                        "Int32"
                    } else {
                        "Float64"
                    };
                    if shape.n == "Int32" {
                        "ALTER COLUMN n TYPE INT"
                    } else {
                        "ALTER COLUMN n TYPE DOUBLE"
                    }
                }
                (1, _) => {
                    shape.x = "Float64";
                    "ALTER COLUMN x TYPE DOUBLE"
                }
                (2, _) => {
                    shape.t = "Nanosecond";
                    "ALTER COLUMN t TYPE TIMESTAMP"
                }
                (3, _) if has(&shape, "late").is_none() => {
                    shape.fields.push(("late", "value"));
                    born = end;
                    "ADD COLUMN s.late BIGINT"
                }
                (4, Some(at)) => {
                    shape.fields[at].0 = "renamed";
                    "RENAME COLUMN s.b TO renamed"
                }
                (5, Some(at)) => {
                    shape.fields.remove(at);
                    "DROP COLUMN s.b"
                }
                _ => {
                    shape.fields[0].1 = "value % 11";
                    "ALTER COLUMN s.a TYPE BIGINT"
                }
            };
            session.run(&format!("ALTER TABLE t {change}")).await;
            if random.random_bool(0.7) {
                copy(&session, &shape.rows(end..end + 20, born), "")
                    .await
                    .unwrap();
                end += 20;
            }
            if random.random_bool(0.2) {
                session.run("OPTIMIZE t").await;
            }
            let filters = [
                "true",
                "n = 14",
                "n / 2 = 3",
                "n IN (1, 8)",
                "n > 9 AND x <= 1.5",
                "s.a = 4",
                "s.a % 2 = 1",
                "t >= '1970-01-02T05:00:00'",
            ];
            for query in [
                "SELECT * FROM @ WHERE ? ORDER BY n, s.a, id",
                "SELECT sum(n), min(t), max(x), sum(s.a) FROM @ WHERE ?",
            ] {
                let query = query.replace('?', filters.choose(&mut random).unwrap());
                let expected = session
                    .rows(&query.replace('@', &format!("({})", shape.rows(0..end, born))))
                    .await;
                assert_eq!(
                    session.rows(&query.replace('@', "t")).await,
                    expected,
                    "seed {seed}, {layout}, {change}: {query}"
                );
            }
        }
    }
}
