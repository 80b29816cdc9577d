//! The four plots.

use itertools::Itertools;
use plotters::coord::Shift;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;

use super::tables::{Spread, Summary, units};
use super::{Experiments, MESSAGES, SIZES, STRATEGIES};
use crate::{Report, Strategy};

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;
type Drawn<T = ()> = Result<T, DrawingAreaErrorKind<std::io::Error>>;

const FONT: &str = "sans-serif";
const WIDTH: u32 = 760;

/// The paper's blue, red and green, in shades that colour-blind readers can tell apart.
fn colour(strategy: Strategy) -> RGBColor {
    match strategy {
        Strategy::Atree => RGBColor(0, 114, 178),
        Strategy::All => RGBColor(213, 94, 0),
        Strategy::Natree => RGBColor(0, 158, 115),
    }
}

pub(super) fn draw(
    setup: &Experiments,
    runs: &[Report],
    bars: &[Summary],
) -> Vec<(&'static str, String)> {
    let setting = format!("{}, send order {}", setup.protocol, setup.order);
    let single = [format!("One message, {setting}")];
    let (n, scenarios) = (setup.n, setup.scenarios);
    let sampled = [
        format!("n = {n}, {setting}"),
        format!("Mean and standard deviation of {scenarios} scenarios of {MESSAGES} messages"),
    ];
    let latency = figure("Latency with no crash", &single, 480, |area| {
        lines(area, "Time to the last ACK", runs, |run| units(run.latency))
    });
    let throughput = figure("Throughput with no crash", &single, 480, |area| {
        lines(area, "Broadcasts per time unit", runs, |run| run.throughput)
    });
    let crash_latency = figure("Latency with crashes", &sampled, 500, |area| {
        let label = "Mean time to the last ACK";
        grouped(area, label, bars, &STRATEGIES, |bar| (vec![], bar.latency))
    });
    let crash_messages = figure("Messages with crashes", &sampled, 760, |area| {
        // NATREE would flatten the other two on a shared axis.
        let (upper, lower) = area.split_vertically(area.dim_in_pixel().1 / 2);
        let stack = |bar: &Summary| (vec![bar.tree.mean, bar.tree.mean + bar.ack.mean], bar.total);
        grouped(&upper, "Messages", bars, &STRATEGIES[..2], stack)?;
        grouped(&lower, "Messages", bars, &STRATEGIES[2..], stack)
    });
    vec![
        ("fault-free-latency.svg", latency),
        ("fault-free-throughput.svg", throughput),
        ("crash-latency.svg", crash_latency),
        ("crash-messages.svg", crash_messages),
    ]
}

fn figure(title: &str, notes: &[String], height: u32, body: impl Fn(&Area) -> Drawn) -> String {
    let mut svg = String::new();
    let mut draw = || {
        let root = SVGBackend::with_string(&mut svg, (WIDTH, height)).into_drawing_area();
        root.fill(&WHITE)?;
        let mut area = root.margin(8, 0, 0, 0).titled(title, (FONT, 24))?;
        for note in notes {
            area = area.titled(note, (FONT, 16))?;
        }
        body(&area)?;
        root.present()
    };
    draw().expect("drawing into a string does no I/O");
    svg
}

/// Axes with one column for each of `columns`, at x = 0, 1, 2, ...
fn axes<'a, 'b>(
    area: &'a Area<'b>,
    [x_label, y_label]: [&str; 2],
    columns: &[u32],
    highest: f64,
) -> Drawn<Chart<'a, 'b>> {
    let mut chart = ChartBuilder::on(area)
        .margin(12)
        .x_label_area_size(45)
        .y_label_area_size(80)
        .build_cartesian_2d(-0.5..columns.len() as f64 - 0.5, 0.0..highest * 1.1)?;
    let column = |&x: &f64| match columns.get(x.round() as usize) {
        Some(name) if (x - x.round()).abs() < 0.01 => name.to_string(),
        _ => String::new(),
    };
    let amount = |&y: &f64| match highest >= 1e6 && y > 0.0 {
        true => format!("{}M", y / 1e6),
        false => ((y * 1e3).round() / 1e3).to_string(),
    };
    chart
        .configure_mesh()
        .disable_x_mesh()
        .max_light_lines(0)
        .x_labels(columns.len() + 1)
        .x_label_formatter(&column)
        .y_label_formatter(&amount)
        .x_desc(x_label)
        .y_desc(y_label)
        .label_style((FONT, 16))
        .draw()?;
    Ok(chart)
}

fn legend<'a, 'b: 'a>(chart: &mut Chart<'a, 'b>, position: SeriesLabelPosition) -> Drawn {
    chart
        .configure_series_labels()
        .position(position)
        .label_font((FONT, 15))
        .background_style(WHITE)
        .border_style(BLACK)
        .draw()
}

fn swatch(colour: RGBColor) -> impl Fn((i32, i32)) -> Rectangle<(i32, i32)> {
    move |(x, y)| Rectangle::new([(x, y - 5), (x + 18, y + 5)], colour.filled())
}

fn lines(area: &Area, label: &str, runs: &[Report], value: fn(&Report) -> f64) -> Drawn {
    let highest = runs.iter().map(value).fold(0.0, f64::max);
    let mut chart = axes(area, ["Processes", label], &SIZES, highest)?;
    for strategy in STRATEGIES {
        let own = runs.iter().filter(|r| r.parameters.strategy == strategy);
        let points = (0..).map(f64::from).zip(own.map(value)).collect_vec();
        let colour = colour(strategy);
        chart
            .draw_series([PathElement::new(points.clone(), colour.stroke_width(2))])?
            .label(format!("{strategy} "))
            .legend(swatch(colour));
        let marker = |point| Circle::new(point, 4, colour.filled());
        chart.draw_series(points.into_iter().map(marker))?;
    }
    legend(&mut chart, SeriesLabelPosition::UpperMiddle)
}

/// Bars side by side. `value` gives a bar's top, and where its TREE and ACK parts end if it has parts.
fn grouped(
    area: &Area,
    label: &str,
    bars: &[Summary],
    strategies: &[Strategy],
    value: impl Fn(&Summary) -> (Vec<f64>, Spread),
) -> Drawn {
    let shown = || bars.iter().filter(|bar| strategies.contains(&bar.strategy));
    let tops = shown().map(|bar| value(bar).1);
    let highest = tops.map(|top| top.mean + top.deviation).fold(0.0, f64::max);
    let columns = shown().map(|bar| bar.crashes as u32).unique().collect_vec();
    // The extra height keeps the legend off the bars.
    let mut chart = axes(area, ["Crashed processes", label], &columns, highest * 1.5)?;
    let width = 0.78 / strategies.len() as f64;
    for bar in shown() {
        let slot = strategies
            .iter()
            .take_while(|&&s| s != bar.strategy)
            .count();
        let left = bar.crashes as f64 - 0.39 + slot as f64 * width;
        let (cuts, top) = value(bar);
        let names = match cuts[..] {
            [] => &[""][..],
            _ if bar.strategy == Strategy::Natree => &[" TREE", " ACK", " NACK"],
            _ => &[" TREE", " ACK"],
        };
        let edges = [0.0].into_iter().chain(cuts).chain([top.mean]);
        let parts = edges.tuple_windows().zip(names).zip([0.0, 0.45, 0.75]);
        for (((low, high), name), paleness) in parts {
            let shade = pale(colour(bar.strategy), paleness);
            let part = Rectangle::new([(left, low), (left + width, high)], shade.filled());
            let series = chart.draw_series([part])?;
            if bar.crashes == 0 {
                // Without a font plotters guesses widths, and too low for capitals.
                let name = format!("{}{name}  ", bar.strategy);
                series.label(name).legend(swatch(shade));
            }
        }
        chart.draw_series([whisker(left + width / 2.0, top)])?;
    }
    legend(&mut chart, SeriesLabelPosition::UpperLeft)
}

fn pale(RGBColor(red, green, blue): RGBColor, paleness: f64) -> RGBColor {
    let [red, green, blue] = [red, green, blue].map(|c| c + (f64::from(255 - c) * paleness) as u8);
    RGBColor(red, green, blue)
}

fn whisker(x: f64, Spread { mean, deviation }: Spread) -> PathElement<(f64, f64)> {
    let cap = |y: f64| [(x, y), (x - 0.06, y), (x + 0.06, y), (x, y)];
    let path = [cap((mean - deviation).max(0.0)), cap(mean + deviation)];
    PathElement::new(path.concat(), BLACK)
}
