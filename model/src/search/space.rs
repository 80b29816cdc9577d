//! The state graphs that a search can walk.

use std::hash::Hash;

use super::symbolic::Board;
use crate::terms::{Action, Property};
use crate::worlds::{Model, State, World};

/// A state graph whose paths stand for runs of the unreduced model.
pub(crate) trait Space: Send + Sync + 'static {
    type State: Clone + Eq + Hash + Send + Sync + 'static;
    type Move: Clone + PartialEq;
    /// What names a property.
    type Property: Copy + Send + Sync;

    fn initial(&self) -> Self::State;
    /// Fills the empty `moves`. Their order depends on nothing but the state.
    fn moves(&self, state: &Self::State, moves: &mut Vec<Self::Move>);
    fn after(&self, state: &Self::State, chosen: Self::Move) -> Self::State;
    fn is_at_rest(&self, state: &Self::State) -> bool;
    fn violates(&self, state: &Self::State, property: Self::Property) -> bool;
    fn is_runaway(&self, state: &Self::State) -> bool;
    /// The witnesses met so far, as bits.
    fn witnessed(&self) -> u32;
    /// The run that a path from the initial state stands for.
    fn unfold(&self, moves: Vec<Self::Move>) -> Vec<Action>;
    /// Whether the graph has turned out to be unfit to search. Once true, it stays true.
    ///
    /// The search asks before each state and when it ends. It then stops, counts as incomplete, and
    /// gives no runs, as they could only be rebuilt on this graph.
    fn is_abandoned(&self) -> bool {
        false
    }
    /// The symbolic search that this one races with, if any.
    fn rival(&self) -> Option<&Board> {
        None
    }
}

/// An unreduced world, without the cost of spelling out each action.
impl<W: World> Space for W {
    type State = W::State;
    type Move = W::Step;
    type Property = Property;

    fn initial(&self) -> W::State {
        self.initial()
    }

    #[inline]
    fn moves(&self, state: &W::State, moves: &mut Vec<W::Step>) {
        self.steps(state, moves);
    }

    #[inline]
    fn after(&self, state: &W::State, step: W::Step) -> W::State {
        let mut next = state.clone();
        self.apply(&mut next, step);
        next
    }

    #[inline]
    fn is_at_rest(&self, state: &W::State) -> bool {
        self.is_at_rest(state)
    }

    #[inline]
    fn violates(&self, state: &W::State, property: Property) -> bool {
        self.judge(state, property).is_some()
    }

    fn is_runaway(&self, state: &W::State) -> bool {
        W::is_runaway(state)
    }

    fn witnessed(&self) -> u32 {
        self.witnessed()
    }

    fn unfold(&self, steps: Vec<W::Step>) -> Vec<Action> {
        self.spell_run(steps)
    }
}

impl Space for Model {
    type State = State;
    type Move = Action;
    /// Its place among the model's properties and the user's.
    type Property = usize;

    fn initial(&self) -> State {
        self.initial()
    }

    fn moves(&self, state: &State, moves: &mut Vec<Action>) {
        moves.append(&mut self.actions(state));
    }

    fn after(&self, state: &State, action: Action) -> State {
        self.apply(state, &action)
            .expect("a listed action is possible")
    }

    fn is_at_rest(&self, state: &State) -> bool {
        self.is_at_rest(state)
    }

    fn violates(&self, state: &State, place: usize) -> bool {
        self.violation_at(state, place).is_some()
    }

    fn is_runaway(&self, state: &State) -> bool {
        state.is_runaway()
    }

    fn witnessed(&self) -> u32 {
        self.witnessed()
    }

    fn unfold(&self, actions: Vec<Action>) -> Vec<Action> {
        actions
    }
}
