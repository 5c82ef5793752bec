//! Long and deep SQL is answered or refused, on the 2 MiB stack that Rust gives a thread.

use crate::session::{Session, check};

fn check_on_stack(mebibytes: usize, cases: Vec<(String, &'static str)>) {
    let thread = std::thread::Builder::new().stack_size(mebibytes << 20);
    let checks = async move {
        let session = Session::new("CREATE TABLE t (a BIGINT, b BIGINT) AS VALUES (1, 2)").await;
        for (sql, expected) in cases {
            check(&sql, &session.answer(&sql).await, expected);
        }
    };
    let runtime = tokio::runtime::Builder::new_current_thread()
        .build()
        .unwrap();
    let thread = thread.spawn(move || runtime.block_on(checks));
    thread.unwrap().join().unwrap();
}

/// `count` copies of `item`, each with its number in place of `#`.
fn chain(item: &str, between: &str, count: usize) -> String {
    let items: Vec<_> = (0..count)
        .map(|at| item.replace('#', &at.to_string()))
        .collect();
    items.join(between)
}

/// `core`, put in place of the `@` of `around`, `depth` times over.
fn nest(around: &str, core: &str, depth: usize) -> String {
    let (before, after) = around.split_once('@').unwrap();
    format!("{}{core}{}", before.repeat(depth), after.repeat(depth))
}

fn select(expression: String) -> String {
    format!("SELECT {expression} FROM t")
}

fn count(condition: String) -> String {
    format!("SELECT count(*) FROM t WHERE {condition}")
}

#[test]
fn what_programs_send_is_answered() {
    let unions = |union| chain("SELECT # % 7 AS x, 0 AS y", union, 300);
    let cases = vec![
        (count(chain("a = #", " OR ", 3000)), "1"),
        (count(chain("(a = # AND b = #)", " OR ", 500)), "0"),
        (count(chain("a + b <> # + 4", " AND ", 500)), "1"),
        (count(chain("a + b <> 502 - #", " AND ", 500)), "0"),
        (
            count(format!("NOT ({})", chain("a + b = # + 4", " OR ", 500))),
            "1",
        ),
        (count(nest("(@ OR a = 1)", "a = 0", 2000)), "1"),
        (count(format!("a IN ({})", chain("#", ", ", 5000))), "1"),
        (
            format!(
                "SELECT count(*) FROM t, t u WHERE {} AND t.a = u.b",
                chain("t.a + u.a <> # + 4", " AND ", 200)
            ),
            "0",
        ),
        (
            format!("SELECT count(*) FROM ({})", unions(" UNION ALL ")),
            "300",
        ),
        (
            format!(
                "SELECT count(*) FROM ({} UNION ALL SELECT 0, 0)",
                unions(" UNION ")
            ),
            "8",
        ),
        (
            format!(
                "SELECT count(*) FROM ({} EXCEPT SELECT 0, 0)",
                unions(" UNION ALL ")
            ),
            "6",
        ),
        (
            format!(
                "SELECT count(*) FROM {}",
                nest("(@ UNION ALL (SELECT 1))", "(SELECT 1)", 300)
            ),
            "301",
        ),
        (
            format!("INSERT INTO t VALUES {}", chain("(#, 1.0)", ", ", 3000)),
            "3000",
        ),
        (format!("SELECT {}", nest("(@)", "1", 4000)), "1"),
        (nest("(@)", "SELECT 1", 4000), "1"),
        (format!("SELECT {}", nest("CAST(@ AS INT)", "1", 60)), "1"),
    ];
    check_on_stack(2, cases);
}

/// These come within a few levels of the limit, so they show that it is low enough.
#[test]
fn the_deepest_statements_fit_the_stack() {
    let grouped = "SELECT sum(a) AS a, b FROM (@) x WHERE a > 0 GROUP BY b ORDER BY a LIMIT 5";
    let cases = vec![
        (select(chain("a", " + ", 195)), "195"),
        (select(nest("abs(@)", "a", 97)), "1"),
        (
            select(nest("CASE WHEN a = 9 THEN b ELSE @ END", "a", 97)),
            "1",
        ),
        (
            nest("SELECT a + 1 AS a FROM (@) x", "SELECT a FROM t", 65),
            "66",
        ),
        (nest(grouped, "SELECT * FROM t", 13), "1 2"),
        (
            format!(
                "SELECT count(*) FROM t {}",
                chain("JOIN t t# ON t#.a = t.a", " ", 48)
            ),
            "1",
        ),
        (count(chain("a IN (SELECT #)", " OR ", 45)), "1"),
        (
            format!("SELECT a FROM t {}", chain("EXCEPT SELECT # + 2", " ", 48)),
            "1",
        ),
    ];
    check_on_stack(2, cases);
}

#[test]
fn a_large_stack_takes_deeper_statements() {
    let cases = vec![
        (select(chain("a", " + ", 600)), "600"),
        (
            select(chain("a", " + ", 4000)),
            "error: more than 3000 levels deep",
        ),
    ];
    check_on_stack(256, cases);
}

#[test]
fn the_rest_is_refused() {
    let (deep, nested) = ("error: levels deep", "error: nests a type or a keyword");
    let doubling = (1..40).map(|at| format!("c{at} AS (FROM c{0} UNION ALL FROM c{0})", at - 1));
    let doubling = doubling.collect::<Vec<_>>().join(", ");
    let cases = vec![
        (select(chain("a", "+", 50_000)), deep),
        (
            select(nest("(@)", &(chain("a", "+", 50_000) + " + ]"), 1000)),
            "error: Expected",
        ),
        (select(format!("a{}", "::INT".repeat(20_000))), deep),
        (select(format!("{}a", "- ".repeat(1000))), deep),
        (select(nest("abs(@)", "a", 1000)), deep),
        (nest("SELECT * FROM (@)", "SELECT 1", 500), deep),
        (
            format!("SELECT 1 {}", "EXCEPT SELECT 1 ".repeat(5000)),
            deep,
        ),
        (
            format!("SELECT 1 FROM t {}", "CROSS JOIN t ".repeat(5000)),
            deep,
        ),
        (
            format!(
                "CREATE TABLE 'x' WITH () AS {}",
                select(chain("a", "+", 5000))
            ),
            deep,
        ),
        (select(nest("(@)", "a", 6000)), "error: nests brackets"),
        (select(format!("a::INT{}", "[]".repeat(5000))), nested),
        (
            format!("ALTER TABLE t ADD c {}", nest("STRUCT<a @ >", "INT", 5000)),
            nested,
        ),
        (
            format!("ALTER TABLE t ADD c '{}'", nest("List(@)", "Int8", 50_000)),
            nested,
        ),
        (
            format!("ALTER TABLE t ADD {} INT", chain("a", ".", 50_000)),
            "error: more than 64 names",
        ),
        (
            select(format!(
                "arrow_cast(a, '{}')",
                nest("List(@)", "Int8", 50_000)
            )),
            nested,
        ),
        (format!("{}SELECT 1", "EXPLAIN ".repeat(5000)), nested),
        (
            format!("SELECT {}'1 day'", "INTERVAL ".repeat(5000)),
            nested,
        ),
        (
            select(nest("CAST(@ AS INT)", "1 + ,", 60)),
            "error: Expected: an expression",
        ),
        (
            select(nest("NOT (@)", "1 +", 60)),
            "error: Expected: an expression",
        ),
        (select(nest("CAST(@", "1", 60)), "error: still open"),
        (select(nest("ceil(@, a)", "1", 60)), "error: in good time"),
        (
            nest("SELECT * FROM ((@) a JOIN t ON true)", "SELECT 1", 60),
            "error: in good time",
        ),
        (
            format!("SELECT * FROM {}", nest("(@)", "t", 4000)),
            "error: in good time",
        ),
        (
            select(nest("coalesce(@, b)", "a", 40)),
            "error: one coalesce",
        ),
        (nest("SELECT (@)", "SELECT 1", 20), "error: use joins"),
        (
            format!("WITH c0 AS (SELECT 1), {doubling} FROM c39"),
            "error: at each use",
        ),
        (count(chain("a", " OR ", 30_000)), "error: conditions"),
        (" ".repeat(17 << 20), "error: bytes"),
    ];
    check_on_stack(2, cases);
}
