//! Queries whose plans the plugin rewrites: groupings, windows, range joins and subqueries.

use rand::seq::IndexedRandom;

use super::Case;
use crate::session::{Session, lines};

/// `@` stands for a random column, and `?` for a random condition.
const REPORTS: [&str; 20] = [
    "SELECT @, count(*), sum(k), min(y), max(id), avg(x) FROM t WHERE ? GROUP BY 1",
    "SELECT k, @, count(k), sum(id) FILTER (WHERE x > 2) FROM t WHERE ? GROUP BY 1, 2",
    "SELECT y / 6, x % 2, count(@), sum(x) FROM t WHERE ? GROUP BY 1, 2",
    "SELECT k, count(DISTINCT @), count(*) FROM t WHERE ? GROUP BY k",
    "SELECT k, x, sum(id) FROM t WHERE ? GROUP BY ROLLUP (k, x)",
    "SELECT DISTINCT @ FROM t WHERE ?",
    "SELECT upper(@::VARCHAR), count(*) FROM t WHERE ? GROUP BY 1",
    "SELECT k, sum(id) FROM t WHERE ? GROUP BY k ORDER BY k DESC LIMIT 3",
    "SELECT id, lag(y) OVER (PARTITION BY @ ORDER BY id), row_number() OVER (PARTITION BY @ ORDER BY id) FROM t WHERE ?",
    "SELECT id, rank() OVER (PARTITION BY k ORDER BY @), sum(x) OVER (PARTITION BY k ORDER BY @) FROM t WHERE ?",
    "SELECT id, lead(@, 2) OVER (PARTITION BY y ORDER BY x DESC), count(k) OVER (PARTITION BY y) FROM t WHERE ?",
    "SELECT id FROM t WHERE ? AND @ >= (SELECT max(@) FROM t WHERE id < 3)",
    "SELECT id FROM t WHERE ? AND y > (SELECT max(y) FROM t WHERE k = 7) - 4",
    "SELECT id FROM t WHERE ? AND @ IN (SELECT @ FROM t WHERE id < 3)",
    "SELECT id FROM t WHERE ? AND k NOT IN (SELECT k FROM d WHERE weight < x)",
    "SELECT id, weight FROM (SELECT * FROM t WHERE ?) JOIN d ON y BETWEEN weight * 3 AND weight * 3 + d.k",
    "SELECT weight, count(id) FROM d LEFT JOIN (SELECT id, x FROM t WHERE ?) ON id >= weight * 9 AND id < weight * 10 AND x > d.k GROUP BY 1",
    "SELECT label, count(*), sum(y) FROM (SELECT * FROM t WHERE ?) JOIN d USING (k) WHERE weight > 0 GROUP BY 1",
    "SELECT a.id, label, b.x FROM (SELECT * FROM t WHERE ?) a, t b, d WHERE a.k = d.k AND b.id = d.weight AND a.x <> b.x",
    "SELECT id FROM t WHERE ? ORDER BY abs(y - 5) + power(x - 3, 2), id LIMIT 4",
];

const CONDITIONS: [&str; 7] = [
    "true",
    "true",
    "id >= 5",
    "abs(y - 8) < 7",
    "coalesce(k, 9) > 3",
    "x * 2 > k",
    "CASE WHEN k < 3 THEN y ELSE id END BETWEEN 2 AND 60",
];

pub async fn compare(case: &mut Case, reference: &Session) {
    // Which of -0.0 and 0.0 stands for a group depends on the order of the rows.
    let schema = case.data.schema();
    let is_exact = |name: &String| {
        let field = schema.field_with_name(name).unwrap();
        !field.data_type().is_nested() && !field.data_type().to_string().contains("Float")
    };
    let columns: Vec<_> = case.data.names().into_iter().filter(is_exact).collect();
    for report in REPORTS.choose_multiple(&mut case.random, 4) {
        let sql = report
            .replace('@', columns.choose(&mut case.random).unwrap())
            .replace('?', CONDITIONS.choose(&mut case.random).unwrap());
        // DataFusion itself cannot group or compare every type.
        let Ok(expected) = reference.try_run(&sql).await else {
            assert!(report.contains('@'), "{sql}");
            continue;
        };
        let answer = case.session.try_run(&sql).await;
        let answer = answer.unwrap_or_else(|error| panic!("{}\n{sql}\n{error}", case.story));
        let [answer, expected] = [answer, expected].map(|batches| {
            let mut rows = lines(&batches);
            rows.sort();
            rows
        });
        assert_eq!(answer, expected, "{}\n{sql}", case.story);
    }
}
