//! The evaluator, beyond the paper's examples.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Int64Array, RecordBatch};
use arrow::datatypes::Int64Type;
use rodent_algebra::{EvalOptions, Layout};

use crate::fixture::{check_values, evaluate_on, other_rows, trace_rows};
use crate::grids::ordered_columns;

#[test]
fn expressions_follow_sql() {
    check_values(
        &trace_rows(),
        r"[7 / 2, -7 % 2, 7 / 2.0, 1 + NULL, 9223372036854775807 + 1, 6 & 3, 1 << 4] => [3, -1, 3.5, NULL, -9223372036854775808, 2, 16]
        [NULL AND false, NULL OR false, NOT NULL, true OR 1 / 0 = 1, NULL IS NOT TRUE] => [false, NULL, NULL, true, true]
        [1 IN (1, NULL), 2 NOT IN (1, NULL), 2 BETWEEN 1 AND 2.5, (NULL IS DISTINCT FROM 1), -0.0 = 0] => [true, NULL, true, true, true]
        ['ab' LIKE 'a_', 'AB' NOT ILIKE 'a%', 'it''s' || 1, upper('é'), length('é')] => [true, false, 'it''s1', 'É', 1]
        [CASE 2 WHEN 1 THEN 'a' WHEN 2 THEN 'b' END, CASE WHEN NULL THEN 1 ELSE 2 END, coalesce(NULL, 3), nullif(1, 1)] => ['b', 2, 3, NULL]
        [CAST(2.9 AS INT), TRY_CAST('x' AS INT), 1.5::DECIMAL(4, 2) + 1, abs(-2), floor(-0.5)] => [2, NULL, 2.50, 2, -1.0]
        [DATE '2020-02-28' + INTERVAL '2 days', EXTRACT(MONTH FROM DATE '2020-02-28'), [5, 6][-1], [5, 6][3]] => [2020-03-01, 2, 6, NULL]
        project[n](select[t >= '1970-01-01T00:00:05' OR t < TIMESTAMP '1970-01-01 00:00:02'](T)) => [[2], [NULL], [0]]",
    );
}

#[test]
fn transforms_shape_the_value() {
    check_values(
        &trace_rows(),
        r"columns(project[n](orderby[n DESC](T))) => [[NULL, 7, 2, 2, 0, -1]]
        columns(fold[n][id](T)) => [['a', 'b', 'c'], [[-1, NULL, 2], [2, 0], [7]]]
        delta[t, n](project[t, n, id](limit[4](T))) => [[5, -2, -2, 5], [2, -3, NULL, 1], [['b'], ['a'], ['a'], ['b']]]
        limit[1](mirror(project[n](T), [project[id](T), project[lat](T)])) => [[[2]], [[['b']], [[3.0]]]]
        transpose([[r.id, r.n] | \r <- T, limit 2]) => [['b', 'a'], [2, -1]]
        [[g.id, count(g[2])] | \g <- fold[n][id](T)] => [['a', 3], ['b', 2], ['c', 1]]
        [g.n | \g <- groupby[id](T), count(g) = 2] => [[2, 0]]
        hilbert([[1, 2], [4, 3]]) => [1, 2, 3, 4]",
    );
    let value = evaluate_on("[[[1, 2], [3]], [[4]]]", &trace_rows()).unwrap();
    assert_eq!(format!("{value:#}"), "[[[1, 2],\n  [3]],\n [[4]]]");
}

/// A comprehension that can be stored is evaluated as its named transforms. One that asks for
/// `pos` cannot be, and goes clause by clause; the two ways must agree.
#[test]
fn clauses_agree_with_transforms() {
    for head in ["r", "r.n", "[r.id, r.n + 1]"] {
        for clauses in [
            "r.n >= 0, orderby r.n DESC, r.lat, limit 3",
            "orderby r.t, groupby r.id, orderby r.n NULLS FIRST",
            "groupby r.n, r.id, partitionby r.lat > 1, limit 5",
            "groupby r.id, partitionby r.lat 1.5, r.n 2, r.lon < 3.2",
        ] {
            let value = |extra| {
                evaluate_on(
                    &format!(r"[{head} | \r <- T, {extra}{clauses}]"),
                    &trace_rows(),
                )
                .unwrap()
                .to_string()
            };
            assert_eq!(value(""), value("pos(r) >= 0, "), "{head} | {clauses}");
        }
    }
}

#[test]
fn every_ordered_type_sorts() {
    for column in ordered_columns() {
        let shuffled =
            arrow::compute::take(&column, &Int64Array::from(vec![4, 2, 0, 3, 1]), None).unwrap();
        let table = RecordBatch::try_from_iter([("k", shuffled)]).unwrap();
        for text in [
            "orderby[k](T)",
            "groupby[k](T)",
            "hilbert(grid[k](T))",
            "fold[z][k](append[1 AS z](T))",
        ] {
            let layout = Layout::parse(text).unwrap();
            let options = EvalOptions::default().with_cell_rows(1);
            let order = layout
                .stored_order(&table, &other_rows(), &options)
                .unwrap();
            assert_eq!(
                order[0]["k"],
                [2, 4, 1, 3, 0],
                "{text} of {}",
                column.data_type()
            );
            layout.evaluate(&table, &other_rows(), options).unwrap();
        }
    }
}

#[test]
fn stored_order_covers_mirrors_and_the_remainder() {
    let layout = Layout::parse(
        "mirror(project[lat](groupby[id](T)), [project[lon](limit[2](orderby[t](T))), T])",
    )
    .unwrap();
    let order = layout
        .stored_order(&trace_rows(), &other_rows(), EvalOptions::default())
        .unwrap();
    assert_eq!(order[0]["lon"], [2, 4, 0, 1, 3, 5]);
    assert_eq!(order[0]["n"], [2, 4, 0, 1, 3, 5]);
    assert_eq!(
        order[1].iter().collect::<Vec<_>>(),
        [(&"lat".to_string(), &vec![1, 2, 5, 0, 3, 4])]
    );
}

#[test]
fn the_caller_can_supply_functions() {
    let options = EvalOptions::default().with_functions(|name, arguments| match name {
        _ if arguments[0].data_type().is_null() => Ok(arguments[0].clone()),
        "triple" => Ok(Arc::new(
            arguments[0]
                .as_primitive::<Int64Type>()
                .unary::<_, Int64Type>(|n| n * 3),
        ) as ArrayRef),
        _ => Err(format!("no {name}")),
    });
    let value = |text| {
        Layout::parse(text)
            .unwrap()
            .evaluate(&trace_rows(), &other_rows(), &options)
    };
    assert_eq!(
        value(r"[triple(r.n) | \r <- T, limit 2]")
            .unwrap()
            .to_string(),
        "[6, -3]"
    );
    assert_eq!(
        value("orderby[halve(n)](T)").unwrap_err().message(),
        "no halve"
    );
}

#[test]
fn faults_and_limits_are_explained() {
    let ten = "N = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9];";
    let doubling = |seed: &str, double: &str| {
        let steps: String = (0..60)
            .map(|at| {
                format!(
                    r", \x{} <- [{}]",
                    at + 1,
                    double.replace('@', &format!("x{at}"))
                )
            })
            .collect();
        format!(r"[x60 | \x0 <- [{seed}]{steps}]")
    };
    for (text, cause) in [
        (r"[r.latt | \r <- T]".into(), "did you mean `lat`?"),
        (r"[pos(r) + r.latt | \r <- T]".into(), "did you mean `lat`?"),
        (r"[roww | \row <- [1]]".into(), "did you mean `row`?"),
        (r"[x | \x <- 1]".into(), "needs a nesting"),
        (r"[a | [\a, \b] <- [[1]]]".into(), "2 lists in step"),
        (r"[x | \x <- [1, [2]], orderby x]".into(), "cannot compare"),
        ("[1 / 0]".into(), "division by zero"),
        ("transpose([[1], [2, 3]])".into(), "equal length"),
        ("orderby[a]([1])".into(), "works on the rows of `T`"),
        (
            "array[id](T)".into(),
            "rows 1 and 2 have the same coordinates",
        ),
        ("array[n, t](T)".into(), "is NULL"),
        ("prejoin[n](T, cabs)".into(), "rows 1 and 3 share one"),
        (
            format!(
                r"{ten} [a | \a <- N, \b <- N, \c <- N, \d <- N, \e <- N, \f <- N, \g <- N, \h <- N]"
            ),
            "steps",
        ),
        (doubling("1", "[@, @]"), "steps"),
        (doubling("'a'", "@ || @"), "steps"),
        (doubling("1", "[[[@]]]"), "deep"),
        (
            format!(r"[x | {}]", vec![r"\x <- [1]"; 5000].join(", ")),
            "variables",
        ),
    ] {
        let options = EvalOptions::default().with_step_limit(100_000);
        let error = Layout::parse(&text)
            .unwrap()
            .evaluate(&trace_rows(), &other_rows(), options)
            .expect_err(&text);
        assert!(error.message().contains(cause), "{error}");
    }
}

#[test]
fn the_deepest_layouts_evaluate_on_a_small_stack() {
    let chain = |first: &str, link: &str, count: usize| {
        let links: String = (0..count)
            .map(|at| format!("N{} = {};", at + 1, link.replace('@', &format!("N{at}"))))
            .collect();
        format!("N0 = {first}; {links} N{count}")
    };
    for (text, atoms) in [
        (chain("T", "groupby[n](@)", 62), 30),
        (chain("[1]", r"[x | \x <- @]", 62), 1),
        (format!("select[{} > 0](T)", vec!["n"; 120].join(" + ")), 15),
        (format!("[{}]", vec!["1"; 125].join(" + ")), 1),
    ] {
        assert_eq!(
            evaluate_on(&text, &trace_rows())
                .unwrap()
                .flatten()
                .elements()
                .unwrap()
                .len(),
            atoms
        );
    }
}
