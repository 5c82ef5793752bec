//! Parsing and printing.

use arrow::datatypes::DataType;
use rodent_algebra::{Layout, Plan, Source, quote};
use sqlparser::ast::{Expr, SelectItem, SetExpr, Statement};
use sqlparser::dialect::GenericDialect;
use sqlparser::parser::Parser;

use crate::fixture::{plan, plan_on, schema};

/// Layouts that print as they are written here.
pub const CANONICAL: &[&str] = &[
    "N2 = rows(project[lat, lon](groupby[id](orderby[t](T)))); delta[lat, lon](zorder(grid[lat, lon][0.002, 2e-3](N2)))",
    "[rows(select[t >= TIMESTAMP '1970-01-01 00:00:05'](T)), compress[zstd](T)]",
    "mirror(pax[4](T), bloom[id](project[id, n](orderby[id DESC NULLS LAST, n ASC](T))))",
    "unfold(fold[lat, lon][make](prejoin[id, n = n](T, fleet.cabs)))",
    "hilbert(transpose(chunk[2, 2](array[t, n](limit[5](btree[n](rtree[lat, lon](T)))))))",
    r#"partition[n % 2, "ID" LIKE 'a\''%'](append[- -n AS m, CAST(lat AS INT) - -1 AS "a ""b"""](T))"#,
    "select[NOT (n IN (1, 2) OR n NOT BETWEEN 3 AND 4) AND id IS NOT NULL](T)",
    "groupby[CASE n WHEN 1 THEN 'a' ELSE id || 'b' END, date_part('year', t), lat::BIGINT](T)",
    "grid[t, n][INTERVAL '2 seconds', 0.5](columns(T))",
    r"[[r.lat, r.lon] | \r <- Traces, r.n > 0, orderby r.t DESC, r.n, r.lat < 5, groupby r.id, limit 3]",
    r"[[r.t | \r <- T, partitionby r.lat 0.5, r.lon 2], [r.n | \r <- T]]",
    r"N = [1, 3, 6]; [a - b | [\a, \b] <- [N, [0, [n | \n <- N, limit count(N) - 1]]]]",
    r"[y | \x <- [[1, 2], [3, 4]], \y <- x, orderby interleave(bin(pos(x)), bin(pos(y)))]",
    r"[count([y | \y <- [1, 2], (y | x) > 1]) + [5, 6][x] | \x <- [1, 2]]",
];

#[test]
fn printing_is_faithful() {
    for text in CANONICAL {
        assert_eq!(Layout::parse(text).unwrap().to_string(), *text);
    }
}

#[test]
fn other_spellings_print_as_text_that_parses_to_the_same() {
    for (text, printed) in [
        (
            "[position(1 IN delta(x)), localtime]",
            "[strpos(delta(x), 1), localtime]",
        ),
        (" ROWS ( t ) ; -- why\n", "rows(t)"),
        ("project[`a b`](T)", r#"project["a b"](T)"#),
        (
            r"[[a]|[a,b]←X,order by a]",
            r"[[a] | [\a, \b] <- X, orderby a]",
        ),
        (
            "groupby[EXTRACT(YEAR FROM t), SUBSTRING(id FROM 1 FOR 2)](T)",
            "groupby[date_part('year', t), substr(id, 1, 2)](T)",
        ),
        (
            "select[t > current_date - INTERVAL 1 DAY and n != 1](T)",
            "select[t > current_date - INTERVAL '1 day' AND n <> 1](T)",
        ),
        (
            "select[array_has(ARRAY[1], n)](T)",
            "select[array_has([1], n)](T)",
        ),
    ] {
        let layout = Layout::parse(text).unwrap();
        assert_eq!(layout.to_string(), printed);
        assert_eq!(Layout::parse(printed).unwrap(), layout);
    }
}

#[test]
fn tree_and_joined_tables() {
    let layout =
        Layout::parse(r#"N = prejoin[k](T, A."B"); [rows(N), prejoin[k](N, a."B")]"#).unwrap();
    assert_eq!(layout.joined_tables(), [r#"a."B""#]);
    let tree = "N =\n  prejoin[k] with A.\"B\"\n    T\nnesting\n  rows\n    N\n  prejoin[k] with a.\"B\"\n    N";
    assert_eq!(layout.tree(), tree);
}

#[test]
fn any_name_can_be_quoted_for_a_layout_and_for_sql() {
    let keywords = sqlparser::keywords::ALL_KEYWORDS
        .iter()
        .map(|word| word.to_lowercase());
    for name in
        keywords.chain(["", "A", "a b", "é", "1a", "a\\\"\"b", "a.b", "--"].map(String::from))
    {
        let quoted = quote(&name);
        let text = format!(
            "project[{quoted}](orderby[{quoted} DESC](select[{quoted} - 1 IN ({quoted}, ({quoted})) AND {quoted} < 1](T)))"
        );
        let plan = plan_on(&text, &schema(&[(&name, DataType::Int8)]))
            .unwrap_or_else(|error| panic!("{error}"));
        assert_eq!(
            plan.columns()[1].name(),
            format!("{quoted} - 1 IN ({quoted}, {quoted}) AND {quoted} < 1")
        );

        let sql = format!("SELECT {quoted}, {quoted} FROM x");
        let statements = Parser::parse_sql(&GenericDialect, &sql)
            .unwrap_or_else(|error| panic!("{sql}: {error}"));
        let Statement::Query(query) = &statements[0] else {
            panic!("{sql}")
        };
        let SetExpr::Select(select) = &*query.body else {
            panic!("{sql}")
        };
        let is_column = |item: &&SelectItem| matches!(item, SelectItem::UnnamedExpr(Expr::Identifier(it)) if it.value == name);
        assert_eq!(
            select.projection.iter().filter(is_column).count(),
            2,
            "{sql}"
        );
    }
}

#[test]
fn sql_keeps_the_parentheses_that_matter() {
    let sql = |plan: Plan| match plan.columns()[5].source() {
        Source::Computed(expression) => expression.to_sql(|_| "n".into()).replace('"', ""),
        other => panic!("{other:?}"),
    };
    for (written, expected) in [
        ("((n - 1) - (n - 2))", "n - 1 - (n - 2)"),
        ("(n * 2) + (n + 1) / -(n + 1)", "n * 2 + (n + 1) / -(n + 1)"),
        (
            "(NOT (n = 1)) IS NULL OR (n = 2 OR n = 3) AND (n > 1) = true",
            "(NOT (n = 1)) IS NULL OR (n = 2 OR n = 3) AND (n > 1) = true",
        ),
        ("(n + 1)::int & 3 = 1", "(CAST(n + 1 AS INT) & 3) = 1"),
    ] {
        assert_eq!(sql(plan(&format!("groupby[{written}](T)"))), expected);
    }
}
