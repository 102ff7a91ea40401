//! Draws the line plots of the HTML report as SVG.

use super::table::number;
use anyhow::Result;
use plotters::prelude::{BLACK, ChartBuilder, Color, IntoDrawingArea, LineSeries, RGBColor, SVGBackend};

pub struct Line {
    pub name: String,
    pub points: Vec<(f64, f64)>,
}

/// Okabe and Ito's colours, which the colour-blind can tell apart.
const COLOURS: [(u8, u8, u8); 7] =
    [(0, 114, 178), (213, 94, 0), (0, 158, 115), (204, 121, 167), (230, 159, 0), (86, 180, 233), (90, 90, 90)];

pub fn colour(line: usize) -> (u8, u8, u8) {
    COLOURS[line % COLOURS.len()]
}

/// Draws the lines on axes that start at 0. `x_label` formats the value at each of about `x_ticks` ticks.
pub fn svg(lines: &[Line], x_name: &str, x_ticks: usize, x_label: fn(f64) -> String) -> Result<String> {
    let points = lines.iter().flat_map(|line| &line.points);
    let (right, top) = points.fold((1.0_f64, 0.01_f64), |(right, top), &(x, y)| (right.max(x), top.max(y)));
    let mut svg = String::new();
    {
        let area = SVGBackend::with_string(&mut svg, (520, 280)).into_drawing_area();
        let mut frame = ChartBuilder::on(&area);
        frame.margin(10).margin_right(24).x_label_area_size(40).y_label_area_size(52);
        let mut chart = frame.build_cartesian_2d(0.0..right, 0.0..top * 1.05)?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.1))
            .label_style(("sans-serif", 15))
            .x_desc(x_name)
            .x_labels(x_ticks)
            .y_labels(6)
            .x_label_formatter(&|x| x_label(*x))
            .y_label_formatter(&|y| number(*y))
            .draw()?;
        for (index, line) in lines.iter().enumerate() {
            let (red, green, blue) = colour(index);
            chart.draw_series(LineSeries::new(line.points.clone(), RGBColor(red, green, blue).stroke_width(2)))?;
        }
        area.present()?;
    }
    Ok(svg)
}
