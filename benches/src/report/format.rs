//! Numbers and tables as text.

use crate::workload::Unit;

/// With commas between the thousands.
fn count(number: u64) -> String {
    match number / 1000 {
        0 => number.to_string(),
        thousands => format!("{},{:03}", count(thousands), number % 1000),
    }
}

/// To three significant digits, or to the unit if it is larger than that.
pub(super) fn number(value: f64) -> String {
    match value {
        _ if !value.is_finite() => "-".to_owned(),
        99.95.. => count(value.round() as u64),
        0.0 => "0".to_owned(),
        _ => format!("{value:.*}", (2.0 - value.log10().floor()) as usize),
    }
}

pub(super) fn amount(value: f64, unit: Unit) -> String {
    let (size, suffix) = match (unit, value) {
        _ if value.is_nan() => return "unknown".to_owned(),
        (_, f64::INFINITY) => return "not done".to_owned(),
        (Unit::Count, _) if value.fract() == 0.0 => return count(value as u64),
        (Unit::Count, _) => return number(value),
        (Unit::Share, _) => return format!("{:.0}%", value * 100.0),
        (Unit::PerSecond, _) => (1.0, "a second"),
        (Unit::Mebibytes, _) => (1.0, "MiB"),
        (Unit::Bytes, _) => (1.0, "B"),
        (Unit::Nanoseconds, 1e9..) => (1e9, "s"),
        (Unit::Nanoseconds, 1e6..) => (1e6, "ms"),
        (Unit::Nanoseconds, 1e3..) => (1e3, "µs"),
        (Unit::Nanoseconds, _) => (1.0, "ns"),
    };
    format!("{} {suffix}", number(value / size))
}

/// To two significant digits, if it says anything.
pub(super) fn ratio(value: f64) -> Option<String> {
    let digits = match value {
        _ if !value.is_normal() => return None,
        9.95.. => count(value.round() as u64),
        _ => format!("{value:.*}", (1.0 - value.log10().floor()) as usize),
    };
    Some(digits + "×")
}

/// A Markdown table, padded so that it reads well in a terminal too.
pub(super) fn table(headings: &[impl ToString], rows: &[impl AsRef<[String]>]) -> String {
    let headings = Vec::from_iter(headings.iter().map(ToString::to_string));
    let rows = rows.iter().map(AsRef::as_ref);
    let width = |column: usize| {
        let cells = rows.clone().chain([&headings[..]]);
        cells.fold(3, |width, row| row[column].chars().count().max(width))
    };
    let widths = Vec::from_iter((0..headings.len()).map(width));
    let line = |row: &[String]| {
        let cells = row
            .iter()
            .zip(&widths)
            .map(|(cell, &width)| format!("| {cell:width$} "));
        cells.collect::<String>() + "|\n"
    };
    let rule = Vec::from_iter(widths.iter().map(|&width| "-".repeat(width)));
    line(&headings) + &line(&rule) + &rows.clone().map(line).collect::<String>()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn amounts_keep_three_digits() {
        let times = [0.2345, 1.0, 12.34, 999.4, 14_331.0, 2.5e9, f64::INFINITY];
        assert_eq!(
            times.map(|time| amount(time, Unit::Nanoseconds)),
            [
                "0.234 ns", "1.00 ns", "12.3 ns", "999 ns", "14.3 µs", "2.50 s", "not done"
            ]
        );
        assert_eq!(amount(1_002_003.0, Unit::Count), "1,002,003");
    }
}
