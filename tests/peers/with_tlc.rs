//! The checker against the TLA+ specifications.

use crate::tools::instance::Instance;
use crate::tools::process::{Run, run};
use crate::tools::tlc::{GENERATED, Mutation, Search, Workspace};
use crate::{ok, our_search, our_states, set};

/// Runs this short are over before the optimising compiler or a parallel collector pays.
const JAVA_OPTIONS: [&str; 3] = ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-Xmx1g"];

fn tlc(workspace: &Workspace, arguments: &[&str]) -> Run {
    ok(run(ok(workspace.command(&JAVA_OPTIONS)).args(arguments)))
}

/// Asserts that TLC finds exactly `violated`, and gives its state count.
fn tlc_states(instance: &Instance, mutation: Option<&Mutation>, violated: &[&str]) -> u64 {
    let workspace = ok(Workspace::new());
    ok(workspace.survey(instance, mutation));
    let run = tlc(&workspace, &[GENERATED]);
    let search = ok(Search::read(&run));
    assert_eq!(search.violated, set(violated), "TLC's verdicts");
    search.states
}

fn tree(variant: &'static str, n: u32) -> Instance {
    Instance::new("tree", variant, n)
}

fn best_effort(variant: &'static str, n: u32) -> Instance {
    Instance::new("best-effort", variant, n)
}

fn reliable(variant: &'static str, n: u32) -> Instance {
    Instance::new("reliable", variant, n)
}

/// A test for each instance: both checkers find just these violations, in equally many states.
macro_rules! agree {
    ($($name:ident: $instance:expr => $violated:expr;)*) => {$(
        #[test]
        #[ignore = "needs Java"]
        fn $name() {
            let ours = our_states(&$instance, None, &$violated);
            assert_eq!(ours, tlc_states(&$instance, None, &$violated));
        }
    )*};
}

agree! {
    tree_with_two_sources: tree("repaired", 3).crashes(2).sources(&[0, 2]).messages(2) => [];
    tree_on_fifo: tree("paper", 5).sources(&[4]).messages(2).fifo() => [];

    literal_best_effort_loses_a_message: best_effort("literal", 4) => ["lemma1", "validity"];
    literal_reliable_loses_a_message:
        reliable("literal", 4) => ["lemma1", "validity", "agreement", "no-leak"];
    literal_receives_what_it_never_delivers:
        reliable("literal", 3).messages(3) => ["validity", "fifo-order", "agreement", "no-leak"];

    paper_best_effort: best_effort("paper", 4).crashes(2).messages(2) => [];
    paper_with_two_sources_on_fifo: best_effort("paper", 3).sources(&[0, 2]).messages(2).fifo() => [];
    paper_relays_wait_for_ever: reliable("paper", 3) => ["no-leak"];
    paper_relays_agree: reliable("paper", 4).crashes(2) => ["no-leak"];
    paper_relays_on_fifo: reliable("paper", 3).crashes(2).messages(2).fifo() => ["no-leak"];

    repaired_with_one_survivor: best_effort("repaired", 4).crashes(3).messages(2) => [];
    repaired_in_a_partial_cube: best_effort("repaired", 5).sources(&[4]) => [];
    repaired_reliable: reliable("repaired", 4).crashes(2).may_crash(&[0, 2]) => [];
    repaired_overtakes_old_messages: reliable("repaired", 4).may_crash(&[2]).messages(2) => [];
    repaired_with_two_sources_on_fifo: reliable("repaired", 3).crashes(2).sources(&[0, 2]).fifo() => [];
    best_effort_has_no_agreement: best_effort("repaired", 4).also("agreement") => ["agreement"];
    agreement_is_not_uniform:
        reliable("repaired", 3).crashes(2).also("uniform-agreement") => ["uniform-agreement"];

    rejoin_best_effort: best_effort("repaired", 3).recoveries(1).messages(2) => [];
    rejoin_reliable_on_fifo: reliable("repaired", 3).recoveries(1).fifo() => [];
    rejoin_twice: reliable("repaired", 2).crashes(2).recoveries(2).messages(2) => [];
}

/// The checker remembers that `no-creation` was broken, even after the source has broadcast the
/// message, and so tells apart states that are equal to TLC. Without that mark the counts agree.
#[test]
#[ignore = "needs Java"]
fn literal_tree_creates_a_message() {
    let instance = tree("literal", 4);
    let theirs = tlc_states(&instance, None, &["no-creation"]);
    assert!(our_states(&instance, None, &["no-creation"]) > theirs);
    assert_eq!(our_states(&instance.only("lemma1"), None, &[]), theirs);
}

/// Too large for TLC to exhaust, so it takes random runs, with no hint but who may crash.
#[test]
#[ignore = "needs Java"]
fn paper_source_waits_for_ever_at_nine() {
    let instance = best_effort("paper", 9).sources(&[8]).crashes(2);
    let instance = instance.may_crash(&[0, 5]).only("completion");
    our_search(&instance, &[], &["completion"]);

    let arguments = "-simulate num=20000 -seed 1 -config StuckSource.cfg Paper";
    let arguments: Vec<_> = arguments.split(' ').collect();
    let run = tlc(&ok(Workspace::new()), &arguments);
    if !run.stdout.contains("Invariant Completion is violated") {
        ok(run.unexpected("TLC found no violation"))
    }
}

/// These also check `Terminates`, which is our `acyclic`.
#[test]
#[ignore = "needs Java"]
fn the_example_configurations_pass() {
    let examples = [
        ("Tree", tree("paper", 4).crashes(2)),
        ("Paper", best_effort("paper", 4)),
        ("Repaired", reliable("repaired", 4)),
        ("Rejoin", best_effort("repaired", 3).recoveries(1)),
    ];
    for (module, instance) in examples {
        let run = tlc(&ok(Workspace::new()), &[module]);
        let theirs = ok(Search::read(&run)).states;
        assert_eq!(our_states(&instance, None, &[]), theirs, "{module}");
    }
}

/// The same bug on both sides, to show that the invariants which otherwise hold can fail.
mod seeded {
    use super::*;

    /// Asserts the verdicts, and gives our state count and TLC's.
    fn seed(instance: &Instance, fault: &str, mutation: &Mutation, violated: &[&str]) -> [u64; 2] {
        let ours = our_states(instance, Some(fault), violated);
        [ours, tlc_states(instance, Some(mutation), violated)]
    }

    #[test]
    #[ignore = "needs Java"]
    fn early_join() {
        let mutation = Mutation {
            operator: "Joined",
            definition: "(i) == Announced(i)",
        };
        let instance = best_effort("repaired", 2).recoveries(1);
        let [ours, theirs] = seed(&instance, "early-join", &mutation, &["rejoin-delivery"]);
        assert_eq!(ours, theirs);
    }

    #[test]
    #[ignore = "needs Java"]
    fn no_resend() {
        let mutation = Mutation {
            operator: "OnCrash",
            definition: "(i, live, relay, slot) == Keep(slot)",
        };
        let instance = best_effort("repaired", 3).crashes(2).recoveries(1);
        let instance = instance.sources(&[2]).may_crash(&[0, 2]);
        let mut violated = vec!["lemma1", "validity", "completion", "no-leak"];
        violated.extend(["rejoin-broadcast", "join-completion"]);
        let [ours, theirs] = seed(&instance, "no-resend", &mutation, &violated);
        assert_eq!(ours, theirs);
    }

    /// The counts are not comparable: TLC keeps every delivery, and the checker a set and a mark.
    #[test]
    #[ignore = "needs Java"]
    fn no_duplicate_test() {
        let mutation = Mutation {
            operator: "Accept",
            definition: r"(i, m, new) ==
                /\ received' = [received EXCEPT ![i][m.src] = @ \cup {m.seq}]
                /\ delivered' = [delivered EXCEPT ![i][m.src] = Append(@, m.seq)]",
        };
        let instance = reliable("repaired", 3).crashes(2).recoveries(1);
        let instance = instance.may_crash(&[0, 1]);
        let violated = ["no-duplication", "rejoin-order"];
        seed(&instance, "no-duplicate-test", &mutation, &violated);
    }
}
