//! The access API, against the same rows in SQL.

use arrow::array::RecordBatch;
use datafusion::prelude::{col, lit};
use futures::TryStreamExt;
use rodent_provider::Reader;

use crate::session::{Session, lines};

const ROWS: &str = "SELECT value AS id, nullif(value * 7 % 10, 3) AS k, repeat('x', CAST(value % 40 AS INT)) AS s FROM range(3000)";

async fn reader(session: &Session) -> Reader {
    session.table("t").await.reader(&session.ctx).await.unwrap()
}

fn line(row: Option<RecordBatch>) -> Option<String> {
    row.map(|row| lines(&[row]).remove(0))
}

#[tokio::test]
async fn positions_count_live_rows_in_stored_order() {
    for layout in [
        "rows(orderby[id DESC](T))",
        "orderby[id DESC](T)",
        "[project[id](orderby[id DESC](T)), rows(orderby[k](T))]",
    ] {
        let session = Session::new();
        session.create("t", ROWS, layout, 1000).await;
        session
            .run("INSERT INTO t VALUES (-2, 1, 'b'), (-1, NULL, 'a')")
            .await;
        session.run("DELETE FROM t WHERE id % 100 = 99").await;
        let (reader, expected) = (
            reader(&session).await,
            session.rows("SELECT * FROM t ORDER BY id DESC").await,
        );
        assert_eq!(reader.rows(), 2972);

        let positions = [2971, 0, 1500, 0, 64, 2970];
        let taken = reader.take(&[], &positions).await.unwrap();
        assert_eq!(
            lines(&[taken]),
            positions.map(|at| expected[at as usize].clone()),
            "{layout}"
        );
        assert_eq!(
            line(reader.get_element(&["k", "id"], &[1]).await.unwrap()).unwrap(),
            "9 2997"
        );
        assert_eq!(reader.get_element(&[], &[2972]).await.unwrap(), None);
        assert_eq!(reader.take(&["s"], &[]).await.unwrap().num_rows(), 0);
        assert!(
            reader
                .take(&[], &[2972])
                .await
                .unwrap_err()
                .to_string()
                .contains("past the end")
        );
        assert!(
            reader
                .take(&["idd"], &[0])
                .await
                .unwrap_err()
                .to_string()
                .contains("did you mean `id`")
        );
        assert!(
            reader
                .get_element(&[], &[0, 0])
                .await
                .unwrap_err()
                .to_string()
                .contains("needs an array")
        );
    }
}

#[tokio::test]
async fn an_array_is_indexed_by_rank_on_each_axis() {
    let session = Session::new();
    let cells = "SELECT value / 12 AS z, (value / 4 % 3) * 0.5 AS y, chr(97 + CAST(value % 4 AS INT)) AS x, value AS v FROM range(24) WHERE value <> 6";
    session
        .create(
            "t",
            cells,
            "hilbert(chunk[1, 2, 2](array[z, y, x](T)))",
            100,
        )
        .await;
    session.run("INSERT INTO t VALUES (-1, 0.5, 'c', 99)").await;
    let reader = reader(&session).await;
    let at = async |index: [u64; 3]| line(reader.get_element(&[], &index).await.unwrap());
    assert_eq!(at([2, 2, 3]).await.unwrap(), "1 1.0 d 23");
    assert_eq!(at([0, 1, 2]).await.unwrap(), "-1 0.5 c 99");
    assert_eq!(
        (at([1, 1, 2]).await, at([1, 3, 0]).await),
        (None, None),
        "missing, and past the end"
    );
}

#[tokio::test]
async fn a_scan_filters_and_orders() {
    let session = Session::new();
    session
        .create(
            "t",
            ROWS,
            "mirror(orderby[k, id DESC](T), btree[s](orderby[id](T)))",
            100,
        )
        .await;
    let reader = reader(&session).await;
    let order = [col("k").sort(true, false), col("id").sort(false, true)];
    let rows: Vec<_> = reader
        .scan(&["id"], Some(col("id").lt(lit(50))), &order)
        .await
        .unwrap()
        .try_collect()
        .await
        .unwrap();
    assert_eq!(
        lines(&rows),
        session
            .rows(&format!(
                "SELECT id FROM ({ROWS}) WHERE id < 50 ORDER BY k, id DESC"
            ))
            .await
    );
    assert_eq!(
        reader.order_list().await.unwrap(),
        [
            order.to_vec(),
            vec![col("id").sort(true, false)],
            vec![col("s").sort(true, false)]
        ]
    );

    session.run("DELETE FROM t").await;
    assert_eq!(
        reader.take(&["k"], &[0]).await.unwrap().num_rows(),
        1,
        "a reader keeps to its version"
    );
}

#[tokio::test]
async fn a_cursor_steps_in_any_order_from_where_it_is() {
    let session = Session::new();
    session.create("t", ROWS, "orderby[id](T)", 100).await;
    session.run("DELETE FROM t WHERE id = 101").await;
    let mut cursor = reader(&session).await.cursor(&["id"]).unwrap();
    assert_eq!(line(cursor.next(&[]).await.unwrap()).unwrap(), "0");
    assert_eq!(
        line(cursor.get_element(&[99]).await.unwrap()).unwrap(),
        "99"
    );

    let by_k = [col("k").sort(true, false), col("id").sort(true, false)];
    let backwards = [col("id").sort(false, true)];
    let mut seen = Vec::new();
    for order in [
        &[][..],
        &[],
        &by_k,
        &by_k,
        &backwards,
        &backwards,
        &backwards,
        &by_k,
        &[],
    ] {
        seen.push(line(cursor.next(order).await.unwrap()).unwrap());
    }
    assert_eq!(
        seen,
        [
            "100", "102", "112", "122", "121", "120", "119", "129", "130"
        ]
    );

    cursor.get_element(&[2998]).await.unwrap();
    assert_eq!(
        (
            cursor.next(&[]).await.unwrap(),
            cursor.next(&[]).await.unwrap()
        ),
        (None, None)
    );
}
