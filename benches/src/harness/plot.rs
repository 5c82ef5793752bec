//! Line plots as SVG, one above another, each with a logarithmic vertical axis.

use std::fmt::Write;

const LEFT: f64 = 72.0;
const WIDTH: f64 = 560.0;
const HEIGHT: f64 = 180.0;
/// From the top of one panel to the top of the next.
const PANEL: f64 = 245.0;
/// For the lines in turn. The first is RodentStore's in every chart.
const COLOURS: [&str; 4] = ["#c2571a", "#e0a77f", "#333b44", "#8493a3"];

pub struct Panel<'a> {
    pub title: &'a str,
    pub unit: &'a str,
    /// Each line's label, and its value at each place on the horizontal axis.
    pub lines: Vec<(&'a str, Vec<f64>)>,
}

/// Draws `panels` over the same `places`, which count `what`. Texts must need no escaping.
pub fn line_plots(what: &str, places: &[f64], panels: &[Panel]) -> String {
    let height = PANEL * panels.len() as f64 + 20.0;
    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 880 {height}' font-family='sans-serif' font-size='12'>\n\
         <rect width='880' height='{height}' fill='#fff'/>\n"
    );
    for (at, panel) in panels.iter().enumerate() {
        panel.draw(&mut svg, places, 40.0 + PANEL * at as f64);
    }
    let (middle, bottom) = (LEFT + WIDTH / 2.0, height - 8.0);
    svg + &format!("<text x='{middle}' y='{bottom}' text-anchor='middle'>{what}</text>\n</svg>\n")
}

impl Panel<'_> {
    fn draw(&self, svg: &mut String, places: &[f64], top: f64) {
        let powers = || (self.lines.iter().flat_map(|line| &line.1)).map(|value| value.log10());
        let low = powers().fold(f64::INFINITY, f64::min).floor();
        let high = powers().fold(low + 1.0, f64::max).ceil();
        let last = places.iter().copied().fold(1.0, f64::max);
        let x = |place: f64| LEFT + WIDTH * place / last;
        let y = |power: f64| top + HEIGHT * (high - power) / (high - low);

        let (title, unit, above) = (self.title, self.unit, top - 16.0);
        let _ = writeln!(
            svg,
            "<text x='12' y='{above}' font-size='14' font-weight='bold'>{title}</text>"
        );
        for power in low as i32..=high as i32 {
            let (level, value) = (y(power.into()), 10f64.powi(power));
            let _ = writeln!(
                svg,
                "<path d='M{LEFT} {level:.1}h{WIDTH}' stroke='#d5dae0'/><text x='{}' y='{:.1}' text-anchor='end'>{value} {unit}</text>",
                LEFT - 6.0,
                level + 4.0
            );
        }
        for place in (0..=4).map(|quarter| last * f64::from(quarter) / 4.0) {
            let (across, below) = (x(place), top + HEIGHT + 16.0);
            let _ = writeln!(
                svg,
                "<text x='{across}' y='{below}' text-anchor='middle'>{place:.0}</text>"
            );
        }
        for (at, ((label, values), colour)) in self.lines.iter().zip(COLOURS).enumerate() {
            let points: Vec<_> = (places.iter().zip(values))
                .map(|(&place, value)| format!("{:.1},{:.1}", x(place), y(value.log10())))
                .collect();
            let (left, level) = (LEFT + WIDTH + 14.0, top + 10.0 + 20.0 * at as f64);
            let _ = writeln!(
                svg,
                "<g fill='none' stroke='{colour}' stroke-width='2'><polyline points='{}'/><path d='M{left} {level}h18'/></g>\
                 <text x='{}' y='{}'>{label}</text>",
                points.join(" "),
                left + 24.0,
                level + 4.0
            );
        }
    }
}
