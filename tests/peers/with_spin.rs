//! The checker against the Promela model of best-effort broadcast.

use crate::tools::instance::Instance;
use crate::tools::process::run;
use crate::tools::spin::{Search, Verifier};
use crate::{ok, our_states};

fn agree(variant: &'static str, n: u32, crashes: u32, violated: &[&str]) {
    let instance = Instance::new("best-effort", variant, n).crashes(crashes);
    let states = our_states(&instance, None, violated);
    // At these sizes the optimiser takes longer than the search.
    let verifier = ok(Verifier::build(&instance, "-O0"));
    let spin = ok(Search::read(&ok(run(&mut verifier.command(states)))));
    let asserted = violated.contains(&"validity") || violated.contains(&"completion");
    assert_eq!((spin.violated, spin.states), (asserted, states));
}

#[test]
#[ignore = "needs spin and cc"]
fn paper_holds_with_one_survivor() {
    agree("paper", 4, 3, &[]);
}

#[test]
#[ignore = "needs spin and cc"]
fn paper_holds_in_a_partial_cube() {
    agree("paper", 6, 2, &[]);
}

#[test]
#[ignore = "needs spin and cc"]
fn paper_holds_in_a_cube_of_eight() {
    agree("paper", 8, 1, &[]);
}

#[test]
#[ignore = "needs spin and cc"]
fn literal_loses_a_message() {
    agree("literal", 4, 1, &["lemma1", "validity"]);
}

#[test]
#[ignore = "needs spin and cc"]
fn literal_holds_without_crashes() {
    agree("literal", 8, 0, &[]);
}
