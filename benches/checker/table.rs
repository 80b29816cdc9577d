//! Markdown tables, printed a line at a time because a row can take minutes.

use std::fmt::{self, Display, Formatter};
use std::io::{self, Write};

use itertools::Itertools;

/// How a target turned out.
#[derive(Debug, PartialEq, Eq)]
pub enum Status {
    Met,
    /// Too slow, too large or unfinished.
    Missed(&'static str),
    /// A wrong verdict or a failed run, whatever the speed.
    Wrong(String),
}

impl Display for Status {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Met => write!(f, "met"),
            Self::Missed(why) => write!(f, "MISSED: {why}"),
            Self::Wrong(why) => write!(f, "WRONG: {why}"),
        }
    }
}

/// The widths of a table whose heading has been printed.
pub struct Table<const N: usize>([usize; N]);

impl<const N: usize> Table<N> {
    /// Prints the heading: each column's title and width.
    pub fn start(out: &mut impl Write, columns: [(&str, usize); N]) -> io::Result<Self> {
        let table = Self(columns.map(|(title, width)| width.max(title.len())));
        table.row(out, columns.map(|(title, _)| title.to_owned()))?;
        table.row(out, table.0.map(|width| "-".repeat(width)))?;
        Ok(table)
    }

    pub fn row(&self, out: &mut impl Write, cells: [String; N]) -> io::Result<()> {
        let padded = cells.iter().zip(self.0).map(|(c, w)| format!("{c:w$}"));
        writeln!(out, "| {} |", padded.format(" | "))
    }
}

pub fn time(seconds: f64) -> String {
    let decimals = if seconds < 1.0 { 3 } else { 1 };
    format!("{seconds:.decimals$} s")
}

pub fn ratio(value: f64) -> String {
    let decimals = if value < 0.1 { 4 } else { 2 };
    format!("{value:.decimals$}")
}

/// `4058798` as `4,058,798`.
pub fn count(number: u64) -> String {
    match number {
        0..1000 => number.to_string(),
        _ => format!("{},{:03}", count(number / 1000), number % 1000),
    }
}
