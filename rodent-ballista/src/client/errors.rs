//! Making a failed job's error readable. Ballista passes it on as Rust's debugging text.

use datafusion::common::{DataFusionError, exec_datafusion_err};

const TASK_FAILURE_PREFIX: &str = "Task failed due to runtime execution error: ";
/// Variants that only carry another error.
const WRAPPERS: [&str; 3] = ["DataFusionError(", "Shared(", "External("];

/// Rewrites the errors of a task or of a lost connection, and leaves any other as it is.
pub fn simplify_error(error: DataFusionError) -> DataFusionError {
    let message = error.to_string();
    match message.split_once(TASK_FAILURE_PREFIX) {
        Some((_, cause)) => exec_datafusion_err!("on an executor: {}", root_cause(cause.trim())),
        None if message.contains("GrpcConnectionError") => exec_datafusion_err!(
            "the executor that has the result is out of reach; check its --advertise, or run the statement again: {}",
            root_cause(&message)
        ),
        None if message.contains("transport::Error") && !message.contains("Job ") => {
            exec_datafusion_err!("lost contact with the scheduler: {}", root_cause(&message))
        }
        None => error,
    }
}

/// The messages quoted in the `Debug` text of an error or, if it has none, its innermost variant.
fn root_cause(mut cause: &str) -> String {
    let sentences: Vec<_> = string_literals(cause)
        .filter(|text| text.contains(' '))
        .collect();
    if !sentences.is_empty() {
        return sentences.join(": ");
    }
    while let Some(inner) = WRAPPERS.iter().find_map(|name| cause.strip_prefix(name))
        && let Some(inner) = inner.strip_suffix(')')
    {
        cause = inner;
    }
    cause.to_owned()
}

/// The values of the string literals in `text`.
fn string_literals(text: &str) -> impl Iterator<Item = String> {
    let mut characters = text.chars();
    std::iter::from_fn(move || {
        characters.find(|&character| character == '"')?;
        let mut value = String::new();
        loop {
            match characters.next()? {
                '"' => return Some(value),
                '\\' => match characters.next()? {
                    'n' => value.push('\n'),
                    plain @ ('"' | '\'' | '\\') => value.push(plain),
                    other => value.extend(['\\', other]),
                },
                other => value.push(other),
            }
        }
    })
}

#[cfg(test)]
mod tests {
    use super::root_cause;

    #[test]
    fn the_cause_is_unwrapped() {
        let bare = "DataFusionError(Shared(External(ArrowError(DivideByZero))))";
        assert_eq!(root_cause(bare), "ArrowError(DivideByZero)");
        let nested = r#"Context("computing \"a\"", ArrowError(CastError("no\n cast"), Some("")))"#;
        assert_eq!(root_cause(nested), "computing \"a\": no\n cast");
    }
}
