//! Renders the report for `--html`: one self-contained page, with the tables and with plots as inline SVG.

use super::{
    Report,
    plot::{self, Line},
    table::{self, Table},
};
use crate::meter::Sample;
use anyhow::Result;

const STYLE: &str = "
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff; max-width: 1100px; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.4rem }
h2 { font-size: 1rem; margin: 0 }
section { display: flex; flex-wrap: wrap; gap: 1.5rem 2.5rem; align-items: start; margin: 2rem 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .7rem; text-align: right; border-bottom: 1px solid #dde2e8 }
tr > :first-child { text-align: left; padding-left: 0 }
figure { margin: 0; width: 520px; max-width: 100% }
svg { max-width: 100%; height: auto }
figcaption span { margin-right: 1rem; display: inline-block; font-size: .85rem }
.outcome { padding: .5rem 1rem; border-radius: 4px; font-weight: 600; background: #fdf0cf }
.exit-0 { background: #dcf3e4 }
.exit-1 { background: #fbdcdc }
";

pub fn page(report: &Report) -> Result<String> {
    let title = escape(&report.title());
    let (code, outcome) = report.outcome();
    let tables: String = table::tables(report).map(|table| table_html(&table)).collect();
    Ok(format!(
        "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width\">\n<title>Tidings load test: {title}</title>\n\
         <style>{STYLE}</style>\n<h1>Tidings load test: {title}</h1>\n<p class=\"outcome exit-{code}\">{outcome}</p>\n\
         <section>{tables}</section>\n<section>{}</section>\n</html>\n",
        plots(report)?
    ))
}

fn table_html(table: &Table) -> String {
    let row = |(index, cells): (usize, &Vec<String>)| {
        let tag = if index == 0 { "th" } else { "td" };
        let cells: String = cells.iter().map(|cell| format!("<{tag}>{}</{tag}>", escape(cell))).collect();
        format!("<tr>{cells}</tr>\n")
    };
    format!("<table>{}</table>", table.iter().enumerate().map(row).collect::<String>())
}

fn plots(report: &Report) -> Result<String> {
    let line = |name: &str, value: &dyn Fn(&Sample) -> Option<f64>| Line {
        name: name.into(),
        points: report.timeline.iter().filter_map(|sample| Some((sample.seconds, value(sample)?))).collect(),
    };
    let by_process = |values: fn(&Sample) -> &Vec<f64>| {
        let processes = report.processes.iter().enumerate();
        processes.map(|(index, process)| line(&process.name, &|sample| values(sample).get(index).copied())).collect()
    };
    let rates = vec![
        line("messages", &|sample| Some(sample.messages_per_second)),
        line("deliveries", &|sample| Some(sample.deliveries_per_second)),
    ];
    let over_time = [
        (
            "Latency of all timed operations, ms",
            vec![line("p50", &|sample| sample.p50_ms), line("p99", &|sample| sample.p99_ms)],
        ),
        ("Throughput, a second", rates),
        ("CPU, % of one core", by_process(|sample| &sample.cpu_percent)),
        ("Memory, MiB", by_process(|sample| &sample.memory_mib)),
    ];

    // The set-up's connects would dwarf the rest.
    let measured = report.latencies.iter().filter(|latency| latency.name != "connect" || report.scenario == "idle");
    let curves: Vec<_> =
        measured.map(|latency| Line { name: latency.name.clone(), points: latency.curve.clone() }).collect();
    // The axis counts nines, so that 2 is labelled 99% and 3 is labelled 99.9%.
    let percentile = |nines: f64| format!("{}%", (1e4 - 1e4 * 0.1_f64.powf(nines)).round() / 100.0);
    let mut html = figure("Latency by percentile, ms", &curves, &plot::svg(&curves, "percentile", 5, percentile)?);
    for (title, lines) in over_time.iter().filter(|(_, lines)| lines.iter().any(|line| line.points.len() > 1)) {
        html += &figure(title, lines, &plot::svg(lines, "seconds", 8, table::number)?);
    }
    Ok(html)
}

fn figure(title: &str, lines: &[Line], svg: &str) -> String {
    let key = |(index, line): (usize, &Line)| {
        format!("<span><b style=\"color: rgb{:?}\">■</b> {}</span>", plot::colour(index), escape(&line.name))
    };
    let legend: String = lines.iter().enumerate().map(key).collect();
    format!("<figure><figcaption><h2>{title}</h2>{legend}</figcaption>{svg}</figure>\n")
}

/// Escapes text for HTML. Error texts need it, since they come from the hub or from whatever stands in front of it.
fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}
