//! Every example in "The Case for RodentStore" (CIDR 2009), by section.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int32Array, RecordBatch, StringArray};

use crate::fixture::{check_values, evaluate_on, trace_rows};

fn integers(values: &[i32]) -> ArrayRef {
    Arc::new(Int32Array::from(values.to_vec()))
}

fn addresses() -> RecordBatch {
    let streets = Arc::new(StringArray::from(vec!["x", "y", "z"]));
    RecordBatch::try_from_iter([
        ("Zip", integers(&[39, 10, 15])),
        ("Area", integers(&[617, 212, 617])),
        ("Addr", streets),
    ])
    .unwrap()
}

#[test]
fn section_1_sales_by_year_and_zipcode() {
    let sales = RecordBatch::try_from_iter([
        ("y", integers(&[8, 7, 8, 7])),
        ("z", integers(&[2, 2, 1, 1])),
    ])
    .unwrap();
    let layout = rodent_algebra::Layout::parse("N = T; zorder(grid[y, z](N))").unwrap();
    let value = layout.evaluate(
        &sales,
        &Default::default(),
        rodent_algebra::EvalOptions::default().with_cell_rows(1),
    );
    assert_eq!(
        value.unwrap().to_string(),
        "[[[7, 1]], [[7, 2]], [[8, 1]], [[8, 2]]]"
    );
}

#[test]
fn section_3_3_nestings() {
    check_values(
        &addresses(),
        r"[[1, 2, 3], [12, 13, 14]] => [[1, 2, 3], [12, 13, 14]]
        [[r.Zip, r.Area, r.Addr] | \r <- T] => [[39, 617, 'x'], [10, 212, 'y'], [15, 617, 'z']]
        [[r.Zip | \r <- T], [r.Area | \r <- T], [r.Addr | \r <- T]] => [[39, 10, 15], [617, 212, 617], ['x', 'y', 'z']]
        [r.Zip | \r <- T, r.Area = 617, orderby r.Zip ASC] => [15, 39]
        [[pos(r), count(r), count(T)] | \r <- T, limit 2] => [[0, 3, 3], [1, 3, 3]]",
    );
}

#[test]
fn section_3_4_physical_representation() {
    let phi = |text| {
        evaluate_on(text, &addresses())
            .unwrap()
            .flatten()
            .to_string()
    };
    assert_eq!(phi("[[1, [2, []]], 3]"), "[1, 2, 3]");
    assert_eq!(phi("rows(T)"), "[39, 617, 'x', 10, 212, 'y', 15, 617, 'z']");
    assert_eq!(
        phi("columns(T)"),
        "[39, 10, 15, 617, 212, 617, 'x', 'y', 'z']"
    );
    assert_eq!(
        phi("pax[2](T)"),
        "[39, 10, 617, 212, 'x', 'y', 15, 617, 'z']"
    );
}

#[test]
fn section_3_5_1_colocation_and_isolation() {
    check_values(
        &addresses(),
        r"project[Zip, Addr](T) => [[39, 'x'], [10, 'y'], [15, 'z']]
        [[r.Zip, r.Addr] | \r <- T] => [[39, 'x'], [10, 'y'], [15, 'z']]
        append[Zip + 1 AS next](project[Zip](T)) => [[39, 40], [10, 11], [15, 16]]
        select[Zip < 20](T) => [[10, 212, 'y'], [15, 617, 'z']]
        partition[Zip < 20](project[Zip](T)) => [[[39]], [[10], [15]]]",
    );
}

#[test]
fn section_3_5_2_fold() {
    // As a comprehension it has an entry per row. The transform, like Algorithm 1, has one per key.
    check_values(
        &addresses(),
        r"[r.Area, [s.Zip | \s <- T, r.Area = s.Area] | \r <- T] => [617, [39, 15], 212, [10], 617, [39, 15]]
        fold[Zip, Addr][Area](T) => [[212, [[10, 'y']]], [617, [[39, 'x'], [15, 'z']]]]
        unfold(fold[Zip, Addr][Area](T)) => [[[212, 10, 'y']], [[617, 39, 'x'], [617, 15, 'z']]]
        unfold([[212, [[10, 'y']]], [617, [[39, 'x'], [15, 'z']]]]) => [[212, 10, 'y'], [617, 39, 'x'], [617, 15, 'z']]",
    );
}

#[test]
fn section_3_5_2_prejoin() {
    // The comprehension drops the row with no match. The transform, being storage, must not.
    check_values(
        &trace_rows().slice(2, 3),
        r"N1 = project[id](T); [[r1, r2] | \r1 <- N1, \r2 <- cabs, r1.id = r2.id] => [[['a'], ['a', 'Kia', 5]], [['b'], ['b', 'Ford', 2]]]
        prejoin[id](project[id](T), cabs) => [['a', 'Kia', 5, true], ['b', 'Ford', 2, true], ['c', NULL, NULL, false]]",
    );
}

#[test]
fn section_3_5_2_delta() {
    check_values(
        &addresses(),
        r"N = [3, 5, 9, 8]; [a - b | [a, b] <- [N, [0, n | \n <- N, limit count(N) - 1]]] => [3, 2, 4, -1]
        N = []; [a - b | [a, b] <- [N, [0, n | \n <- N, limit count(N) - 1]]] => []
        Δ([3, 5, 9, 8]) => [3, 2, 4, -1]",
    );
}

#[test]
fn section_3_5_3_zorder() {
    let matrix = "N = [[0, 1, 4, 5], [2, 3, 6, 7], [8, 9, 12, 13], [10, 11, 14, 15]];";
    let expected = format!("{:?}", (0..16).collect::<Vec<_>>());
    check_values(
        &addresses(),
        &format!(
            r"{matrix} [s | \r <- N, \s <- r, orderby interleave(bin(pos(r)), bin(pos(s))) ASC] => {expected}
            {matrix} zorder(N) => {expected}
            A = [1, 0, 1]; B = [0, 0, 1]; [a, b | [\a, \b] <- [A, B]] => [1, 0, 0, 0, 1, 1]
            interleave(bin(5), bin(1)) => [1, 0, 0, 0, 1, 1]"
        ),
    );
}

#[test]
fn section_3_6_arrays() {
    check_values(
        &addresses(),
        r"Nm = [[1, 2, 3], [4, 5, 6]]; transpose(Nm) => [[1, 4], [2, 5], [3, 6]]
        Nm = [[1, 2, 3], [4, 5, 6]]; [[a, n] | [\a, \n] <- Nm] => [[1, 4], [2, 5], [3, 6]]
        chunk[2, 2]([[1, 2, 3], [4, 5, 6]]) => [[[1, 2], [4, 5]], [[3], [6]]]
        grid[Zip, Area][20, 500](T) => [[[[10, 212, 'y']], [[15, 617, 'z']]], [[[39, 617, 'x']]]]
        [r | \r <- T, partition by r.Zip 20, r.Area 500] => [[[[10, 212, 'y']], [[15, 617, 'z']]], [[[39, 617, 'x']]]]",
    );
}

#[test]
fn section_6_case_study() {
    let names = r"N1 = [[r.t, r.lat, r.lon, r.ID] | \r <- Traces]; N2 = [[r.lat, r.lon] | \r <- N1, orderby r.t, groupby r.ID]; N3 = grid[2, 2](N2); N3z = zorder(N3);";
    check_values(
        &trace_rows(),
        &format!(
            r"{names} limit[1](N1) => [[1970-01-01T00:00:05, 3.0, 0.0, 'b']]
            {names} N2 => [[[0.0, 0.0], [0.5, 3.0], [1.5, 0.5]], [[3.0, 0.0], [1.0, 1.0]], [[2.5, 3.5]]]
            {names} N3 => [[[[[0.0, 0.0], [1.5, 0.5]], [[1.0, 1.0]]], [[[0.5, 3.0]]]], [[[[3.0, 0.0]]], [[[2.5, 3.5]]]]]
            {names} N3z => [[[[0.0, 0.0], [1.5, 0.5]], [[1.0, 1.0]]], [[[0.5, 3.0]]], [[[3.0, 0.0]]], [[[2.5, 3.5]]]]"
        ),
    );
    for n4 in [
        r"[Δ([r.lat | \r <- N3z]), Δ([r.lon | \r <- N3z])]",
        "delta[lat, lon](N3z)",
    ] {
        let phi = evaluate_on(&format!("{names} {n4}"), &trace_rows())
            .unwrap()
            .flatten();
        assert_eq!(
            phi.to_string(),
            "[0.0, 1.5, -0.5, -0.5, 2.5, -0.5, 0.0, 0.5, 0.5, 2.0, -3.0, 3.5]"
        );
    }
}
