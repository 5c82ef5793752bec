//! Markdown tables, verdicts on targets, and bar charts.

use std::fmt::Write;

/// Prints a table's head. Rows follow as they are measured.
pub fn table(columns: &[&str]) {
    println!(
        "\n| {} |\n|---|{}",
        columns.join(" | "),
        "--:|".repeat(columns.len() - 1)
    );
}

pub fn row(cells: &[String]) {
    println!("| {} |", cells.join(" | "));
}

/// The row of something that could not be measured, in a table of so many `columns`.
pub fn failed_row(name: &str, columns: usize) {
    let mut cells = vec![name.to_owned(), "failed".to_owned()];
    cells.resize(columns, String::new());
    row(&cells);
}

/// A number to three figures, or a dash for one that was not measured.
pub fn figure(value: f64) -> String {
    match value.abs() {
        _ if value.is_nan() => "-".to_owned(),
        100.0.. => format!("{value:.0}"),
        10.0.. => format!("{value:.1}"),
        0.1.. | 0.0 => format!("{value:.2}"),
        _ => format!("{value:.3}"),
    }
}

pub fn megabytes(bytes: f64) -> String {
    figure(bytes / 1e6)
}

pub fn at_least(what: &str, measured: f64, target: f64) {
    verdict(what, measured, "at least", target, measured >= target);
}

pub fn at_most(what: &str, measured: f64, target: f64) {
    verdict(what, measured, "at most", target, measured <= target);
}

fn verdict(what: &str, measured: f64, relation: &str, target: f64, met: bool) {
    if measured.is_nan() {
        return;
    }
    println!(
        "- {what}: {} (target {relation} {target}: {})",
        figure(measured),
        if met { "met" } else { "MISSED" }
    );
}

/// Horizontal bars as SVG, with RodentStore's picked out. Labels must need no escaping.
pub fn bar_chart(title: &str, unit: &str, bars: &[(String, f64)]) -> String {
    let longest = bars.iter().map(|(_, value)| *value).fold(0.0, f64::max);
    let height = 50 + 26 * bars.len();
    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 720 {height}' font-family='sans-serif' font-size='13'>\n\
         <rect width='720' height='{height}' fill='#fff'/>\n<text x='12' y='24' font-weight='bold'>{title}</text>\n"
    );
    for (at, (label, value)) in bars.iter().enumerate() {
        let (y, width) = (40 + 26 * at, 400.0 * value / longest);
        let fill = if label.starts_with("RodentStore") {
            "#c2571a"
        } else {
            "#8493a3"
        };
        let _ = writeln!(
            svg,
            "<text x='222' y='{0}' text-anchor='end'>{label}</text><rect x='230' y='{y}' width='{width:.1}' height='18' fill='{fill}'/>\
             <text x='{1:.1}' y='{0}'>{2} {unit}</text>",
            y + 14,
            236.0 + width,
            figure(*value)
        );
    }
    svg + "</svg>\n"
}
