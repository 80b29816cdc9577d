//! The experiments behind the paper's four plots.

mod plots;
mod tables;

use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use itertools::{Itertools, iproduct};
use rand::{RngCore, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::limits::in_range;
use crate::{Crashes, Error, Params, Protocol, Report, SendOrder, Strategy, simulate};

const STRATEGIES: [Strategy; 3] = [Strategy::Atree, Strategy::All, Strategy::Natree];
const SIZES: [u32; 8] = [8, 16, 32, 64, 128, 256, 512, 1024];
const MESSAGES: u32 = 10;

/// How to run the paper's experiments. The default is as the paper describes them.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Experiments {
    /// The number of processes in the experiments with crashes. Up to log₂ n of them crash.
    pub n: u32,
    /// How many scenarios to draw for each number of crashes.
    pub scenarios: u32,
    /// Best-effort or reliable.
    pub protocol: Protocol,
    /// The order of a message's copies.
    pub order: SendOrder,
    /// Decides the scenarios.
    pub seed: u64,
    /// How many runs go on at once. The results do not depend on it.
    pub threads: u32,
}

impl Default for Experiments {
    fn default() -> Self {
        Self {
            n: 512,
            scenarios: 100,
            protocol: Protocol::BestEffort,
            order: SendOrder::Ascending,
            seed: 0,
            threads: thread::available_parallelism()
                .map_or(1, |cores| cores.get().min(1024) as u32),
        }
    }
}

/// The runs of the experiments.
#[derive(Clone, Debug)]
pub struct Results {
    setup: Experiments,
    fault_free: Vec<Report>,
    /// Runs with the same strategy and number of crashes stand together.
    faulty: Vec<Report>,
}

impl Experiments {
    /// Checks the settings, and says how many runs they take.
    pub fn runs(&self) -> Result<usize, Error> {
        in_range("n", self.n.into(), 2, 2048)?;
        in_range("scenarios", self.scenarios.into(), 1, 10_000)?;
        in_range("threads", self.threads.into(), 1, 1024)?;
        Ok(self.fault_free().count() + self.faulty().count())
    }

    /// Makes every run, and calls `progress` after each.
    pub fn run(&self, progress: impl Fn() + Sync) -> Result<Results, Error> {
        self.runs()?;
        let jobs = self.fault_free().chain(self.faulty()).collect_vec();
        let taken = AtomicUsize::new(0);
        let work = || {
            let mut done = Vec::new();
            loop {
                // A prime stride mixes quick runs with slow ones, so that progress is steady.
                let turn = taken.fetch_add(1, Ordering::Relaxed);
                if turn >= jobs.len() {
                    return done;
                }
                let index = (turn as u64 * 1_000_003 % jobs.len() as u64) as usize;
                done.push((index, simulate(&jobs[index])));
                progress();
            }
        };
        let mut done = thread::scope(|scope| {
            let workers = (0..self.threads).map(|_| scope.spawn(work)).collect_vec();
            let results = workers.into_iter().map(|worker| worker.join());
            results
                .flat_map(|done| done.unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
                .collect_vec()
        });
        done.sort_by_key(|&(index, _)| index);
        let mut reports: Vec<_> = done.into_iter().map(|(_, run)| run).try_collect()?;
        Ok(Results {
            setup: self.clone(),
            faulty: reports.split_off(self.fault_free().count()),
            fault_free: reports,
        })
    }

    fn params(&self, strategy: Strategy, n: u32) -> Params {
        Params {
            protocol: self.protocol,
            order: self.order,
            seed: self.seed,
            ..Params::new(strategy, n)
        }
    }

    fn fault_free(&self) -> impl Iterator<Item = Params> {
        iproduct!(STRATEGIES, SIZES).map(|(strategy, n)| self.params(strategy, n))
    }

    fn faulty(&self) -> impl Iterator<Item = Params> {
        let all = iproduct!(STRATEGIES, 0..=self.n.ilog2(), 0..self.scenarios);
        // With no crash and no shuffling, every scenario is the same run.
        let distinct = all.filter(|&(_, crashes, scenario)| {
            crashes > 0 || scenario == 0 || self.order == SendOrder::Shuffled
        });
        distinct.map(|(strategy, crashes, scenario)| {
            let mut seeds = ChaCha8Rng::seed_from_u64(self.seed);
            seeds.set_stream(u64::from(crashes) << 32 | u64::from(scenario));
            Params {
                messages: MESSAGES,
                crashes: Crashes::Random(crashes),
                // Short enough to survive a spreadsheet, from which a run can then be repeated.
                seed: seeds.next_u32().into(),
                ..self.params(strategy, self.n)
            }
        })
    }
}

impl Results {
    /// Every run.
    pub fn reports(&self) -> impl Iterator<Item = &Report> {
        self.fault_free.iter().chain(&self.faulty)
    }

    /// The four plots as SVG and the figures behind them as CSV, each with a file name.
    pub fn files(&self) -> Vec<(&'static str, String)> {
        let bars = tables::summarise(&self.faulty);
        let mut files = plots::draw(&self.setup, &self.fault_free, &bars);
        files.push(("fault-free.csv", tables::runs_csv(&self.fault_free)));
        files.push(("crashes.csv", tables::summary_csv(&bars)));
        files.push(("crash-runs.csv", tables::runs_csv(&self.faulty)));
        files
    }
}
