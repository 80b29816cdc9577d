//! Places processes, routes edges round them and finds room for labels.

use std::collections::{BTreeMap, BTreeSet};

use vcube_model::{Cluster, Id, Topology};

use super::canvas::{Curve, Point, at};
use super::symbols::{BADGE, RADIUS};

const LEVEL: f64 = 82.0;
const CLEARANCE: f64 = RADIUS + 12.0;
const BENDS: [i8; 15] = [
    0, 16, -16, 30, -30, 44, -44, 60, -60, 80, -80, 100, -100, 120, -120,
];

/// Processes stand where the fault-free tree puts them, so that none moves from step to step.
pub struct Layout {
    places: BTreeMap<Id, Point>,
    /// The bends in use between each pair, lower id first.
    routes: BTreeSet<(Id, Id, i8)>,
    /// The centres and sizes of what a label must not cover.
    taken: Vec<(Point, Point)>,
}

impl Layout {
    pub fn new(topology: &Topology, root: Id) -> Self {
        let places = Grid::of(topology, root, &|_| true);
        let column = if places.len() > 12 { 80.0 } else { 112.0 };
        Self::spaced(places, |cell| {
            at(44.0 + cell.x * column, 26.0 + cell.y * LEVEL)
        })
    }

    /// The same, with room for the labels of a user's packets.
    pub fn roomy(topology: &Topology, root: Id) -> Self {
        let places = Grid::of(topology, root, &|_| true);
        let (column, level) = match places.len() {
            ..=3 => (250.0, 160.0),
            4 => (250.0, 100.0),
            _ => (130.0, 96.0),
        };
        Self::spaced(places, |cell| {
            at(60.0 + cell.x * column, 26.0 + cell.y * level)
        })
    }

    /// Only the `wanted` processes and those above them. It grows to the right, as a screen has
    /// more room that way for a long chain.
    pub fn excerpt(topology: &Topology, root: Id, wanted: &[Id]) -> Self {
        let places = Grid::of(topology, root, &|id| id == root || wanted.contains(&id));
        Self::spaced(places, |cell| {
            at(44.0 + cell.y * 104.0, 36.0 + cell.x * 62.0)
        })
    }

    fn spaced(mut places: BTreeMap<Id, Point>, space: impl Fn(Point) -> Point) -> Self {
        places.values_mut().for_each(|place| *place = space(*place));
        let footprint = |&place| {
            [
                (place, at(2.6, 2.6) * RADIUS),
                (place + BADGE, at(26.0, 14.0)),
            ]
        };
        Self {
            taken: places.values().flat_map(footprint).collect(),
            places,
            routes: BTreeSet::new(),
        }
    }

    pub fn place(&self, id: Id) -> Point {
        self.places[&id]
    }

    /// Whether `id` has a place.
    pub fn shows(&self, id: Id) -> bool {
        self.places.contains_key(&id)
    }

    /// The flattest curve between two processes that is not in use and touches no third one.
    pub fn route(&mut self, from: Id, to: Id) -> Curve {
        let (low, high) = (from.min(to), from.max(to));
        let side = if from == low { 1.0 } else { -1.0 };
        let curve = |bend| Curve::bent(self.place(from), self.place(to), side * f64::from(bend));
        let faults = |&bend: &i8| {
            let points = (1..32).map(|step| curve(bend).point(f64::from(step) / 32.0));
            let trespass = points.map(|point| self.trespass(point, [from, to]));
            (
                self.routes.contains(&(low, high, bend)),
                trespass.sum::<u32>(),
            )
        };
        let clear = BENDS.into_iter().find(|bend| faults(bend) == (false, 0));
        let bend = clear
            .or_else(|| BENDS.into_iter().min_by_key(faults))
            .unwrap_or_default();
        let route = curve(bend).trimmed(RADIUS + 1.0, RADIUS + 3.0);
        self.routes.insert((low, high, bend));
        route
    }

    /// How badly an edge between `ends` would mislead by passing through `point`.
    fn trespass(&self, point: Point, ends: [Id; 2]) -> u32 {
        let others = self.places.iter().filter(|(id, _)| !ends.contains(id));
        let distances = others.map(|(_, &place)| (place - point).length());
        let edge_of_page = point.x.min(point.y) + CLEARANCE;
        let depth = (CLEARANCE - distances.fold(edge_of_page, f64::min)).max(0.0);
        (depth * depth) as u32
    }

    /// Keeps labels off a small mark.
    pub fn reserve(&mut self, centre: Point) {
        self.taken.push((centre, at(34.0, 34.0)));
    }

    /// The place along `curve` where a label of `size` covers the least.
    pub fn label(&mut self, curve: Curve, size: Point) -> Point {
        let covered = |centre: &Point| {
            let overlap = |&(other, extent): &(Point, Point)| {
                let (apart, reach) = (*centre - other, (size + extent) * 0.5);
                (reach.x - apart.x.abs()).max(0.0) * (reach.y - apart.y.abs()).max(0.0)
            };
            self.taken.iter().map(overlap).sum::<f64>() as u64
        };
        let inside = |point: Point| at(point.x.max(size.x / 2.0), point.y);
        let choices = [0.45, 0.58, 0.35, 0.68, 0.25, 0.78, 0.15].map(|t| inside(curve.point(t)));
        let centre = choices.into_iter().min_by_key(covered).unwrap_or(curve.via);
        self.taken.push((centre, size + at(2.0, 2.0)));
        centre
    }
}

/// The column and the depth of each process in the fault-free tree.
struct Grid<'a> {
    topology: &'a Topology,
    is_wanted: &'a dyn Fn(Id) -> bool,
    cells: BTreeMap<Id, Point>,
    next_column: f64,
}

impl Grid<'_> {
    /// Leaves out each subtree in which nobody is wanted.
    fn of(topology: &Topology, root: Id, is_wanted: &dyn Fn(Id) -> bool) -> BTreeMap<Id, Point> {
        let mut grid = Grid {
            topology,
            is_wanted,
            cells: BTreeMap::new(),
            next_column: 0.0,
        };
        grid.place(root, topology.dimension(), 0.0);
        grid.cells
    }

    /// Gives each leaf a column of its own, and centres each parent over its children.
    fn place(&mut self, id: Id, height: Cluster, depth: f64) -> Option<f64> {
        let topology = self.topology;
        let children = topology.neighborhood(id, height, |_| true).into_iter();
        let place = |child| self.place(child, topology.cluster_of(child, id).below(), depth + 1.0);
        let columns: Vec<f64> = children.filter_map(place).collect();
        let x = match columns.first().zip(columns.last()) {
            Some((first, last)) => first.midpoint(*last),
            None if (self.is_wanted)(id) => {
                self.next_column += 1.0;
                self.next_column - 1.0
            }
            None => return None,
        };
        self.cells.insert(id, at(x, depth));
        Some(x)
    }
}
