//! A suite that could pass without checking what its author meant is refused, with its line.

use vcube_suite::{Shard, Suite};

use crate::one;

const TREE: &str = "instance = { protocol = 'tree', n = 4 }";
const HOLDS: &str = "expect = { default = 'holds' }";

#[track_caller]
fn assert_refused(text: &str, line: usize, cause: &str) {
    let error = Suite::parse(text, "s.toml").unwrap_err().to_string();
    let place = format!("s.toml, line {line}: ");
    assert!(
        error.starts_with(&place) && error.contains(cause),
        "{error}"
    );
}

fn names(suite: &Suite) -> Vec<&str> {
    suite.entries().iter().map(|entry| entry.name()).collect()
}

#[test]
fn a_file_needs_a_known_version_and_an_entry() {
    assert_refused("", 1, "starts with `version = 1`");
    assert_refused("version = 1", 1, "the suite is empty");
    assert_refused("version = 1\ncheck = []", 1, "the suite is empty");
    assert_refused("version = 0", 1, "no format version 0");
    assert_refused("\nversion = 2\nnovelty = 1", 2, "upgrade vcube");
    assert_refused("version = 1\n[[checks]]", 2, "unknown field `checks`");
    assert_refused("version = 1\n[[check", 2, "");
    assert_refused(&format!("a = {}", "[".repeat(100_000)), 1, "");
}

#[test]
fn a_misspelt_word_is_refused_wherever_it_stands() {
    for (line, cause) in [
        ("witness = ['rest']", "unknown field `witness`"),
        ("witnesses = ['resent']", "unknown witness `resent`"),
        ("reduction = 'of'", "expected one of: on, off"),
    ] {
        assert_refused(&one("check", &format!("{TREE}\n{HOLDS}\n{line}")), 6, cause);
    }
    for (instance, cause) in [
        ("protocol = 'tree', n = 4, crashs = 2", "field `crashs`"),
        ("protocol = 'tre', n = 4", "unknown protocol `tre`"),
        ("protocol = 'tree', n = 4, fault = 'x'", "unknown fault `x`"),
        ("protocol = 'tree'", "missing field `n`"),
        ("protocol = 'tree', n = [4, 129]", "n is 129"),
        ("protocol = 'tree', n = []", "n is an empty list"),
    ] {
        let body = format!("instance = {{ {instance} }}\n{HOLDS}");
        assert_refused(&one("check", &body), 4, cause);
    }
    for (expect, cause) in [
        ("lemma2 = 'holds'", "unknown property `lemma2`"),
        ("lemma1 = 'unknown'", "expected one of: holds, violated"),
        ("lemma1 = 'holds', Lemma1 = 'violated'", "named twice"),
        ("agreement = 'holds'", "does not apply to tree"),
    ] {
        let body = format!("{TREE}\nexpect = {{ {expect} }}");
        assert_refused(&one("check", &body), 5, cause);
    }
    let structure = one("structure", "n = 4\nexpect = { deep = 'holds' }");
    assert_refused(&structure, 5, "unknown claim `deep`");
}

#[test]
fn an_entry_has_to_expect_something() {
    let nothing = "it expects nothing";
    assert_refused(&one("check", TREE), 2, "missing field `expect`");
    for (kind, body) in [
        ("check", format!("{TREE}\nexpect = {{}}")),
        ("messages", format!("{TREE}\nexpect = {{}}")),
        ("structure", "n = 4\nexpect = {}".into()),
        ("walk", format!("{TREE}\nproperties = []\nwalks = 1")),
    ] {
        assert_refused(&one(kind, &body), 5, nothing);
    }
    assert_refused(&one("walk", &format!("{TREE}\nwalks = 0")), 5, "nonzero");
    let walk = one("walk", &format!("{TREE}\nwalks = 1\n{HOLDS}"));
    assert_refused(&walk, 6, "unknown field `expect`");
}

#[test]
fn what_could_never_be_judged_is_refused() {
    let stops_early = "expect = { lemma1 = 'violated' }\nwitnesses = ['rest']";
    let cyclic = "expect = { lemma1 = 'holds', acyclic = 'violated' }";
    for (rest, line, cause) in [
        (stops_early.into(), 5, "expected to hold"),
        (cyclic.into(), 5, "stands alone"),
        (format!("{HOLDS}\nstates = 9"), 6, "reduction = \"off\""),
        (format!("{HOLDS}\nwitnesses = ['relay']"), 6, "not apply"),
    ] {
        assert_refused(&one("check", &format!("{TREE}\n{rest}")), line, cause);
    }
    for n in ["1", "25", "[4, 'five']"] {
        let body = format!("n = {n}\n{HOLDS}");
        assert_refused(&one("structure", &body), 4, "from 2 to 24");
    }
    for (bounds, cause) in [
        ("crashes = 1", "`may-crash` within one cluster"),
        ("may-crash = [0]", "within one cluster of the source"),
        ("may-crash = [2, 4]", "within one cluster of the source"),
        ("may-crash = [5]", "must include 4"),
        ("may-crash = [4], crashes = 2", "more than may-crash"),
        ("crashes = 0, messages = 2", "one message"),
    ] {
        let instance = format!("instance = {{ protocol = 'reliable', n = 8, {bounds} }}");
        let body = format!("{instance}\nexpect = {{ most = 1 }}");
        assert_refused(&one("messages", &body), 4, cause);
    }
}

#[test]
fn names_are_unique_even_as_file_names() {
    let first = one("check", &format!("{TREE}\n{HOLDS}"));
    let and = |name: &str| format!("{first}[[structure]]\nname = \"{name}\"\nn = 2\n{HOLDS}");
    assert_refused(&and("it"), 7, "taken by line 3");
    assert_refused(&and("IT!"), 7, "taken by line 3");
    for name in ["", "../", "a\\u001b[2J", &"x".repeat(101)] {
        assert_refused(&and(name), 7, "a name is one line");
    }
    let repeated = one("structure", &format!("n = [2, 2]\n{HOLDS}"));
    assert_refused(&repeated, 3, "`it (n=2)` is taken");
}

#[test]
fn lists_expand_and_entries_keep_the_order_of_the_file() {
    let text = "version = 1
        [[structure]]
        name = 'a'
        n = 2
        expect.Edge_Count = ' HOLDS '
        [[check]]
        name = 'b'
        [check.instance]
        protocol = ['Tree', 'best_effort']
        n = [2, 3]
        [check.expect]
        default = 'holds'
        [[walk]]
        name = 'c'
        instance.protocol = 'tree'
        instance.n = 2
        walks = 1";
    let expected = [
        "a",
        "b (tree, n=2)",
        "b (tree, n=3)",
        "b (best-effort, n=2)",
        "b (best-effort, n=3)",
        "c",
    ];
    assert_eq!(names(&Suite::parse(text, "s").unwrap()), expected);
}

#[test]
fn shards_split_the_entries_and_none_is_empty() {
    let text = one("structure", &format!("n = [2, 3, 4, 5, 6]\n{HOLDS}"));
    let suite = Suite::parse(&text, "s").unwrap();
    let shard = |k, n| suite.clone().shard(format!("{k}/{n}").parse().unwrap());
    for n in 1..=5 {
        let shards: Vec<_> = (1..=n).map(|k| shard(k, n).unwrap()).collect();
        let mut all: Vec<_> = shards.iter().flat_map(names).collect();
        all.sort();
        assert_eq!(all, names(&suite));
    }
    assert!(shard(6, 6).unwrap_err().to_string().contains("is empty"));
    for bad in ["0/2", "3/2", "1/0", "1", "1/2/3", "-1/2", ""] {
        assert!(bad.parse::<Shard>().is_err(), "{bad}");
    }
    let only = |parts: [&str; 2]| suite.clone().only(&parts.map(str::to_owned));
    let picked = only(["N=3", "n=6"]).unwrap();
    assert_eq!(names(&picked), ["it (n=3)", "it (n=6)"]);
    assert!(only(["n=3", "n=7"]).is_err());
}
