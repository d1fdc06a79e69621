//! One group's visit: minimise over each frame in turn, down the tree and back.
//!
//! All frames but the one in work are orthonormal towards it, and every edge holds the grams of
//! its far side. Where the tree forks, [`fork`](super::fork) walks both sides at once.

use super::data_directions::DataDirections;
use super::fork::fill_grams;
use super::inner::{Grams, InnerSystem, grams_across};
use super::leaf::LeafSystem;
use super::links::Links;
use super::local::{StoppingRule, System};
use super::refine::{LeafLike, Refined, Refinement, around};
use super::relax::Relaxation;
use super::smooth::SmoothEnergy;
use super::split::{Split, Truncation};
use super::stiffness::{frame_stiffness, joint_stiffness, leaf_stiffness, time_frequencies};
use super::top::TopSystem;
use crate::basis::Index;
use crate::cluster::Crew;
use crate::linalg::{Matrix, as_matrix, entries, product};
use crate::spacetime::gram::{Core, Junction, LEFT, PARENT};
use crate::spacetime::{Fault, Group, Model, Team};
use crate::tensor::{Node, Tensor, align, union};

/// How often in one visit a spatial leaf may look further down.
const SPACE_ROUNDS: usize = 3;
/// Spatial indices are cheaper than ranks, and kept down to this share of the threshold.
const SPACE_SHARE: f64 = 0.5;

/// How a visit adapts its group.
#[derive(Clone)]
pub struct Plan<'a> {
    /// For the time leaf.
    pub refinement: Refinement<'a>,
    /// Candidates in time that the group's own indices do not suggest.
    pub times: &'a [Index],
    /// The candidates for a dimension.
    pub labels: &'a (dyn Fn(usize) -> Vec<Index> + Sync),
    pub threshold: f64,
    pub rule_at_nodes: StoppingRule,
    /// Whether all directions stay until the leaves have adapted to them.
    pub thorough: bool,
    /// Whether the frames keep the [`DataDirections`] of the data.
    pub keeps_shapes: bool,
    /// Whether the group changes so fast that its smooth part needs care of its own.
    pub is_fast: bool,
    /// The walk turns back once it has gained this much.
    pub enough: f64,
    pub relaxation: Option<Relaxation<'a>>,
    pub random: fastrand::Rng,
}

impl Plan<'_> {
    fn cut(&self, downwards: bool) -> Truncation {
        Truncation { threshold: self.threshold, keep_all: self.thorough && downwards }
    }
}

/// A frame that the walk leaves behind, and the factor that crosses the edge with it.
pub struct Crossing {
    frame: Matrix,
    rest: Matrix,
}

pub struct Walk<'a> {
    pub(super) team: &'a Team,
    pub(super) model: &'a Model,
    pub(super) links: &'a Links<'a>,
    pub(super) plan: Plan<'a>,
    pub group: Group,
    /// By how much the solves have lowered the squared residual.
    pub gain: f64,
    pub(super) grams: Grams,
    /// For each node, the stiffness of its frame's directions.
    pub(super) stiffness: Vec<Vec<f64>>,
    /// If this walks one side of a fork, the node at which that side begins.
    pub(super) side: Option<usize>,
}

impl<'a> Walk<'a> {
    /// Starts at the top of an orthonormal group.
    pub fn new(
        team: &'a Team,
        links: &'a Links,
        plan: Plan<'a>,
        group: Group,
        crew: Crew,
    ) -> Result<Self, Fault> {
        let (model, tensor) = (links.model, &group.tensor);
        let mut grams: Grams =
            vec![vec![Matrix::default((0, 0)); tensor.frames.len()]; links.all.len()];
        let slices: Vec<&mut [Matrix]> = grams.iter_mut().map(Vec::as_mut_slice).collect();
        fill_grams(team, links, tensor, model.tree.root(), slices, crew)?;
        let stiffness: Vec<Vec<f64>> = frame_stiffness(model, tensor);
        Ok(Self { team, model, links, plan, group, gain: 0.0, grams, stiffness, side: None })
    }

    pub fn sweep(&mut self, crew: Crew) -> Result<(), Fault> {
        self.leave_top()?;
        self.walk_below(self.model.tree.root(), None, crew)?;
        let Refined { system, offered, kept, frame, gain } = self.refine_top();
        self.gain += gain;
        (self.group.times, self.group.tensor.top) = (kept, frame);
        if let Some(relaxation) = &self.plan.relaxation {
            relaxation.overshoot(&mut self.group, self.gain, &system, &offered);
        }
        Ok(())
    }

    /// Walks from `start` through all below it, and on to the node `above`, or else the top.
    pub(super) fn walk_below(
        &mut self,
        start: usize,
        above: Option<(usize, usize)>,
        crew: Crew,
    ) -> Result<(), Fault> {
        // The path from the start, each node with the edge by which the walk leaves it next.
        let mut path: Vec<(usize, usize)> = vec![(start, LEFT)];
        while let Some((node, edge)) = path.pop() {
            self.team.proceed()?;
            let Crossing { frame, rest } = match self.model.tree.nodes()[node] {
                Node::Leaf(mode) => self.leave_leaf(node, mode)?,
                Node::Inner(left, right) if edge == PARENT || self.gain > self.plan.enough => {
                    self.leave_inner([left, right, node], PARENT, crew)?
                }
                Node::Inner(left, right)
                    if node == start && self.model.tree.fork(node).is_some() =>
                {
                    self.walk_sides([left, right, node], crew)?;
                    self.leave_fork([left, right, node], crew)?
                }
                Node::Inner(left, right) => {
                    let crossing = self.leave_inner([left, right, node], edge, crew)?;
                    self.descend([left, right, node], edge, crossing);
                    path.extend([(node, edge + 1), ([left, right][edge], LEFT)]);
                    continue;
                }
            };
            self.absorb(path.last().copied().or(above), &rest);
            self.group.tensor.frames[node] = frame;
        }
        Ok(())
    }

    /// About what the squared residual would fall by for each of some further time indices.
    pub fn gains(&self, further: &[Index]) -> Vec<f64> {
        let times = union(&self.group.times, further);
        let system: TopSystem = self.top_system(&times);
        let top = align(self.group.tensor.top.view(), &self.group.times, &times);
        let residual: Matrix = system.residual(&top);
        let gains = align((system.blocks().solve(&residual) * residual).view(), &times, further);
        gains.outer_iter().map(|row| row.sum()).collect()
    }

    fn refine_top(&self) -> Refined<TopSystem<'a>> {
        let (Group { times, tensor }, refinement) = (&self.group, &self.plan.refinement);
        let candidates = union(&around(refinement.basis, times), self.plan.times);
        refinement.run(times, &tensor.top, candidates, |offered| self.top_system(offered))
    }

    fn top_system(&self, times: &[Index]) -> TopSystem<'a> {
        TopSystem::new(self.links, &self.grams, self.plan.refinement.basis, times)
    }

    fn leave_top(&mut self) -> Result<(), Fault> {
        let (refined, root) = (self.refine_top(), self.model.tree.root());
        let rows: Vec<f64> =
            time_frequencies(self.model, self.plan.refinement.basis, &refined.kept);
        let Split { basis, rest, stiffness } =
            self.split_leaf(root, &refined, &rows, None, true)?;
        self.stiffness[root] = stiffness;
        let offered = align(basis.view(), &refined.kept, &refined.offered);
        self.store(root, refined.system.grams(&offered));
        let tensor: &mut Tensor = &mut self.group.tensor;
        tensor.frames[root] = product(tensor.frames[root].view(), rest.t());
        (self.group.times, tensor.top) = (refined.kept, basis);
        Ok(())
    }

    fn leave_leaf(&mut self, node: usize, mode: usize) -> Result<Crossing, Fault> {
        let (model, links, tensor) = (self.model, self.links, &self.group.tensor);
        let refinement = Refinement {
            basis: model.basis(mode),
            threshold: SPACE_SHARE * self.plan.threshold,
            rounds: SPACE_ROUNDS,
            admits: &|_| true,
        };
        let labels: &[Index] = &tensor.labels[mode];
        let candidates: Vec<Index> = (self.plan.labels)(mode);
        let mut refined = refinement.run(labels, &tensor.frames[node], candidates, |offered| {
            LeafSystem::new(links, &self.grams, mode, offered)
        });
        let shapes = (self.plan.keeps_shapes)
            .then(|| DataDirections::at_leaf(links, &self.grams, mode, &mut refined));
        let rows: Vec<f64> = leaf_stiffness(model, mode, &refined.kept);
        let weights: &Matrix = &refined.system.leaf.set_rows.weights;
        let smooth = (self.plan.is_fast)
            .then(|| SmoothEnergy::new(links, &self.grams, node, |link| weights[[link, 0]]));
        let mut split: Split = self.split_leaf(node, &refined, &rows, smooth, false)?;
        if let Some(shapes) = shapes {
            split = shapes.widen(split, &rows)?;
        }
        let Split { basis, rest, stiffness } = split;
        self.stiffness[node] = stiffness;
        let offered = align(basis.view(), &refined.kept, &refined.offered);
        self.store(node, refined.system.leaf.grams(&offered));
        self.group.tensor.labels[mode] = refined.kept;
        Ok(Crossing { frame: basis, rest })
    }

    fn split_leaf(
        &mut self,
        node: usize,
        Refined { system, offered, kept, frame, gain }: &Refined<impl LeafLike>,
        rows: &[f64],
        smooth: Option<SmoothEnergy>,
        downwards: bool,
    ) -> Result<Split, Fault> {
        let energy = |tail: &Matrix| system.blocks().energy(&align(tail.view(), kept, offered));
        self.gain += gain;
        let (stiffness, cut) = ([rows, &self.stiffness[node]], self.plan.cut(downwards));
        Ok(Split::adapted(frame, stiffness, smooth, energy, cut, &mut self.plan.random)?)
    }

    fn leave_inner(
        &mut self,
        nodes: [usize; 3],
        edge: usize,
        crew: Crew,
    ) -> Result<Crossing, Fault> {
        let mut frame: Matrix = self.group.tensor.frames[nodes[PARENT]].clone();
        // A leaf adapts its own edge, and a solve here would be repeated right after it.
        let is_inner = matches!(self.model.tree.nodes()[nodes[edge]], Node::Inner(..));
        let is_solved = is_inner && self.gain <= self.plan.enough;
        let (system, gain) = is_solved.then(|| self.solve_inner(nodes, &mut frame, crew)).unzip();
        let mut random: fastrand::Rng = self.plan.random.clone();
        let split: Split = self.split_inner(nodes, edge, &frame, system.as_ref(), &mut random)?;
        (self.gain, self.plan.random) = (self.gain + gain.unwrap_or(0.0), random);
        self.cross(nodes, edge, split, crew)
    }

    /// An inner node's system, and the residual of `frame` in it.
    pub(super) fn inner_system<'s>(
        &'s self,
        nodes: [usize; 3],
        frame: &Matrix,
        crew: Crew<'s>,
    ) -> (InnerSystem<'s>, Matrix) {
        InnerSystem::new(self.links, crew, &self.grams, nodes, &self.stiffness, frame)
    }

    /// Improves an inner node's frame, and returns its system and the gain.
    pub(super) fn solve_inner<'s>(
        &'s self,
        nodes: [usize; 3],
        frame: &mut Matrix,
        crew: Crew<'s>,
    ) -> (InnerSystem<'s>, f64) {
        let (system, residual) = self.inner_system(nodes, frame, crew);
        let gain = system.minimise(frame, residual, self.plan.rule_at_nodes);
        (system, gain)
    }

    /// Splits an inner node's frame at an edge, whose rank adapts if the frame's `system` is given.
    pub(super) fn split_inner(
        &self,
        nodes: [usize; 3],
        edge: usize,
        frame: &Matrix,
        system: Option<&InnerSystem>,
        random: &mut fastrand::Rng,
    ) -> Result<Split, Fault> {
        let (links, grams) = (self.links, &self.grams);
        let junction = Junction::new(self.model, nodes, edge);
        let [first, second, open] = junction.edges();
        let sizes = nodes.map(|node| self.group.tensor.rank(node));
        let frame: Matrix =
            as_matrix(&junction.arrange(entries(frame), sizes).values, sizes[edge]).to_owned();
        let rows: Vec<f64> = joint_stiffness(&self.stiffness[first], &self.stiffness[second]);
        let mut split: Split = match system {
            None if edge == PARENT => Split::whole(&frame, &rows)?,
            None => Split::widened(&frame, &rows, random)?,
            Some(system) => {
                let smooth: Option<SmoothEnergy> = (self.plan.is_fast)
                    .then(|| SmoothEnergy::at_junction(links, grams, open, [first, second]));
                let energy =
                    |tail: &Matrix| system.energy(&junction.frame(self.core(&junction, tail)));
                let cut: Truncation = self.plan.cut(edge != PARENT);
                Split::adapted(&frame, [&rows, &self.stiffness[open]], smooth, energy, cut, random)?
            }
        };
        // The sides of a fork do not see each other's new directions, so both must foresee them.
        let adapts = system.is_some();
        if self.side.is_some_and(|side| side == open || (adapts && self.plan.keeps_shapes)) {
            let coupled = DataDirections::of_coupling(links, grams, &junction, &frame, random);
            split = coupled.widen(split, &rows)?;
        }
        if !self.plan.keeps_shapes {
            return Ok(split);
        }
        Ok(DataDirections::at_junction(links, grams, &junction).widen(split, &rows)?)
    }

    /// Brings an edge up to date with a split.
    pub(super) fn cross(
        &mut self,
        nodes: [usize; 3],
        edge: usize,
        split: Split,
        crew: Crew,
    ) -> Result<Crossing, Fault> {
        let junction = Junction::new(self.model, nodes, edge);
        let ([first, second, open], test) = (junction.edges(), self.core(&junction, &split.basis));
        let closed = |place: usize| [first, second].map(|node| &self.grams[place][node]);
        let grams: Vec<Matrix> = grams_across(self.links, crew, &junction, &test, closed)?;
        self.store(open, grams);
        self.stiffness[open] = split.stiffness;
        Ok(Crossing { frame: junction.frame(test), rest: split.rest })
    }

    /// The core with a column of `matrix` for each direction of the open edge.
    fn core<'m>(&self, junction: &Junction, matrix: &'m Matrix) -> Core<'m> {
        let [first, second, _] = junction.edges().map(|node| self.group.tensor.rank(node));
        Core { sizes: [first, second, matrix.ncols()], values: entries(matrix).into() }
    }

    /// Multiplies what goes down an edge into the child.
    pub(super) fn descend(&mut self, nodes: [usize; 3], edge: usize, crossing: Crossing) {
        let frames: &mut [Matrix] = &mut self.group.tensor.frames;
        frames[nodes[edge]] = product(frames[nodes[edge]].view(), crossing.rest.t());
        frames[nodes[PARENT]] = crossing.frame;
    }

    /// Multiplies what comes up from a child, whose frame is still the old one, into the node above.
    fn absorb(&mut self, above: Option<(usize, usize)>, rest: &Matrix) {
        let tensor: &mut Tensor = &mut self.group.tensor;
        match above.map(|(node, next)| (node, next, self.model.tree.nodes()[node])) {
            Some((node, next, Node::Inner(left, right))) => {
                let junction = Junction::new(self.model, [left, right, node], next - 1);
                let Core { sizes: [first, second, open], values } = junction.core(tensor);
                let values: Vec<f64> =
                    product(as_matrix(&values, open), rest.t()).into_raw_vec_and_offset().0;
                tensor.frames[node] = junction
                    .frame(Core { sizes: [first, second, rest.nrows()], values: values.into() });
            }
            _ => tensor.top = product(tensor.top.view(), rest.t()),
        }
    }

    pub(super) fn store(&mut self, node: usize, grams: Vec<Matrix>) {
        self.grams.iter_mut().zip(grams).for_each(|(all, gram)| all[node] = gram);
    }
}
