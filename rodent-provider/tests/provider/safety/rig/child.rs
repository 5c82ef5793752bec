//! Running a test again as a child process.

use std::process::{Command, Stdio};

const ROLE: &str = "RODENT_TEST_ROLE";

/// What this process was started to do, if it is a child.
pub fn role() -> Option<String> {
    std::env::var(ROLE).ok()
}

/// The test `safety::{test}`, run so that its [`role`] is this one.
pub fn command(test: &str, role: &str) -> Command {
    let mut command = Command::new(std::env::current_exe().unwrap());
    command
        .args(["--exact", &format!("safety::{test}"), "--nocapture"])
        .env(ROLE, role)
        .env("AWS_EC2_METADATA_DISABLED", "true")
        .stdout(Stdio::piped());
    command
}

/// Whether `test` has a process to itself. If not, this has run it in one, and it has passed.
pub fn is_alone(test: &str) -> bool {
    if role().is_some() {
        return true;
    }
    let output = command(test, "alone").output().unwrap();
    let (report, errors) = (output.stdout, output.stderr);
    let [report, errors] = [&report, &errors].map(|text| String::from_utf8_lossy(text));
    assert!(report.contains("ok. 1 passed"), "{report}{errors}");
    print!("{errors}");
    false
}
