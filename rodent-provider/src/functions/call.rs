//! A table function's arguments, read as what the function needs.

use std::time::Duration;

use arrow::compute::kernels::cast_utils::parse_interval_month_day_nano;
use arrow::datatypes::{DataType, IntervalMonthDayNano};
use datafusion::common::{Result, ScalarValue, TableReference, plan_datafusion_err, plan_err};
use datafusion::execution::SessionState;

use super::Function;
use crate::table::RodentTable;

pub struct Call {
    function: &'static Function,
    arguments: Vec<ScalarValue>,
    pub state: SessionState,
}

impl Call {
    pub(super) fn new(
        function: &'static Function,
        arguments: Vec<ScalarValue>,
        state: SessionState,
    ) -> Self {
        Self {
            function,
            arguments,
            state,
        }
    }

    /// The table that the first argument names, or else locates.
    pub async fn table(&self) -> Result<RodentTable> {
        RodentTable::named(&self.state, self.text(0)?).await
    }

    /// As [`table`](Self::table), for a function that may change its columns.
    pub async fn table_to_redefine(&self) -> Result<RodentTable> {
        let defaults = &self.state.config_options().catalog;
        let name = TableReference::from(self.text(0)?)
            .resolve(&defaults.default_catalog, &defaults.default_schema);
        if let Some(catalog) = self.state.catalog_list().catalog(&name.catalog) {
            crate::catalog::watch_schema(&*catalog, &name.schema);
        }
        self.table().await
    }

    pub fn has(&self, at: usize) -> bool {
        self.arguments.get(at).is_some_and(|value| !value.is_null())
    }

    pub fn text(&self, at: usize) -> Result<&str> {
        self.arguments[at]
            .try_as_str()
            .flatten()
            .ok_or_else(|| self.wrong(at, "text in single quotes"))
    }

    pub fn number(&self, at: usize) -> Result<u64> {
        let value = &self.arguments[at];
        match value.cast_to(&DataType::UInt64) {
            Ok(ScalarValue::UInt64(Some(number)))
                if value.data_type().is_integer() || value.data_type().is_string() =>
            {
                Ok(number)
            }
            _ => Err(self.wrong(at, "a whole number")),
        }
    }

    /// `true`, `false`, or the argument's own name as text.
    pub fn flag(&self, at: usize) -> Result<bool> {
        let name = self.function.arguments[at].trim_matches(['[', ']']);
        match self.arguments.get(at) {
            None => Ok(false),
            Some(ScalarValue::Boolean(Some(flag))) => Ok(*flag),
            Some(value) if value.try_as_str().flatten() == Some(name) => Ok(true),
            _ => Err(self.wrong(at, "true or false")),
        }
    }

    /// An interval, or text such as `7 days` or `90m`. A bare number has no unit, unless it is 0.
    pub fn duration(&self, at: usize) -> Result<Duration> {
        let of_interval = |interval: IntervalMonthDayNano| {
            let days =
                u64::try_from(i64::from(interval.months) * 31 + i64::from(interval.days)).ok()?;
            Some(
                Duration::from_secs(days * 24 * 60 * 60)
                    + Duration::from_nanos(interval.nanoseconds.try_into().ok()?),
            )
        };
        let duration = match &self.arguments[at] {
            ScalarValue::IntervalMonthDayNano(interval) => interval.and_then(of_interval),
            _ if self.number(at).is_ok() => self
                .number(at)
                .ok()
                .filter(|&number| number == 0)
                .map(Duration::from_secs),
            value => value.try_as_str().flatten().and_then(|text| {
                let has_unit = text.contains(char::is_alphabetic);
                humantime::parse_duration(text).ok().or_else(|| {
                    of_interval(
                        parse_interval_month_day_nano(text)
                            .ok()
                            .filter(|_| has_unit)?,
                    )
                })
            }),
        };
        duration.ok_or_else(|| {
            self.wrong(
                at,
                "a length of time with its unit, such as '7 days' or INTERVAL '1 hour'",
            )
        })
    }

    /// Refuses a number past a limit.
    pub fn at_most(&self, at: usize, most: usize) -> Result<usize> {
        match self.number(at)? {
            number if number <= most as u64 => Ok(number as usize),
            number => plan_err!(
                "{} takes at most {most} for `{}`, not {number}",
                self.function.name,
                self.function.arguments[at]
            ),
        }
    }

    fn wrong(&self, at: usize, expected: &str) -> datafusion::error::DataFusionError {
        let (name, value) = (
            self.function.arguments[at].trim_matches(['[', ']']),
            &self.arguments[at],
        );
        plan_datafusion_err!(
            "in {}, `{name}` must be {expected}, not {value}",
            self.function.usage()
        )
    }
}
