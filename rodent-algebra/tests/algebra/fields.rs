//! Layouts that name the fields of structs.

use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, Int32Array, RecordBatch, StringArray, StructArray};
use arrow::datatypes::{DataType, Field, Schema};
use rodent_algebra::{EvalOptions, Layout, Plan, Source};

use crate::fixture::{check_values, describe, others, plan_on};

fn structs(fields: Vec<(&str, ArrayRef)>, valid: [bool; 4]) -> ArrayRef {
    let field = |(name, it): &(&str, ArrayRef)| Field::new(*name, it.data_type().clone(), true);
    let types = fields.iter().map(field).collect();
    let arrays = fields.into_iter().map(|(_, array)| array).collect();
    Arc::new(StructArray::new(types, arrays, Some(valid.to_vec().into())))
}

/// `ship` is null in row 1 and `ship.geo` in row 2. The values left under them would sort first.
fn orders() -> RecordBatch {
    let integers = |values: [i32; 4]| Arc::new(Int32Array::from(values.to_vec())) as ArrayRef;
    let geo = vec![("x", integers([7, 0, 1, 3])), ("y", integers([2, 0, 1, 9]))];
    let ship: Vec<(_, ArrayRef)> = vec![
        (
            "city",
            Arc::new(StringArray::from(vec!["c", "a", "b", "c"])),
        ),
        ("Zip code", integers([4, 1, 3, 2])),
        ("ID", Arc::new(StringArray::from(vec!["a", "a", "b", "z"]))),
        (
            "paid",
            Arc::new(BooleanArray::from(vec![true, true, false, true])),
        ),
        ("geo", structs(geo, [true, true, false, true])),
    ];
    let ship = structs(ship, [true, false, true, true]);
    RecordBatch::try_from_iter([("k", integers([0, 1, 2, 3])), ("ship", ship)]).unwrap()
}

/// The columns of [`orders`], and others with fields of the same names.
fn wide_schema() -> Schema {
    let city = || vec![Field::new("city", DataType::Utf8, true)];
    let item = || Field::new_struct("item", city(), true);
    let key = Field::new("key", DataType::Utf8, false);
    let mut fields = orders().schema().fields().to_vec();
    fields.extend(
        [
            Field::new_struct("bill", city(), true),
            Field::new_list("stops", item(), true),
            Field::new_map("depots", "entries", key, item(), false, true),
        ]
        .map(Arc::new),
    );
    Schema::new(fields)
}

fn plan(text: &str) -> Plan {
    plan_on(text, &orders().schema()).unwrap_or_else(|error| panic!("{error}"))
}

#[test]
fn a_field_is_one_column_of_the_plan_however_it_is_spelled() {
    let plan = plan(r#"btree[SHIP.Geo.X](orderby["ship".geo."x", ship."Zip code", ship.id](T))"#);
    let columns = plan.columns()[2..].iter();
    let found: Vec<_> = columns.map(|it| (it.name(), it.source().clone())).collect();
    let field = |path: &[&str]| Source::Field {
        column: 1,
        path: path.iter().map(|name| name.to_string()).collect(),
    };
    assert_eq!(
        found,
        [
            ("ship.geo.x", field(&["geo", "x"])),
            (r#"ship."Zip code""#, field(&["Zip code"])),
            (r#"ship."ID""#, field(&["ID"])),
        ]
    );
    assert_eq!(plan.indexes()[0].columns(), [2]);
}

#[test]
fn an_expression_reads_a_field_as_a_column() {
    let plan = plan("orderby[ship.geo.x + k](T)");
    let Source::Computed(sum) = plan.columns()[3].source() else {
        panic!("{plan:?}")
    };
    assert_eq!(sum.columns(), [0, 2]);
    assert_eq!(sum.to_sql(|at| format!("c{at}")), r#""c2" + "c0""#);
}

#[test]
fn a_field_is_stored_with_its_column_unless_a_copy_is_needed() {
    for case in [
        "orderby[ship.city](T) => asc[ship.city] cols(k,ship)",
        "hilbert(grid[ship.geo.x, ship.geo.y](T)) => grid/Hilbert[ship.geo.x,ship.geo.y] cols(k,ship)",
        r"[r | \r <- T, groupby r.ship.city] => group[ship.city] cols(k,ship)",
        "mirror(project[k](orderby[ship.city](T)), rows(T)) => rows(k!,ship!) || asc[ship.city] cols(k) cols(ship)",
        "rows(delta[ship.geo.x](T)) => rows(k!) cols(ship)",
        "orderby[ship['city']](T) => asc[ship['city']] cols(k,ship) cols(ship['city'])",
        "mirror(T, project[c](orderby[c](append[ship.city AS c](T)))) => cols(k,ship) cols(c) || asc[c] cols(c)",
        "array[k, ship.city](T) => array/RowMajor[k,ship['city']] cols(ship)",
        "select[ship.paid](T) => s0 cols(k,ship) cols(ship['paid']) | !s0 cols(k,ship) cols(ship['paid'])",
    ] {
        let (text, expected) = case.split_once(" => ").unwrap();
        assert_eq!(describe(&plan(text)), expected, "{text}");
    }
    let plan = plan("bloom[ship.city](mirror(T, project[k](T), project[ship](T)))");
    let blooms: Vec<_> = plan.mirrors().iter().map(|it| it.blooms()).collect();
    assert_eq!(blooms, [&[2][..], &[], &[2]]);
}

#[test]
fn the_outermost_encoding_of_a_field_or_of_what_is_around_it_wins() {
    for case in [
        "compress[a](T) => ",
        "delta[ship.geo.x](T) => ship.geo.x true Auto",
        r#"delta[ship.geo.x](compress[a](T)) => ship.geo.x true Named("a")"#,
        r#"compress[b][ship.city](compress[a](T)) => ship.city false Named("b")"#,
        r#"compress[a](compress[b][ship.city](T)) => ship.city false Named("a")"#,
        r#"compress[a][ship.geo](delta[ship.geo.x](T)) => ship.geo.x true Named("a"); ship.geo false Named("a")"#,
        r#"delta[ship.geo.x](compress[a][ship.geo](T)) => ship.geo false Named("a"); ship.geo.x true Named("a")"#,
        "project[k](delta[ship.geo.x](T)) => ",
        "[project[ship](T), delta[ship.geo.x](T)] => ",
    ] {
        let (text, expected) = case.split_once(" => ").unwrap();
        let plan = plan(text);
        let fields = plan.mirrors()[0].partitions()[0].parts()[0]
            .fields()
            .iter()
            .map(|it| {
                let name = plan.columns()[it.column()].name();
                format!("{name} {} {:?}", it.delta(), it.codec())
            });
        assert_eq!(fields.collect::<Vec<_>>().join("; "), expected, "{text}");
    }
}

#[test]
fn a_field_of_a_null_struct_is_null() {
    check_values(
        &orders(),
        r"
        project[k](orderby[ship.city](T)) => [[2], [0], [3], [1]]
        project[k](orderby[ship.geo.x](T)) => [[3], [0], [1], [2]]
        project[k](orderby[ship['geo']['x']](T)) => [[3], [0], [1], [2]]
        project[k](groupby[ship.city](T)) => [[[2]], [[0], [3]], [[1]]]
        project[k](grid[ship.geo.x][5](T)) => [[[3]], [[0]], [[1], [2]]]
        project[k](select[ship.paid](T)) => [[0], [3]]
        project[s](append[ship.geo.x + ship.geo.y AS s](T)) => [[9], [NULL], [NULL], [12]]
        [r.ship.geo.y | \r <- T] => [2, NULL, NULL, 9]",
    );

    let layout = Layout::parse("mirror(T, project[k](orderby[ship.city](T)))").unwrap();
    let stored = layout.stored_order(
        &orders().slice(1, 3),
        &Default::default(),
        EvalOptions::default(),
    );
    let both = |rows: [usize; 3]| {
        ["k", "ship"]
            .map(|it| (it.to_string(), rows.to_vec()))
            .into()
    };
    assert_eq!(stored.unwrap(), [both([0, 1, 2]), both([1, 2, 0])]);
}

#[test]
fn mistakes_are_placed_and_explained() {
    for case in [
        "orderby[ship.«citty»](T) => `ship` has no field `citty`; did you mean `city`?",
        "orderby[ship[«'citty'»]](T) => did you mean `city`?",
        "orderby[stops[1].«citty»](T) => `stops` has no field `citty`; did you mean `city`?",
        "delta[ship.geo.«z»](T) => `ship.geo` has no field `z`; its fields are `x`, `y`",
        r#"orderby[ship.«"id"»](T) => did you mean `"ID"`?"#,
        "orderby[«shp.geo.x»](T) => did you mean `ship.geo.x`?",
        "orderby[«paid»](T) => did you mean `ship.paid`?",
        r#"orderby[«"ship.city"»](T) => did you mean `ship.city`?"#,
        "orderby[ship.city.«x»](T) => a value of type Utf8 has no field `x`",
        "orderby[stops.«city»](T) => has no field `city`",
        "orderby[«ship.geo»](T) => use one of its fields",
        "orderby[ship.city, «SHIP.CITY»](T) => twice",
        "array[c, «ship.city»](append[ship.city AS c](T)) => twice",
        "grid[«ship.city»][1](T) => column `ship.city` has type Utf8",
        "delta[«ship.city»](T) => column `ship.city` has type Utf8",
        "select[«ship.city»](T) => must be boolean",
        "prejoin[«ship.paid» = n](T, cabs) => `cabs.n` has type Int32",
        "project[«ship.city»](T) => `append[ship.city AS name]`",
        "delta[«ship.geo.x»](project[k](T)) => has no column `ship`, only `k`",
        "mirror(T, bloom[«ship.city»](project[k](T))) => does not hold `ship.city`",
    ] {
        let (marked, cause) = case.split_once(" => ").unwrap();
        let text = marked.replace(['«', '»'], "");
        let error = plan_on(&text, &wide_schema()).expect_err(marked);
        let blamed = marked.split(['«', '»']).nth(1).unwrap();
        assert_eq!(&text[error.span().unwrap().range()], blamed, "{error}");
        assert!(error.message().contains(cause), "{error}");
    }
}

/// Each case is a path, a layout, that layout with the field renamed to `New`, and with it dropped.
const EDITS: &[[&str; 4]] = &[
    [
        "ship.city",
        "orderby[ship.CITY, bill.city](T)",
        r#"orderby[ship."New", bill.city](T)"#,
        "orderby[bill.city](T)",
    ],
    [
        "ship.geo",
        "zorder(grid[ship.geo.x, ship.geo.y](rows(T)))",
        r#"zorder(grid[ship."New".x, ship."New".y](rows(T)))"#,
        "rows(T)",
    ],
    [
        "ship.geo.x",
        "grid[ship.geo.x, k][1, 2](delta[ship.geo.x](T))",
        r#"grid[ship.geo."New", k][1, 2](delta[ship.geo."New"](T))"#,
        "grid[k][2](T)",
    ],
    [
        "ship.city",
        "orderby[ship['city'] || 'city', (ship).city, get_field(ship, 'city'), k](T)",
        r#"orderby[ship['New'] || 'city', (ship)."New", get_field(ship, 'New'), k](T)"#,
        "orderby[k](T)",
    ],
    [
        "ship.geo.x",
        "orderby[g.x, g.y](append[ship.geo AS g](T))",
        r#"orderby[g."New", g.y](append[ship.geo AS g](T))"#,
        "orderby[g.y](append[ship.geo AS g](T))",
    ],
    [
        "stops.city",
        "btree[stops[1].city](T)",
        r#"btree[stops[1]."New"](T)"#,
        "T",
    ],
    [
        "depots.city",
        "btree[depots['city']['city']](T)",
        "btree[depots['city']['New']](T)",
        "T",
    ],
    [
        "ship.ID",
        "orderby[make](prejoin[ship.id](T, cabs))",
        r#"orderby[make](prejoin[ship."New" = id](T, cabs))"#,
        "T",
    ],
    [
        "ship.city",
        r"N = [r | \r <- T, orderby r.ship.city, r.k]; mirror(N, rows(N))",
        r#"N = [r | \r <- T, orderby r.ship."New", r.k]; mirror(N, rows(N))"#,
        r"N = [r | \r <- T, orderby r.k]; mirror(N, rows(N))",
    ],
    [
        "ship",
        "orderby[ship.city, k](T)",
        r#"orderby["New".city, k](T)"#,
        "orderby[k](T)",
    ],
];

#[test]
fn renaming_or_dropping_a_field_reaches_every_use_and_nothing_else() {
    for [path, before, renamed, dropped] in EDITS {
        let path: Vec<_> = path.split('.').collect();
        let layout = Layout::parse(before).unwrap();
        let after = layout.rename_field(&path, "New", &wide_schema(), &others());
        assert_eq!(after.unwrap().to_string(), *renamed);
        let after = layout.drop_field(&path, &wide_schema(), &others());
        assert_eq!(after.unwrap().to_string(), *dropped, "{before}");
    }
}

#[test]
fn a_renamed_field_does_not_capture_a_name_in_another_case() {
    let layout = Layout::parse("orderby[ship.id, ship.city](T)").unwrap();
    let renamed = layout.rename_field(&["ship", "city"], "id", &wide_schema(), &others());
    assert_eq!(
        renamed.unwrap().to_string(),
        r#"orderby[ship."ID", ship.id](T)"#
    );
}
