//! Bad layouts get an error that names the place, the cause and the cure.

use arrow::datatypes::DataType;
use rodent_algebra::{Layout, limits};

use crate::fixture::{plan_on, schema, traces};

/// In each layout, «» marks the place to blame.
const CASES: &[(&str, &str)] = &[
    ("«»", "expected `T`, a transform or a nesting"),
    ("«zordr»(T)", "did you mean `zorder`?"),
    ("[T, «colums(T)»]", "did you mean `columns`?"),
    ("rows«(»T", "never closed; add `)`"),
    ("rows(T«]»", "expected `)`"),
    ("rows(T) «x»", "expected nothing more"),
    ("project«(»T)", "as in `project[a, b](T)`"),
    ("project[«]»(T)", "the name of a column"),
    ("select[n = 1«,» n = 2](T)", "expected `]`"),
    ("select[«n +»](T)", "expected an expression"),
    ("select[n IN («SELECT» 1)](T)", "subquery"),
    ("orderby[«sum(n)»](T)", "many rows"),
    ("orderby[«rank»() OVER ()](T)", "window"),
    ("select[«n»](T)", "must be boolean"),
    ("append[n«]»(T)", "`AS`"),
    ("append[n + 1 AS «lat»](T)", "already a column"),
    ("orderby[«'lat'»](T)", "constant"),
    ("orderby[abs(«latt») + 1](T)", "did you mean `lat`?"),
    ("orderby[«\"id\"»](T)", "did you mean `\"ID\"`?"),
    (
        "orderby[«zzz»](T)",
        "the columns are `t`, `lat`, `lon`, `\"ID\"`, `n`",
    ),
    ("project[lat, «lat»](T)", "twice"),
    (
        "delta[«t»](project[lat](T))",
        "has no column `t`, only `lat`",
    ),
    ("delta[«id»](T)", "has type Utf8"),
    ("fold[«id»][id](T)", "twice"),
    ("pax[«0»](T)", "whole number from 1"),
    ("grid[lat, lon][«1»](T)", "one stride for each"),
    ("grid[lat][«0.0»](T)", "positive"),
    ("grid[lat][«-1»](T)", "positive"),
    ("grid[lat][«1e999»](T)", "finite"),
    ("grid[«id»][1](T)", "quantiles"),
    ("grid[n][«INTERVAL '1 day'»](T)", "needs dates or times"),
    ("grid[t][«INTERVAL '1 month'»](T)", "vary in length"),
    ("«zorder»(array[lat, lon](T))", "tiles of a `chunk`"),
    ("«chunk»[2](array[lat, lon](T))", "2 dimensions"),
    ("«array»[t](array[lat](T))", "another inside"),
    ("«unfold»(T)", "needs a `fold`"),
    ("«transpose»(T)", "needs an `array`"),
    ("[rows(T), «columns(T)»]", "use `mirror`"),
    ("mirror(T, bloom[«id»](project[t](T)))", "does not hold"),
    ("prejoin[id](T, «cars»)", "unknown table `cars`"),
    ("prejoin[«lat» = n](T, cabs)", "`cabs.n` has type Int32"),
    (
        "prejoin[id = «mak»](T, cabs)",
        "in table `cabs`; did you mean `make`?",
    ),
    (
        "orderby[«cabs.mak»](prejoin[id](T, cabs))",
        "did you mean `make`?",
    ),
    ("N1 = rows(«N1»); N1", "unknown name `N1`"),
    ("N1 = T; rows(«N2»)", "did you mean `N1`?"),
    ("a = T; «A» = T; a", "defined twice"),
    ("[[«1», 2]]", "cannot be stored"),
    (r"[[a.t, b.t] | \a <- T, \b <- «T»]", "use `prejoin`"),
    (
        r"[r.n, «[s.t | \s <- T, s.n = r.n]» | \r <- T]",
        "use `fold`",
    ),
    (r"[r.n | \r <- T, orderby pos(«r»)]", "position"),
    (r"[«lat» | \r <- T]", "did you mean `r.lat`?"),
    ("rows(T)\n-- é\n; «é»", "expected nothing more"),
];

#[test]
fn each_fault_is_placed_and_explained() {
    for (marked, cause) in CASES {
        let text = marked.replace(['«', '»'], "");
        let error = plan_on(&text, &traces()).expect_err(marked);
        let range = error.span().unwrap().range();
        let blamed = format!(
            "{}«{}»{}",
            &text[..range.start],
            &text[range.clone()],
            &text[range.end..]
        );
        assert!(
            blamed == *marked && error.message().contains(cause),
            "{marked}\n{blamed}\n{error}"
        );
    }
}

#[test]
fn nested_types_are_not_keys() {
    let schema = schema(&[
        ("tags", DataType::new_list(DataType::Utf8, true)),
        ("n", DataType::Int8),
    ]);
    for form in [
        "orderby",
        "groupby",
        "partition",
        "grid",
        "array",
        "btree",
        "rtree",
        "bloom",
        "fold[n]",
    ] {
        let error = plan_on(&format!("{form}[tags](T)"), &schema).unwrap_err();
        assert!(error.message().contains("can be ordered"), "{error}");
    }
}

#[test]
fn a_long_line_is_cut_around_the_caret() {
    let text = format!("rows({0}\n{0}orderby[é](T){0})", " ".repeat(500));
    let error = plan_on(&text, &traces()).unwrap_err().to_string();
    let lines: Vec<Vec<char>> = error
        .lines()
        .skip(1)
        .map(|line| line.chars().collect())
        .collect();
    assert_eq!(lines[0][lines[1].len() - 1], 'é');
    assert!(lines[0].len() < 130);
}

#[test]
fn limits_refuse_instead_of_overflowing_or_hanging() {
    let nest = |open: &str, inner: &str, close: &str, depth| {
        format!("{}{inner}{}", open.repeat(depth), close.repeat(depth))
    };
    let list =
        |count, item: &dyn Fn(usize) -> String| (0..count).map(item).collect::<Vec<_>>().join(", ");
    let chain = |count, link: &str| {
        let links: String = (0..count)
            .map(|at| format!("N{} = {};", at + 1, link.replace('@', &format!("N{at}"))))
            .collect();
        format!("N0 = T; {links} N{count}")
    };
    let select = |condition: String| format!("select[{condition}](T)");
    for (text, cause) in [
        (" ".repeat(limits::TEXT_BYTES) + "T", "bytes long"),
        (nest("rows(", "T", ")", 5000), "deep"),
        (nest("[", "T", "]", 20_000), "deep"),
        (select(nest("(", "n", ")", 50)), "too complex"),
        (select(nest("NOT ", "n", "", 10_000)), "too complex"),
        (select(nest("- ", "n", "", 10_000)), "too complex"),
        (select(nest("", "n", "+1", 20_000)), "too complex"),
        (select(nest("", "n", "+1", 300)), "deep"),
        (select(nest("", "n", "::INT", 10_000)), "too complex"),
        (select(nest("", "n", "[1]", 10_000)), "deep"),
        (select(nest("", "n", ".a", 10_000)), "too complex"),
        (select(nest("CASE ", "n", "", 10_000)), "too complex"),
        (select(nest("CAST(", "n", ")", 28)), "too complex"),
        (select(nest("position(", "n", ")", 28)), "too complex"),
        (
            select(format!("CAST(n AS {})", nest("ARRAY<", "INT", "> ", 5000))),
            "cannot read",
        ),
        (
            format!(r"[r | \r <- T, {}]", list(3000, &|_| "limit 1".into())),
            "deep",
        ),
        (chain(40, "[@, @]"), "expand"),
        (
            chain(12, "[@, @]").replace("N0 = T", "N0 = [T, T]"),
            "parts",
        ),
        (chain(2000, "rows(@)"), "deep"),
        (
            format!(
                "append[n AS a0, {}](T)",
                list(60, &|at| format!("a{at} + a{at} AS a{}", at + 1))
            ),
            "terms",
        ),
        (
            format!("orderby[{}](T)", list(300, &|at| format!("n + {at}"))),
            "computes more than",
        ),
        (
            format!("mirror({})", list(9, &|_| "T".into())),
            "more than 8 mirrors",
        ),
        (
            format!("[{}]", list(64, &|at| select(format!("n = {at}")))),
            "more than 64 partitions",
        ),
        (
            format!("grid[{}](T)", list(17, &|at| format!("n + {at}"))),
            "16 dimensions",
        ),
    ] {
        let start: String = text.chars().take(60).collect();
        let error = plan_on(&text, &traces()).expect_err(&start);
        assert!(error.message().contains(cause), "{start}: {error}");
    }
}

#[test]
fn many_parts_of_a_wide_table_are_refused() {
    let names: Vec<_> = (0..500).map(|at| format!("c{at}")).collect();
    let wide = schema(
        &names
            .iter()
            .map(|name| (name.as_str(), DataType::Int8))
            .collect::<Vec<_>>(),
    );
    let error = plan_on(&format!("delta([{}])", vec!["T"; 4000].join(", ")), &wide).unwrap_err();
    assert!(error.message().contains("use fewer parts"), "{error}");
}

#[test]
fn no_keyword_recurses_without_bound() {
    for keyword in sqlparser::keywords::ALL_KEYWORDS {
        for (before, link, count) in [("", " ", 200), ("n::", "(", 30)] {
            let chain = format!("{keyword}{link}").repeat(count);
            let text = format!(
                "select[{before}{chain}1{}](T)",
                ")".repeat(chain.matches('(').count())
            );
            assert!(plan_on(&text, &traces()).is_err(), "{keyword}");
        }
    }
}

#[test]
fn layouts_at_the_limits_are_accepted() {
    let deep = format!(
        "{}T{}",
        "rows(".repeat(limits::OPEN_BRACKETS),
        ")".repeat(limits::OPEN_BRACKETS)
    );
    let chain = format!("select[{}](T)", vec!["n = 1"; 120].join(" OR "));
    let members = format!("select[n IN ({})](T)", vec!["1"; 10_000].join(", "));
    let selects = format!(
        "[{}]",
        (0..63)
            .map(|at| format!("select[n = {at}](T)"))
            .collect::<Vec<_>>()
            .join(", ")
    );
    for (text, partitions) in [
        (deep, 1),
        (chain, 2),
        (members, 2),
        (selects, limits::PARTITIONS),
    ] {
        assert_eq!(Layout::parse(&text).unwrap().to_string(), text);
        assert_eq!(
            plan_on(&text, &traces()).unwrap().mirrors()[0]
                .partitions()
                .len(),
            partitions
        );
    }
}
