//! Runs the SQL in the manual's pages. A comment after a statement is checked: `-- => ROW` gives a
//! row of its answer, `-- plan: TEXT` is in its plan, and `-- not in plan: TEXT` is not.

use crate::session::Session;

async fn run_page(page: &str) {
    let (session, folder) = (Session::new(), tempfile::tempdir().unwrap());
    let blocks = page
        .split("```sql\n")
        .skip(1)
        .map(|block| block.split("```").next().unwrap());
    let (mut statement, mut last, mut rows, mut checks) =
        (String::new(), String::new(), Vec::new(), 0);
    for line in blocks.flat_map(str::lines) {
        if let Some(row) = line.strip_prefix("-- => ") {
            assert_eq!(rows.pop().as_deref(), Some(row), "{last}");
        } else if let Some(text) = line.strip_prefix("-- plan: ") {
            let plan = session.plan(&last).await;
            assert!(plan.contains(text), "{plan}");
        } else if let Some(text) = line.strip_prefix("-- not in plan: ") {
            let plan = session.plan(&last).await;
            assert!(!plan.contains(text), "{plan}");
        } else {
            statement += &format!("{line}\n");
            if line.ends_with(';') {
                last = std::mem::take(&mut statement)
                    .replace("'tables/", &format!("'{}/", folder.path().display()));
                rows = session.rows(&last).await.into_iter().rev().collect();
            }
            continue;
        }
        checks += 1;
    }
    assert!(checks >= 5);
}

#[cfg(feature = "geo")]
#[tokio::test]
async fn cookbook() {
    run_page(include_str!("../../../docs/cookbook.md")).await;
}

#[tokio::test]
async fn sql_reference() {
    run_page(include_str!("../../../docs/sql.md")).await;
}

#[tokio::test]
async fn adaptation() {
    run_page(include_str!("../../../docs/adaptation.md")).await;
}
