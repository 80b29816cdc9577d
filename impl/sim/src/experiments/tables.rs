//! The figures behind the plots.

use itertools::Itertools;

use crate::{Report, Strategy, Time};

/// A mean and a sample standard deviation.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Spread {
    pub mean: f64,
    pub deviation: f64,
}

impl Spread {
    fn of(values: &[f64]) -> Self {
        let count = values.len() as f64;
        let mean = values.iter().sum::<f64>() / count;
        let squares: f64 = values.iter().map(|x| (x - mean) * (x - mean)).sum();
        let deviation = (squares / (count - 1.0).max(1.0)).sqrt();
        Self { mean, deviation }
    }
}

/// The scenarios of one strategy with one number of crashes.
pub(super) struct Summary {
    pub strategy: Strategy,
    pub crashes: usize,
    runs: usize,
    pub latency: Spread,
    delivery_latency: Spread,
    pub tree: Spread,
    pub ack: Spread,
    nack: Spread,
    pub total: Spread,
}

/// A run has no latency only if it broke a guarantee, and then the figure must not look real.
pub(super) fn units(time: Option<Time>) -> f64 {
    time.map_or(f64::NAN, Time::units)
}

pub(super) fn summarise(reports: &[Report]) -> Vec<Summary> {
    let key = |report: &Report| (report.parameters.strategy, report.crashes.len());
    let summary = |runs: &[Report]| {
        let spread = |of: fn(&Report) -> f64| Spread::of(&runs.iter().map(of).collect_vec());
        let (strategy, crashes) = key(&runs[0]);
        Summary {
            strategy,
            crashes,
            runs: runs.len(),
            latency: spread(|run| units(run.latency)),
            delivery_latency: spread(|run| units(run.delivery_latency)),
            tree: spread(|run| run.messages.tree as f64),
            ack: spread(|run| run.messages.ack as f64),
            nack: spread(|run| run.messages.nack as f64),
            total: spread(|run| run.messages.total() as f64),
        }
    };
    let groups = reports.chunk_by(|a, b| key(a) == key(b));
    groups.map(summary).collect()
}

pub(super) fn runs_csv(reports: &[Report]) -> String {
    let rows = reports.iter().map(Report::csv_row).join("\n");
    format!("{}\n{rows}\n", Report::CSV_HEADER)
}

pub(super) fn summary_csv(summaries: &[Summary]) -> String {
    const HEADER: &str = "strategy,crashes,runs,latency,latency_sd,delivery_latency,\
        delivery_latency_sd,tree,tree_sd,ack,ack_sd,nack,nack_sd,total,total_sd";
    let row = |s: &Summary| {
        let spreads = [
            s.latency,
            s.delivery_latency,
            s.tree,
            s.ack,
            s.nack,
            s.total,
        ];
        let figures = spreads.map(|x| format!("{:.3},{:.3}", x.mean, x.deviation));
        let strategy = s.strategy.to_string().to_lowercase();
        format!("{strategy},{},{},{}", s.crashes, s.runs, figures.join(","))
    };
    format!("{HEADER}\n{}\n", summaries.iter().map(row).join("\n"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_deviation_is_that_of_a_sample() {
        let spread = |mean, deviation| Spread { mean, deviation };
        assert_eq!(Spread::of(&[2.0, 4.0, 6.0]), spread(4.0, 2.0));
        assert_eq!(Spread::of(&[5.0]), spread(5.0, 0.0));
    }
}
