//! Query times as SVG: a panel for each run, with a dot for each query and a line through the medians.

use crate::Run;

const LEFT: f64 = 56.0;
const WIDTH: f64 = 800.0;
const PANEL: f64 = 215.0;
/// The plotted part of a panel, and the milliseconds at its foot and its top.
const HEIGHT: f64 = 130.0;
const RANGE: (f64, f64) = (0.4, 200.0);
/// The seconds that one median covers.
const BUCKET: f64 = 0.4;

/// `phase` is the seconds after which the workload shifts.
pub fn plot(runs: &[Run], phase: f64) -> String {
    let (width, height) = (LEFT + WIDTH + 24.0, 44.0 + PANEL * runs.len() as f64);
    let panels: String = runs
        .iter()
        .zip(0..)
        .map(|(run, at)| panel(run, 62.0 + PANEL * f64::from(at), phase))
        .collect();
    format!(
        "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 {width} {height}' font-family='sans-serif' font-size='12'>\n\
         <rect width='{width}' height='{height}' fill='#fff'/>\n\
         <text x='12' y='24' font-size='14' font-weight='bold'>Query time as the workload shifts from boxes to one cab's day (shaded)</text>\n\
         {panels}</svg>\n"
    )
}

fn panel(run: &Run, top: f64, phase: f64) -> String {
    let x = |seconds: f64| LEFT + WIDTH * (seconds / phase / 2.0).min(1.0);
    let y = |ms: f64| {
        top + HEIGHT * (RANGE.1 / ms.clamp(RANGE.0, RANGE.1)).ln() / (RANGE.1 / RANGE.0).ln()
    };
    let mut parts = vec![
        format!(
            "<text x='{LEFT}' y='{}' font-weight='bold'>{}</text>",
            top - 8.0,
            run.mode
        ),
        format!(
            "<rect x='{}' y='{top}' width='{}' height='{HEIGHT}' fill='#f1f4f7'/>",
            x(phase),
            WIDTH / 2.0
        ),
    ];
    for ms in [1.0, 10.0, 100.0] {
        parts.push(format!("<path d='M{LEFT} {:.1}h{WIDTH}' stroke='#d5dae0'/><text x='{}' y='{:.1}' text-anchor='end'>{ms} ms</text>", y(ms), LEFT - 6.0, y(ms) + 4.0));
    }
    for seconds in (0..=4).map(|quarter| f64::from(quarter) * phase / 2.0) {
        parts.push(format!(
            "<text x='{}' y='{}' text-anchor='middle'>{seconds} s</text>",
            x(seconds),
            top + HEIGHT + 16.0
        ));
    }
    let dots: String = run
        .queries
        .iter()
        .map(|&(at, ms)| format!("M{:.0} {:.0}h0", x(at), y(ms)))
        .collect();
    parts.push(format!("<path d='{dots}' stroke='#8493a3' stroke-width='2.5' stroke-linecap='round' opacity='.55'/>"));
    let line: String = medians(&run.queries)
        .map(|(at, ms)| format!("{:.1},{:.1} ", x(at), y(ms)))
        .collect();
    parts.push(format!(
        "<polyline points='{line}' fill='none' stroke='#c2571a' stroke-width='2'/>"
    ));
    for ((at, layout), number) in run.moves.iter().zip(1..) {
        let label = layout.replace('&', "&amp;").replace('<', "&lt;");
        parts.push(format!(
            "<path d='M{0:.1} {top}v{HEIGHT}' stroke='#222' stroke-dasharray='3 3'/><text x='{1:.1}' y='{2}'>{number}</text>\
             <text x='{LEFT}' y='{3}' font-size='10'>{number}: {label}</text>",
            x(*at),
            x(*at) + 4.0,
            top + 11.0,
            top + HEIGHT + 19.0 + 12.0 * f64::from(number)
        ));
    }
    parts.join("\n") + "\n"
}

fn medians(queries: &[(f64, f64)]) -> impl Iterator<Item = (f64, f64)> {
    queries
        .chunk_by(|a, b| (a.0 / BUCKET).floor() == (b.0 / BUCKET).floor())
        .map(|bucket| {
            let mut times: Vec<_> = bucket.iter().map(|(_, ms)| *ms).collect();
            times.sort_by(f64::total_cmp);
            (bucket[bucket.len() / 2].0, times[times.len() / 2])
        })
}
