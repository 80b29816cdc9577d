//! The worked examples of the paper's sections 2 and 3, on the model. All have n=8.

use vcube_model::{Action, Cluster, Id, Instance, Model, Protocol, State, Topology, Variant};

fn cube() -> Topology {
    Topology::new(8).unwrap()
}

fn all_but(crashed: &[u32]) -> impl Fn(Id) -> bool {
    |id| !crashed.contains(&id.0)
}

#[test]
fn clusters_double_in_size_and_hold_everyone_else() {
    let cube = cube();
    for i in cube.ids() {
        let clusters = [1, 2, 3].map(|s| cube.cluster(i, Cluster(s)));
        assert_eq!(clusters.map(<[Id]>::len), [1, 2, 4]);
        let mut members = [&clusters.concat()[..], &[i]].concat();
        members.sort();
        assert!(members.into_iter().eq(cube.ids()));
    }
}

#[test]
fn cluster_of() {
    let cube = cube();
    let of_0 = [1, 2, 3, 5].map(|j| cube.cluster_of(Id(0), Id(j)).0);
    assert_eq!(of_0, [1, 2, 2, 3]);
    for (i, j) in itertools::iproduct!(cube.ids(), cube.ids()) {
        assert_eq!(cube.cluster_of(i, j), cube.cluster_of(j, i));
    }
}

#[test]
fn ff_neighbor() {
    let of_4 = |s, crashed: &[u32]| cube().ff_neighbor(Id(4), Cluster(s), all_but(crashed));
    assert_eq!([1, 2, 3].map(|s| of_4(s, &[]).unwrap().0), [5, 6, 0]);
    assert_eq!(of_4(2, &[6]), Some(Id(7)));
    assert_eq!(of_4(2, &[6, 7]), None);
}

#[test]
fn neighborhood() {
    let of_0 = |h, crashed: &[u32]| cube().neighborhood(Id(0), Cluster(h), all_but(crashed));
    assert_eq!(of_0(1, &[]), [Id(1)]);
    assert_eq!(of_0(2, &[]), [1, 2].map(Id));
    assert_eq!(of_0(3, &[]), [1, 2, 4].map(Id));
    assert_eq!(of_0(3, &[4]), [1, 2, 5].map(Id));
    assert_eq!(of_0(1, &[1]), []);
}

#[test]
fn without_crashes_the_topology_is_a_hypercube() {
    let cube = cube();
    for i in cube.ids() {
        let one_bit_away = [1, 2, 4].map(|bit| Id(i.0 ^ bit));
        assert_eq!(cube.neighborhood(i, Cluster(3), all_but(&[])), one_bit_away);
    }
}

/// Every send of Algorithm 1, sorted, in a run that starts with `opening`. After that, notices go
/// before all else and nobody crashes.
fn sends(opening: &[&str]) -> Vec<(u32, u32)> {
    let mut instance = Instance::new(Protocol::Tree, 8);
    instance.variant = Variant::Paper;
    let model = Model::new(&instance, &[]).unwrap();
    let (mut state, mut opening, mut sends) = (model.initial(), opening.iter(), Vec::new());
    let mut next = |state: &State| match opening.next() {
        Some(sentence) => Some(model.find_action(state, sentence).unwrap()),
        None => (model.actions(state).into_iter())
            .filter(|action| !matches!(action, Action::Crash(_)))
            .min_by_key(|action| !matches!(action, Action::Notice { .. })),
    };
    while let Some(action) = next(&state) {
        let sent = model.effects(&state, &action).sent;
        sends.extend(sent.iter().map(|p| (p.from.id.0, p.to.id.0)));
        state = model.apply(&state, &action).unwrap();
    }
    assert!(model.is_at_rest(&state) && model.violations(&state).is_empty());
    sends.sort();
    sends
}

#[test]
fn the_fault_free_tree() {
    let tree = [(0, 1), (0, 2), (0, 4), (2, 3), (4, 5), (4, 6), (6, 7)];
    assert_eq!(sends(&[]), tree);
}

#[test]
fn the_tree_when_4_is_known_to_have_crashed() {
    let tree = [(0, 1), (0, 2), (0, 5), (2, 3), (5, 7), (7, 6)];
    assert_eq!(sends(&["4 crashes"]), tree);
}

#[test]
fn the_same_tree_grows_when_the_source_learns_late() {
    let tree = [(0, 1), (0, 2), (0, 4), (0, 5), (2, 3), (5, 7), (7, 6)];
    assert_eq!(sends(&["4 crashes", "0 broadcasts"]), tree);
}
