//! Arranges the report in tables, which the HTML page shows too, and lays them out as text for a terminal.

use super::Report;

/// Rows of cells. The first row is the heading, and the first column names the row.
pub type Table = Vec<Vec<String>>;

/// Formats a number with about three significant digits, and never fewer than its whole part has.
pub fn number(value: f64) -> String {
    let decimals = match value.abs() {
        size if size >= 100.0 || size.fract() == 0.0 => 0,
        10.0.. => 1,
        _ => 2,
    };
    format!("{value:.decimals$}")
}

fn table<const N: usize>(
    name: &str,
    columns: [&str; N],
    rows: impl IntoIterator<Item = (impl ToString, [f64; N])>,
) -> Table {
    let heading = [name].into_iter().chain(columns).map(String::from).collect();
    let rows =
        rows.into_iter().map(|(name, values)| [name.to_string()].into_iter().chain(values.map(number)).collect());
    [heading].into_iter().chain(rows).collect()
}

/// Returns those of the report's tables that have any rows.
pub fn tables(report: &Report) -> impl Iterator<Item = Table> {
    let latencies = report.latencies.iter();
    let latencies = latencies.map(|latency| {
        (
            &latency.name,
            [latency.count as f64, latency.p50_ms, latency.p90_ms, latency.p99_ms, latency.p999_ms, latency.max_ms],
        )
    });
    let processes = report.processes.iter().map(|process| (&process.name, [process.cpu_percent, process.memory_mib]));
    let checked = [("messages checked", report.checked_messages), ("deliveries checked", report.checked_deliveries)];

    // A scenario that only times calls has nothing to show here.
    let checks: Vec<_> = checked.into_iter().chain(report.faults.named()).collect();
    let is_checked = checks.iter().any(|(_, count)| *count > 0);
    let checks = checks.into_iter().filter(|_| is_checked);

    let tables = [
        table("Figure", [""], report.figures.iter().map(|figure| (&figure.label, [figure.value]))),
        table("Latency, ms", ["count", "p50", "p90", "p99", "p99.9", "max"], latencies),
        table("Process", ["CPU, %", "memory, MiB"], processes),
        table("Checker", [""], checks.map(|(name, count)| (name, [count as f64]))),
        table("Error", [""], report.errors.iter().map(|(name, &count)| (name, [count as f64]))),
    ];
    tables.into_iter().filter(|table| table.len() > 1)
}

pub fn text(report: &Report) -> String {
    let mut lines = vec![report.title(), String::new()];
    for table in tables(report) {
        let width = |column: usize| table.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
        for row in &table {
            let cell = |(column, cell): (usize, &String)| match column {
                0 => format!("{cell:<0$}", width(0).max(28)),
                _ => format!("{cell:>0$}", width(column).max(7) + 2),
            };
            lines.push(row.iter().enumerate().map(cell).collect::<String>().trim_end().into());
        }
        lines.push(String::new());
    }
    lines.join("\n") + "\n" + report.outcome().1 + "\n"
}
