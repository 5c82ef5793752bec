//! Renaming and dropping columns.

use arrow::datatypes::DataType;
use rodent_algebra::Layout;

use crate::fixture::{others, schema, traces};

#[test]
fn rename_reaches_every_use_and_nothing_else() {
    for (before, old, new, after) in [
        (
            "orderby[t, abs(T)](T)",
            "t",
            "At",
            r#"orderby["At", abs("At")](T)"#,
        ),
        (
            r#"fold[id]["ID"](select["id" = 'id'](T))"#,
            "ID",
            "cab",
            r#"fold[cab][cab](select["id" = 'id'](T))"#,
        ),
        (
            r"[[n.n] | \n <- T, n.n > 0, orderby n.n]",
            "n",
            "m",
            r"[[n.m] | \n <- T, n.m > 0, orderby n.m]",
        ),
        (
            "compress[n][n, cabs.n](prejoin[n](T, cabs))",
            "n",
            "m",
            "compress[n][m, cabs.n](prejoin[m = n](T, cabs))",
        ),
        (
            "p = orderby[p.p](T); p",
            "p",
            "select",
            r#"p = orderby["select".p](T); p"#,
        ),
    ] {
        assert_eq!(
            Layout::parse(before)
                .unwrap()
                .rename_column(old, new)
                .to_string(),
            after
        );
    }
}

#[test]
fn a_schema_tells_apart_names_that_differ_in_case() {
    let schema = schema(&[("a", DataType::Int8), ("A", DataType::Int8)]);
    let layout = Layout::parse(r#"orderby[A, "A"](T)"#).unwrap();
    assert_eq!(
        layout.rename_column_of(&schema, "A", "b").to_string(),
        "orderby[A, b](T)"
    );
    assert_eq!(
        layout.drop_column("a", &schema, &others()).to_string(),
        r#"orderby["A"](T)"#
    );
}

#[test]
fn drop_removes_what_used_the_column() {
    for (before, column, after) in [
        ("rows(orderby[t](T))", "n", "rows(orderby[t](T))"),
        (
            "hilbert(grid[lat](orderby[lat, t](T)))",
            "lat",
            "orderby[t](T)",
        ),
        (
            "rows(zorder(chunk[2, 2](array[lat, lon](T))))",
            "lon",
            "rows(T)",
        ),
        ("orderby[m, t](append[n + 1 AS m](T))", "n", "orderby[t](T)"),
        (
            "[rows(project[n](T)), project[t, n](T)]",
            "n",
            "project[t](T)",
        ),
        (
            "[rows(select[n > 0](T)), compress[zstd](T)]",
            "n",
            "compress[zstd](T)",
        ),
        ("mirror(T, project[n](T))", "n", "T"),
        (
            "unfold(fold[lat, lon][id](T))",
            "ID",
            "project[lat, lon](T)",
        ),
        (
            "orderby[make, t](prejoin[id, n](T, cabs))",
            "n",
            "orderby[t](T)",
        ),
        ("compress[zstd][n](delta[n](rows(T)))", "n", "rows(T)"),
        (
            "A = orderby[n](T); B = project[n](T); rows(A)",
            "n",
            "A = T; rows(A)",
        ),
        (
            r"[[r.t, r.n] | \r <- T, r.n > 0, orderby r.n, r.t]",
            "n",
            r"[[r.t] | \r <- T, orderby r.t]",
        ),
        (
            r"[[r.t | \r <- T], [r.n | \r <- T]]",
            "n",
            r"[r.t | \r <- T]",
        ),
    ] {
        assert_eq!(
            Layout::parse(before)
                .unwrap()
                .drop_column(column, &traces(), &others())
                .to_string(),
            after,
            "{before}"
        );
    }
}
