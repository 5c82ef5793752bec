//! A seeded mutation fuzzer for the parser, the printer, planning, editing and the evaluator.

use std::panic::catch_unwind;

use arrow::datatypes::Schema;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rodent_algebra::{Error, EvalOptions, Layout, Plan, Source};

use crate::fixture::{other_rows, others, trace_rows, traces};
use crate::random;
use crate::syntax::CANONICAL;

const PUNCTUATION: &str = r#"[ ] ( ) , ; | \ <- ← . ' " ` - -- /* */ + * / % = <> < > || :: & ^ << ~ !~* é 😀 $1 ? { : _"#;
const WORDS: &str = "T t n id lat r r.n cabs.n cabs.matched N Δ NULL true 0 1 2 0.5 .5 1. 1e308 1e-400 18446744073709551615 \
    9223372036854775807 'a' '' '%' X'1F' \"ID\" [] [1,2] [[1,2],[3,4]] AND OR NOT IS IN BETWEEN LIKE CASE WHEN THEN ELSE END AS \
    DESC NULLS FIRST INTERVAL DATE TIMESTAMP ARRAY limit orderby groupby partitionby";
/// Each `@` is replaced by what was there.
const WRAPPERS: &str = "(@); [@]; [@, @]; -@; NOT @; @ + @; @ * 2; @ / n; @ % lat; @ - t; @ = @; @ < lat; @ || id; @ IS NULL; \
    @ IS DISTINCT FROM n; @ IN (1, @); @ BETWEEN 1 AND @; @ LIKE id; @[1]; @.n; @::DECIMAL(9, 2); @::REAL; @::TIME; \
    CAST(@ AS TIMESTAMP(3) WITH TIME ZONE); TRY_CAST(@ AS DATE); @::BIGINT UNSIGNED; CASE WHEN n > 0 THEN @ ELSE 1 END; \
    @ + INTERVAL '1' DAY; @ AT TIME ZONE 'UTC'; abs(@); floor(@); coalesce(@, 1); trim(@); position(@ IN id); \
    substring(@ FOR 1); extract(year FROM @); count(@); pos(@); bin(@); interleave(@, @); zorder(@); delta(@); \
    transpose(@); unfold(@); chunk[2, 1](@); [x | \\x <- @]; [x | \\x <- @, orderby x]; [x | \\x <- @, partitionby x 2]; \
    [x, y | [x, y] <- @]";

/// Words, numbers and single other characters.
fn pieces(text: &str) -> Vec<String> {
    let characters: Vec<_> = text.chars().collect();
    characters
        .chunk_by(|a, b| a.is_alphanumeric() && b.is_alphanumeric())
        .map(String::from_iter)
        .collect()
}

fn seed_text(random: &mut ChaCha8Rng) -> String {
    if random.random_bool(0.6) {
        CANONICAL.choose(random).unwrap().to_string()
    } else {
        random::layout(random, 3)
    }
}

fn mutate(text: &str, random: &mut ChaCha8Rng) -> String {
    let mut own = pieces(text);
    own.push(String::new());
    let pick = |list: &str, separator: &str, random: &mut ChaCha8Rng| {
        list.split(separator)
            .collect::<Vec<_>>()
            .choose(random)
            .unwrap()
            .to_string()
    };
    let anywhere = random.random_range(0..own.len());
    let is_operand = |at: &usize| {
        own[*at].starts_with(char::is_alphanumeric)
            && !matches!(own[at + 1].as_str(), "[" | "(" | ".")
    };
    let operand = (anywhere..own.len())
        .chain(0..anywhere)
        .find(is_operand)
        .unwrap_or(anywhere);
    let end = own.len().min(anywhere + random.random_range(1..8));
    match random.random_range(0..12) {
        0 => drop(own.drain(anywhere..end)),
        1 => own.insert(anywhere, pick(PUNCTUATION, " ", random)),
        2 => own.insert(anywhere, format!(" {} ", pick(WORDS, " ", random))),
        3 => {
            own[anywhere] = own[anywhere..end]
                .concat()
                .repeat(random.random_range(2..200))
        }
        4 => {
            let other = pieces(&seed_text(random));
            let start = random.random_range(0..other.len());
            own.splice(anywhere..end, other.into_iter().skip(start).take(8));
        }
        5 => {
            own[operand] = sqlparser::keywords::ALL_KEYWORDS
                .choose(random)
                .unwrap()
                .to_lowercase()
        }
        6 | 7 => own[operand] = pick(WORDS, " ", random),
        _ => own[operand] = pick(WRAPPERS, "; ", random).replace('@', &own[operand]),
    }
    own.concat()
}

/// How far an input got: 0 refused, 1 parsed, 2 evaluated or planned, 3 both.
fn exercise(text: &str) -> usize {
    let check_error = |error: Error| {
        assert!(!error.to_string().is_empty());
        assert!(
            error
                .span()
                .is_none_or(|span| span.range().start <= span.range().end
                    && text.is_char_boundary(span.range().start))
        );
    };
    let Ok(layout) = Layout::parse(text).map_err(check_error) else {
        return 0;
    };
    let printed = layout.to_string();
    let reparsed =
        Layout::parse(&printed).unwrap_or_else(|error| panic!("{printed} does not parse: {error}"));
    assert_eq!(reparsed, layout);
    assert!(!layout.tree().is_empty());

    let options = EvalOptions::default().with_step_limit(20_000);
    let value = layout
        .evaluate(&trace_rows(), &other_rows(), &options)
        .map_err(check_error);
    assert!(
        value
            .iter()
            .all(|value| value.flatten().to_string().starts_with('[')
                && !value.to_string().is_empty())
    );
    let plan = layout.plan(&traces(), &others()).map_err(check_error);
    if let Ok(plan) = &plan {
        check_expressions(plan);
        check_edits(&layout, plan, text.len() % traces().fields().len());
        let orders = layout
            .stored_order(&trace_rows(), &other_rows(), &options)
            .map_err(check_error);
        assert!(
            orders
                .iter()
                .flatten()
                .flat_map(|mirror| mirror.values())
                .all(|rows| rows.len() == 6)
        );
    }
    1 + usize::from(value.is_ok()) + usize::from(plan.is_ok())
}

/// An expression's SQL must mean the same when it is read again.
fn check_expressions(plan: &Plan) {
    for column in plan.columns().iter().filter(|_| plan.joins().is_empty()) {
        let Source::Computed(expression) = column.source() else {
            continue;
        };
        let sql = expression.to_sql(|at| plan.columns()[at].name().into());
        match Layout::parse(&format!("append[{sql} AS x](T)"))
            .and_then(|layout| layout.plan(&traces(), &others()))
        {
            Ok(again) => assert!(
                matches!(again.columns()[5].source(), Source::Computed(it) if it.to_sql(|at| plan.columns()[at].name().into()) == sql),
                "{sql}"
            ),
            Err(error) => assert!(
                error.message().contains("too complex") || error.message().contains("deep"),
                "{error}"
            ),
        }
    }
}

fn check_edits(layout: &Layout, plan: &Plan, column: usize) {
    let schema = traces();
    let name = schema.field(column).name();
    let mut fields: Vec<_> = schema
        .fields()
        .iter()
        .map(|field| field.as_ref().clone())
        .collect();

    fields[column] = fields[column].clone().with_name("New name");
    let renamed = layout
        .rename_column(name, "New name")
        .plan(&Schema::new(fields.clone()), &others());
    assert_eq!(
        renamed
            .unwrap_or_else(|error| panic!("after renaming {name}: {error}"))
            .mirrors(),
        plan.mirrors()
    );

    fields.remove(column);
    let dropped = layout.drop_column(name, &schema, &others());
    dropped
        .plan(&Schema::new(fields), &others())
        .unwrap_or_else(|error| panic!("after dropping {name}: {error}"));
}

#[test]
fn mutated_layouts_never_panic_and_print_faithfully() {
    let rounds = random::iterations(5000);
    let mut reached = [0; 4];
    let mut failures = Vec::new();
    for seed in 0..rounds {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let mut text = seed_text(&mut random);
        for _ in 0..random.random_range(1..=4) {
            // Mostly stay among texts that parse, so that mutations can build on each other.
            let mutant = mutate(&text, &mut random);
            match catch_unwind(|| exercise(&mutant)) {
                Ok(stage) => {
                    reached[stage] += 1;
                    text = if stage > 0 || random.random_bool(0.2) {
                        mutant
                    } else {
                        text
                    };
                }
                Err(_) => failures.push(format!("seed {seed}: {mutant}")),
            }
        }
        assert!(failures.len() < 10, "{failures:#?}");
    }
    assert!(failures.is_empty(), "{failures:#?}");
    assert!(
        reached.iter().all(|count| count * 50 > rounds),
        "{reached:?}"
    );
    println!("refused, only parsed, evaluated or planned, both: {reached:?}");
}
