//! Bar charts: a panel for each figure, two abreast, each on a linear scale of its own.

use super::format::amount;
use crate::label::Side;
use crate::schedule::{Measured, Series};

const MARGIN: usize = 16;
const PANEL_WIDTH: usize = 450;
const NAME_WIDTH: usize = 140;
const LONGEST_BAR: f64 = 220.0;
const LINE: usize = 20;

/// The chart brings its own background, so it is readable whatever the page's is.
const STYLE: &str = "\
text{font:12px Helvetica,Arial,sans-serif;fill:#1f2328}\
.card{fill:#fff;stroke:#d0d7de}.title{font-size:13px;font-weight:bold}.note{fill:#59636e}\
text.ours{font-weight:bold}rect.ours{fill:#2f81f7}rect.peer{fill:#9aa4af}\
rect.reference{fill:#d4b06a}line{stroke:#1f2328}\
@media(prefers-color-scheme:dark){text{fill:#e6edf3}.card{fill:#0d1117;stroke:#3d444d}\
.note{fill:#9198a1}rect.peer{fill:#656c76}line{stroke:#e6edf3}}";

pub(super) fn chart(figures: &[Measured], caption: &str) -> String {
    let (mut body, mut top) = (String::new(), MARGIN);
    for row in figures.chunks(2) {
        for (column, measured) in row.iter().enumerate() {
            body += &panel(measured, MARGIN + column * PANEL_WIDTH, top);
        }
        top += LINE
            * (row
                .iter()
                .map(|measured| measured.series.len())
                .max()
                .unwrap_or(0)
                + 2);
    }
    body += &text(MARGIN, top, "class='note'", caption);
    let width = 2 * MARGIN + figures.len().min(2) * PANEL_WIDTH;
    let height = top + LINE + MARGIN / 2;
    format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='{width}' height='{height}' \
         viewBox='0 0 {width} {height}'>\n<style>{STYLE}</style>\n\
         <rect class='card' x='0.5' y='0.5' width='{}' height='{}' rx='6'/>\n{body}</svg>\n",
        width - 1,
        height - 1,
    )
}

fn panel(measured: &Measured, left: usize, top: usize) -> String {
    let medians = measured
        .series
        .iter()
        .map(Series::median)
        .filter(|it| it.is_finite());
    let longest = medians.fold(f64::MIN_POSITIVE, f64::max);
    // An outlier's line stops a little past the longest bar.
    let length = |value: f64| (LONGEST_BAR * (value / longest).min(1.08)).max(1.0) as usize;
    let mut panel = text(left, top, "class='title'", &measured.figure.title);
    let x = left + NAME_WIDTH;
    for (index, series) in measured.series.iter().enumerate() {
        let y = top + LINE * (index + 1) + 2;
        let class = match series.label.side {
            Side::Ours => "class='ours'",
            Side::Peer | Side::Lock => "class='peer'",
            Side::Reference => "class='reference'",
        };
        panel += &text(
            x - 8,
            y,
            &format!("{class} text-anchor='end'"),
            series.label.name,
        );
        let (median, mut end) = (series.median(), x);
        if median.is_finite() {
            let (bar_top, middle, width) = (y + 3, y + LINE / 2, length(median));
            let start = x + length(series.quantile(0.0));
            end += length(series.quantile(1.0));
            panel += &format!(
                "<rect {class} x='{x}' y='{bar_top}' width='{width}' height='14'/>\n\
                 <line x1='{start}' x2='{end}' y1='{middle}' y2='{middle}'/>\n"
            );
        }
        panel += &text(end + 6, y, class, &amount(median, measured.figure.unit));
    }
    panel
}

/// `top` is that of the text's line.
fn text(x: usize, top: usize, attributes: &str, words: &str) -> String {
    let words = words.replace('&', "&amp;").replace('<', "&lt;");
    format!(
        "<text x='{x}' y='{}' {attributes}>{words}</text>\n",
        top + 14
    )
}
