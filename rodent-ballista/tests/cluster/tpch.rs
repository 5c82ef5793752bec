//! TPC-H joins, against the same rows in memory in a single process.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatchReader;
use datafusion::datasource::MemTable;
use tpchgen::generators::*;
use tpchgen_arrow::*;

use crate::agree_and_share;
use crate::harness::s3::S3;
use crate::harness::{Cluster, Session};

const SCALE: f64 = 0.002;

/// Queries 3, 5, 10, 13, 17, 18 and 21, with parameters that find rows at this scale.
const QUERIES: [&str; 7] = [
    "SELECT l_orderkey, sum(l_extendedprice * (1 - l_discount)) AS revenue, o_orderdate, o_shippriority
     FROM customer, orders, lineitem
     WHERE c_mktsegment = 'BUILDING' AND c_custkey = o_custkey AND l_orderkey = o_orderkey
       AND o_orderdate < DATE '1995-03-15' AND l_shipdate > DATE '1995-03-15'
     GROUP BY l_orderkey, o_orderdate, o_shippriority ORDER BY revenue DESC, o_orderdate LIMIT 10",
    "SELECT n_name, sum(l_extendedprice * (1 - l_discount)) AS revenue
     FROM customer, orders, lineitem, supplier, nation, region
     WHERE c_custkey = o_custkey AND l_orderkey = o_orderkey AND l_suppkey = s_suppkey
       AND c_nationkey = s_nationkey AND s_nationkey = n_nationkey AND n_regionkey = r_regionkey
       AND r_name = 'AMERICA' AND o_orderdate >= DATE '1994-01-01' AND o_orderdate < DATE '1995-01-01'
     GROUP BY n_name ORDER BY revenue DESC",
    "SELECT c_custkey, c_name, sum(l_extendedprice * (1 - l_discount)) AS revenue, c_acctbal, n_name,
       c_address, c_phone, c_comment
     FROM customer, orders, lineitem, nation
     WHERE c_custkey = o_custkey AND l_orderkey = o_orderkey AND o_orderdate >= DATE '1993-10-01'
       AND o_orderdate < DATE '1994-01-01' AND l_returnflag = 'R' AND c_nationkey = n_nationkey
     GROUP BY c_custkey, c_name, c_acctbal, c_phone, n_name, c_address, c_comment
     ORDER BY revenue DESC LIMIT 20",
    "SELECT c_count, count(*) AS custdist FROM (
       SELECT c_custkey, count(o_orderkey) AS c_count FROM customer LEFT JOIN orders
         ON c_custkey = o_custkey AND o_comment NOT LIKE '%special%requests%' GROUP BY c_custkey)
     GROUP BY c_count ORDER BY custdist DESC, c_count DESC",
    "SELECT sum(l_extendedprice) / 7 AS avg_yearly FROM lineitem, part
     WHERE p_partkey = l_partkey AND p_brand = 'Brand#23'
       AND l_quantity < (SELECT 0.2 * avg(l_quantity) FROM lineitem WHERE l_partkey = p_partkey)",
    "SELECT c_name, c_custkey, o_orderkey, o_orderdate, o_totalprice, sum(l_quantity)
     FROM customer, orders, lineitem
     WHERE o_orderkey IN (SELECT l_orderkey FROM lineitem GROUP BY l_orderkey HAVING sum(l_quantity) > 250)
       AND c_custkey = o_custkey AND o_orderkey = l_orderkey
     GROUP BY c_name, c_custkey, o_orderkey, o_orderdate, o_totalprice
     ORDER BY o_totalprice DESC, o_orderdate LIMIT 100",
    "SELECT s_name, count(*) AS numwait FROM supplier, lineitem l1, orders, nation
     WHERE s_suppkey = l1.l_suppkey AND o_orderkey = l1.l_orderkey AND o_orderstatus = 'F'
       AND l1.l_receiptdate > l1.l_commitdate
       AND EXISTS (SELECT * FROM lineitem l2
         WHERE l2.l_orderkey = l1.l_orderkey AND l2.l_suppkey <> l1.l_suppkey)
       AND NOT EXISTS (SELECT * FROM lineitem l3 WHERE l3.l_orderkey = l1.l_orderkey
         AND l3.l_suppkey <> l1.l_suppkey AND l3.l_receiptdate > l3.l_commitdate)
       AND s_nationkey = n_nationkey AND n_name = 'PERU'
     GROUP BY s_name ORDER BY numwait DESC, s_name LIMIT 100",
];

/// Each table's name, layout and rows.
fn tables() -> Vec<(&'static str, &'static str, Box<dyn RecordBatchReader>)> {
    macro_rules! rows {
        ($arrow:ident, $generator:ident) => {
            Box::new($arrow::new($generator::new(SCALE, 1, 1)))
        };
    }
    vec![
        (
            "lineitem",
            "zorder(grid[l_shipdate, l_partkey](T))",
            rows!(LineItemArrow, LineItemGenerator),
        ),
        (
            "orders",
            "mirror(T, orderby[o_orderdate](T))",
            rows!(OrderArrow, OrderGenerator),
        ),
        (
            "customer",
            "partition[c_mktsegment](T)",
            rows!(CustomerArrow, CustomerGenerator),
        ),
        ("part", "btree[p_brand](T)", rows!(PartArrow, PartGenerator)),
        (
            "supplier",
            "columns(T)",
            rows!(SupplierArrow, SupplierGenerator),
        ),
        ("nation", "rows(T)", rows!(NationArrow, NationGenerator)),
        ("region", "rows(T)", rows!(RegionArrow, RegionGenerator)),
    ]
}

#[tokio::test(flavor = "multi_thread")]
async fn joins_give_the_answers_of_a_single_process() {
    let s3 = S3::start().await;
    let (cluster, alone) = (Cluster::start(&s3, 2).await, Session::new(&s3, "alone"));
    let client = cluster.client().await;
    for (name, layout, rows) in tables() {
        let (schema, batches) = (rows.schema(), rows.map(Result::unwrap).collect());
        let table = Arc::new(MemTable::try_new(schema, vec![batches]).unwrap());
        alone.0.register_table(name, table.clone()).unwrap();
        client.0.register_table("source", table).unwrap();
        client
            .create(name, "SELECT * FROM source", layout, 8000)
            .await;
        client.0.deregister_table("source").unwrap();
    }
    for sql in QUERIES {
        let rows = agree_and_share(&cluster, [&client, &alone], sql).await;
        assert!(rows.first().is_some_and(|row| !row.is_empty()), "{sql}");
    }
    assert_eq!(s3.take_traffic("client").segment_reads, 0);
}
