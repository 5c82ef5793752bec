//! What each form lowers to.

use arrow::datatypes::{DataType, Field};
use rodent_algebra::*;

use crate::fixture::{describe, plan, plan_on, schema};

/// Each line is a layout, `=>`, and its plan. `!` is a plain codec and `^` a fold key.
fn check(cases: &str) {
    for case in cases.lines().map(str::trim).filter(|case| !case.is_empty()) {
        let (layout, expected) = case.split_once(" => ").unwrap();
        assert_eq!(describe(&plan(layout)), expected, "{layout}");
    }
}

#[test]
fn orientation_and_encoding() {
    check(
        "T => cols(t,lat,lon,ID,n)
        rows(T) => rows(t!,lat!,lon!,ID!,n!)
        columns(rows(T)) => cols(t,lat,lon,ID,n)
        pax[8](T) => pax8(t,lat,lon,ID,n)
        project[lon, lat](T) => pax(lon,lat) cols(t,ID,n)
        project[lon](T) => cols(lon) cols(t,lat,ID,n)
        project[lon, lat](rows(T)) => rows(lon!,lat!) cols(t,ID,n)
        rows(delta[lat](compress[zstd][id](T))) => rows(t!,lon!,n!) cols(Δlat,ID:zstd)
        pax[4](delta(T)) => pax4(Δt,Δlat,Δlon,ID,Δn)
        compress[LZ4](compress[pco](project[t, n](T))) => cols(t:lz4,n:lz4) cols(lat,lon,ID)
        rows(fold[lat, lon][id](T)) => group[ID] cols(^ID!) rows(lat!,lon!) cols(t,n)
        rows(unfold(fold[lat][id](T))) => group[ID] rows(ID!,lat!) cols(t,lon,n)
        unfold(fold[id, lat][n](fold[n, lat][id](T))) => group[n] group[ID] cols(n,lat) cols(^ID) cols(t,lon)",
    );
}

#[test]
fn orders() {
    check(
        "orderby[t DESC, n NULLS FIRST](orderby[lat, t](T)) => desc/nulls[t] asc/nulls[n] asc[lat] cols(t,lat,lon,ID,n)
        orderby[t](partition[n % 2](groupby[id](T))) => partition[n % 2] group[ID] asc[t] cols(t,lat,lon,ID,n) cols(n % 2)
        hilbert(groupby[n](grid[lat, lon](T))) => group[n] grid/Hilbert[lat,lon] cols(t,ID,n) pax(lat,lon)
        transpose(grid[lat, t][0.5, INTERVAL '1' SECOND](T)) => grid/RowMajor/1000000000/0.5[t,lat] pax(t,lat) cols(lon,ID,n)
        zorder(transpose(chunk[2, 3](array[lat, lon](project[n](T))))) => array/ZOrder/3/2[lon,lat] cols(n) cols(t,ID)
        rows(array[id](T)) => array/RowMajor[ID] rows(t!,lat!,lon!,n!)",
    );
}

#[test]
fn nestings_claim_in_turn() {
    check(
        "[rows(project[lat, lon](T)), pax[2](T)] => rows(lat!,lon!) pax2(t,ID,n)
        [project[lat](orderby[t](T)), project[n](T), project[lon](orderby[t](T))] => asc[t] cols(lat) cols(lon) cols(t,ID) + cols(n)
        rows(select[n > 0](orderby[t](T))) => s0 asc[t] rows(t!,lat!,lon!,ID!,n!) cols(n > 0) | !s0 asc[t] cols(t,lat,lon,ID,n) cols(n > 0)
        [pax[1](select[n = 1](T)), pax[2](select[n = 2](T)), pax[3](T)] => s0 pax1(t,lat,lon,ID,n) cols(n = 1,n = 2) | !s0 s1 pax2(t,lat,lon,ID,n) cols(n = 1,n = 2) | !s0 !s1 pax3(t,lat,lon,ID,n) cols(n = 1,n = 2)
        [project[t](limit[1](T)), project[t](limit[2](T))] => s0 cols(t) cols(lat,lon,ID,n) | !s0 s1 cols(t) cols(lat,lon,ID,n) | !s0 !s1 cols(t,lat,lon,ID,n)
        limit[9](pax[1](limit[5](pax[2](T)))) => s0 s1 pax1(t,lat,lon,ID,n) | s0 !s1 pax1(t,lat,lon,ID,n) | !s0 pax2(t,lat,lon,ID,n)",
    );
}

#[test]
fn limit_counts_selected_rows_in_its_inputs_order() {
    let plan = plan("orderby[n](limit[3](orderby[t](select[n > 0](T))))");
    let [
        Selector::Condition(5),
        Selector::First {
            rows: 3,
            among,
            order,
        },
    ] = plan.selectors()
    else {
        panic!("{plan:?}")
    };
    assert_eq!(among, &[(0, true)]);
    assert_eq!(
        order.sort().iter().map(SortKey::column).collect::<Vec<_>>(),
        [0]
    );
}

#[test]
fn mirrors_and_indexes() {
    check(
        "mirror(project[lat](orderby[n + 1](T)), rows(T)) => rows(t!,lat!,lon!,ID!,n!) cols(n + 1) || asc[n + 1] cols(lat) cols(n + 1)
        orderby[t](mirror(project[lat](T), project[lon](T))) => asc[t] cols(lat) cols(t,lon,ID,n) || asc[t] cols(lon)
        mirror(T, rows(project[t](limit[1](T)))) => cols(t,lat,lon,ID,n) || s0 rows(t!) | !s0 cols(t)
        [mirror(project[t](T), rows(project[t](T))), project[n](T)] => cols(t) cols(n) cols(lat,lon,ID) || rows(t!)",
    );
    let plan = plan(
        "btree[t](bloom[id](rtree[lat, lon](btree[t](mirror(bloom[n](project[n](T)), compress[x](T))))))",
    );
    let blooms: Vec<_> = plan.mirrors().iter().map(Mirror::blooms).collect();
    assert_eq!(blooms, [[3], [4]]);
    let indexes: Vec<_> = plan
        .indexes()
        .iter()
        .map(|index| (index.kind(), index.columns()))
        .collect();
    assert_eq!(
        indexes,
        [(IndexKind::BTree, &[0][..]), (IndexKind::RTree, &[1, 2])]
    );
    assert_eq!(
        plan.mirrors()[0].text(),
        "btree[t](bloom[id](rtree[lat, lon](btree[t](compress[x](T)))))"
    );
    assert_eq!(
        plan.codecs()
            .map(|(name, span)| (name, span.range()))
            .collect::<Vec<_>>(),
        [("x", 85..86)]
    );
}

#[test]
fn prejoin() {
    check(
        "rows(prejoin[id](T, cabs)) => rows(t!,lat!,lon!,ID!,n!,make!,cabs.n!,cabs.matched!)
        project[t, cabs.make](prejoin[id](T, Fleet.Cabs)) => pax(t,make,cabs.matched) cols(lat,lon,ID,n,cabs.n)
        fold[t][id, cabs.n](prejoin[id](T, cabs)) => group[ID,cabs.n,cabs.matched] cols(^ID,^cabs.n,^cabs.matched) cols(t) cols(lat,lon,n,make)",
    );
    let plan = plan("prejoin[id = make, n](T, Fleet.cabs)");
    assert_eq!(
        (plan.joins()[0].table(), plan.joins()[0].keys()),
        ("fleet.cabs", &[(3, 1), (4, 2)][..])
    );
    assert_eq!(
        plan.columns()[5].source(),
        &Source::Joined { join: 0, field: 0 }
    );
    assert_eq!(plan.columns()[6].source(), &Source::Matched { join: 0 });
}

#[test]
fn computed_columns_are_shared_and_inlined() {
    let plan = plan(
        "select[(twice) > n](append[(n + 1) * 2 AS twice](orderby[((n+1)*2)](append[n + 1 AS m](T))))",
    );
    let sql = |column: &Column| match column.source() {
        Source::Computed(it) => (
            column.name().to_string(),
            it.to_sql(|at| format!("c\"{at}")),
            it.is_condition(),
            it.columns(),
        ),
        other => panic!("{other:?}"),
    };
    assert_eq!(
        plan.columns()[5..].iter().map(sql).collect::<Vec<_>>(),
        [
            ("m".into(), r#""c""4" + 1"#.into(), false, vec![4]),
            ("twice".into(), r#"("c""4" + 1) * 2"#.into(), false, vec![4]),
            (
                "(n + 1) * 2 > n".into(),
                r#"("c""4" + 1) * 2 > "c""4""#.into(),
                true,
                vec![4]
            ),
        ]
    );
}

#[test]
fn names_fold_as_in_sql() {
    let point = DataType::Struct(vec![Field::new("X", DataType::Int8, true)].into());
    let schema = schema(&[
        ("ab", DataType::Int8),
        ("Ab", DataType::Int8),
        ("Zip", DataType::Int8),
        ("p", point),
    ]);
    let plan = plan_on(r#"orderby[AB, "Ab", zIP, p.x](t)"#, &schema).unwrap();
    assert_eq!(
        describe(&plan),
        r#"asc[ab] asc[Ab] asc[Zip] asc[p."X"] cols(ab,Ab,Zip,p)"#
    );
    assert!(plan_on(r#"orderby["zip"](T)"#, &schema).is_err());
}

#[test]
fn the_papers_comprehensions_equal_their_named_forms() {
    let schema = schema(&[
        ("Zip", DataType::Int32),
        ("Area", DataType::Int32),
        ("Addr", DataType::Utf8),
    ]);
    for (paper, named) in [
        (r"[[r.Zip, r.Area, r.Addr] | \r <- T]", "rows(T)"),
        (
            r"[[r.Zip | \r <- T], [r.Area | \r <- T], [r.Addr | \r <- T]]",
            "columns(T)",
        ),
        (
            r"[r.Zip | \r <- T, r.Area = 617, orderby r.Zip ASC]",
            "project[zip](orderby[zip](select[area = 617](T)))",
        ),
        (
            r"[r | \r <- T, partition by r.Zip 10, r.Area 5]",
            "grid[zip, area][10, 5](T)",
        ),
        (
            r"[r | \r <- T, partitionby r.Zip > 5, limit 3]",
            "limit[3](partition[zip > 5](T))",
        ),
        (
            r"[[r] | \r <- T, r.Zip = 1 OR r.Zip = 2, r.Area > 0]",
            "rows(select[(zip = 1 OR zip = 2) AND area > 0](T))",
        ),
        (
            r"[[r.Addr, r.Zip + 1] | \r <- T]",
            r#"rows(project[addr, "Zip + 1"](append[zip + 1 AS "Zip + 1"](T)))"#,
        ),
    ] {
        assert_eq!(
            plan_on(paper, &schema).unwrap(),
            plan_on(named, &schema).unwrap(),
            "{paper}"
        );
    }
}

#[test]
fn the_case_study_equals_its_named_forms() {
    let paper = r"N1 = [[r.t, r.lat, r.lon, r.ID, r.n] | \r <- Traces];
        N2 = [[r.lat, r.lon] | \r <- N1, orderby r.t, groupby r.ID];
        N3 = [grid[0.002, 0.002](N2)];
        N3z = [zorder(N3)];
        N4 = [Δ([r.lat | \r <- N3z]), Δ([r.lon | \r <- N3z])];";
    let named = "N1 = rows(T);
        N2 = rows(project[lat, lon](groupby[id](orderby[t](T))));
        N3 = grid[lat, lon][2e-3, 0.0020](N2);
        N3z = zorder(N3);
        N4 = delta[lat, lon](N3z);";
    for name in ["N1", "N2", "N3", "N3z", "N4"] {
        assert_eq!(
            plan(&format!("{paper} {name}")),
            plan(&format!("{named} {name}")),
            "{name}"
        );
    }
    assert_eq!(
        describe(&plan(&format!("{named} N4"))),
        "grid/ZOrder/0.002/0.002[lat,lon] group[ID] asc[t] cols(Δlat,Δlon) cols(t,ID,n)"
    );
}
