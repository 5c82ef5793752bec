//! A spatial join gives the rows that DataFusion's nested loop does.

use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch};
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::datasource::MemTable;
use datafusion::execution::SessionStateBuilder;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::physical_optimizer::optimizer::PhysicalOptimizer;
use datafusion::physical_plan::collect;
use datafusion::prelude::{SessionConfig, SessionContext};
use rodent_geo::{SpatialJoins, is_spatial_join};

use crate::random::{Shapes, seeds};
use crate::session::{error, evaluate, finish, rows, session, table, wkb};

fn indexing(batch_rows: usize) -> SessionStateBuilder {
    let mut rules = PhysicalOptimizer::new().rules;
    let at = rules
        .iter()
        .position(|rule| rule.name() == "join_selection")
        .unwrap();
    rules.insert(at + 1, Arc::new(SpatialJoins));
    let config = SessionConfig::new()
        .with_target_partitions(3)
        .with_batch_size(batch_rows);
    SessionStateBuilder::new()
        .with_config(config)
        .with_physical_optimizer_rules(rules)
}

fn add(session: &SessionContext, name: &str, rows: &RecordBatch) {
    let half = rows.num_rows() / 2;
    let halves = vec![
        vec![rows.slice(0, half)],
        vec![rows.slice(half, rows.num_rows() - half)],
    ];
    session
        .register_table(
            name,
            Arc::new(MemTable::try_new(rows.schema(), halves).unwrap()),
        )
        .unwrap();
}

fn scattered(shapes: &mut Shapes, count: usize, steps: i32) -> RecordBatch {
    let geometry = |_| {
        shapes.centre = (0.0, 0.0);
        shapes.centre = shapes.coord(15);
        shapes.geometry(steps, 0.1)
    };
    table(&(0..count).map(geometry).collect::<Vec<_>>())
}

#[tokio::test]
async fn every_kind_of_join_agrees_with_a_nested_loop() {
    let conditions = [
        "st_intersects(a.g, b.g)",
        "st_dwithin(b.g, a.g, 2) AND (a.id + b.id) % 3 > 0",
        "st_contains(a.g, st_point(b.id % 9, b.id % 7))",
        "a.id <> b.id AND st_distance(a.g, b.g) < 1",
        "st_coveredby(b.g, st_envelope(a.g))",
    ];
    let queries = [
        "SELECT a.id, b.id FROM a JOIN b ON $",
        "SELECT count(*) FROM a, b WHERE $",
        "SELECT a.id, b.id, st_xmin(a.g) FROM a LEFT JOIN b ON $",
        "SELECT a.id, b.id FROM a RIGHT JOIN b ON $",
        "SELECT a.id, b.id FROM a FULL JOIN b ON $",
        "SELECT id FROM a WHERE EXISTS (SELECT 1 FROM b WHERE $)",
        "SELECT id FROM b WHERE EXISTS (SELECT 1 FROM a WHERE $)",
        "SELECT id FROM a WHERE NOT EXISTS (SELECT 1 FROM b WHERE $)",
        "SELECT id FROM b WHERE NOT EXISTS (SELECT 1 FROM a WHERE $)",
        "SELECT id FROM a WHERE id = 3 OR EXISTS (SELECT 1 FROM b WHERE $)",
        "SELECT id FROM b WHERE id = 3 OR EXISTS (SELECT 1 FROM a WHERE $)",
    ];
    for seed in seeds(5) {
        let mut shapes = Shapes::new(seed);
        let sizes = [(25, 70), (40, 12), (1, 40), (20, 40), (0, 9)][seed as usize % 5];
        let (a, b) = (
            scattered(&mut shapes, sizes.0, 6),
            scattered(&mut shapes, sizes.1, 2),
        );
        let (indexed, nested) = (finish(indexing([7, 100][seed as usize % 2])), session());
        for session in [&indexed, &nested] {
            add(session, "a", &a);
            add(session, "b", &b);
        }
        for (query, at) in queries.iter().zip(seed as usize..) {
            let sql = query.replace('$', conditions[at % conditions.len()]);
            let plan = rows(&indexed, &format!("EXPLAIN {sql}")).await.concat();
            assert!(plan.contains("SpatialJoinExec"), "{plan}");
            let (mut ours, mut theirs) = (rows(&indexed, &sql).await, rows(&nested, &sql).await);
            ours.sort();
            theirs.sort();
            assert_eq!(ours, theirs, "seed {seed}: {sql}");
        }
    }
}

#[tokio::test]
async fn a_join_in_metres_reaches_across_the_date_line_and_the_poles() {
    let sql =
        "SELECT a.id, b.id FROM a JOIN b ON st_distancesphere(a.g, b.g) < 400000 ORDER BY 1, 2";
    for seed in seeds(3) {
        let mut shapes = Shapes::new(seed);
        let mut place = |at: usize| {
            shapes.centre = [
                (178.0, 60.0),
                (-178.0, 60.0),
                (0.0, 88.0),
                (170.0, 88.0),
                (9.0, 0.0),
            ][at % 5];
            let ((x, y), (u, v)) = (shapes.coord(3), shapes.coord(2));
            match at % 3 {
                0 => wkb(&format!("LINESTRING({} {v},{} {v})", u - 40.0, u + 40.0)),
                _ => wkb(&format!("POINT({x} {y})")),
            }
        };
        let [a, b] = [30, 60].map(|count| table(&(0..count).map(&mut place).collect::<Vec<_>>()));
        let (indexed, nested) = (finish(indexing(100)), session());
        for session in [&indexed, &nested] {
            add(session, "a", &a);
            add(session, "b", &b);
        }
        assert!(
            rows(&indexed, &format!("EXPLAIN {sql}"))
                .await
                .concat()
                .contains("SpatialJoinExec")
        );
        assert_eq!(
            rows(&indexed, sql).await,
            rows(&nested, sql).await,
            "seed {seed}"
        );
    }
}

#[tokio::test]
async fn the_dynamic_filter_keeps_only_rows_near_the_smaller_side() {
    let session = finish(indexing(100));
    let line: Vec<_> = (0..100).map(|x| wkb(&format!("POINT({x} 0)"))).collect();
    add(
        &session,
        "a",
        &table(&[wkb("POINT(10 0)"), wkb("POINT(70 0)")]),
    );
    add(&session, "b", &table(&line));
    let query = session
        .sql("SELECT b.id FROM a JOIN b ON st_dwithin(a.g, b.g, 1)")
        .await
        .unwrap();
    let plan = query.create_physical_plan().await.unwrap();
    collect(Arc::clone(&plan), session.task_ctx())
        .await
        .unwrap();
    let mut filters = Vec::new();
    let note = |node: &Arc<_>| {
        let node: &dyn datafusion::physical_plan::ExecutionPlan = Arc::as_ref(node);
        filters.extend(
            node.dynamic_expressions_produced()
                .into_iter()
                .filter(|_| is_spatial_join(node)),
        );
        Ok(TreeNodeRecursion::Continue)
    };
    plan.apply(note).unwrap();
    let passes = evaluate(&filters[0], &table(&line)).unwrap();
    assert_eq!(
        passes
            .as_boolean()
            .values()
            .set_indices()
            .collect::<Vec<_>>(),
        [9, 10, 11, 69, 70, 71]
    );
}

#[tokio::test]
async fn a_side_of_unknown_size_is_indexed_only_beside_a_large_one() {
    let session = finish(indexing(100));
    add(&session, "small", &table(&[wkb("POINT(0 0)")]));
    add(&session, "large", &table(&vec![None; 200_000]));
    for (tables, first) in [
        ("range(5), small", "on=(g@"),
        ("large, range(5)", "on=(st_point"),
    ] {
        let sql =
            format!("EXPLAIN SELECT id FROM {tables} WHERE st_intersects(g, st_point(value, 0))");
        let plan = rows(&session, &sql).await.concat();
        assert!(plan.contains(first), "{plan}");
    }
}

#[tokio::test]
async fn a_huge_polygon_is_prepared_within_the_memory_pool() {
    let mut shapes = Shapes::new(0);
    let ring = (0..=100_000).map(|at| {
        let (sin, cos) = (std::f64::consts::TAU * f64::from(at % 100_000) / 1e5).sin_cos();
        format!("{} {}", 100.5 * cos, 100.5 * sin)
    });
    let disc = table(&[wkb(&format!(
        "POLYGON(({}))",
        ring.collect::<Vec<_>>().join(",")
    ))]);
    let coords: Vec<_> = (0..70_000).map(|_| shapes.coord(120)).collect();
    let inside = coords.iter().filter(|(x, y)| x.hypot(*y) < 100.5).count();
    let point = |(x, y): &(f64, f64)| {
        Some([&[1, 1, 0, 0, 0][..], &x.to_le_bytes(), &y.to_le_bytes()].concat())
    };
    let points = table(&coords.iter().map(point).collect::<Vec<_>>());
    let within = |megabytes: usize| {
        let runtime = RuntimeEnvBuilder::new().with_memory_limit(megabytes << 20, 1.0);
        let session = finish(indexing(8192).with_runtime_env(runtime.build_arc().unwrap()));
        add(&session, "disc", &disc);
        add(&session, "points", &points);
        session
    };
    let sql = "SELECT count(p.id), max(d.id) FROM points p JOIN disc d ON st_within(p.g, d.g)";
    let plan = rows(&within(64), &format!("EXPLAIN {sql}")).await.concat();
    assert!(
        plan.contains("(g@1 Contains g@1), projection=[2, 0]"),
        "{plan}"
    );
    assert_eq!(rows(&within(64), sql).await, [format!("{inside} 0")]);
    assert!(error(&within(8), sql).await.contains("SpatialJoinExec"));
}
