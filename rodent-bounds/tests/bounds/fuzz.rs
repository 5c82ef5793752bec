//! Random expressions on awkward values. Every row's result must lie within its zone's bounds.

use std::panic::{AssertUnwindSafe, catch_unwind};

use arrow::array::*;
use arrow::compute::{cast, nullif};
use arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::ScalarValue;
use datafusion::prelude::SessionContext;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rodent_bounds::{BoundedExpr, Bounds};

use crate::zones::{Expr, bounds_of, plan, unpacked};

const ZONES: usize = 48;
const ROWS: usize = 5;

/// A kind of value, by its letter: its columns, its constants, and its expressions, in which `$` and a
/// letter stand for another expression and `#` and a letter for a constant. Semicolons separate them.
const GRAMMAR: &[(char, &str, &str, &str)] = &[
    (
        'i',
        "i; j; tiny; big",
        "0; 1; 2; 7; -1; -3; 100; 9223372036854775807",
        "$i + $i; $i - $i; $i * $i; $i / $i; $i % $i; $i % #i; $i / #i; -($i); abs($i); tiny * tiny; tiny + tiny;
         -tiny; big - big; round($i, -1); CAST($f AS BIGINT); TRY_CAST($f AS INT); TRY_CAST($i AS TINYINT);
         TRY_CAST($i AS INT UNSIGNED); CAST($d AS BIGINT); CAST($b AS INT); CAST($t AS BIGINT); to_unixtime($t);
         date_part(#p, $t); date_part(#p, $t); date_part(#p, $t); date_part(#p, $y); $y - $y; length($s); $i & 3;
         least($i, $i); greatest($i, $i, #i); coalesce($i, $i); nullif($i, $i); TRY_CAST($s AS INT);
         CASE WHEN $b THEN $i WHEN $b THEN $i END; CASE $f WHEN $f THEN $i ELSE $i END;
         cardinality(string_to_array($s, 'a')); date_part(#p, CAST($t AS TIME))",
    ),
    (
        'f',
        "x; y; single; short; coded",
        "0.0; -0.0; 1.0; 2.0; 3.0; -1.0; -2.0; 0.5; 37.7; 1e300; CAST('NaN' AS DOUBLE); CAST('inf' AS DOUBLE)",
        "$f + $f; $f - $f; $f * $f; $f / $f; $f % $f; $f % #f; -($f); abs($f); x * x; (x - y) * (x - y);
         single * single; single / CAST($f AS FLOAT); single + CAST($f AS FLOAT); single % CAST($f AS FLOAT);
         power($f, #f); power($f, $f); sqrt($f); cbrt($f); exp($f); ln($f); log($f); log($f, $f); log2($f);
         log10($f); sin($f); cos($f); tan($f); asin($f); acos($f); atan($f); atan2($f, $f); sinh($f); tanh($f);
         radians($f); degrees($f); floor($f); ceil($f); round($f); round($f, 1); round($f, -1); trunc($f);
         trunc($f, 2); signum($f); least($f, $f); greatest($f, $f); nullif($f, $f); coalesce($f, $f);
         CAST($i AS DOUBLE); CAST($i AS FLOAT); CAST($d AS DOUBLE); CAST($f AS FLOAT); date_part('epoch', $t);
         CASE WHEN $b THEN $f ELSE $f END; nanvl($f, $f)",
    ),
    (
        'd',
        "price; wide; narrow",
        "CAST(0 AS DECIMAL(5, 1)); CAST(2.5 AS DECIMAL(5, 1)); CAST(-0.003 AS DECIMAL(9, 3))",
        "$d + $d; $d - $d; $d * $d; $d / $d; $d % $d; $d % #d; -($d); abs($d); price * price; wide * wide;
         round($d, 1); round($d, -1); floor($d); ceil($d); trunc($d, 1); CAST($f AS DECIMAL(20, 3));
         TRY_CAST($i AS DECIMAL(6, 2)); TRY_CAST($d AS DECIMAL(4, 1)); least($d, $d)",
    ),
    (
        't',
        "t; zoned; zoned; nanos",
        "TIMESTAMP '2021-11-07 05:30:00'; TIMESTAMP '2021-01-31 00:00:00'",
        "$t + #v; $t - #v; #v + $t; date_trunc(#u, $t); date_trunc(#u, $t); date_bin(#v, $t);
         date_bin(#v, $t, TIMESTAMP '2001-01-31 01:02:03'); to_local_time($t); $t AT TIME ZONE #z;
         from_unixtime($i); CAST($y AS TIMESTAMP); $t + ($t - $t); greatest($t, $t); CAST($t AS TIMESTAMP(0));
         TRY_CAST($t AS TIMESTAMP(9)); TRY_CAST(t AS TIMESTAMPTZ); arrow_cast($y, 'Timestamp(s, \"America/Havana\")')",
    ),
    ('y', "day; millis", "DATE '2021-11-07'", "CAST($t AS DATE); CAST($t AS DATE); $y + #v; $y - #v; CAST($y AS DATE)"),
    (
        's',
        "s; view; label",
        "''; 'a'; 'ab'; 'b'; 'é'; 'a%'",
        "left($s, 1); left($s, 2); left($s, -1); substr($s, 1, 2); substr($s, 2); substr($s, 1); upper($s);
         concat($s, $s); $s || $s; CAST($i AS VARCHAR); least($s, $s); coalesce($s, #s); nullif($s, #s)",
    ),
    (
        'b',
        "flag",
        "true; false",
        "$i #c $i; $f #c $f; $f #c #f; $d #c $d; $t #c $t; $y #c $y; $s #c $s; $s #c #s; $b #c $b; coded #c coded;
         $b AND $b; $b OR $b; NOT $b; $i IS NULL; $f IS NOT NULL; $t IS NULL; $b IS TRUE; $i BETWEEN $i AND $i;
         $i IN (#i, #i, #i); $i NOT IN (#i, NULL); $f IN (#f, #f, #f); $f NOT IN (#f, $f); $s IN (#s, #s, $s);
         $s LIKE #l; $s NOT LIKE #l; $s ILIKE #l; starts_with($s, #s); $s ~ 'a.'; isnan($f);
         CASE WHEN $b THEN $b ELSE $b END; ($t - $t) #c ($t - $t); CAST($t AS TIME) #c TIME '01:30:00'",
    ),
    ('c', "", "=; <>; <; <=; >; >=; IS DISTINCT FROM; IS NOT DISTINCT FROM", ""),
    ('l', "", r"'a%'; 'ab%'; 'a_'; 'a%b'; '%'; 'a'; 'a\%%'; 'a\\%'; 'é%'; ''", ""),
    ('u', "", "'second'; 'minute'; 'hour'; 'day'; 'week'; 'month'; 'quarter'; 'year'", ""),
    (
        'p',
        "",
        "'year'; 'isoyear'; 'quarter'; 'month'; 'week'; 'doy'; 'day'; 'dow'; 'isodow'; 'hour'; 'minute'; 'second';
         'millisecond'; 'microsecond'; 'nanosecond'",
        "",
    ),
    (
        'v',
        "",
        "INTERVAL '1 hour'; INTERVAL '15 minutes'; INTERVAL '1 day'; INTERVAL '7 days'; INTERVAL '1 month';
         INTERVAL '1 year'; INTERVAL '1 month 1 day 1 hour'; INTERVAL '-1 day'",
        "",
    ),
    ('z', "", "'America/New_York'; 'America/Goose_Bay'; 'Pacific/Apia'; '+05:30'; 'UTC'", ""),
];

/// Time zones, each with a moment at which its clocks changed: by an hour, by half an hour, at
/// midnight, back across midnight, and by a whole day in either direction.
const CHANGES: &[(&str, i64)] = &[
    ("America/New_York", 1_636_264_800),
    ("America/New_York", 1_615_705_200),
    ("Australia/Lord_Howe", 1_617_462_000),
    ("America/Sao_Paulo", 1_541_300_400),
    ("America/Havana", 1_604_206_800),
    ("America/Goose_Bay", 1_257_044_460),
    ("Pacific/Apia", 1_325_239_200),
    ("Pacific/Kwajalein", -7_988_400),
];

fn expression(rng: &mut ChaCha8Rng, kind: char, depth: Option<usize>) -> String {
    let &(_, columns, constants, templates) = GRAMMAR.iter().find(|rule| rule.0 == kind).unwrap();
    let choices = match depth {
        None => constants,
        Some(0) if rng.random_bool(0.2) => constants,
        Some(0) => columns,
        Some(_) => templates,
    };
    let template = choices
        .split(';')
        .collect::<Vec<_>>()
        .choose(rng)
        .unwrap()
        .trim();
    let (mut sql, mut chars) = (String::new(), template.chars());
    while let Some(next) = chars.next() {
        match next {
            '#' => sql += &expression(rng, chars.next().unwrap(), None),
            '$' => {
                let depth = rng.random_range(0..depth.unwrap());
                sql += &format!("({})", expression(rng, chars.next().unwrap(), Some(depth)));
            }
            plain => sql.push(plain),
        }
    }
    sql
}

/// Rows whose zones each have one value, values near one another, or any values, with or without nulls.
fn column<T: Copy>(
    rng: &mut ChaCha8Rng,
    centers: &[T],
    near: impl Fn(&mut ChaCha8Rng, T, f64) -> T,
) -> Vec<Option<T>> {
    let mut rows = Vec::new();
    for _ in 0..ZONES {
        let (center, style) = (*centers.choose(rng).unwrap(), rng.random_range(0..8));
        let (nulls, spread) = (
            *[0.0, 0.0, 0.0, 0.0, 0.0, 0.3, 0.3, 1.0]
                .choose(rng)
                .unwrap(),
            rng.random::<f64>(),
        );
        for _ in 0..ROWS {
            let value = match style {
                0 | 1 => center,
                2 => *centers.choose(rng).unwrap(),
                _ => near(rng, center, spread),
            };
            rows.push((!rng.random_bool(nulls)).then_some(value));
        }
    }
    rows
}

fn integers(rng: &mut ChaCha8Rng, centers: &[i64], widest: f64, data_type: DataType) -> ArrayRef {
    let rows = column(rng, centers, |rng, center, spread| {
        let reach = widest.powf(spread) as i64;
        center.saturating_add(rng.random_range(-reach..=reach))
    });
    cast(&Int64Array::from(rows), &data_type).unwrap()
}

fn floats(rng: &mut ChaCha8Rng, data_type: DataType) -> ArrayRef {
    use std::f64::consts::{FRAC_PI_2, PI};
    let centers = [
        0.0,
        -0.0,
        0.0,
        0.5,
        -0.5,
        1.0,
        -1.0,
        2.0,
        FRAC_PI_2,
        PI,
        -PI,
        37.7,
        -122.4,
        88.7,
        709.7,
        1e7,
        5e-324,
        1e-40,
        3e38,
        f64::MAX,
        f64::MIN,
        f64::INFINITY,
        f64::NEG_INFINITY,
        f64::NAN,
        -f64::NAN,
    ];
    let rows = column(rng, &centers, |rng, center, spread| match spread {
        ..0.1 => *[center, -center, center.next_up(), center.next_down()]
            .choose(rng)
            .unwrap(),
        _ => center + rng.random_range(-1.0..1.0) * 1e4f64.powf(spread) / 1e3,
    });
    cast(&Float64Array::from(rows), &data_type).unwrap()
}

fn strings(rng: &mut ChaCha8Rng, data_type: DataType) -> ArrayRef {
    let words = [
        "",
        "1",
        "12",
        "A",
        "a",
        "a%",
        "a%b",
        "a\\",
        "aa",
        "ab",
        "abc",
        "abd",
        "b",
        "ba",
        "é",
        "éa",
        "\u{10ffff}",
    ];
    let rows = column(rng, &Vec::from_iter(0..words.len()), |rng, center, _| {
        (center + rng.random_range(0..3)).min(words.len() - 1)
    });
    cast(
        &rows
            .into_iter()
            .map(|row| row.map(|word| words[word]))
            .collect::<StringArray>(),
        &data_type,
    )
    .unwrap()
}

fn table(rng: &mut ChaCha8Rng) -> RecordBatch {
    use DataType::*;
    let dictionary = |values| Dictionary(Box::new(Int32), Box::new(values));
    let small = [0, 0, 1, -1, 7, 100, -100, 127, -128];
    let large = [
        0,
        1,
        -1,
        7,
        100,
        1 << 31,
        3_037_000_500,
        1_636_264_800,
        i64::MAX,
        i64::MIN,
    ];
    let &(time_zone, change) = CHANGES.choose(rng).unwrap();
    // Also the ends of a month and of a year, and the day and the month before the change.
    let seconds = [
        change,
        change,
        change,
        change - 86_400,
        change - 31 * 86_400,
        1_612_051_200,
        1_640_995_200,
        0,
    ];
    let mut times = |per_second: i64, data_type| {
        let centers = seconds.map(|second| second * per_second);
        integers(rng, &centers, 4e7 * per_second as f64, data_type)
    };
    let columns = [
        ("t", times(1, Timestamp(TimeUnit::Second, None))),
        (
            "zoned",
            times(
                1000,
                Timestamp(TimeUnit::Millisecond, Some(time_zone.into())),
            ),
        ),
        (
            "nanos",
            times(1_000_000_000, Timestamp(TimeUnit::Nanosecond, None)),
        ),
        ("millis", times(1000, Date64)),
        (
            "day",
            integers(rng, &[0, 18_658, 18_938, 18_993, 2_932_896], 400.0, Date32),
        ),
        ("i", integers(rng, &large, 100.0, Int64)),
        ("j", integers(rng, &small, 100.0, Int32)),
        ("tiny", integers(rng, &small, 20.0, Int8)),
        ("big", integers(rng, &large, 100.0, UInt64)),
        ("x", floats(rng, Float64)),
        ("y", floats(rng, Float64)),
        ("single", floats(rng, Float32)),
        ("short", floats(rng, Float16)),
        ("coded", floats(rng, dictionary(Float64))),
        ("price", floats(rng, Decimal128(12, 2))),
        ("wide", floats(rng, Decimal256(50, 4))),
        ("narrow", floats(rng, Decimal32(7, 1))),
        ("s", strings(rng, Utf8)),
        ("view", strings(rng, Utf8View)),
        ("label", strings(rng, dictionary(Utf8))),
        ("flag", integers(rng, &[0, 1], 1.0, Boolean)),
    ];
    RecordBatch::try_from_iter_with_nullable(columns.map(|(name, column)| (name, column, true)))
        .unwrap()
}

/// A column's bounds, with a few ends forgotten.
fn loose_bounds(rng: &mut ChaCha8Rng, column: &ArrayRef) -> Bounds {
    let exact = bounds_of(column, ROWS);
    let mut forget = |ends: Option<&ArrayRef>| {
        let is_forgotten: BooleanArray = (0..ZONES).map(|_| Some(rng.random_bool(0.03))).collect();
        nullif(ends.unwrap(), &is_forgotten).unwrap()
    };
    let range = (forget(exact.min()), forget(exact.max()));
    Bounds::new(
        Some(range),
        exact.may_be_null().clone(),
        exact.may_have_value().clone(),
    )
}

/// Each row's result, or `None` where it fails. In a debug build, some overflows in Arrow are panics.
fn results(expr: &Expr, rows: &RecordBatch) -> Vec<Option<ScalarValue>> {
    let count = rows.num_rows();
    match catch_unwind(AssertUnwindSafe(|| expr.evaluate(rows)?.into_array(count))) {
        Ok(Ok(array)) => {
            let array = unpacked(&array);
            (0..count)
                .map(|row| ScalarValue::try_from_array(&array, row).ok())
                .collect()
        }
        _ if count == 1 => vec![None],
        _ => [
            rows.slice(0, count / 2),
            rows.slice(count / 2, count - count / 2),
        ]
        .iter()
        .flat_map(|half| results(expr, half))
        .collect(),
    }
}

fn allows(bounds: &Bounds, zone: usize, value: &ScalarValue) -> bool {
    if value.is_null() {
        return bounds.may_be_null().value(zone);
    }
    let end = |ends: Option<&ArrayRef>| {
        Some(ScalarValue::try_from_array(ends?, zone).unwrap()).filter(|end| !end.is_null())
    };
    bounds.may_have_value().value(zone)
        && end(bounds.min()).is_none_or(|min| &min <= value)
        && end(bounds.max()).is_none_or(|max| value <= &max)
}

#[test]
fn every_row_lies_within_the_bounds_of_its_zone() {
    let tables = std::env::var("RODENT_FUZZ_ITERATIONS").map_or(24, |count| count.parse().unwrap());
    let ctx = SessionContext::new();
    let (mut tried, mut bounded, mut faults) = (0, 0, Vec::new());
    for seed in 0..tables {
        let rng = &mut ChaCha8Rng::seed_from_u64(seed);
        let rows = table(rng);
        let columns: Vec<_> = rows
            .columns()
            .iter()
            .map(|column| loose_bounds(rng, column))
            .collect();
        for kind in "iiiffffdttysbbb".chars().cycle().take(60) {
            let depth = *[1, 1, 2, 3].choose(rng).unwrap();
            let sql = expression(rng, kind, Some(depth));
            tried += 1;
            let Ok(expr) = plan(&ctx, &sql, &rows.schema()) else {
                continue;
            };
            let Some(compiled) = BoundedExpr::new(&expr, &rows.schema()) else {
                continue;
            };
            let bounds = compiled.evaluate(ZONES, &|column| Some(columns[column].clone()));
            bounded += usize::from(bounds.min().is_some_and(|min| min.null_count() < ZONES));
            let mut results = results(&expr, &rows).into_iter().enumerate();
            if let Some((row, value)) = results.find(|(row, value)| {
                value
                    .as_ref()
                    .is_some_and(|value| !allows(&bounds, row / ROWS, value))
            }) {
                let at = |array: Option<&ArrayRef>, at| {
                    array.map(|array| ScalarValue::try_from_array(array, at).unwrap())
                };
                let inputs: Vec<_> = compiled
                    .columns()
                    .iter()
                    .map(|&column| at(Some(rows.column(column)), row))
                    .collect();
                let range = (at(bounds.min(), row / ROWS), at(bounds.max(), row / ROWS));
                faults.push(format!(
                    "seed {seed}: {expr} of {inputs:?} is {value:?}, outside {range:?}"
                ));
            }
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
    assert!(
        bounded * 4 > tried * 3,
        "only {bounded} of {tried} expressions had bounds"
    );
}
