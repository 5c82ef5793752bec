//! Hash joins: their order and their key filters.

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::harness::{Database, check_all, config};

#[tokio::test]
async fn key_filters_keep_every_match() {
    let mut queries = Vec::new();
    for on in [
        "a.n = b.n",
        "a.sparse = b.sparse",
        "a.extreme = b.extreme",
        "a.id = b.k",
        "a.d = b.d",
        "a.t = b.t",
        "a.k = b.k AND a.s = b.s",
        "a.s = b.v",
        "CAST(a.k AS SMALLINT) = CAST(b.tiny AS SMALLINT)",
    ] {
        queries.push(format!("SELECT a.id, b.id FROM small a JOIN big b ON {on}"));
        queries.push(format!(
            "SELECT a.id, b.id FROM small a LEFT JOIN big b ON {on}"
        ));
        queries.push(format!(
            "SELECT a.id FROM small a LEFT ANTI JOIN big b ON {on}"
        ));
        queries.push(format!(
            "SELECT b.id FROM big b LEFT SEMI JOIN small a ON {on} AND a.id < 3"
        ));
    }
    queries.push("SELECT a.id, b.id FROM none a JOIN big b ON a.n = b.n".to_owned());
    check_all("RodentKeyCollectorExec", queries).await;
}

#[tokio::test]
async fn key_filters_stay_out_of_where_they_would_drop_rows() {
    check_all(
        "Join",
        [
            "SELECT a.id, b.id FROM small a RIGHT JOIN big b ON a.n = b.n",
            "SELECT a.id, b.id FROM small a FULL JOIN big b ON a.n = b.n",
            "SELECT a.id, b.id FROM small a JOIN big b ON a.n IS NOT DISTINCT FROM b.n",
            "SELECT id FROM small WHERE n NOT IN (SELECT n FROM big WHERE id < 40)",
            "SELECT id FROM big WHERE n NOT IN (SELECT id FROM small)",
            "SELECT id FROM small WHERE b OR n IN (SELECT n FROM big WHERE id < 99)",
            "SELECT a.id, b.id FROM small a JOIN (SELECT * FROM big ORDER BY id LIMIT 400) b ON a.n = b.n",
            "SELECT a.id, r FROM small a JOIN (SELECT n, row_number() OVER (ORDER BY id) r FROM big) b ON a.n = b.n",
            "SELECT a.id, c FROM small a JOIN (SELECT n, count(*) c FROM big GROUP BY ROLLUP (n, k)) b ON a.n = b.n",
            "SELECT a.id, m.id, b.id FROM mid m LEFT JOIN big b ON m.id = b.id JOIN small a ON a.n = b.n",
            "WITH RECURSIVE r AS (SELECT id, 0 AS depth FROM small WHERE id < 9 UNION ALL \
             SELECT b.n, depth + 1 FROM r JOIN big b ON r.id = b.id WHERE depth < 3) SELECT * FROM r",
        ],
    )
    .await;
}

#[tokio::test]
async fn key_filters_reach_the_scan() {
    let shuffling = config(3, 64).set_usize(
        "datafusion.optimizer.hash_join_single_partition_threshold_rows",
        0,
    );
    for config in [config(3, 64), shuffling] {
        let database = Database::new(1, 3000, config, None);
        for sql in [
            "SELECT count(*) FROM big b JOIN small a ON a.n = b.id",
            "SELECT count(*) FROM big b JOIN small a ON a.sparse = b.sparse",
            "SELECT a.id, c FROM small a JOIN (SELECT n, sum(x) AS c FROM big GROUP BY n) b ON a.n = b.n",
            "SELECT a.id FROM small a WHERE NOT EXISTS (SELECT 1 FROM big b WHERE a.n = b.n)",
        ] {
            let outcome = database.check(sql).await;
            assert!(
                outcome.rows_read < 450,
                "{sql} read {}\n{}",
                outcome.rows_read,
                outcome.plan
            );
        }
    }
}

#[tokio::test]
async fn a_selective_join_comes_first() {
    let database = Database::new(1, 3000, config(2, 512), None);
    let sql = "SELECT b.id, m.s FROM big b JOIN mid m ON b.n = m.id JOIN small a ON m.k = a.id WHERE a.id = 4";
    let outcome = database.check(sql).await;
    let scans = outcome
        .plan
        .lines()
        .filter_map(|line| line.split("MockScan: rows=").nth(1)?.split(',').next());
    assert_eq!(
        Vec::from_iter(scans),
        ["1", "300", "3000"],
        "{}",
        outcome.plan
    );
    assert!(outcome.rows_read < 600, "{}", outcome.rows_read);
}

#[tokio::test]
async fn a_condition_that_may_fail_stays_behind_the_join_that_guards_it() {
    let sql = "SELECT b.id FROM (SELECT id FROM big WHERE id > 0) b JOIN mid m ON b.id = m.id \
               JOIN (SELECT id FROM small) a ON a.id = m.id AND (a.id + 5) / m.id > 1";
    check_all("JoinExec", [sql]).await;
}

#[tokio::test]
async fn random_join_graphs_give_the_same_rows() {
    let mut random = ChaCha8Rng::seed_from_u64(7);
    let query = |_| {
        let tables = random.random_range(2..6);
        let mut from = format!(
            "{} t0",
            ["big", "mid", "small"].choose(&mut random).unwrap()
        );
        for at in 1..tables {
            let mut earlier = |columns: &[&str]| {
                format!(
                    "t{}.{}",
                    random.random_range(0..at),
                    columns.choose(&mut random).unwrap()
                )
            };
            let (key, other, third) = (
                earlier(&["id", "n", "k"]),
                earlier(&["id", "run"]),
                earlier(&["x", "odd"]),
            );
            let more = [
                String::new(),
                String::new(),
                format!("AND t{at}.run = {other}"),
                format!("AND t{at}.x < {third}"),
            ];
            let kind = ["", "", "", "", "LEFT", "RIGHT"]
                .choose(&mut random)
                .unwrap();
            let table = ["big", "mid", "small"].choose(&mut random).unwrap();
            from += &format!(
                " {kind} JOIN {table} t{at} ON t{at}.id = {key} {}",
                more.choose(&mut random).unwrap()
            );
        }
        let (a, b) = (
            random.random_range(0..tables),
            random.random_range(0..tables),
        );
        let select = [
            "count(*)".to_owned(),
            format!("t{a}.id AS p, t{b}.s, t0.id AS q"),
        ];
        let filter = ["true".to_owned(), format!("t{b}.k < 2")];
        format!(
            "SELECT {} FROM {from} WHERE {}",
            select.choose(&mut random).unwrap(),
            filter.choose(&mut random).unwrap()
        )
    };
    check_all("JoinExec", (0..40).map(query)).await;
}

#[tokio::test]
async fn lookups_give_the_same_rows_for_every_type_of_join() {
    let conditions = [
        "a.id = b.n",
        "a.tiny = b.tiny AND a.extreme = b.extreme AND a.v = b.v",
        "a.k = b.k AND a.n = b.run AND a.x < b.x",
        "a.s = lower(b.s) AND a.id < 3",
        "a.v = b.v AND a.s < b.v AND a.k = b.k",
    ];
    let mut queries = Vec::new();
    for on in conditions {
        for kind in ["INNER", "LEFT", "RIGHT", "FULL"] {
            queries.push(format!(
                "SELECT a.id, a.v, b.id, b.s, b.v FROM mid a {kind} JOIN big b ON {on}"
            ));
        }
        for kind in ["SEMI", "ANTI"] {
            queries.push(format!(
                "SELECT a.id, a.s FROM mid a LEFT {kind} JOIN big b ON {on}"
            ));
            queries.push(format!(
                "SELECT b.id, b.s FROM mid a RIGHT {kind} JOIN big b ON {on}"
            ));
        }
    }
    queries.push(
        "SELECT a.id, b.id FROM none a RIGHT JOIN big b ON a.s = b.s AND a.k = b.k".to_owned(),
    );
    check_all("RodentHashJoinExec", queries).await;
}

#[tokio::test]
async fn more_strings_than_can_be_listed_still_all_match() {
    let names = |table| format!("(SELECT id, CAST(id * 7 % 1000 AS VARCHAR) AS name FROM {table})");
    let sql = format!(
        "SELECT a.id, b.id FROM {} a JOIN big b ON a.name = b.s",
        names("mid")
    );
    check_all("RodentKeyCollectorExec", [sql]).await;
}
