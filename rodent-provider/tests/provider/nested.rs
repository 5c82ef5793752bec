//! Structs and large values: stored exactly, and read in proportion to what a query wants of them.

use crate::session::Session;

const ORDERS: &str = "SELECT value AS id, CASE WHEN value % 7 <> 0 THEN value % 100 END AS flat,
    CASE WHEN value % 7 <> 0 THEN named_struct('zone', value / 100, 'kg', value % 100, 'note', md5(value || 'n')) END AS ship,
    [named_struct('sku', value % 5, 'text', md5(value || 'a')), named_struct('sku', 9, 'text', md5(value || 'b'))] AS items
    FROM range(4000)";

async fn orders(layout: &str) -> Session {
    let session = Session::new();
    session.create("t", ORDERS, layout, 100).await;
    session
}

#[tokio::test]
async fn a_field_is_read_pruned_and_summed_as_a_column_is() {
    let session = orders("columns(T)").await;
    let bytes = async |sql| session.metric(sql, "bytes_read").await;
    let (field, column) = (
        bytes("SELECT ship.kg FROM t").await,
        bytes("SELECT flat FROM t").await,
    );
    assert!(2 * field <= 3 * column, "{field} against {column}");

    let one_zone = "SELECT id FROM t WHERE ship.zone = 3";
    assert_eq!(session.metric(one_zone, "chunks_read").await, 1);
    assert_eq!(session.rows(one_zone).await.len(), 85);
    let sum = "SELECT count(ship.kg), max(ship.zone) FROM t";
    assert_eq!(session.rows(sum).await, ["3428 39"]);
    assert_eq!(bytes(sum).await, 0);
}

#[tokio::test]
async fn only_the_wanted_fields_of_a_list_of_structs_are_read() {
    let session = orders("columns(T)").await;
    let whole = session.metric("SELECT items FROM t", "bytes_read").await;
    for (query, answer) in [
        ("SELECT sum(items[1]['sku']) FROM t", "8000"),
        (
            "SELECT sum(item['sku']) FROM (SELECT unnest(items) AS item FROM t)",
            "44000",
        ),
        ("SELECT count(*) FROM t WHERE items[1]['sku'] = 4", "800"),
    ] {
        assert_eq!(session.rows(query).await, [answer]);
        assert!(
            session.metric(query, "bytes_read").await * 10 < whole,
            "{query}"
        );
    }
    let both =
        "SELECT items[2]['text'] = md5('5b'), items[1] FROM t WHERE items[1]['sku'] = 0 AND id = 5";
    assert!(session.rows(both).await[0].starts_with("true {sku: 0, text: "));
}

#[tokio::test]
async fn layouts_order_and_index_by_fields() {
    for layout in [
        "orderby[ship.kg](T)",
        "btree[ship.kg](T)",
        "bloom[ship.kg](T)",
        "hilbert(grid[ship.kg, ship.zone](T))",
        "rows(orderby[ship.kg + 1](T))",
        "mirror(T, project[ship](orderby[ship.kg](T)))",
        "[project[id, flat, items](T), project[ship](orderby[ship.kg](T))]",
        "delta[ship.zone](compress[zstd](T))",
    ] {
        let session = orders(layout).await;
        let found = "SELECT count(*), sum(id), min(ship.note) = min(md5(id || 'n')) FROM t WHERE ship.kg = 42";
        assert_eq!(session.rows(found).await, ["34 68928 true"], "{layout}");
        assert_eq!(
            session
                .number("SELECT count(*) FROM t WHERE ship IS NULL")
                .await,
            572,
            "{layout}"
        );
    }
    let session = orders("orderby[ship.kg](T)").await;
    let plan = session
        .plan("SELECT id FROM t ORDER BY ship.kg LIMIT 3")
        .await;
    assert!(!plan.contains("SortExec"), "{plan}");
}

#[tokio::test]
async fn one_large_value_is_fetched_without_its_neighbours() {
    let session = Session::new();
    let pieces: Vec<_> = (0..25).map(|n| format!("md5(value || '/{n}')")).collect();
    let values = format!(
        "SELECT value AS id, concat({}) AS text FROM range(4000)",
        pieces.join(", ")
    );
    session.create("t", &values, "columns(T)", 8192).await;
    let one = "SELECT left(text, 32) = md5('1234/0') FROM t WHERE id = 1234";
    assert_eq!(session.rows(one).await, ["true"]);
    assert!(session.metric(one, "bytes_read").await < 256 << 10);
    assert!(
        session
            .metric("SELECT max(text) FROM t", "bytes_read")
            .await
            > 1 << 20
    );
}

#[tokio::test]
async fn the_advisor_names_fields_and_expressions() {
    let session = Session::new();
    let rows = "SELECT named_struct('kg', value * 7919 % 10007, 'n', value) AS ship, 'K' || (value * 31 % 5003) AS code FROM range(60000)";
    session.create("t", rows, "columns(T)", 100).await;
    let table = session.table("t").await;
    for (query, key) in [
        ("SELECT ship.n FROM t WHERE ship.kg = 5000", "ship.kg"),
        ("SELECT ship.n FROM t WHERE lower(code) = 'k7'", "lower("),
    ] {
        let advice = table.advise(&session.ctx, Some(query)).await.unwrap();
        assert!(advice[0].layout().contains(key), "{advice:?}");
    }
}
