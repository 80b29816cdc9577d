//! Measures the simulator against its targets: `cargo bench -p vcube-sim [-- large|quick|full]`.

use std::error::Error;
use std::time::Instant;

use vcube_sim::{Experiments, Params, Strategy, simulate};

type Outcome = Result<usize, Box<dyn Error>>;
type Work = fn() -> Outcome;

/// The name, what is done, the target in seconds, and the work, which counts its violations.
const CASES: [(&str, &str, u32, Work); 3] = [
    ("large", "one ATREE broadcast at n=65,536", 10, large),
    ("quick", "four plots, 5 scenarios", 30, || plots(5)),
    ("full", "four plots, 100 scenarios", 600, || plots(100)),
];

fn large() -> Outcome {
    let report = simulate(&Params::new(Strategy::Atree, 65_536))?;
    Ok(report.violations().count())
}

fn plots(scenarios: u32) -> Outcome {
    let mut experiments = Experiments::default();
    experiments.scenarios = scenarios;
    experiments.threads = 2;
    let results = experiments.run(|| {})?;
    std::hint::black_box(results.files());
    Ok(results.reports().flat_map(|run| run.violations()).count())
}

/// The most memory that this process has held so far, where the system tells.
fn peak_megabytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|l| l.strip_prefix("VmHWM:"))?;
    let kibibytes: u64 = line.split_whitespace().next()?.parse().ok()?;
    Some(kibibytes * 1024 / 1_000_000)
}

fn main() -> Result<(), Box<dyn Error>> {
    let (flags, names): (Vec<_>, Vec<_>) =
        (std::env::args().skip(1)).partition(|a| a.starts_with('-'));
    // `cargo test --all-targets` runs this too, without the flag.
    if !flags.iter().any(|flag| flag == "--bench") {
        return Ok(());
    }
    for (name, what, target, work) in CASES {
        if !names.is_empty() && !names.iter().any(|wanted| wanted == name) {
            continue;
        }
        let start = Instant::now();
        if work()? > 0 {
            return Err(format!("{what}: a guarantee was violated").into());
        }
        let seconds = start.elapsed().as_secs_f64();
        println!("{what}: {seconds:.1} s (target {target} s)");
        if let Some(peak) = peak_megabytes().filter(|_| name == "large") {
            println!("{what}: {peak} MB at the peak (target 1000 MB)");
        }
    }
    Ok(())
}
